"""A transport stream as the payload of RTP (RFC 2250, section 2)."""

from halfpel.io.formats.carriage import PayloadFormat
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.ts.packet import PACKET, datagrams


class _Unpacker:
    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces

    def can_start(self, payload: bytes) -> bool:
        return True

    def push(self, payload: bytes, marker: bool) -> None:
        self._pieces.video(payload)

    def lose(self) -> None:
        """A transport stream has counters of its own."""


PAYLOAD = PayloadFormat(
    name="MP2T",
    type=33,
    signature=None,
    packer=lambda: datagrams,
    unpacker=lambda pieces, _: _Unpacker(pieces),
    announces=lambda payload: payload.startswith(b"G") and len(payload) % PACKET == 0,
)
