"""A camera as a source of frames. A thread of its own reads it, so that a hung driver cannot hang the program."""

import errno
import re
import threading
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from queue import Empty, SimpleQueue

import av

from halfpel.io.devices import systems
from halfpel.io.devices.capture import Newest
from halfpel.io.devices.modes import Mode, choose
from halfpel.io.frames.media import frames_of
from halfpel.io.source import Capture, FrameSource
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.frame import VideoFormat

OPENING = 10.0
"""Seconds within which a device must deliver for the first time."""
CLOSING = 1.0
QUICK_START = {"probesize": "32", "analyzeduration": "0"}
"""A device says what it delivers, so FFmpeg need not collect seconds of it to find out."""


def open_camera(source: str, size: tuple[int, int] | None, rate: Fraction | None, threads: int) -> FrameSource:
    """`source` is a device's path, or `camera:` and a number or a name."""
    system = systems.this_system()
    device = system.find("camera", re.sub("^camera:", "", source))
    mode = choose(system.modes(device), size, rate)
    name, capture = f"camera {device.description}", Capture()
    newest = Newest(name, capture)
    opened: SimpleQueue[VideoFormat | HalfpelError] = SimpleQueue()
    arguments = system.camera(device, mode), name, threads, newest, opened
    reader = threading.Thread(target=_read, args=arguments, name="halfpel camera", daemon=True)

    def close() -> None:
        newest.close()
        reader.join(CLOSING)

    reader.start()
    try:
        format = opened.get(timeout=OPENING)
    except BaseException as error:
        newest.close()
        if isinstance(error, Empty):
            raise HalfpelError(f"{name} has sent no picture within {OPENING:g} s; {system.permission}") from None
        raise
    if isinstance(format, HalfpelError):
        raise format
    if mode:  # FFmpeg could only guess the rate of some devices
        format = replace(format, rate=mode.rate)
    _report(name, Mode(mode.format if mode else "its default", format.width, format.height, format.rate), size, rate)
    return FrameSource(name=name, items=newest.pictures(), format=format, waits=True, close=close, capture=capture)


def _read(
    input: systems.Input, name: str, threads: int, newest: Newest, opened: "SimpleQueue[VideoFormat | HalfpelError]"
) -> None:
    failure = HalfpelError(f"{name} has stopped sending pictures; was it unplugged?")
    try:
        with input._replace(options=input.options | QUICK_START).open() as container:
            source = frames_of(container, name, threads=threads, waits=True)
            opened.put(source.format)
            assert isinstance(source.items, Iterable)
            for picture in source.items:
                if newest.closed:
                    break
                newest.put(picture)
    except av.FFmpegError as error:
        failure = refusal(name, error)
    except HalfpelError as error:
        failure = HalfpelError(f"{error}; was it unplugged?")
    finally:
        opened.put(failure)
        newest.close(failure)


def refusal(name: str, error: av.FFmpegError) -> HalfpelError:
    advice = {
        errno.EBUSY: "another program is using it",
        errno.EACCES: f"permission denied; {systems.this_system().permission}",
        errno.ENOENT: "there is no such device; `halfpel cameras` lists them",
    }
    return HalfpelError(f"cannot open {name}: {advice.get(error.errno or 0, error.strerror)}")


def _report(name: str, mode: Mode, size: tuple[int, int] | None, rate: Fraction | None) -> None:
    if (size and (mode.width < size[0] or mode.height < size[1])) or (rate and not mode.is_fast_enough(rate)):
        notices.warning("%s cannot deliver what was asked for; the nearest is %s", name, mode)
    else:
        notices.info("%s delivers %s", name, mode)
