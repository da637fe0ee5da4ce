"""The optional modes, as the bits of one number. Most are an annex of H.263."""

UNRESTRICTED_VECTORS, ARITHMETIC_CODING, ADVANCED_PREDICTION, PB_FRAMES = 1, 2, 4, 8
ADVANCED_INTRA, DEBLOCKING, SLICES, ALTERNATIVE_INTER_VLC, MODIFIED_QUANTISATION = 16, 32, 64, 128, 256
PLUSPTYPE = 512
"""The longer picture header of H.263+, which also changes Annex D's codes."""
RECTANGULAR_SLICES, ANY_SLICE_ORDER = 1024, 2048
UPPER_LAYER = 4096
"""No header has it. It tells the encoder's kernels that the picture is one of Annex O."""

ANNEXES = {
    "D": UNRESTRICTED_VECTORS,
    "E": ARITHMETIC_CODING,
    "F": ADVANCED_PREDICTION,
    "G": PB_FRAMES,
    "I": ADVANCED_INTRA,
    "J": DEBLOCKING,
    "K": SLICES,
    "S": ALTERNATIVE_INTER_VLC,
    "T": MODIFIED_QUANTISATION,
}
WRITTEN_ANNEXES = "DFIJKST"


def modes_of(annexes: str) -> int:
    return sum(ANNEXES[letter] for letter in set(annexes))
