"""Cuts a stream that comes in pieces of any size into pictures, and reads their headers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

from halfpel.stages.bits.byte_window import ByteWindow
from halfpel.stages.errors import StreamError, UnsupportedError, notices
from halfpel.stages.hybrid.decoder.syntax import SHORTEST_PICTURE, Header, Syntax
from halfpel.stages.hybrid.picture import B_PICTURE, P_PICTURE
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import VideoFormat, size_fault
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.playback.ledger import Ledger

LOSS = "some bytes were lost on the way"
MOST_BYTES_PER_MACROBLOCK = 2048
"""Six blocks of escape codes take 1440. A picture beyond this is ended where it stands, to bound memory."""
LONGEST_HEADER = 512 * MOST_BYTES_PER_MACROBLOCK
MOST_LOSSES = 256
"""Within a picture."""
MOST_TRIED_BYTES = 1 << 20
"""Each look for a picture's end starts from its top. After so many bytes, one waits until the size has doubled."""
REFUSAL_GAP = 8
"""Pictures. One that asks for a tool that we lack is taken for damage, unless another has asked for it so lately."""
_CODE_BYTES = 4
_STRADDLE = 1
"""A start code that is not aligned may begin in the last byte of the piece before the one with its timestamp."""


@runtime_checkable
class HasLongUnits(Protocol):
    """A `Syntax` with units that are no pictures, and may be longer than `LONGEST_HEADER`."""

    @property
    def longest_unit(self) -> int: ...


@dataclass(slots=True, eq=False)
class Unread:
    """A picture whose macroblocks are still bits. Without its `pictures`, it can be pickled."""

    header: Header
    data: bytes
    """Empty if it is wholly lost."""
    end: int
    """In bits."""
    format: VideoFormat
    trace: Trace
    pts: int | None = None
    dts: int | None = None
    is_hidden: bool = False
    size: int = 0
    """Bytes, with the headers before it."""
    offset: int = 0
    """Of its data in the stream."""
    losses: tuple[int, ...] = ()
    """The bytes of the data before which others are missing. With 0 among them, the header is a guess."""
    fault: str | None = None
    """What was wrong since the picture before."""
    follows_loss: bool = False
    is_prompt: bool = False
    """Its end was seen without the next start code, so somebody may be waiting for it."""
    is_stamped: bool = False
    """Its `pts` is on a container's clock."""
    b_pts: int | None = None
    pictures: Any = None
    """If it has been read after all."""


def without_header(syntax: Syntax, like: Header, unread: Unread) -> Unread:
    """Its bytes, to be read from their first resync marker on if the syntax can guess how."""
    guess = syntax.guess(like, unread.data) if unread.data else None
    if guess is None or guess.format != like.format:
        type = B_PICTURE if like.reorders else P_PICTURE
        guess, unread = replace(like, type=type, b_ticks=None), replace(unread, data=b"", end=0, losses=())
    header = replace(guess, keyframe=False, is_coded=True, metadata=None)
    return replace(unread, header=header, format=header.format, losses=(0, *unread.losses), pictures=None)


