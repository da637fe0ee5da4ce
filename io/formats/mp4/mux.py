"""Writes video and AAC as fragmented MP4, which plays wherever it is cut off."""

import struct
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from halfpel.io.formats.carriage import Mp4Mapping, Mp4Packer
from halfpel.io.formats.mp4 import boxes, second_track
from halfpel.io.formats.mp4.boxes import Box, Track, full_box
from halfpel.io.formats.mp4.tracks import (
    BASE_IS_MOOF,
    HAS_DURATIONS,
    HAS_FIRST_FLAGS,
    HAS_FLAGS,
    HAS_LEADS,
    HAS_OFFSET,
    HAS_SIZES,
    HAS_USUAL_DURATION,
    HAS_USUAL_FLAGS,
)
from halfpel.io.formats.sound import AAC_SILENCE, SoundTrack
from halfpel.stages.video.packet import CLOCK, Packet, StreamDescription

FRAGMENT_SECONDS = 1
FRAGMENT_BYTES = 8 << 20
"""A file's fragment ends at the first keyframe after half of either, and at any picture after the whole."""
LIVE_SOUND_LEAD = CLOCK * 150 // 1000
"""Sound that is at hand is sent so early that it holds no picture back in a player."""
LONGEST_SOUND_LAG = CLOCK * 400 // 1000
"""A browser stops the picture when the sound does. So live sound that is later than this gives way to silence."""
LONGEST_BRIDGED = 600
"""Seconds. After a longer pause a live stream's tracks start anew, since a sample's duration has only 32 bits."""

_COARSEST_CLOCK, _FINEST_CLOCK = 10_000, 120_000
"""Ticks in a second. A finer clock could not count an hour's pause."""
_SAMPLE_FLAGS = {True: 0x0200_0000, False: 0x0101_0000}
"""By whether a player can start at the sample."""


class Sample(NamedTuple):
    data: bytes
    duration: int
    lead: int = 0
    """The composition offset: how long after its decoding it is shown."""
    is_sync: bool = True


