"""What halfpel raises, and how it tells the user things that are no errors."""

import logging

notices = logging.getLogger("halfpel")
"""One line per notice. Warnings say that the result is not quite what was asked for; the rest is information."""


class HalfpelError(Exception):
    """A failure whose message is one line for the user: the cause, and the way out."""


class SettingError(HalfpelError, ValueError):
    """An option or argument is wrong."""


class StreamError(HalfpelError):
    """A stream is damaged, or is not what it should be."""


class UnsupportedError(StreamError):
    """A stream uses syntax that halfpel does not decode. The message names it."""
