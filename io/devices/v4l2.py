"""Asks Linux about its cameras. FFmpeg lists their sizes but not the rates, which are what decides the mode."""

import glob
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction

from halfpel.io.devices.modes import DEFAULT_RATE, Device, Mode

NODES = "/dev/video*"

# From linux/videodev2.h. A request's number holds the size of its structure.
_QUERY_CAPABILITIES, _FORMATS, _SIZES, _INTERVALS = 0x80685600, 0xC0405602, 0xC02C564A, 0xC034564B
_VIDEO_CAPTURE, _HAS_DEVICE_CAPABILITIES = 1, 1 << 31
_NEEDS_MEDIA_CONTROLLER = 1 << 29
_RAW_SENSOR_DRIVERS = (b"unicam", b"bcm2835-isp")
"""Those of a Raspberry Pi, which need not say so by that flag."""
_DISCRETE = 1
_MOST_ENTRIES = 256

_FORMAT_NAMES = {
    b"MJPG": "mjpeg",
    b"JPEG": "mjpeg",
    b"H264": "h264",
    b"YUYV": "yuyv422",
    b"UYVY": "uyvy422",
    b"NV12": "nv12",
    b"YU12": "yuv420p",
    b"422P": "yuv422p",
    b"RGB3": "rgb24",
    b"BGR3": "bgr24",
    b"GREY": "gray",
}
_USUAL_SIZES = ((320, 240), (640, 360), (640, 480), (1280, 720), (1920, 1080), (3840, 2160))
_USUAL_RATES = (5, 10, 15, 24, 25, 30, 50, 60)
"""What is offered of a driver that takes any size or rate within a range."""


def cameras() -> list[Device]:
    return [device for device, needs_libcamera in _capture_nodes() if not needs_libcamera]


def sensors() -> list[Device]:
    """Nodes of a bare sensor or its processor, which give no usable picture until libcamera has set them up."""
    return [device for device, needs_libcamera in _capture_nodes() if needs_libcamera]


def _capture_nodes() -> Iterator[tuple[Device, bool]]:
    """A USB camera has a second node for its metadata, which is left out."""
    for path in sorted(glob.glob(NODES), key=lambda path: (len(path), path)):
        try:
            with _opened(path) as node:
                driver, card, overall, own = struct.unpack_from("=16s32s36x2I", _ask(node, _QUERY_CAPABILITIES))
        except PermissionError:
            yield Device(path, "no permission; join the group video"), False
        except OSError:
            continue
        else:
            abilities = own if overall & _HAS_DEVICE_CAPABILITIES else overall
            is_raw = bool(abilities & _NEEDS_MEDIA_CONTROLLER) or driver.partition(b"\0")[0] in _RAW_SENSOR_DRIVERS
            if abilities & _VIDEO_CAPTURE:
                yield Device(path, card.partition(b"\0")[0].decode(errors="replace")), is_raw


def modes(path: str) -> list[Mode]:
    with suppress(OSError), _opened(path) as node:
        return [
            Mode(_FORMAT_NAMES[code], width, height, rate)
            for code in (entry[44:48] for entry in _entries(node, _FORMATS, _VIDEO_CAPTURE))
            if code in _FORMAT_NAMES
            for width, height in _sizes(node, int.from_bytes(code, "little"))
            for rate in _rates(node, int.from_bytes(code, "little"), width, height) or [DEFAULT_RATE]
            if width and height
        ]
    return []


def _sizes(node: int, code: int) -> Iterator[tuple[int, int]]:
    for entry in _entries(node, _SIZES, code):
        kind, *numbers = struct.unpack_from("=8x7I", entry)
        if kind == _DISCRETE:
            yield numbers[0], numbers[1]
        else:
            narrowest, widest, _, lowest, highest, _ = numbers
            fitting = [(w, h) for w, h in _USUAL_SIZES if narrowest <= w <= widest and lowest <= h <= highest]
            yield from fitting or [(widest, highest)]


def _rates(node: int, code: int, width: int, height: int) -> list[Fraction]:
    rates = []
    for entry in _entries(node, _INTERVALS, code, width, height):
        kind, *numbers = struct.unpack_from("=16x5I", entry)
        if kind == _DISCRETE and all(numbers[:2]):
            rates.append(Fraction(numbers[1], numbers[0]))
        elif all(numbers):
            fastest, slowest = Fraction(numbers[1], numbers[0]), Fraction(numbers[3], numbers[2])
            rates += [fastest, *(Fraction(rate) for rate in _USUAL_RATES if slowest <= rate < fastest)]
    return rates


def _entries(node: int, request: int, *fields: int) -> Iterator[bytes]:
    """Every list is asked for by index, until the driver refuses."""
    with suppress(OSError):
        for index in range(_MOST_ENTRIES):
            yield _ask(node, request, index, *fields)


def _ask(node: int, request: int, *fields: int) -> bytes:
    import fcntl

    return fcntl.ioctl(node, request, struct.pack(f"={len(fields)}I", *fields).ljust(request >> 16 & 0x3FFF, b"\0"))


@contextmanager
def _opened(path: str) -> Iterator[int]:
    node = os.open(path, os.O_RDWR | os.O_NONBLOCK)
    try:
        yield node
    finally:
        os.close(node)
