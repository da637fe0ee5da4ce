"""The decoder's entropy stage: bytes in pieces of any size become coded pictures."""

from collections.abc import Iterable, Iterator

import numpy as np

from halfpel.stages.errors import StreamError
from halfpel.stages.hybrid.decoder.admission import Admission
from halfpel.stages.hybrid.decoder.calls import group_size
from halfpel.stages.hybrid.decoder.layers.reading import LayerReader
from halfpel.stages.hybrid.decoder.layers.sorter import LayerSorter
from halfpel.stages.hybrid.decoder.reading import ReadPicture
from halfpel.stages.hybrid.decoder.splitter import Splitter, Unread
from halfpel.stages.hybrid.decoder.syntax import Header, NewSyntax
from halfpel.stages.hybrid.picture import B_PICTURE, LOST
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.packet import Packet


class Skimmer:
    """Gives the pictures that are to be decoded, unread. In mid-stream it is told what an earlier header was `like`."""

    name = "entropy"

    def __init__(self, new_syntax: NewSyntax, workers: Workers, strict: bool, like: Header | None = None) -> None:
        self.syntax, self.reader = new_syntax(like), LayerReader(workers)
        self.splitter = Splitter(self.syntax, like, strict)
        self._admission = Admission(self.syntax, self.reader, waits=like is None)
        self._sorter = LayerSorter(self._admission)
        self.top_layer: int | None = None
        """Higher ones are left out."""
        self.is_file = True
        """Nobody waits for a picture, so the next start code tells where each ends."""

    def push(self, packet: Packet) -> Iterator[Unread]:
        admission = self._admission
        admission.container_rate, admission.is_file = packet.rate or admission.container_rate, self.is_file
        self._sorter.piece, self._sorter.top_layer = packet, self.top_layer
        return self._admitted(self.splitter.push(packet, None if self.is_file else self._is_whole))

    def flush(self) -> Iterator[Unread]:
        # A packed B picture is shown in the turn of the sample after it. If none follows, it has no turn.
        last = (each for each in self.splitter.end() if not (each.header.is_packed and each.header.type == B_PICTURE))
        yield from self._admitted(last)
        yield from self._sorter.flush()
        self._admission.start.require_a_keyframe()

    def _admitted(self, pictures: Iterable[Unread]) -> Iterator[Unread]:
        sorter, splitter = self._sorter, self.splitter
        try:
            for unread in pictures:
                if splitter.skipped:
                    self._count_skipped()
                yield from sorter.push(unread)
        except StreamError:
            yield from sorter.release()
            raise
        if splitter.skipped:
            self._count_skipped()

    def _count_skipped(self) -> None:
        for _ in range(self.splitter.skipped):
            self._admission.start.skip()
        self.splitter.skipped = 0

    def _is_whole(self, unread: Unread) -> bool:
        needs_others = unread.header.type == B_PICTURE or unread.header.own_pictures is not None
        return not (needs_others and self._sorter.holds_pictures) and self.reader.is_whole(unread)


class Parser:
    """Gives each picture as soon as its last macroblock has arrived. With `strict`, the first fault is an error."""

    name = "entropy"

    def __init__(self, new_syntax: NewSyntax, workers: Workers, *, strict: bool = False, sizes: bool = False) -> None:
        """With `sizes`, those of the pictures add up to the stream's, and each can be looked into at once."""
        self._skimmer, self._strict, self._sizes = Skimmer(new_syntax, workers, strict), strict, sizes
        self._threads = workers.threads
        self.is_file = self.batches = False
        """A file's pictures are read in groups, and with `batches` by other threads."""
        self.top_layer: int | None = None
        self._count = 0
        self._held: list[ReadPicture] = []
        self._last: ReadPicture | None = None

    def push(self, packet: Packet) -> Iterator[ReadPicture]:
        self._skimmer.is_file = self.is_file or self.batches or self._sizes
        self._skimmer.top_layer = self.top_layer
        return self._read(self._skimmer.push(packet))

    def flush(self) -> Iterator[ReadPicture]:
        yield from self._read(self._skimmer.flush())
        yield from self._release()
        self._skimmer.splitter.require_a_picture()
        if self._sizes and self._last is not None:
            self._last.size += self._skimmer.splitter.tail

    def _read(self, pictures: Iterable[Unread]) -> Iterator[ReadPicture]:
        reader = self._skimmer.reader
        if self._skimmer.is_file and not (self._strict or self._sizes):
            yield from self._read_in_groups(pictures)
            return
        for unread in pictures:
            coded = reader.read(unread)
            if self._strict:
                self._count += 1
                require_intact(unread, coded[0], self._count)
            self._last = coded[-1]
            yield from coded

    def _read_in_groups(self, pictures: Iterable[Unread]) -> Iterator[ReadPicture]:
        read, format, size = self._skimmer.reader.read, None, 0
        self._skimmer.reader.posts = self.batches and self._threads > 1
        try:
            for unread in pictures:
                self._held += read(unread, True)
                if unread.format is not format:
                    format, size = unread.format, group_size(unread.format.rows * unread.format.columns)
                if len(self._held) >= size:
                    yield from self._release()
        except StreamError:
            yield from self._release()
            raise

    def _release(self) -> list[ReadPicture]:
        self._skimmer.reader.start()
        held, self._held = self._held, []
        return held


def require_intact(unread: Unread, coded: ReadPicture, number: int) -> None:
    """What precedes the first picture is no fault, since a recording may start anywhere."""
    reading, fault, place = coded.reading, unread.fault if number > 1 or unread.losses else None, f"picture {number}"
    if fault is None and (reading.has_fault or reading.missing):
        records = coded.picture.macroblocks
        missing = np.flatnonzero((records["mode"] == LOST) | records["lacks_texture"])
        fault = "macroblocks are missing, or make no sense"
        if missing.size:
            row, column = divmod(int(missing[0]), coded.picture.columns)
            place += f" ({coded.type}), macroblock row {row}, column {column}"
    if fault is not None:
        raise StreamError(f"damage at byte {unread.offset} of the video, {place}: {fault}")
