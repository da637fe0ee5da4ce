"""Packets of ours that are sent under another number. They have a header of the least size."""

from halfpel.io.formats.rtp.header import SEQUENCE_WRAP, header, parse

_SEQUENCE = slice(2, 4)


def sequence_of(data: bytes) -> int:
    return int.from_bytes(data[_SEQUENCE])


def renumbered(data: bytes, sequence: int) -> bytes:
    """Receivers that have missed nothing share the bytes."""
    field = (sequence % SEQUENCE_WRAP).to_bytes(2)
    return data if data[_SEQUENCE] == field else b"".join((data[: _SEQUENCE.start], field, data[_SEQUENCE.stop :]))


class Retransmitter:
    """The stream of RFC 4588 beside that of `source`, with an SSRC and sequence numbers of its own."""

    def __init__(self, payload_type: int, source: int, sequence: int) -> None:
        self._type, self._source, self._sequence = payload_type, source ^ 1, sequence

    def wrap(self, data: bytes) -> bytes:
        original = parse(data)
        assert original is not None
        self._sequence += 1
        own = header(self._type, self._sequence, original.timestamp, self._source, original.marker)
        return own + data[_SEQUENCE] + original.payload
