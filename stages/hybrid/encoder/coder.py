"""What the encoder knows while it codes a picture. Costs are squared error plus λ times bits."""

from typing import Annotated

from halfpel.stages.hybrid.picture import Macroblock, Picture
from halfpel.stages.hybrid.predict import References
from halfpel.stages.jit.structs import F32, I16, I32, I64, U8, Records, Struct, UInt8
from halfpel.stages.video.blocks.quantise import Quantiser
from halfpel.stages.video.motion.matching import Motion
from halfpel.stages.video.motion.search import Window
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.rate.feedback import Feedback

UNMEASURED = 1 << 60
COARSEST_QUANTISER = 31
LONGEST_DIFFERENCE = 4095
"""`Rules.vector_bits` goes so far."""
FREE = 0
"""In place of the quantiser in force, where a header can set any."""


class Rules(Struct):
    """What a stream's syntax allows and charges."""

    weights: I16
    """The `threshold_weights` of the non-intra matrix, and of the intra one."""
    steps: I64
    """Their `step_table`s, interleaved: at 64 * (2 * quantiser + intra) + place."""
    matrices: U8
    """The two themselves, row by row."""
    has_matrices: bool
    """Levels are restored as in MPEG-2, and not by the rule of H.263."""
    lengths: U8
    """From `code_costs`, for non-intra blocks and then for intra ones."""
    largest_level: int
    first_one_saving: int
    """As in `Quantiser`."""
    dc_bits: int
    """About what an intra DC takes."""

    vector_bits: U8
    """By the size of a component's difference from its prediction."""
    reach: Annotated[I64, 2]
    """The longest vector, across and down. This and the above count in the picture's own units."""
    quarter_sample: bool
    outside: int
    """How many pixels a block may reach beyond the picture."""
    vector_step: int
    """2 if vectors are whole pixels, and else 1."""
    has_four_vectors: bool
    width: int
    height: int
    """Without the padding. FFmpeg goes wrong where one of four vectors leads to a block that starts in that."""
    has_filter: bool
    """Each macroblock may have its prediction filtered."""
    stale_pixels: int
    """Filters spread what intra refresh has not reached by so much."""

    quantiser_reach: int
    """The most that a macroblock can change the quantiser by."""
    changes_with_four: bool
    """Also one with four vectors can."""
    segment_rows: int
    """A segment can start only in every so many rows, at the left; or with 0, anywhere."""

    modes: int
    edges: I16
    """These two are for the codec's own kernels."""


class Tools(Struct):
    """What a preset sets. The first five are as in `Effort`."""

    measure: int
    refines: bool
    early_skip: float
    threshold: float
    greedy: bool
    nudges: int
    """Rounds in which each component of the best vectors is moved on trial."""
    split_bits: float
    """Four vectors are searched where one leaves a cost of so many bits."""


class Coverage(Struct):
    """How an object lies in a macroblock."""

    transparent: UInt8
    """As in `Macroblock`."""
    is_opaque: bool
    must_be_sent: bool
    """B pictures need more of it than a skip would leave them."""


class Job(Struct):
    """The work of coding one picture."""

    rules: Rules
    tools: Tools
    picture: Picture
    anchor: Records[Macroblock]
    """Those of the latest I or P picture before it."""
    source: Planes
    references: References
    frame: Planes
    reconstructs: bool
    between: Records[Planes]
    between_count: int
    """The sources of the B pictures that are shown before it."""
    motion: Records[Motion]
    step: float
    scales: F32
    """A macroblock's quantiser step is `step` times its scale."""
    exact: bool
    """Come as near to each step as the syntax allows, whatever the change costs."""
    feedback: Feedback
    refresh_start: int
    refresh_end: int
    """Columns that must be intra. Those left of them are clean, and may predict only from each other."""
    segment_bits: int
    """A segment ends once it has so many; or with 0, never."""
    own_quantiser: int
    coefficients: F32
    steps: F32
    levels: I16
    """These four are for `own_levels.py`."""
    masks: U8
    coverage: Records[Coverage]
    follows: Records[Macroblock]
    is_following: bool
    """These four are for a codec with shaped objects."""


class Trial(Struct):
    """One way to code a macroblock."""

    macroblock: Macroblock
    prediction: U8
    spectrum: I16
    """64 coefficients a block."""
    levels: I32
    """Room for 64 a block, each `packed` with its place in the scan."""
    errors: Annotated[I32, 8]
    """Of each block, if it is not coded."""
    vector_bits: int
    bare_cost: int
    """With no blocks coded."""
    cost: int
    transformed: bool
    quantised: bool


class Coder(Struct):
    """The encoder's place in a picture."""

    job: Job
    rules: Rules
    tools: Tools
    picture: Picture
    quantiser: Quantiser
    column: int
    row: int
    address: int
    own: Macroblock
    """The picture's record of this place."""
    cursor: int
    """Where its coefficients go."""
    source: U8
    """A tile."""
    window: Window
    """The vectors that the whole macroblock may have."""
    predicted: Annotated[I64, 4]
    """The prediction of its forward vector, and of its backward one."""
    step: float
    lambda_: int
    """The squared error that a bit is worth."""
    knee: int
    """The size of coefficient from which estimates take it for coded."""
    wanted: int
    """The quantiser nearest to `step`."""
    in_force: int
    """That of the macroblock before, or FREE."""
    segment_bits: int
    """So far."""
    best: Trial
    trial: Trial
