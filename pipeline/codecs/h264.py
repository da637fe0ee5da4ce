"""Wires the H.264 encoder from the settings."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from halfpel.pipeline.codecs import planning
from halfpel.pipeline.settings.options import Settings
from halfpel.stages.errors import notices
from halfpel.stages.h264.encoder.entropy import EntropyWriter
from halfpel.stages.h264.encoder.tools import Tools
from halfpel.stages.h264.encoder.transform import STEPS, Coding, Transform, least_bits
from halfpel.stages.h264.picture import IMPLICIT, UNWEIGHTED
from halfpel.stages.h264.syntax.levels import BASELINE, HIGH, MAIN, Level, choose_level, level_numbered
from halfpel.stages.h264.syntax.parameter_sets import FLAT, Matrices, PictureSet, Sequence
from halfpel.stages.h264.syntax.tables import MOST_QP, ZIGZAG_4X4, ZIGZAG_8X8
from halfpel.stages.jit.workers import Workers
from halfpel.stages.stage import Stage
from halfpel.stages.video.analysis.reorder import Reorder
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.motion.estimator import VectorRules
from halfpel.stages.video.packet import StreamDescription
from halfpel.stages.video.rate.modes import PassLog

_ANY_BITS = 1e6
TOOLS = {
    "fast": Tools(
        cabac=False,
        references=1,
        b_references=1,
        skip_bits=60.0,
        quiet_bits=_ANY_BITS,
        quiet_size=1.15,
        split_bits=_ANY_BITS,
        fine_rounds=0,
        joint_rounds=0,
        mixes_references=False,
        margin=1.0,
        intra_doubt=0.35,
        intra_hope=1.1,
        intra_margin=1.0,
        intra_modes=1,
        always_tries_4x4=False,
        threshold=0.66,
        promising=0.92,
    ),
    "medium": Tools(
        cabac=True,
        references=2,
        b_references=1,
        skip_bits=30.0,
        quiet_bits=80.0,
        quiet_size=0.9,
        split_bits=230.0,
        fine_rounds=1,
        joint_rounds=0,
        mixes_references=False,
        margin=1.0,
        intra_doubt=0.2,
        intra_hope=1.6,
        intra_margin=1.1,
        intra_modes=2,
        always_tries_4x4=False,
        threshold=0.66,
        promising=0.76,
    ),
    "slow": Tools(
        cabac=True,
        references=3,
        b_references=2,
        skip_bits=6.0,
        quiet_bits=20.0,
        quiet_size=0.7,
        split_bits=30.0,
        fine_rounds=3,
        joint_rounds=1,
        mixes_references=True,
        margin=1.25,
        intra_doubt=0.0,
        intra_hope=2.2,
        intra_margin=1.25,
        intra_modes=4,
        always_tries_4x4=True,
        threshold=0.5,
        promising=0.6,
    ),
}

DEFAULT_CRF = 23.0
STEP_PER_QP_STEP = 2.0
"""`--crf N` gives a B picture this times the step of QP N, and references less. That is about x264's quality."""
B_QP = 2
"""Under `--q`, B pictures are so much coarser."""
STEP_SAVING = 0.6
"""H.264 meets a bitrate with this times MPEG-2's step."""
BUSY_RATE = 480
"""Times the pixel rate to the power 3/4, over the step: the bitrate of busy footage. The level must allow that."""
_SLOW_RATE = Fraction(25)
"""Below this, pictures have less in common, and the bitrate hardly falls."""
DEFAULT_SEARCH = 255
_PYRAMID_REFERENCES = 4
"""The sliding window must hold the two pictures around a run, and the middle ones of that run and the last."""
_SEED_BITS = np.array([2 * (4 * distance + 1).bit_length() - 1 for distance in range(1 << 13)], np.uint8)
"""Of a vector component, by its distance from the prediction in half pixels."""


