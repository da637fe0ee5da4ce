"""What a preset sets in the H.264 encoder."""

from halfpel.stages.jit.structs import Struct

MOST_SEARCHED = 4
"""References in a list."""


class Tools(Struct):
    """A number of bits stands for the error that they are worth."""

    cabac: bool
    """CABAC and the 8x8 transform; or else CAVLC."""
    references: int
    """Of a P picture. A B picture has one on each side, since more saved only 0.3% of the bytes."""
    skip_bits: float
    """Skip at once if that costs less."""
    quiet_size: float
    """Skip with no search if no coefficient is as large as so many steps."""
    split_bits: float
    """Search smaller parts if the whole macroblock's SATD is worth more."""
    small_bits: float
    """Search parts below 8x8 in a quadrant whose SATD is worth more; or never, if this is 0."""
    follows_fades: bool
    """With explicit weights, where the profile has them."""
    chooses_direct: bool
    """Between spatial and temporal direct prediction; or else it is always spatial."""
    fine_rounds: int
    """Steps of a quarter pixel by SATD. With 0, SAD does all the searching; with more than 1, it is wider too."""
    joint_rounds: int
    """Times that each vector of a bidirectional pair is moved to suit the other."""
    margin: float
    """Partitions are coded on trial if their SATD is within this factor of the best."""
    intra_doubt: float
    """Intra is not tried where the motion stage has left less than this share of the variance."""
    intra_hope: float
    """Intra kinds are looked into if the SATD of 16x16 is within this factor of the best inter one."""
    intra_margin: float
    """As `margin`, for the intra kinds."""
    intra_modes: int
    """So many of the likeliest modes of each intra block are coded on trial."""
    threshold: float
    """The quantiser looks only at coefficients above this share of a step."""
    promising: float
    """And only at blocks in which one is above this share."""
