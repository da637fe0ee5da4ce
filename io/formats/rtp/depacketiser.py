"""The receiving side of RTP, without a socket or a clock."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

from halfpel.io.formats.carriage import PayloadFormat, Unpacker, listed
from halfpel.io.formats.pieces import Pieces, Timeline, nearest
from halfpel.io.formats.rtp.header import FIRST_DYNAMIC_TYPE, SEQUENCE_WRAP, TIMESTAMP_WRAP, Datagram, parse
from halfpel.io.formats.rtp.sdp import Media
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

REORDER_PACKETS = 128
REORDER_SECONDS = 0.03
"""A missing packet is awaited for so long, or until so many have overtaken it. Packets in order never wait."""
MOST_AHEAD = 2048
"""So many may overtake one that is being sent again."""
LONGEST_GUESS = 12.0
"""Seconds for which a dynamic payload type without a description may still show its format: over x264's usual GOP."""

_LONGEST_JUMP = 3000
"""RFC 3550 A.1: a sequence number further off than this means that the sender has restarted."""
_RTCP = range(72, 77)
_FOREIGN_PACKETS = 20
_REMEMBERED_STAMPS = 32


class ForeignPayloadError(UnsupportedError):
    """What arrives is RTP, with a static payload type that halfpel has no format for."""


