"""A pair of quantiser matrices, as a sequence header holds it."""

INTRA_DC_WEIGHT = 8
"""The standards fix it, and never use it."""


def sequence_matrices(pair: bytes) -> bytes:
    """`pair` is intra, then non-intra. It serves for luma and for chroma."""
    return (bytes([INTRA_DC_WEIGHT]) + pair[1:]) * 2
