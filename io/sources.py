"""Opens whatever the user named as a source."""

import os
import re
from collections.abc import Generator, Sequence
from fractions import Fraction
from io import FileIO

from halfpel.io.files import NUMBER, STANDARD, Location, closer, explained, name_of, open_input, regular_size
from halfpel.io.formats.carriage import Carriage
from halfpel.io.formats.sound import SoundReceiver
from halfpel.io.frames import testcard, y4m
from halfpel.io.net.address import Address, is_socket
from halfpel.io.source import FrameSource, StreamSource
from halfpel.stages.video.packet import RATE_COMMENT, Packet

PIECE = 256 << 10
"""Bytes of a stream that are read at a time."""
URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
CAMERA = re.compile(r"camera:|/dev/video\d|/dev/v4l/")
_FOR_PYAV = re.compile(
    rb"....(?:ftyp|moov|mdat|wide|free)|\x1a\x45\xdf\xa3|\x06\x0e\x2b\x34|RIFF....AVI |FLV\x01"
    rb"|nut/multimed|\x30\x26\xb2\x75|\xb7\xd8\x00\x20",
    re.DOTALL,
)
"""MP4 and QuickTime, Matroska, MXF, AVI, FLV, NUT, ASF and WTV."""
_LONGEST_SIGNATURE = 12


def open_frames(
    source: Location,
    *,
    threads: int = 1,
    size: tuple[int, int] | None = None,
    rate: Fraction | None = None,
    frames: int | None = None,
    carriages: Sequence[Carriage] = (),
) -> FrameSource:
    """`size`, `rate` and `frames` are wishes, for a source that can make its pictures to order.

    A socket needs the codecs' `carriages`, for their payload formats and end codes.
    """
    if source == "testcard":
        return testcard.open_testcard(size, rate, frames or max(1, round(testcard.SECONDS * (rate or testcard.RATE))))
    if is_camera(source):
        from halfpel.io.devices.camera import open_camera

        return open_camera(os.fspath(source), size, rate, threads)
    if is_network(source):
        return _open_reception(source, carriages, threads)
    name = name_of(source)
    if source == STANDARD or _is_y4m(name):
        file = open_input(source)
        try:
            opened = y4m.Y4mReader(file, name).source()
        except BaseException:
            file.close()
            raise
        opened.waits |= source == STANDARD
        return opened

    from halfpel.io.frames.media import open_media

    if isinstance(source, str) and URL.match(source):
        return open_media(source, name, threads=threads, waits=True)
    if not os.path.exists(name) and NUMBER.search(name):
        return open_media(f"file:{name}", name, threads=threads, waits=False, options={"framerate": str(rate or 25)})
    is_file = os.path.isfile(name)
    if is_file or os.path.isdir(name) or not os.path.exists(name):
        open_input(source).close()  # for its plainer words
    # With the prefix and the option, a colon or a percent sign in the name is only that.
    options = {"pattern_type": "none"} | (_stated_rate(name) if is_file else {})
    return open_media(f"file:{name}", name, threads=threads, waits=not is_file, options=options)


def _open_reception(source: Location, carriages: Sequence[Carriage], threads: int) -> FrameSource:
    from halfpel.io.formats.rtp.depacketiser import ForeignPayloadError
    from halfpel.io.frames.media import open_media
    from halfpel.io.frames.reception import open_reception

    stream = open_stream(source, carriages)
    try:
        return open_reception(stream, threads)
    except ForeignPayloadError:  # FFmpeg unpacks more of RTP's static types than we do, such as JPEG's
        return open_media(stream.name, stream.name, threads=threads, waits=True)


def _stated_rate(path: str) -> dict[str, str]:
    """FFmpeg would take our Motion JPEG for 25 frames a second."""
    with explained("read", path), open(path, "rb") as file:
        head = file.read(128)
    stated = RATE_COMMENT.search(head) if head.startswith(b"\xff\xd8") else None
    return {"framerate": stated[1].decode()} if stated else {}


def is_camera(source: Location) -> bool:
    return CAMERA.match(os.fspath(source)) is not None and (isinstance(source, str) or os.path.isabs(source))


def is_network(source: Location) -> bool:
    """Whether a coded stream comes from a socket."""
    return is_socket(source) or os.fspath(source).lower().endswith(".sdp")


def _is_y4m(path: str) -> bool:
    if not os.path.isfile(path):  # looking into a pipe would take the bytes away
        return path.lower().endswith(".y4m") and not URL.match(path)
    with explained("read", path), open(path, "rb") as file:
        return file.read(len(y4m.SIGNATURE)) == y4m.SIGNATURE


def open_stream(source: Location, carriages: Sequence[Carriage], sound: SoundReceiver | None = None) -> StreamSource:
    """The bytes of a coded stream, in pieces. Where PyAV takes the container apart, it gives `sound` the sound."""
    if is_network(source):
        from halfpel.io.net.receivers import open_session, open_socket

        return (
            open_socket(Address.parse(str(source)), carriages) if is_socket(source) else open_session(source, carriages)
        )
    file, name = open_input(source), name_of(source)
    size = regular_size(file)
    pieces = _pieces(file, name, PIECE)
    stream = StreamSource(name=name, items=pieces, length=size, waits=size is None, close=closer(pieces, file.close))
    if size is None or source == STANDARD:
        return stream
    with explained("read", name):
        head = file.read(_LONGEST_SIGNATURE)
        file.seek(0)
    if _FOR_PYAV.match(head):
        from halfpel.io.packets import open_packets

        file.close()
        return open_packets(name, size, carriages, sound)

    def seek(position: int, _: SoundReceiver | None) -> Generator[Packet, None, None]:
        with open_input(source) as again:
            again.seek(position)
            yield from _pieces(again, name, PIECE // 8)

    stream.seek = seek
    return stream


def _pieces(file: FileIO, name: str, size: int) -> Generator[Packet, None, None]:
    with explained("read", name):
        while data := file.read(size):
            yield Packet(data)
