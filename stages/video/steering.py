"""What a caller may say about how one frame is coded. The arrays have one entry per macroblock, row by row."""

from dataclasses import dataclass

from halfpel.stages.dsp.structs import F32, I16, U8


@dataclass(frozen=True, slots=True)
class Steering:
    q_map: U8 | None = None
    """Exact quantisers, on the scale of `--q`. Rate control and its buffer yield to them."""
    importance: F32 | None = None
    """How much an error counts: 1 is normal, and 4 halves the quantiser step. From 1/64 to 64."""
    motion: I16 | None = None
    """Candidate vectors as (x, y): quarter pixels from each block to its match in the frame before."""
    replaces_search: bool = False
    """The motion stage takes `motion` as it is. Mode decision may still prefer a neighbouring or a cheaper vector."""
    keyframe: bool = False