def encoding_stages(
    format: VideoFormat, settings: Settings, workers: Workers, controls: Controls, log: PassLog | None
) -> tuple[StreamDescription, list[Stage[Any, Any]]]:
    step = _step(format, settings)
    coding, level = _coding(format, settings, step)
    limits = planning.rate_limits(
        format, settings, planning.Ceiling(1000 * level.kilobits_a_second, 1000 * level.buffer_kilobits)
    )
    terms = planning.Terms(
        VectorRules(min(coding.reach) // 2, _SEED_BITS),
        Reorder(format.rate, delayed=settings.bframes > 0, pyramid=settings.bframes > 1),
        limits,
        least_bits(coding),
        step,
        None if settings.q is None else float(STEPS[settings.q]),
    )
    stages, rate = planning.planning_stages(format, settings, terms, workers, controls, log)
    stages += [Transform(coding, rate, workers), EntropyWriter()]
    obeyed, reorders = settings.q is None, settings.bframes > 0
    return StreamDescription("h264", format, limits.maxrate, limits.buffer_bits, obeyed, reorders), stages


def _step(format: VideoFormat, settings: Settings) -> float:
    """That of a B picture; or under `--bitrate`, a guess at it."""
    if settings.q is not None:
        return float(STEPS[min(settings.q + B_QP, MOST_QP)])
    if settings.bitrate:
        return STEP_SAVING * planning.guessed_step(format, settings.bitrate)
    return STEP_PER_QP_STEP * round(2 ** (((DEFAULT_CRF if settings.crf is None else settings.crf) - 4) / 6), 4)


def _coding(format: VideoFormat, settings: Settings, step: float) -> tuple[Coding, Level]:
    tools, bframes, matrices = TOOLS[settings.preset], settings.bframes, _matrices(settings)
    references = 1 if settings.intra_refresh else tools.references
    stored = _PYRAMID_REFERENCES if bframes > 1 else max(references, 1 + bframes)
    pixel_rate = planning.pixel_rate(replace(format, rate=max(format.rate, _SLOW_RATE)))
    busy = 2 * settings.bitrate if settings.bitrate else BUSY_RATE * pixel_rate**0.75 / step
    peak = settings.maxrate or max(min(int(busy), 1000 * level_numbered(52).kilobits_a_second), settings.bitrate or 0)
    level = choose_level(format, stored, peak, settings.bufsize or 0)
    sequence = Sequence(
        replace(format, width=format.width + format.width % 2, height=format.height + format.height % 2),
        format.columns,
        format.rows,
        profile=HIGH if tools.cabac or matrices != FLAT else MAIN if bframes else BASELINE,
        level=level.number,
        max_num_ref_frames=stored,
        reordered_frames=min(bframes, 2),
        frame_num_bits=min(max(settings.gop.bit_length() * settings.intra_refresh, 6), 16),
        order_type=0 if bframes else 2,
        order_bits=8,
    )
    parameters = PictureSet(
        sequence,
        tools.cabac,
        reference_counts=(references, 1),
        weighted_bipred_idc=IMPLICIT if bframes else UNWEIGHTED,
        transform_8x8=tools.cabac,
        matrices=matrices,
    )
    wanted = 4 * (DEFAULT_SEARCH if settings.search is None else settings.search) + 3 * (settings.search != 0)
    reach = wanted, min(wanted, 4 * min(level.vertical_reach, 512) - 1)
    if settings.search is not None and 4 * settings.search > reach[1] + 1:
        notices.info(f"The stream's level limits vectors to {reach[1] // 4} pixels down.")
    return Coding(parameters, tools, reach, settings.gop if settings.intra_refresh else None, settings.live), level


def _matrices(settings: Settings) -> Matrices:
    """`--matrix` gives the 8x8 ones. Those for 4x4 blocks take every other row and column."""
    if settings.matrix is None:
        return FLAT

    from halfpel.pipeline.settings.matrix import load_matrices
    from halfpel.stages.mpeg.syntax.matrices import MATRICES

    weights = np.frombuffer(load_matrices(settings.matrix, MATRICES, MATRICES["flat"]), np.uint8).reshape(2, 8, 8)
    intra, inter = (matrix[::2, ::2].ravel()[ZIGZAG_4X4].tobytes() for matrix in weights)
    return *[intra] * 3, *[inter] * 3, *(matrix.ravel()[ZIGZAG_8X8].tobytes() for matrix in weights)
