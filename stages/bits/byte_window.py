"""The part of a stream that has arrived and is still needed."""

from halfpel.stages.bits.reader import PADDING

_FIRST_CAPACITY = 1 << 16
_ZEROS = bytes(PADDING)


class ByteWindow:
    """Joins pieces of any size in one buffer, with the zeros after them that a `Reader` needs.

    Appending moves nothing, so kernels may keep their place in `memory` until the next `make_room`.
    """

    __slots__ = ("memory", "offset", "size")

    def __init__(self) -> None:
        self.memory = bytearray(_FIRST_CAPACITY)
        self.offset = 0
        """Where in the stream the first byte of `memory` lies."""
        self.size = 0
        """How much of `memory` is filled."""

    @property
    def end(self) -> int:
        """The length of the stream so far."""
        return self.offset + self.size

    def append(self, data: bytes) -> bool:
        """Return False, and take nothing, if `make_room` must be called first."""
        start, end = self.size, self.size + len(data)
        if end + PADDING > len(self.memory):
            return False
        self.memory[start:end] = data
        self.memory[end : end + PADDING] = _ZEROS
        self.size = end
        return True

    def make_room(self, wanted: int, unneeded: int, *, is_in_use: bool = False) -> None:
        """Drop the first `unneeded` bytes of `memory`, which is replaced if it is too small for `wanted` more.

        Half of it is left free, so that the copying takes time in proportion to the stream, however that is cut. If
        it `is_in_use` by other threads, it is replaced in any case.
        """
        kept = self.memory[unneeded : self.size]
        capacity = 2 * (len(kept) + wanted + PADDING)
        if capacity > len(self.memory) or is_in_use:
            self.memory = bytearray(max(capacity, _FIRST_CAPACITY))
        self.memory[: len(kept)] = kept
        self.offset, self.size = self.offset + unneeded, len(kept)

    def between(self, start: int, end: int) -> bytes:
        """A copy of what is at hand between two offsets in the stream."""
        return bytes(self.memory[max(start - self.offset, 0) : min(max(end - self.offset, 0), self.size)])
