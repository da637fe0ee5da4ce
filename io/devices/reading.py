"""Opens a device through PyAV, and reads its packets."""

import errno
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any, TypeAlias

import av
from av.container import InputContainer

from halfpel.io.devices import systems
from halfpel.stages.errors import HalfpelError

Packet: TypeAlias = "av.Packet[Any]"

OPENING = 10.0
"""Seconds within which a device must deliver for the first time."""
CLOSING = 1.0
QUICK_START = {"probesize": "32", "analyzeduration": "0"}
"""A device says what it delivers, so FFmpeg need not collect seconds of it to find out."""
RETRY = 0.002
"""Seconds until a device that had nothing ready is asked again. AVFoundation keeps only its latest 10 ms of sound."""


def open_device(name: str, ways: Sequence[systems.Input]) -> InputContainer:
    """By the first of the ways that works."""
    for way in ways:
        try:
            return way._replace(options=way.options | QUICK_START).open()
        except av.FFmpegError as error:
            failure = _refusal(name, way, error)
    raise failure


def _refusal(name: str, way: systems.Input, error: av.FFmpegError) -> HalfpelError:
    system = systems.this_system()
    advice = {
        errno.EBUSY: "another program is using it",
        errno.EACCES: f"permission denied; {system.permission}",
        errno.ENOENT: "there is no such device; `halfpel cameras` lists them",
    }
    cause = advice.get(error.errno or 0) or system.advice(way.url) or error.strerror
    return HalfpelError(f"cannot open {name}: {cause}")


def packets_of(
    container: InputContainer, stream: av.stream.Stream, is_closed: Callable[[], bool]
) -> Generator[Packet, None, None]:
    """Close this before the container. The packets, and the frames that are made of them, outlive both."""
    is_mapped = "v4l2" in container.format.name
    while True:
        try:
            with closing(container.demux(stream)) as packets:  # type: ignore[type-var]
                for packet in packets:
                    if is_mapped:
                        packet = _copy_of(packet)
                    if is_closed():
                        return
                    if packet.size:  # a driver's damaged frame is empty, which a decoder would take for the end
                        yield packet
            return
        except BlockingIOError:  # AVFoundation does not wait for the next frame
            if is_closed():
                return
            time.sleep(RETRY)


def _copy_of(packet: Packet) -> Packet:
    """Video4Linux lends its own buffers, which vanish when it is closed, and a raw frame shares its packet's bytes."""
    copy: Packet = av.Packet(packet.size)
    if packet.size:
        copy.update(packet)  # type: ignore[arg-type]
    copy.stream, copy.time_base, copy.pts, copy.dts = packet.stream, packet.time_base, packet.pts, packet.dts
    return copy
