"""Reads the boxes of a fragmented MP4 file that describe its tracks and their samples (ISO 14496-12, 8.8)."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from halfpel.io.formats.mp4 import descriptors
from halfpel.stages.errors import StreamError, UnsupportedError

HAS_BASE, HAS_DESCRIPTION, HAS_USUAL_DURATION, HAS_USUAL_SIZE, HAS_USUAL_FLAGS = 1, 2, 0x08, 0x10, 0x20
BASE_IS_MOOF = 0x20000
"""The flags of tfhd."""
HAS_OFFSET, HAS_FIRST_FLAGS, HAS_DURATIONS, HAS_SIZES, HAS_FLAGS, HAS_LEADS = 1, 4, 0x100, 0x200, 0x400, 0x800
"""The flags of trun."""
MOST_SAMPLES = 1 << 18
"""In one fragment: over an hour of pictures and sound."""

_VISUAL_FIELDS, _SOUND_FIELDS = 78, 28
"""Bytes of a sample entry before its boxes."""


@dataclass(slots=True)
class Track:
    is_video: bool
    timescale: int
    delay: int
    """The time on the media's clock that its edit list shows first."""
    entry: str
    boxes: dict[str, bytes]
    """Those inside the sample entry."""
    usual_duration: int = 0
    usual_size: int = 0
    next_time: int = 0
    """When the next sample is decoded."""


class Sample(NamedTuple):
    position: int
    """In the stream."""
    size: int
    track: Track
    time: int
    lead: int


class _Fields:
    """Reads a box from its start. A full box begins with its version and flags."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0
        self.version, self.flags = divmod(self.take("I"), 1 << 24)

    def take(self, layout: str) -> int:
        try:
            (value,) = struct.unpack_from(">" + layout, self._data, self._at)
        except struct.error:
            raise StreamError("a box of the MP4 stream is cut short") from None
        self._at += struct.calcsize(">" + layout)
        return int(value)

    def optional(self, flag: int, layout: str, otherwise: int) -> int:
        return self.take(layout) if self.flags & flag else otherwise


def box_header(data: bytes | bytearray, at: int) -> tuple[str, int, int] | None:
    """Its name, and where its content starts and ends; or None if more bytes are needed. Size 0 means no end."""
    size, start = int.from_bytes(data[at : at + 4]), at + 8
    if size == 1:
        size, start = int.from_bytes(data[start : start + 8]), start + 8
    if start > len(data):
        return None
    if 0 < size < start - at:
        raise StreamError("the MP4 stream is damaged: a box is smaller than its header")
    return data[at + 4 : at + 8].decode("latin-1"), start, at + (size or 1 << 62)


def _children(data: bytes, wanted: str | None = None) -> Iterator[tuple[str, bytes]]:
    at = 0
    while header := box_header(data, at):
        name, start, at = header
        if wanted in (None, name):
            yield name, data[start:at]


def _find(data: bytes, *path: str) -> bytes:
    """Empty if there is no such box."""
    for name in path:
        _, data = next(_children(data, name), (name, b""))
    return data


def read_tracks(movie: bytes) -> dict[int, Track]:
    """By their numbers."""
    extends = _find(movie, "mvex")
    if not extends:
        raise plain_file()
    tracks = dict(_read_track(track) for _, track in _children(movie, "trak"))
    for _, box in _children(extends, "trex"):
        fields = _Fields(box)
        if track := tracks.get(fields.take("I")):
            track.usual_duration, track.usual_size = fields.take("4xI"), fields.take("I")
    return tracks


def plain_file() -> UnsupportedError:
    return UnsupportedError("this is an MP4 or QuickTime file that is not fragmented, so it is read only by its name")


def _read_track(box: bytes) -> tuple[int, Track]:
    header, media = _Fields(_find(box, "tkhd")), _Fields(_find(box, "mdia", "mdhd"))
    number, timescale = (fields.take("16xI" if fields.version else "8xI") for fields in (header, media))
    if not timescale:
        raise StreamError("a track of the MP4 stream has no time scale")
    is_video = _find(box, "mdia", "hdlr")[8:12] == b"vide"
    tables = _find(box, "mdia", "minf", "stbl")
    if int.from_bytes(_find(tables, "stsz")[8:12]):
        raise UnsupportedError("this MP4 stream has samples outside its fragments, so it is read only as a named file")
    entry, content = next(_children(_find(tables, "stsd")[8:]), ("", b""))
    skipped = _VISUAL_FIELDS if is_video else _SOUND_FIELDS if entry == "mp4a" else len(content)
    boxes = dict(_children(content[skipped:]))
    return number, Track(is_video, timescale, _delay(_find(box, "edts", "elst")), entry, boxes)


def _delay(edits: bytes) -> int:
    """An edit with a negative time is empty."""
    if not edits:
        return 0
    fields = _Fields(edits)
    times = (fields.take("8xq4x" if fields.version else "4xi4x") for _ in range(fields.take("I")))
    return next((time for time in times if time >= 0), 0)


def read_samples(fragment: bytes, position: int, tracks: dict[int, Track]) -> list[Sample]:
    """Those of the moof box that starts at `position`, in the order in which they lie."""
    samples: list[Sample] = []
    for _, box in _children(fragment, "traf"):
        header = _Fields(_find(box, "tfhd"))
        track = tracks.get(header.take("I"))
        if track is None:
            raise StreamError("a fragment of the MP4 stream belongs to no track")
        follows = samples and not header.flags & BASE_IS_MOOF
        base = header.optional(HAS_BASE, "Q", samples[-1].position + samples[-1].size if follows else position)
        header.optional(HAS_DESCRIPTION, "I", 0)
        duration = header.optional(HAS_USUAL_DURATION, "I", track.usual_duration)
        size = header.optional(HAS_USUAL_SIZE, "I", track.usual_size)
        if stamp := _find(box, "tfdt"):
            fields = _Fields(stamp)
            track.next_time = fields.take("Q" if fields.version else "I")
        at = base
        for _, content in _children(box, "trun"):
            run = _Fields(content)
            count = run.take("I")
            if len(samples) + count > MOST_SAMPLES:
                raise UnsupportedError(f"a fragment of the MP4 stream has more than {MOST_SAMPLES:,} samples")
            at = base + run.optional(HAS_OFFSET, "i", at - base)
            run.optional(HAS_FIRST_FLAGS, "I", 0)
            for _ in range(count):
                samples.append(_read_sample(run, at, track, duration, size))
                at += samples[-1].size
    return sorted(samples, key=lambda sample: sample.position)


def _read_sample(run: _Fields, position: int, track: Track, usual_duration: int, usual_size: int) -> Sample:
    duration, size = run.optional(HAS_DURATIONS, "I", usual_duration), run.optional(HAS_SIZES, "I", usual_size)
    run.optional(HAS_FLAGS, "I", 0)
    sample = Sample(position, size, track, track.next_time, run.optional(HAS_LEADS, "i", 0))
    track.next_time += duration
    return sample


def aac_configuration(box: bytes) -> bytes:
    """The AudioSpecificConfig in an esds box, or nothing if it describes other sound."""
    kind, configuration = descriptors.read(box)
    return configuration if kind == descriptors.AUDIO[0] else b""
