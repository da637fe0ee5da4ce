"""A picture's later slices mostly repeat the header of its first. To see that takes a tenth of the time to read one."""

from halfpel.stages.h264.syntax.slice_header import SliceHeader

_NAL_HEADER_BITS = 8
_LONGEST_ADDRESS = 5
"""Bytes of first_mb_in_slice in the largest picture."""


class Sequels:
    """Knows the slices whose header differs from `header`, which `unit` starts with, only in first_mb_in_slice."""

    def __init__(self, header: SliceHeader, unit: bytearray) -> None:
        size = header.length // 8 + 1
        self._nal_header, self._size = unit[0], size + _LONGEST_ADDRESS
        self._rest_bits = header.length - _NAL_HEADER_BITS - (2 * (header.first_macroblock + 1).bit_length() - 1)
        self._mask = (1 << self._rest_bits) - 1
        start = unit[:size]
        self._rest = (int.from_bytes(start) >> (8 * len(start) - header.length)) & self._mask

    def match(self, unit: bytearray) -> tuple[int, int] | None:
        """Its first_mb_in_slice and the bits of its header, if it is such a slice and enough of it has come."""
        start = unit[1 : self._size]
        value, bits = int.from_bytes(start), 8 * len(start)
        address_bits = 2 * (bits - value.bit_length()) + 1
        spare = bits - address_bits - self._rest_bits
        if unit[0] != self._nal_header or spare < 0 or (value >> spare) & self._mask != self._rest:
            return None
        return (value >> (bits - address_bits)) - 1, _NAL_HEADER_BITS + address_bits + self._rest_bits
