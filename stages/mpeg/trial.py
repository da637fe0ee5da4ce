"""One way to code a macroblock, and what it costs: squared error plus the price of its bits."""

from typing import Annotated

import numpy as np

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.dsp.dct import GAIN, difference, forward_dct
from halfpel.stages.dsp.jit import inline, outline
from halfpel.stages.dsp.machine import assign, choose, new, scratch, trailing_zeros
from halfpel.stages.dsp.sad import quarter_totals
from halfpel.stages.dsp.structs import F32, I16, I32, I64, U8, Records, Struct
from halfpel.stages.dsp.vector import I32x8, dot_pairs, high_half, load, low_half, minimum, splat, store, total
from halfpel.stages.mpeg.codes import (
    COEFFICIENT_BITS,
    TABLE_SIZE,
    dc_code,
    modes_code,
    pattern_code,
    repeats,
    type_flags,
    vector_bits,
)
from halfpel.stages.mpeg.picture import WHOLE, Macroblock, Picture
from halfpel.stages.mpeg.predict import References, predict_macroblock
from halfpel.stages.mpeg.predictors import COMPONENTS, Predictors, quantiser_scale
from halfpel.stages.mpeg.quantise import Quantiser, choose_levels, significant
from halfpel.stages.mpeg.tables import BACKWARD, FORWARD, INTRA, PATTERN
from halfpel.stages.mpeg.tuning import (
    CODED_BITS,
    INTRA_FIRST_LEVEL,
    NON_INTRA_FIRST_LEVEL,
    PIXEL_KNEE,
    QUANTISER_CHANGE_BITS,
    QUANTISER_MISMATCH_LOSS,
)
from halfpel.stages.video.matching import Motion
from halfpel.stages.video.planes import TILE, TILE_CHROMA, Planes, view_tile
from halfpel.stages.video.rate.feedback import Feedback
from halfpel.stages.video.search import Search, Window, allows
from halfpel.stages.video.tools import BY_CODING, BY_PIXELS

UNMEASURED = 1 << 60
COARSEST_STEP = 62
ERROR_SCALE = GAIN * GAIN
_BLACK = np.zeros(TILE, np.uint8)


class Job(Struct):
    """The work of coding one picture."""

    picture: Picture
    source: Planes
    references: References
    reconstruction: Planes
    reconstructs: bool
    motion: Records[Motion]
    step: float
    scales: F32
    """A macroblock's quantiser step is `step` times its scale."""
    exact: bool
    """Use the nearest quantiser to each step, whatever the change costs."""
    feedback: Feedback
    weights: I16
    """The intra and the non-intra matrix, as `Quantiser` wants them."""
    steps: I64
    reach: Annotated[I64, 2]
    bits: U8
    """Of a vector component, as `Search` wants them."""
    refresh_start: int
    refresh_end: int
    """Columns that must be intra. Those left of them are clean, and may predict only from each other."""
    forced_phase: int
    allows_dual_prime: bool

    measure: int
    refines: bool
    joint_passes: int
    early_skip: float
    sure_bits: float
    threshold: float
    greedy: bool


class Trial(Struct):
    macroblock: Macroblock
    prediction: U8
    spectrum: I16
    """64 coefficients a block."""
    levels: I32
    """Room for 64 a block, as in `Picture.coefficients`."""
    errors: Annotated[I32, 8]
    """Of each block, if it is not coded."""
    vector_bits: int
    bare_cost: int
    """With no blocks coded."""
    cost: int
    transformed: bool
    quantised: bool


class Coder(Struct):
    """One thread's place in a picture."""

    job: Job
    picture: Picture
    predictors: Predictors
    quantiser: Quantiser
    search: Search
    windows: Records[Window]
    """The vectors that are allowed forward, and backward."""
    column: int
    row: int
    source: U8
    """A tile."""
    step: float
    price: int
    knee: int
    wanted: int
    """The quantiser_scale_code nearest to `step`."""
    quantiser_is_free: bool
    """No macroblock of the slice has used the quantiser yet, so the slice header can still set any."""
    best: Trial
    trial: Trial