class Splitter:
    """Positions count the bits of the window."""

    def __init__(self, syntax: Syntax, like: Header | None, strict: bool) -> None:
        self._syntax, self._like, self._strict = syntax, like, strict
        self._window, self._ledger = ByteWindow(), Ledger(strict=False)
        self._start, self._searched = -1, 0
        """Where the open unit starts, if there is one."""
        self._header: Header | None = None
        self._is_read = self._is_orphan = False
        """The open unit's header has been read already; or it is lost."""
        self._losses: tuple[int, ...] = ()
        self._has_gap = self._has_new_stamp = self._follows_loss = False
        self._latest_stamp: int | None = None
        self._fault: str | None = None
        self._given = self._tried = self._tried_size = 0
        self._refusals: dict[str, int] = {}
        self.skipped = 0
        """Pictures before the stream's headers."""

    @property
    def tail(self) -> int:
        """The bytes since the last picture."""
        return self._window.end - self._given

    def push(self, packet: Packet, is_whole: Callable[[Unread], bool] | None) -> Iterator[Unread]:
        """`is_whole` is asked about a picture whose end has not been seen."""
        window = self._window
        self._has_gap |= packet.after_loss
        if packet.pts is not None:
            self._has_new_stamp, self._latest_stamp = packet.pts != self._latest_stamp, packet.pts
        if packet.data and self._has_gap:
            yield from self._bridge_gap()
        self._ledger.note_piece(packet, window.end)
        if packet.data:
            self._has_new_stamp = False
            while not window.append(packet.data):
                self._make_room(len(packet.data))
            find, memory, size = self._syntax.find, window.memory, window.size
            while (found := find(memory, self._searched, size)) >= 0:
                unread = self._close(found) if self._start >= 0 else None
                self._start, self._searched = found, found + 8 * (_CODE_BYTES - 1)
                if unread is not None:
                    yield unread
            self._searched = max(self._searched, 8 * (size - _CODE_BYTES))
        if packet.ends_picture or self._is_too_long():
            yield from self.end(is_prompt=packet.ends_picture)
        elif is_whole is not None and packet.data and self._start >= 0 and not self._is_orphan:
            yield from self._look_for_end(is_whole)

    def end(self, is_prompt: bool = False) -> Iterator[Unread]:
        """No more bytes will come for the open unit."""
        if self._start >= 0:
            self._searched = 8 * self._window.size
            if (unread := self._close(self._searched)) is not None:
                unread.is_prompt = is_prompt
                yield unread

    def require_a_picture(self) -> None:
        if not self.skipped:
            self._ledger.require_a_picture(self._syntax.title, self._window.end)

    def _make_room(self, wanted: int) -> None:
        done = (self._start if self._start >= 0 else self._searched) >> 3
        self._window.make_room(wanted, done)
        self._searched -= 8 * done
        if self._start >= 0:
            self._start -= 8 * done

    def _bridge_gap(self) -> Iterator[Unread]:
        """What follows a loss belongs to the open picture, unless a timestamp says otherwise."""
        size, first = self._window.size, self._start >> 3
        self._has_gap, self._searched, self._fault = False, 8 * size, LOSS
        is_in_picture = self._is_orphan or (first >= 0 and self._starts_picture())
        if is_in_picture and not self._has_new_stamp and len(self._losses) < MOST_LOSSES:
            self._losses += (size - first,)
        else:
            self._losses += (size - first,) if is_in_picture else ()
            yield from self.end()
            self._start, self._is_orphan, self._follows_loss = 8 * size, True, True

    def _starts_picture(self) -> bool:
        """A sprite is told from a picture by the byte after its start code."""
        first = self._start >> 3
        head = self._window.memory[first : min(first + _CODE_BYTES + 1, self._window.size)]
        return self._syntax.starts_picture(bytes(head), self._start & 7)

    def _is_too_long(self) -> bool:
        size = self._window.size - (self._start >> 3)
        if self._start < 0 or size < LONGEST_HEADER:
            return False
        if isinstance(self._syntax, HasLongUnits) and size < self._syntax.longest_unit:
            return False
        header = None if self._is_orphan else self._early_header(self._unit(8 * self._window.size))
        return header is None or size > MOST_BYTES_PER_MACROBLOCK * (header.format.rows * header.format.columns + 512)

    def _unit(self, end: int) -> bytes:
        return bytes(self._window.memory[self._start >> 3 : (end + 7) >> 3])

    def _early_header(self, unit: bytes) -> Header | None:
        if not self._is_read and not self._losses and self._starts_picture():
            try:
                self._header, self._is_read = self._syntax.read(unit, self._start & 7), True
            except StreamError:  # it is met again at the unit's end, unless it is only that more must come
                return None
        return self._header

    def _look_for_end(self, is_whole: Callable[[Unread], bool]) -> Iterator[Unread]:
        size = self._window.size - (self._start >> 3)
        if self._losses or (self._tried > MOST_TRIED_BYTES and size < 2 * self._tried_size):
            return
        self._tried, self._tried_size = self._tried + size, size
        unit = self._unit(8 * self._window.size)
        if (header := self._early_header(unit)) is not None and not _size_fault(header.format):
            trial = Unread(header, unit, 8 * size, header.format, Trace())
            if is_whole(trial) and (unread := self._close(8 * self._window.size)) is not None:
                unread.pictures, unread.is_prompt = trial.pictures, True
                yield unread

    def _close(self, end: int) -> Unread | None:
        start, unit, losses, like = self._start, self._unit(end), self._losses, self._like
        header, is_headless = self._header, self._is_orphan and len(unit.strip(b"\0")) >= _CODE_BYTES
        try:
            if not (self._is_read or self._is_orphan):
                header = self._syntax.read(unit[: losses[0]] if losses else unit, start & 7)
            if header is not None and (like is None or header.format is not like.format):
                _check_size(header.format)
        except StreamError as error:
            header, is_picture = None, self._syntax.starts_picture(unit, start & 7)
            is_headless = is_picture and len(unit.rstrip(b"\0")) >= SHORTEST_PICTURE
            self._note(error, is_picture)
        is_orphan = self._is_orphan
        self._start, self._header, self._is_read, self._is_orphan = -1, None, False, False
        self._losses, self._tried = (), 0
        offset = self._window.offset + (start >> 3)
        if header is not None:
            self._like = header
            if header.follows_loss:
                self._fault, self._follows_loss = self._fault or "a picture's start code is damaged", True
            return self._unread(header, unit, offset, end - (start & ~7), losses)
        if like is not None and is_headless:
            return without_header(self._syntax, like, self._unread(like, unit, offset, end - (start & ~7), losses))
        if not is_orphan and len(unit) >= _CODE_BYTES and self._syntax.starts_picture(unit, start & 7):
            self.skipped += like is None
            self._ledger.drop_stamps(-1, offset + 1)
        return None

    def _unread(self, header: Header, unit: bytes, offset: int, end: int, losses: tuple[int, ...]) -> Unread:
        ledger, given = self._ledger, offset + (end >> 3)
        _, pts, dts, is_hidden = ledger.start_picture(offset + _STRADDLE)
        size, self._given = given - self._given, given
        unread = Unread(header, unit, end, header.format, ledger.trace(), pts, dts, is_hidden, size, offset, losses)
        if self._fault or self._follows_loss:
            unread.fault, unread.follows_loss = self._fault, self._follows_loss
            self._fault, self._follows_loss = None, bool(losses)
        return unread

    def _note(self, error: StreamError, is_picture: bool) -> None:
        """A single odd header in mid-stream is taken for damage."""
        message, now = str(error), self._ledger.pictures
        if isinstance(error, UnsupportedError):
            latest = self._refusals.get(message)
            if self._strict or not now or (latest is not None and (now - latest <= REFUSAL_GAP or not is_picture)):
                raise error
            if not self._refusals:
                notices.warning(f"a header is taken to be damaged, since {message}")
            self._refusals = {**dict(list(self._refusals.items())[-REFUSAL_GAP:]), message: now}
        self._fault = self._fault or message


def _size_fault(format: VideoFormat) -> str | None:
    return size_fault(format.width, format.height) if format.width and format.height else "it is empty"


def _check_size(format: VideoFormat) -> None:
    if fault := _size_fault(format):
        raise (UnsupportedError if format.width and format.height else StreamError)(f"the pictures' size: {fault}")