@dataclass(slots=True)
class Run:
    """Samples of one track that lie one after the other."""

    track: Track
    start: int = 0
    """The decoding time of the first."""
    samples: list[Sample] = field(default_factory=list)
    size: int = 0
    end: int = 0
    shown: int | None = None
    """The length of the whole track on the movie's clock, if this is its last run and the muxer knows it."""

    def add(self, sample: Sample) -> None:
        self.samples.append(sample)
        self.size += len(sample.data)
        self.end += sample.duration

    def add_frame(self, parts: list[bytes], duration: int, lead: int, is_sync: bool) -> None:
        """If its fields are two samples, the first lasts a tick, and the second is shown half a frame later."""
        if len(parts) > 1:
            self.add(Sample(parts[0], 1, lead, is_sync))
            duration, lead, is_sync = max(duration - 1, 1), lead + max(self.track.usual_duration // 2 - 1, 0), False
        self.add(Sample(parts[-1], duration, lead, is_sync))

    def sequel(self) -> "Run":
        return Run(self.track, self.end, end=self.end)


@dataclass(slots=True, eq=False)
class Fragment(Packet):
    """A packet of the muxer. `keyframe` says that it starts with a picture at which a browser can."""

    header: bytes = b""
    """The initialisation segment, with which only the first fragment's `data` starts."""
    runs: list[Run] = field(default_factory=list)
    """Their samples are the end of `data`."""


class Mp4Muxer:
    """Live, each picture is a fragment and leaves at once. Otherwise most packets are empty."""

    name = "mux"

    def __init__(
        self,
        description: StreamDescription,
        mapping: Mp4Mapping,
        sound: SoundTrack | None,
        *,
        live: bool,
        is_uneven: bool = False,
        origin: int = 0,
    ) -> None:
        """With an `origin`, the tracks begin at their first picture's time, and not at zero."""
        self._has_origin = origin > 0
        self._description, self._sound, self._live = description, sound, live
        frames = description.format.rate.numerator
        self._timescale = frames * -(-_COARSEST_CLOCK // frames) if frames <= _FINEST_CLOCK else CLOCK
        self._frame_ticks = round(self._timescale / description.format.rate)
        self._least_step = self._timescale // 4000 if live and is_uneven else self._frame_ticks
        """How long a picture is taken to last at the least, when it must leave before the next is known."""
        self._header = b""
        self._mapping = mapping
        self._packer: Mp4Packer
        self._runs: list[Run] = []
        self._second: Track | None = None
        self._following: list[list[bytes]] = []
        """The second stream's pictures after each of the fragment's."""
        self._starts_at_entry = False
        self._count = self._shown_until = 0

    def push(self, packet: Packet, /) -> list[Packet]:
        if packet.pts is None:  # an end code
            return []
        if packet.layer and self._second:
            self._following[-1].append(packet.data)
            return [replace(packet, data=b"", keyframe=False)]
        pts, dts = self._ticks(packet.pts), self._ticks(packet.pts if packet.dts is None else packet.dts)
        if not self._runs:
            start = pts if self._has_origin else 0
            self._begin(packet.data, start - dts, start)
        elif not self._live:
            self._end_picture(dts)
        elif pts - self._shown_until > LONGEST_BRIDGED * self._timescale:
            dts = self._skip_to(max(dts, pts - self._timescale))
        fragment = self._fragment() if self._is_full(packet.keyframe) else Fragment(b"")
        self._add_picture(packet, pts, dts)
        if self._live:
            fragment = self._fragment()
            fragment.layer = packet.layer
        fragment.pts, fragment.dts, fragment.type, fragment.trace = packet.pts, packet.dts, packet.type, packet.trace
        return [fragment]

    def flush(self) -> list[Packet]:
        if not (self._runs and self._runs[0].samples):
            return []
        self._end_picture(self._shown_until - self._runs[0].track.delay)
        return [self._fragment()]

    def _ticks(self, timestamp: int) -> int:
        """Most frames lie on a grid, which the timestamps' clock only comes near."""
        ticks = timestamp * self._timescale / CLOCK
        slot = round(ticks / self._frame_ticks) * self._frame_ticks
        return slot if abs(slot - ticks) * CLOCK < self._timescale else round(ticks)

    def _begin(self, first_picture: bytes, delay: int, start: int) -> None:
        self._packer = self._mapping.packer(first_picture)
        tracks = [boxes.video_track(self._description, self._mapping, self._packer, self._timescale, delay)]
        tracks += [boxes.sound_track(self._sound.format)] if self._sound else []
        self._second = boxes.second_stream_track(tracks[0]) if self._description.has_second_stream else None
        listed = [*tracks, self._second] if self._second else tracks
        movie = boxes.movie([(track, boxes.NO_CONTENTS) for track in listed], fragmented=True)
        self._header = boxes.FRAGMENTED_TYPE + boxes.RESERVED + bytes(movie)
        starts = [start]
        if self._sound:
            frame = self._sound.format.frame
            starts.append(start * self._sound.format.rate // self._timescale // frame * frame)
        self._runs = [Run(track, start, end=start) for track, start in zip(tracks, starts, strict=True)]

    def _is_full(self, before_keyframe: bool) -> bool:
        video = self._runs[0]
        share = max((video.end - video.start) / (FRAGMENT_SECONDS * self._timescale), video.size / FRAGMENT_BYTES)
        return share >= (0.5 if before_keyframe else 1)

    def _end_picture(self, dts: int) -> None:
        """The latest picture lasts until then."""
        video = self._runs[0]
        last = video.samples[-1]
        duration = max(last.duration + dts + video.track.delay - video.end, 1)
        video.samples[-1] = last._replace(duration=duration)
        video.end += duration - last.duration

    def _skip_to(self, dts: int) -> int:
        video = self._runs[0]
        video.start = video.end = dts + video.track.delay
        for sound in self._runs[1:]:
            frame = sound.track.usual_duration
            sound.start = sound.end = max(dts * sound.track.timescale // self._timescale // frame * frame, sound.end)
        return dts

    def _add_picture(self, packet: Packet, pts: int, dts: int) -> None:
        """Decoding times may have no gap, so a live picture that comes late is decoded early and lasts longer."""
        video, (parts, is_entry) = self._runs[0], self._packer.samples(packet.data)
        if not video.samples:
            self._starts_at_entry = is_entry
        due = video.end - video.track.delay
        duration = max(dts - due, 0) + self._least_step
        video.add_frame(parts, duration, max(pts - due, 0), packet.keyframe and packet.type == "I")
        self._shown_until = max(self._shown_until, pts + self._frame_ticks)
        if self._second:
            self._following.append([second_track.VERSION])

    def _second_run(self, track: Track, video: Run) -> Run:
        run, following, self._following = Run(track, video.start, end=video.start), self._following, []
        for sample, parts in zip(video.samples, following, strict=True):
            run.add(sample._replace(data=b"".join(parts)))
        return run

    def _add_sound(self, sound: SoundTrack, run: Run) -> None:
        format, until = sound.format, self._shown_until * CLOCK // self._timescale
        silence = Sample(AAC_SILENCE[format.channels], format.frame)
        for frame in sound.take(until + LIVE_SOUND_LEAD * self._live):
            start = round(((frame.pts or 0) * format.rate / CLOCK + format.delay) / format.frame) * format.frame
            while run.end < start:
                run.add(silence)
            if run.end == start:
                run.add(Sample(frame.data, format.frame))
        while self._live and run.end * CLOCK < (until - LONGEST_SOUND_LAG) * format.rate:
            run.add(silence)

    def _fragment(self) -> Fragment:
        if self._sound:
            self._add_sound(self._sound, self._runs[1])
        runs, self._runs = self._runs, [run.sequel() for run in self._runs]
        runs += [self._second_run(self._second, runs[0])] if self._second else []
        self._count += 1
        filled = [run for run in runs if run.samples]
        index = movie_fragment(self._count, filled)
        media = Box("mdat", *(sample.data for run in filled for sample in run.samples))
        data = b"".join((self._header if self._count == 1 else b"", *index, *media))
        return Fragment(data, keyframe=self._starts_at_entry, header=self._header, runs=runs)


def movie_fragment(number: int, runs: list[Run]) -> Box:
    layouts = [_layout(run) for run in runs]
    header = full_box("mfhd", "I", number % (1 << 32))

    # The samples follow the headers of moof and mdat, and for each track those of traf and trun with three fields.
    tracks, offset = [], 16 + header.size + sum(28 + len(common) + len(table) for common, _, table, _ in layouts)
    for common, flags, table, run in layouts:
        trun = struct.pack(">I4sIII", 20 + len(table), b"trun", flags, len(run.samples), offset) + table
        tracks.append(struct.pack(">I4s", 8 + len(common) + len(trun), b"traf") + common + trun)
        offset += run.size
    return Box("moof", header, *tracks)


def _layout(run: Run) -> tuple[bytes, int, bytes, Run]:
    """The boxes that say what the samples share; and the flags and the table for what they do not."""
    first, last = run.samples[0], run.samples[-1]
    flags, fields = HAS_OFFSET | HAS_SIZES, []
    if any(sample.duration != last.duration for sample in run.samples):
        flags |= HAS_DURATIONS
    if any(sample.is_sync != last.is_sync for sample in run.samples[1:]):
        flags |= HAS_FLAGS
    elif first.is_sync != last.is_sync:
        flags, fields = flags | HAS_FIRST_FLAGS, [_SAMPLE_FLAGS[first.is_sync]]
    if any(sample.lead for sample in run.samples):
        flags |= HAS_LEADS
    columns = [index for index, flag in enumerate((HAS_DURATIONS, HAS_SIZES, HAS_FLAGS, HAS_LEADS)) if flags & flag]
    for sample in run.samples:
        row = sample.duration, len(sample.data), _SAMPLE_FLAGS[sample.is_sync], sample.lead
        fields += [row[index] for index in columns]
    usual = BASE_IS_MOOF | HAS_USUAL_DURATION | HAS_USUAL_FLAGS
    common = struct.pack(">I4sIIII", 24, b"tfhd", usual, run.track.number, last.duration, _SAMPLE_FLAGS[last.is_sync])
    common += struct.pack(">I4sB3xQ", 20, b"tfdt", 1, run.start)  # version 1
    return common, flags, struct.pack(f">{len(fields)}I", *fields), run
