"""Finds out whether a stream has layers. If so, it gives `LayeredFrame`s, and else the pictures as they are."""

from collections import deque
from collections.abc import Sequence

from halfpel.stages.hybrid.decoder.admission import Admission
from halfpel.stages.hybrid.decoder.layers.order import MOST_PENDING, LayerOrder
from halfpel.stages.hybrid.decoder.splitter import Unread
from halfpel.stages.video.packet import Packet

FILE_PATIENCE, LIVE_PATIENCE = 8, 3
"""Pictures of the base after which a stream is taken to be plain. A first B picture comes after the second."""
_MOST_QUEUED = 4 * MOST_PENDING


class LayerSorter:
    """Stands before the `Admission`, which sees only the base."""

    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self.top_layer: int | None = None
        """Higher ones are left out."""
        self.piece = Packet(b"")
        """The latest of the stream."""
        self._order: LayerOrder | None = None
        self._held: list[Unread] | None = []
        """The first pictures, until the stream is taken to be plain or has shown a layer."""
        self._given: list[Unread] | None = None
        """The few since a keyframe. If a layer shows after all, they are decoded again as its references."""
        self._queue: deque[Unread] = deque(maxlen=_MOST_QUEUED)
        """Upper pictures that follow one which the admission holds."""
        self._has_layers = False
        self._fault: str | None = None
        self._has_loss = False

    @property
    def holds_pictures(self) -> bool:
        """Or else the latest picture that it has given is the latest in coding order."""
        return self._admission.holds_pictures or bool(self._held) or self._has_layers

    def push(self, unread: Unread) -> Sequence[Unread]:
        if self._has_layers or unread.header.layering is not None:
            return self._push_layered(unread)
        return self._plain(self._admission.push(unread))

    def flush(self) -> Sequence[Unread]:
        return self._all_of(self._admission.flush())

    def release(self) -> Sequence[Unread]:
        return self._all_of(self._admission.release())

    def _all_of(self, admitted: Sequence[Unread]) -> Sequence[Unread]:
        if self._order is not None:
            self._add(self._order, admitted)
            return self._order.flush()
        held, self._held = self._held or [], None
        return [*held, *admitted]

    def _plain(self, admitted: Sequence[Unread]) -> Sequence[Unread]:
        if self._held is not None:
            self._held += admitted
            if not self._held or self._is_in_doubt(self._held):
                return ()
            admitted, self._held = self._held, None
        for unread in admitted:
            if unread.header.keyframe:
                self._given = [unread]
            elif self._given is not None:
                self._given = [*self._given, unread] if len(self._given) < FILE_PATIENCE else None
        return admitted

    def _is_in_doubt(self, held: list[Unread]) -> bool:
        first = held[0].header
        if self._admission.is_file or first.expects_layers:
            return len(held) < FILE_PATIENCE
        return first.may_have_layers and not self._is_awaited(held[-1]) and len(held) < LIVE_PATIENCE

    def _is_awaited(self, unread: Unread) -> bool:
        """It has come as a packet, and not in a piece of a file that happens to end with it."""
        piece = self.piece
        is_packet = piece.ends_picture or piece.pts is not None or len(piece.data) >= len(unread.data)
        return unread.is_prompt and is_packet and not self._admission.is_file

    def _push_layered(self, unread: Unread) -> Sequence[Unread]:
        layering, admission, self._has_layers = unread.header.layering, self._admission, True
        self._has_loss, self._fault = self._has_loss or unread.follows_loss, self._fault or unread.fault
        if self._order is not None and (unread.follows_loss or unread.fault or 0 in unread.losses):
            self._order.note_loss()
        if 0 in unread.losses:  # without its header, not even its layer is known
            self._has_loss, self._fault = True, self._fault or "a picture's header is lost"
            return ()
        if layering is not None and self.top_layer is not None and layering.layer > self.top_layer:
            return ()
        unread.fault, self._fault = self._fault, None
        admitted: Sequence[Unread] = ()
        if layering is None:
            unread.follows_loss, self._has_loss = self._has_loss, False
            admitted = admission.push(unread)
        elif order := self._begin_layers():
            order.expect(layering.layer)
            self._queue.append(unread)
            admitted = admission.release() if self._is_awaited(unread) else ()
        if self._order is None:
            return self._plain(admitted)
        self._add(self._order, admitted)
        return self._order.due(not admission.is_file, self._is_awaited(unread))

    def _begin_layers(self) -> LayerOrder | None:
        """None if the keyframe is too long ago."""
        if self._order is None and (self._held is not None or self._given is not None):
            self._order = LayerOrder()
            for unread in self._held or self._given or ():
                self._order.add_base(unread, is_shown=self._held is None)
            self._held = self._given = None
        return self._order

    def _add(self, order: LayerOrder, admitted: Sequence[Unread]) -> None:
        queue = self._queue
        for unread in admitted:
            while queue and queue[0].offset < unread.offset:
                order.add_upper(queue.popleft())
            order.add_base(unread)
        while queue and not self._admission.holds_pictures:
            order.add_upper(queue.popleft())