@inline
def _squared(value: int) -> int:
    return value * value


@inline
def may_skip(coder: Coder, macroblock: Macroblock) -> bool:
    return 0 < coder.column < coder.picture.columns - 1 and repeats(coder.picture, coder.predictors, macroblock)


@outline
def consider(coder: Coder, candidate: Macroblock) -> None:
    """Measure a non-intra candidate, unless it is the best already or points too far, and keep it if it is cheaper."""
    best, trial, vectors = coder.best.macroblock, coder.trial, candidate.vectors
    if candidate.motion_type == WHOLE:
        differs = (coder.best.cost == UNMEASURED) | (candidate.mode != best.mode) | (best.motion_type != WHOLE)
        for direction in range(2):
            if candidate.mode & FORWARD << direction:
                x, y = vectors[2 * direction], vectors[2 * direction + 1]
                if not allows(coder.windows[direction], x, y):
                    return
                differs |= (x != best.vectors[2 * direction]) | (y != best.vectors[2 * direction + 1])
        if not differs:
            return
    assign(trial.macroblock, candidate)
    predict(coder, trial)
    if coder.job.measure == BY_PIXELS:
        measure_pixels(coder, trial)
    else:
        measure_spectrum(coder, trial)
        if coder.job.measure == BY_CODING:
            quantise(coder, trial)
    keep_if_cheaper(coder)


@inline
def keep_if_cheaper(coder: Coder) -> None:
    if coder.trial.cost < coder.best.cost:
        coder.best, coder.trial = coder.trial, coder.best


@outline
def header_bits(coder: Coder, trial: Trial) -> int:
    """All that comes before the macroblock's blocks, with an address increment of one bit."""
    picture, macroblock = coder.picture, trial.macroblock
    if macroblock.pattern == 0 and may_skip(coder, macroblock):
        return 0
    flags = type_flags(picture, coder.predictors, macroblock)
    bits = (
        1 + (modes_code(picture, macroblock, flags) & LENGTH) + trial.vector_bits * (flags & (FORWARD | BACKWARD) != 0)
    )
    return bits + (pattern_code(picture, macroblock.pattern) & LENGTH) * (flags & PATTERN != 0)


@outline
def predict(coder: Coder, trial: Trial) -> None:
    macroblock = trial.macroblock
    trial.transformed = trial.quantised = False
    macroblock.pattern, trial.vector_bits = 0, vector_bits(coder.picture, coder.predictors, macroblock)
    if macroblock.mode != INTRA:
        target = new(Planes)
        view_tile(target, trial.prediction, coder.job.source.chroma_lines)
        predict_macroblock(coder.picture, coder.job.references, macroblock, coder.column, coder.row, target)


@outline
def measure_pixels(coder: Coder, trial: Trial) -> None:
    """Estimate the cost from the residual itself, as `measure_spectrum` does from its transform."""
    source, prediction, knee = coder.source, trial.prediction, max(int(coder.knee * PIXEL_KNEE / GAIN), 1)
    squares, estimates = splat(0, np.int32, 8), splat(0, np.int32, 8)
    for pair in range(coder.picture.blocks >> 1):
        for line in range(8):
            size = abs(difference(source, prediction, 128 * pair + 16 * line))
            squares += dot_pairs(size, size)
            estimates += dot_pairs(size, minimum(size, knee))
    _estimate(coder, trial, ERROR_SCALE * total(squares), ERROR_SCALE * total(estimates))


@outline
def measure_spectrum(coder: Coder, trial: Trial) -> None:
    """Estimate the cost without quantising: a small coefficient costs its square, and a large one in proportion."""
    transform(coder, trial)
    spectrum, knee = trial.spectrum, coder.knee
    estimates = splat(0, np.int32, 8)
    for block in range(coder.picture.blocks):
        for i in range(4):
            size = abs(load(spectrum, 64 * block + 16 * i, 16))
            estimates += dot_pairs(size, minimum(size, knee))
    _estimate(coder, trial, total(load(trial.errors, 0, 8)), total(estimates))


