"""A camera as a source of frames. A thread of its own reads it, so that a hung driver cannot hang the program."""

import re
import threading
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from queue import Empty, SimpleQueue

import av

from halfpel.io.devices import systems
from halfpel.io.devices.capture import Newest
from halfpel.io.devices.modes import Mode, choose
from halfpel.io.devices.reading import CLOSING, OPENING, open_device, packets_of
from halfpel.io.frames.media import frames_of
from halfpel.io.source import Capture, FrameSource
from halfpel.io.tracks import VideoTrack, video_streams
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.frame import VideoFormat


def open_camera(source: str, size: tuple[int, int] | None, rate: Fraction | None, threads: int) -> FrameSource:
    """`source` is a device's path, or `camera:` and a number or a name."""
    system = systems.this_system()
    device = system.find("camera", re.sub("^camera:", "", source))
    mode = choose(system.modes(device), size, rate)
    name, capture = f"camera {device.description}", Capture()
    newest = Newest(name, capture)
    opened: SimpleQueue[VideoFormat | HalfpelError] = SimpleQueue()
    arguments = [system.camera(device, mode), *system.other_ways(device, mode)], name, threads, newest, opened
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
    ways: list[systems.Input],
    name: str,
    threads: int,
    newest: Newest,
    opened: "SimpleQueue[VideoFormat | HalfpelError]",
) -> None:
    failure = HalfpelError(f"{name} has stopped sending pictures; was it unplugged?")
    try:
        container = open_device(name, ways)
    except HalfpelError as refusal:
        opened.put(refusal)
        return
    try:
        with container:
            track = VideoTrack.of(container, video_streams(container, name)[0])
            with closing(packets_of(container, track.stream, lambda: newest.closed)) as packets:
                source = frames_of(container, name, threads=threads, waits=True, demuxed=(track, packets))
                opened.put(source.format)
                assert isinstance(source.items, Iterable)
                for picture in source.items:
                    newest.put(picture)
    except av.FFmpegError as error:
        failure = HalfpelError(f"cannot read {name}: {error.strerror}; was it unplugged?")
    except HalfpelError as error:
        failure = HalfpelError(f"{error}; was it unplugged?")
    finally:
        opened.put(failure)
        newest.close(failure)


def _report(name: str, mode: Mode, size: tuple[int, int] | None, rate: Fraction | None) -> None:
    if (size and (mode.width < size[0] or mode.height < size[1])) or (rate and not mode.is_fast_enough(rate)):
        notices.warning("%s cannot deliver what was asked for; the nearest is %s", name, mode)
    else:
        notices.info("%s delivers %s", name, mode)
