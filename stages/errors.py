"""What halfpel raises, and how it tells the user things that are no errors."""

import logging
import re
import sys
from contextlib import suppress

notices = logging.getLogger("halfpel")
"""One line per notice. Warnings say that the result is not quite what was asked for; the rest is information."""

_PASSWORD = re.compile(
    r"""
    ( \b[a-z][a-z0-9+.-]{1,15} :/{1,2} [^/:\s\[]* : )  # a scheme and a user; a path has only one slash left
    (?! \d{1,5} (?:[/?\#:;,)'"\s]|$) )                # what follows is no port
    .{0,200}? @ (?:\S*@)?                              # users do not escape a password, so it may hold anything
    """,
    re.IGNORECASE | re.VERBOSE,
)
_URL = re.compile(r":/\S+")
_SECRET_OPTION = re.compile(
    r"((?:pass(?:word|wd|phrase)?|pwd|pas|secret|token|key)=)[^&\s]*?(?=&|[:;,)'\"]*(?:\s|$))", re.IGNORECASE
)


def without_passwords(text: str) -> str:
    """`text` with `***` for each password in a URL, whether it follows the user's name or is an option."""
    text = _PASSWORD.sub(r"\1***@", text)
    return _URL.sub(lambda url: _SECRET_OPTION.sub(r"\1***", url[0]), text)


def hide_passwords_in(error: BaseException | None) -> None:
    """And in the errors that led to it, which a traceback shows too. PyAV's name the URL that failed."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        error.args = tuple(without_passwords(each) if isinstance(each, str) else each for each in error.args)
        if isinstance(error, OSError) and isinstance(error.filename, str):
            with suppress(AttributeError):  # PyAV reads it from `args`
                error.filename = without_passwords(error.filename)
        error = error.__cause__ or error.__context__


def _hide_in_notice(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if (hidden := without_passwords(message)) != message:
        record.msg, record.args = hidden, ()
    return True


notices.addFilter(_hide_in_notice)


class HalfpelError(Exception):
    """A failure whose message is one line for the user: the cause, and the way out. It shows no URL's password."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        hide_passwords_in(self)
        hide_passwords_in(sys.exception())


class SettingError(HalfpelError, ValueError):
    """An option or argument is wrong."""


class StreamError(HalfpelError):
    """A stream is damaged, or is not what it should be."""


class UnsupportedError(StreamError):
    """A stream uses syntax that halfpel does not decode. The message names it."""