@inline
def _estimate(coder: Coder, trial: Trial, squares: int, estimate: int) -> None:
    trial.bare_cost = squares + coder.price * header_bits(coder, trial)
    trial.cost = min(trial.bare_cost, estimate + coder.price * (trial.vector_bits + CODED_BITS))


@outline
def transform(coder: Coder, trial: Trial) -> None:
    picture, macroblock, spectrum = coder.picture, trial.macroblock, trial.spectrum
    prediction = _BLACK if macroblock.mode == INTRA else trial.prediction
    macroblock.field_dct = not picture.frame_pred_frame_dct and _combs(coder.source, prediction)
    for pair in range(picture.blocks >> 1):
        by_field = macroblock.field_dct and (pair < 2 or picture.blocks == 8)
        at = TILE_CHROMA * (pair >> 1) + (pair & 1) * (16 if by_field else 128)
        forward_dct(coder.source[at:], prediction[at:], 16 << by_field, spectrum[128 * pair :])
    for half in range(2):
        at = 256 * half
        last = (
            _energies(spectrum[at + 128 :])
            if half == 0 or picture.blocks == 8
            else (splat(0, np.int32, 8), splat(0, np.int32, 8))
        )
        first = _energies(spectrum[at:])
        totals = quarter_totals(first[0], first[1], last[0], last[1])
        store(trial.errors, 4 * half, low_half(totals) + high_half(totals))
    trial.transformed = True


@inline
def _energies(spectrum: I16) -> tuple[I32x8, I32x8]:
    """Partial sums of the squares of two blocks."""
    first, second = splat(0, np.int32, 8), splat(0, np.int32, 8)
    for i in range(4):
        a, b = load(spectrum, 16 * i, 16), load(spectrum, 64 + 16 * i, 16)
        first, second = first + dot_pairs(a, a), second + dot_pairs(b, b)
    return first, second


@inline
def _combs(source: U8, prediction: U8) -> bool:
    """Whether the residual's lines are more like those of their own field than like their neighbours."""
    excess = splat(0, np.int16, 16)
    for line in range(14):
        row = difference(source, prediction, 16 * line)
        excess += abs(row - difference(source, prediction, 16 * line + 16)) - abs(
            row - difference(source, prediction, 16 * line + 32)
        )
    return total(dot_pairs(excess, splat(1, np.int16, 16))) > 0


@outline
def quantise(coder: Coder, trial: Trial) -> None:
    """Choose the quantiser, the levels and the coded blocks, and set the true cost."""
    if not trial.transformed:
        transform(coder, trial)
    picture, macroblock, quantiser = coder.picture, trial.macroblock, coder.quantiser
    intra = macroblock.mode == INTRA
    macroblock.quantiser = _choose_quantiser(coder, trial)
    if coder.quantiser_is_free:
        coder.predictors.quantiser = macroblock.quantiser
    scale = quantiser_scale(picture, macroblock.quantiser)
    quantiser.intra, quantiser.scale, quantiser.price, quantiser.bits = intra, scale, coder.price, 0
    quantiser.weights = coder.job.weights[64 * (not intra) :]
    quantiser.lengths = COEFFICIENT_BITS[
        TABLE_SIZE * (2 * (not picture.mpeg2) + (intra and picture.intra_vlc_format)) :
    ]
    quantiser.threshold = int(
        128 * scale * coder.job.threshold * (INTRA_FIRST_LEVEL if intra else NON_INTRA_FIRST_LEVEL)
    )
    if intra:
        _quantise_intra(coder, trial)
    else:
        _quantise_residual(coder, trial)
    trial.quantised = True


@inline
def _choose_quantiser(coder: Coder, trial: Trial) -> int:
    """The wanted quantiser, unless staying with the last one loses less than a change costs."""
    picture, code, last = coder.picture, coder.wanted, coder.predictors.quantiser
    if code != last and not coder.job.exact and not coder.quantiser_is_free:
        ratio = quantiser_scale(picture, last) / coder.step
        mismatch = ratio + 1 / ratio - 2  # about the square of the ratio's logarithm
        if mismatch * trial.cost * QUANTISER_MISMATCH_LOSS < coder.price * QUANTISER_CHANGE_BITS:
            code = last
    if not picture.mpeg2:  # its levels stop at 255
        peak = 0
        for block in range(picture.blocks):
            dc = trial.spectrum[64 * block] * (trial.macroblock.mode == INTRA)
            peak = max(peak, trial.errors[block] - dc * dc)
        while code < 31 and peak > ERROR_SCALE * _squared(255 * 2 * code):
            code += 1
    return code


