"""Wires the MPEG-1 and MPEG-2 encoder from the settings."""

from dataclasses import replace
from typing import Any

from halfpel.pipeline.codecs import planning
from halfpel.pipeline.settings.matrix import load_matrices
from halfpel.pipeline.settings.options import Settings
from halfpel.pipeline.settings.presets import PRESETS, TUNES
from halfpel.stages.errors import notices
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.encoder.entropy import EntropyWriter
from halfpel.stages.mpeg.encoder.options import component_bits
from halfpel.stages.mpeg.encoder.transform import Coding, Transform, least_bits
from halfpel.stages.mpeg.syntax import levels
from halfpel.stages.mpeg.syntax.matrices import MATRICES, sequence_matrices
from halfpel.stages.mpeg.syntax.sequence import BIT_RATE_UNIT
from halfpel.stages.stage import Stage
from halfpel.stages.video.analysis.reorder import Reorder
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.motion.estimator import VectorRules
from halfpel.stages.video.packet import StreamDescription
from halfpel.stages.video.rate.control import Limits
from halfpel.stages.video.rate.modes import PassLog

DEFAULT_CRF, LIVE_CRF = 2.0, 3.0
"""The first keeps even dense texture at about 38 dB. Live streams spend fewer bits, and less time on them."""
STEP_PER_CRF = 3.0
"""`--q N` is a step of 2N. `--crf N` gives a B picture 3N, and references less, for about the same quality."""
B_QUANTISER = 1.4
"""Under `--q`, relative to I and P pictures: Test Model 5's ratio."""
CONSTRAINED_BITRATE = 1_250_000
"""MPEG-1 at up to this average keeps to the constrained parameters, whose cap still leaves it room to vary."""
DEFAULT_SEARCH = 127
VARIABLE_BIT_RATE = 0x3FFFF


def encoding_stages(
    format: VideoFormat, settings: Settings, workers: Workers, controls: Controls, log: PassLog | None
) -> tuple[StreamDescription, list[Stage[Any, Any]]]:
    coding, limits = _coding(format, settings)
    terms = planning.Terms(
        VectorRules(coding.reach[0], component_bits(2)),
        Reorder(format.rate, delayed=settings.bframes > 0 or not settings.live),
        limits,
        least_bits(format, coding.sequence, settings.gop if settings.intra_refresh else None),
        _step(format, settings),
        None if settings.q is None else 2.0 * settings.q,
    )
    stages, rate = planning.planning_stages(format, settings, terms, workers, controls, log)
    stages += [Transform(coding, rate, workers), EntropyWriter(settings.live, workers)]
    obeyed = settings.q is None
    return StreamDescription(
        settings.codec, format, limits.maxrate, limits.buffer_bits, obeyed, settings.bframes > 0
    ), stages


def _step(format: VideoFormat, settings: Settings) -> float:
    """That of a B picture; or under `--bitrate`, a guess at it."""
    if settings.q is not None:
        return 2.0 * min(max(round(B_QUANTISER * settings.q), settings.q + 1), 31)
    if settings.bitrate:
        return planning.guessed_step(format, settings.bitrate)
    return STEP_PER_CRF * (settings.crf or (LIVE_CRF if settings.live else DEFAULT_CRF))


def _coding(format: VideoFormat, settings: Settings) -> tuple[Coding, Limits]:
    mpeg2 = settings.codec == "mpeg2"
    peak = settings.maxrate or settings.bitrate or 0
    level = levels.choose_level(format, mpeg2, peak, settings.bufsize or 0)
    modest = peak and (settings.maxrate or peak <= CONSTRAINED_BITRATE) and (settings.search or 0) <= 64
    constrained = not mpeg2 and bool(modest) and levels.is_constrained(format, peak, settings.bufsize or 0)
    if constrained:
        level = levels.CONSTRAINED
    limits = planning.rate_limits(format, settings, planning.Ceiling(level.bitrate, level.buffer_bits))
    if limits.constant:  # the header must give such a rate exactly
        limits = replace(limits, maxrate=limits.maxrate - limits.maxrate % BIT_RATE_UNIT)

    usual = MATRICES[TUNES[settings.tune].matrix]
    sequence = levels.new_sequence(format, mpeg2, level, limits.maxrate, limits.buffer_bits)
    sequence = replace(
        sequence,
        constrained_parameters=constrained,
        low_delay=mpeg2 and settings.live and not settings.bframes,
        matrices=sequence_matrices(
            usual if settings.matrix is None else load_matrices(settings.matrix, MATRICES, usual)
        ),
        bit_rate=VARIABLE_BIT_RATE if not mpeg2 and settings.q is not None else sequence.bit_rate,
    )
    wanted = 2 * (DEFAULT_SEARCH if settings.search is None else settings.search) + (settings.search != 0)
    reach = min(wanted, level.reach[0]), min(wanted, level.reach[1])
    if settings.search is not None and 2 * settings.search > reach[1] + 1:
        notices.info(
            f"The stream's level limits vectors to {level.reach[0] // 2} pixels across and {level.reach[1] // 2} down."
        )
    linear = settings.q is not None or settings.rate_control == "tm5"
    return Coding(
        format, sequence, PRESETS[settings.preset], reach, settings.bframes > 0, linear, settings.quantiser
    ), limits