class Depacketiser:
    """Puts datagrams in order, and gives pieces for a demuxer.

    `described` comes from an SDP file. Without one, a format with a dynamic type is known by its own headers.
    """

    def __init__(self, formats: Sequence[PayloadFormat], described: Mapping[int, Media] | None = None) -> None:
        self.received = self.lost = 0
        self.patience = REORDER_SECONDS
        """For a missing packet. It is longer where the sender may send it again."""
        self.format: PayloadFormat | None = None
        """Of the latest payload that was taken."""
        self._formats, self._pieces = formats, Pieces(wrap=TIMESTAMP_WRAP)
        static = {each.type: Media(each, {}) for each in formats if each.type < FIRST_DYNAMIC_TYPE}
        self._types: dict[int, tuple[PayloadFormat, Unpacker]] = {}
        for number, media in {**static, **(described or {})}.items():
            self._add_type(number, media)
        self._guessable = [] if described else [each for each in formats if each.type >= FIRST_DYNAMIC_TYPE]
        self._unpacker: Unpacker | None = None
        self._source: int | None = None
        self._next = 0
        self._early: dict[int, tuple[float, Datagram]] = {}
        self._stranger: Datagram | None = None
        self._foreign, self._foreign_since = 0, math.inf
        self._last_foreign, self._not_rtp = b"", 0
        """Of the foreign datagrams. By chance, a quarter of a bare stream's look like RTP."""
        self._timestamp: int | None = None
        self._recent_stamps: deque[int] = deque(maxlen=_REMEMBERED_STAMPS)
        self._void_stamp: int | None = None

    @property
    def deadline(self) -> float | None:
        """When `take` will give up on a missing packet."""
        return min(arrival for arrival, _ in self._early.values()) + self.patience if self._early else None

    @property
    def timeline(self) -> Timeline:
        """By which the timestamps of its pieces run on."""
        return self._pieces.timeline

    @property
    def has_begun(self) -> bool:
        """A packet has come at which the stream can start."""
        return self._unpacker is not None

    def awaits(self, sequence: int) -> bool:
        """Whether a packet would still be in time."""
        return self._source is None or nearest(sequence, self._next, SEQUENCE_WRAP) >= self._next

    def knows(self, payload_type: int) -> bool:
        return payload_type in self._types

    def restart(self) -> None:
        """What comes next is another sender's, whatever its numbers."""
        self._source = self._stranger = self._timestamp = None
        self._foreign, self._foreign_since, self._not_rtp = 0, math.inf, 0

    def push(self, data: bytes, now: float) -> None:
        datagram = parse(data)
        if datagram and datagram.payload_type not in self._types and datagram.payload_type >= FIRST_DYNAMIC_TYPE:
            self._guess(datagram)
        if datagram is None or datagram.payload_type not in self._types:
            self._refuse_if_persistent(data, datagram, now)
            return
        number = nearest(datagram.sequence, self._next, SEQUENCE_WRAP)
        reach = MOST_AHEAD if self.patience > REORDER_SECONDS else REORDER_PACKETS
        if datagram.source != self._source or not -reach < number - self._next < _LONGEST_JUMP:
            self._meet(datagram, now)
            return
        self._stranger = None
        if number >= self._next:
            self._early.setdefault(number, (now, datagram))
            self._release(skip=len(self._early) > reach)

    def take(self, now: float, trace: Trace) -> list[Packet]:
        while (deadline := self.deadline) is not None and deadline <= now:
            self._release(skip=True)
        return self._pieces.take(trace)

    def _add_type(self, number: int, media: Media) -> None:
        self._types[number] = media.format, media.format.unpacker(self._pieces, media.parameters)

    def _guess(self, datagram: Datagram) -> None:
        if format := next((each for each in self._guessable if each.announces(datagram.payload)), None):
            self._add_type(datagram.payload_type, Media(format, {}))

    def _meet(self, datagram: Datagram, now: float) -> None:
        """The first sender is followed at once; another only when two of its packets come in a row."""
        first, self._stranger = self._stranger, datagram
        if self._source is None:
            opening = [datagram]
        elif first and (first.source, (first.sequence + 1) % SEQUENCE_WRAP) == (datagram.source, datagram.sequence):
            opening = [first, datagram]
        else:
            return
        while self._early:
            self._release(skip=True)
        self._lose()
        self._recent_stamps.clear()
        self._void_stamp = None
        self._source, self._next, self._stranger = datagram.source, opening[0].sequence, None
        self._early = {self._next + index: (now, each) for index, each in enumerate(opening)}
        self._release(skip=False)

    def _release(self, *, skip: bool) -> None:
        if skip and (missing := min(self._early) - self._next):
            self.lost += missing
            self._next += missing
            self._lose()
        while entry := self._early.pop(self._next, None):
            self._next += 1
            self.received += 1
            self._unpack(entry[1])

    def _lose(self) -> None:
        if self._unpacker is not None:
            self._unpacker.lose()

    def _unpack(self, datagram: Datagram) -> None:
        format, unpacker = self._types[datagram.payload_type]
        if self._unpacker is None and not unpacker.can_start(datagram.payload):
            return
        self.format, self._unpacker = format, unpacker
        if format.signature is not None and datagram.timestamp != self._timestamp:
            self._timestamp = datagram.timestamp
            self._pieces.start(None if self._is_void(datagram.timestamp) else datagram.timestamp)
        unpacker.push(datagram.payload, datagram.marker)

    def _is_void(self, timestamp: int) -> bool:
        """FFmpeg gives one and the same to all pictures that have none, such as a broadcast's second fields."""
        if timestamp in self._recent_stamps:
            self._void_stamp = timestamp
        self._recent_stamps.append(timestamp)
        return timestamp == self._void_stamp

    def _refuse_if_persistent(self, data: bytes, datagram: Datagram | None, now: float) -> None:
        if self.received or (datagram and datagram.payload_type in _RTCP):
            return
        self._foreign, self._last_foreign = self._foreign + 1, data
        self._not_rtp += datagram is None
        self._foreign_since = min(self._foreign_since, now)
        may_show = bool(self._guessable) and datagram is not None and datagram.payload_type >= FIRST_DYNAMIC_TYPE
        if self._foreign < _FOREIGN_PACKETS or (may_show and now - self._foreign_since < LONGEST_GUESS):
            return
        raise self._refusal(self._last_foreign)

    def require_video(self) -> None:
        """At the end of a reception: say why nothing has come of it."""
        if self._pieces.has_video:
            return
        if self.received:
            raise StreamError(
                f"none of {self.received} RTP packets has the video's headers; have the sender repeat them, "
                "or name the SDP file that has them"
            )
        if self._foreign:
            raise self._refusal(self._last_foreign)

    def _refusal(self, data: bytes) -> UnsupportedError:
        datagram = parse(data)
        if datagram is None or 2 * self._not_rtp > self._foreign:
            kind = "a bare transport stream" if data.startswith(b"G") else "a bare stream, if it is video"
            return UnsupportedError(f"what arrives is not RTP; it is {kind}, so use udp://")
        refusal = f"RTP payload type {datagram.payload_type} is not {listed([each.name for each in self._formats])}"
        if datagram.payload_type < FIRST_DYNAMIC_TYPE:
            return ForeignPayloadError(refusal)
        return UnsupportedError(
            refusal + "; if the video's headers are in an SDP file, name that file" * bool(self._guessable)
        )
