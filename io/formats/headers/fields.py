"""Reads the fields of a header that has no escape bytes."""


class Fields:
    """Zeros follow the data, so a caller reads on and asks once at the end whether it `is_cut_short`."""

    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data), 8 * len(data)

    def take(self, bits: int) -> int:
        self._left -= bits
        shifted = self._value >> self._left if self._left >= 0 else self._value << -self._left
        return shifted & ((1 << bits) - 1)

    @property
    def is_cut_short(self) -> bool:
        return self._left < 0
