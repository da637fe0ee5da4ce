"""The frames of a source that may drop, decoded by PyAV."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from time import perf_counter

from halfpel.io.devices.capture import DeviceClock
from halfpel.io.frames.media import Reader, frames_of
from halfpel.io.frames.timing import VideoPacket
from halfpel.io.ingest.ingest import Ingest
from halfpel.io.ingest.pacing import at_its_pace
from halfpel.io.source import Capture, Captured, FrameSource, Picture
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.frame import VideoFormat

LONGEST_WAIT = 0.5
"""Seconds after which a camera's picture is dropped for a newer one."""
LONGEST_BACKLOG = 3.0
"""Seconds. If even decoding is too slow, packets that have waited so long are skipped up to a keyframe."""


def open_decoded(ingest: Ingest, threads: int, rate: Fraction | None) -> FrameSource:
    """It takes the `ingest` over. With a `rate`, the source's timestamps are ignored."""
    try:
        return _Frames(ingest, threads, rate).source() if ingest.is_live else _of_a_file(ingest, threads, rate)
    except BaseException:
        ingest.close()
        raise


def _of_a_file(ingest: Ingest, threads: int, rate: Fraction | None) -> FrameSource:
    connection = ingest.connection
    packets = (arrived.packet for arrived in connection.packets())
    demuxed = connection.track, packets
    source = frames_of(connection.container, ingest.name, threads=threads, waits=True, rate=rate, demuxed=demuxed)
    assert isinstance(source.items, Iterable)
    items, close = ingest.owned_by(source.items)
    return replace(source, items=items, close=close)


class _Frames:
    def __init__(self, ingest: Ingest, threads: int, rate: Fraction | None) -> None:
        self._ingest, self._threads, self._rate = ingest, threads, rate
        self._capture = Capture()
        self._format: VideoFormat
        self._arrival = 0.0
        """Of the latest packet."""

    def source(self) -> FrameSource:
        ingest, decoded = self._ingest, self._decoded()
        first = next(decoded, None)
        if first is None:
            raise HalfpelError(f"{ingest.name} holds no video frame that can be decoded")
        pictures = self._fresh(itertools.chain([first], decoded))
        if not ingest.connection.is_prompt:
            pictures = at_its_pace(pictures, lambda picture: picture.time, self._capture, ingest.stopped)
        items, close = ingest.owned_by(pictures)
        return FrameSource(
            name=ingest.name,
            items=items,
            format=self._format,
            waits=True,
            close=close,
            capture=self._capture,
            open_sound=ingest.open_sound if ingest.connection.sound else None,
            status=ingest.status,
        )

    def _decoded(self) -> Iterator[Captured]:
        ingest, timeline = self._ingest, self._ingest.timeline
        for connection in ingest.connections():
            reader = Reader(
                connection.container, ingest.name, self._threads, self._rate, waits=True, track=connection.track
            )
            for count, frame in enumerate(reader.decoded(self._packets(), midway=True)):
                if not count:
                    self._format = reader.learn(frame).upright()
                    ingest.note_picture()
                stamp = float(count / self._rate) if self._rate else reader.stamp(frame)
                time = timeline.picture(stamp if connection.has_stamps or self._rate else None, self._arrival)
                yield reader.captured(frame, time)

    def _packets(self) -> Iterator[VideoPacket]:
        is_skipping = False
        for packet, arrival, _ in self._ingest.pictures():
            self._arrival = arrival
            is_late = self._is_late(LONGEST_BACKLOG)
            is_skipping = is_late or (is_skipping and not packet.is_keyframe)
            if is_skipping:
                self._capture.dropped += self._ingest.zero is not None
            else:
                yield packet

    def _is_late(self, seconds: float) -> bool:
        return self._ingest.connection.is_behind and perf_counter() - self._arrival > seconds

    def _fresh(self, pictures: Iterator[Captured]) -> Iterator[Picture]:
        """What has grown old while the encoder started is no loss: the video begins after it."""
        ingest, capture, clock, latest = self._ingest, self._capture, DeviceClock(), 0.0
        for picture in pictures:
            backlog = ingest.connection.backlog
            if self._is_late(LONGEST_WAIT) or (backlog and backlog.is_stale(picture.time, self._arrival)):
                capture.dropped += ingest.zero is not None
                continue
            ingest.zero = picture.time if ingest.zero is None else ingest.zero
            latest = max(picture.time - ingest.zero, latest)
            if ingest.connection.is_prompt:
                capture.origin = clock.translate(latest, self._arrival) - latest
                picture.trace.stamps += ("capture:start", self._arrival), ("capture:in", perf_counter())
            yield replace(picture, time=latest)