@inline
def _quantise_intra(coder: Coder, trial: Trial) -> None:
    picture, macroblock, quantiser, price = coder.picture, trial.macroblock, coder.quantiser, coder.price
    last_dc = scratch(np.int16, 4)
    store(last_dc, 0, load(coder.predictors.dc, 0, 4))
    shift = 6 - picture.intra_dc_precision
    cost = bits = 0
    for block in range(picture.blocks):
        spectrum, levels, component = trial.spectrum[64 * block :], trial.levels[64 * block :], COMPONENTS[block]
        dc, last = spectrum[0], last_dc[component]
        level = min((dc + (1 << shift >> 1)) >> shift, (256 << picture.intra_dc_precision) - 1)
        dc_bits = dc_code(level - last, component > 0) & LENGTH
        dc_cost = _squared(dc - (level << shift)) + price * dc_bits
        if coder.step > COARSEST_STEP:  # rate control is starving the picture, and even DC must give way
            other_bits = dc_code(0, component > 0) & LENGTH
            other_cost = _squared(dc - (last << shift)) + price * other_bits
            if other_cost < dc_cost:
                level, dc_bits, dc_cost = last, other_bits, other_cost
        levels[0], last_dc[component] = level << 16, level
        mask = significant(quantiser, spectrum)
        count, saving = choose_levels(quantiser, spectrum, mask, levels[1:]) if mask else (0, 0)
        macroblock.counts[block] = count + 1
        cost += trial.errors[block] - dc * dc + dc_cost - saving
        bits += dc_bits
    macroblock.pattern = (1 << picture.blocks) - 1
    overhead = header_bits(coder, trial) + picture.blocks * quantiser.lengths[0]
    trial.cost, macroblock.bits = cost + price * overhead, bits + quantiser.bits + overhead


@inline
def _quantise_residual(coder: Coder, trial: Trial) -> None:
    macroblock, quantiser, price = trial.macroblock, coder.quantiser, coder.price
    savings, sizes = scratch(np.int64, 8), scratch(np.int64, 8)
    masks = scratch(np.int64, 8)
    promising = pattern = saved = 0
    for block in range(coder.picture.blocks):
        masks[block] = significant(quantiser, trial.spectrum[64 * block :])
        promising |= (masks[block] != 0) << block
    while promising:
        block = trailing_zeros(promising)
        promising &= promising - 1
        quantiser.bits = quantiser.lengths[0]
        count, saving = choose_levels(quantiser, trial.spectrum[64 * block :], masks[block], trial.levels[64 * block :])
        macroblock.counts[block], savings[block], sizes[block] = count, saving, quantiser.bits
        pattern |= (saving > 0) << block
        saved += saving
    error = total(load(trial.errors, 0, 8))
    macroblock.pattern = 0
    macroblock.bits = header_bits(coder, trial)
    trial.cost = trial.bare_cost = error + price * macroblock.bits
    untried = pattern
    while untried:  # drop a block that saves less than it adds to the pattern's code
        block = trailing_zeros(untried)
        untried &= untried - 1
        without = pattern & ~(1 << block)
        extra = (pattern_code(coder.picture, pattern) & LENGTH) - (pattern_code(coder.picture, without) & LENGTH)
        drop = (without != 0) & (savings[block] < price * extra)
        pattern, saved = choose(drop, without, pattern), saved - savings[block] * drop
    if pattern:
        macroblock.pattern = pattern
        bits = header_bits(coder, trial)
        if error - saved + price * bits < trial.cost:
            trial.cost = error - saved + price * bits
            for block in range(coder.picture.blocks):
                bits += choose(pattern >> block & 1 == 1, sizes[block], 0)
            macroblock.bits = bits
        else:
            macroblock.pattern = 0
