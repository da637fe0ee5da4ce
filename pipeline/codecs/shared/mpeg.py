"""What MPEG-1 and MPEG-2 have in common: one decoder, and one encoder that is wired from the settings."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from halfpel.io.formats.carriage import Carriage
from halfpel.io.formats.rtp.payloads import mpv
from halfpel.pipeline.codecs.record import EncoderSetup, RandomAccess, Stages, WarmUp
from halfpel.pipeline.settings.options import Settings
from halfpel.stages.errors import notices
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import StreamDescription
from halfpel.stages.video.playback.access_units import AccessUnit, UnitDecoder

if TYPE_CHECKING:
    from halfpel.stages.mpeg.encoder.transform import Coding
    from halfpel.stages.video.rate.control import Limits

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
_SAMPLE = bytes.fromhex(
    "000001b301001013ffffe000000001b5148a00010080000001b80008004000000100000ffff8000001b58ffff34180000001"
    "012394a52220000001000057fffb80000001b5811ff34180000001012270"
)
"""An I and a P picture of one grey macroblock."""


def carriage(title: str, part: Literal[1, 2], pyav_name: str, *, clock_between_pictures: bool = False) -> Carriage:
    return Carriage(
        title=title,
        signature=mpv.SIGNATURE,
        stream_type=part,
        clock_between_pictures=clock_between_pictures,
        program_stream=part,
        rtp=mpv.PAYLOAD,
        pyav_name=pyav_name,
        pyav_format="mpegvideo",
        end_code=b"\0\0\1\xb7",
    )


def with_metadata(picture: bytes, metadata: bytes) -> bytes:
    from halfpel.stages.mpeg.syntax import user_data

    return user_data.with_metadata(picture, metadata)


def coded_format(format: VideoFormat, *, mpeg2: bool) -> VideoFormat:
    from halfpel.stages.mpeg.syntax.levels import codable_format

    return codable_format(format, mpeg2)


def encoder(setup: EncoderSetup, *, mpeg2: bool) -> tuple[StreamDescription, Stages]:
    from halfpel.pipeline.codecs.shared import planning
    from halfpel.stages.mpeg.encoder.ahead import TransformAhead
    from halfpel.stages.mpeg.encoder.entropy import EntropyWriter
    from halfpel.stages.mpeg.encoder.options import component_bits
    from halfpel.stages.mpeg.encoder.transform import Transform, least_bits
    from halfpel.stages.video.analysis.reorder import Reorder
    from halfpel.stages.video.motion.estimator import VectorRules

    format, settings, workers = setup.format, setup.settings, setup.workers
    coding, limits = _coding(format, settings, mpeg2)
    terms = planning.Terms(
        VectorRules(coding.reach[0], component_bits(2)),
        Reorder(format.rate, delayed=settings.bframes > 0 or not settings.live),
        limits,
        least_bits(format, coding.sequence, settings.gop_frames(format.rate) if settings.intra_refresh else None),
        planning.guessed_step(format, settings.bitrate) if settings.bitrate else step_of(settings),
        None if settings.q is None else 2.0 * settings.q,
    )
    runs_ahead = setup.may_run_ahead and not settings.live and settings.quantiser is None
    stages, rate = planning.planning_stages(replace(setup, may_run_ahead=runs_ahead), terms)
    transform = TransformAhead if runs_ahead else Transform
    stages += [transform(coding, rate, workers), EntropyWriter(settings.live, workers)]
    return planning.description(setup, "mpeg2" if mpeg2 else "mpeg1", limits), stages


def step_of(settings: Settings) -> float:
    """That of a B picture, under `--q` or `--crf`."""
    if settings.q is not None:
        return 2.0 * min(max(round(B_QUANTISER * settings.q), settings.q + 1), 31)
    return STEP_PER_CRF * (settings.crf or (LIVE_CRF if settings.live else DEFAULT_CRF))


def _coding(format: VideoFormat, settings: Settings, mpeg2: bool) -> "tuple[Coding, Limits]":
    from halfpel.pipeline.codecs.shared import planning
    from halfpel.pipeline.settings.matrix import load_matrices
    from halfpel.pipeline.settings.presets import PRESETS, TUNES
    from halfpel.stages.mpeg.encoder.transform import Coding
    from halfpel.stages.mpeg.syntax import levels
    from halfpel.stages.mpeg.syntax.matrices import sequence_matrices
    from halfpel.stages.mpeg.syntax.sequence import BIT_RATE_UNIT
    from halfpel.stages.video.blocks.matrices import MATRICES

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
    effort, has_b_pictures = PRESETS[settings.preset], settings.bframes > 0
    return Coding(format, sequence, effort, reach, has_b_pictures, linear, settings.quantiser, settings.live), limits


def decoder(workers: Workers, strict: bool) -> Stages:
    from halfpel.stages.mpeg.decoder.frames import DisplayOrder, Reconstructor
    from halfpel.stages.mpeg.decoder.parser import Parser

    return [Parser(workers, strict=strict, posts=True), Reconstructor(workers), DisplayOrder()]


def inspector(workers: Workers) -> Stages:
    from halfpel.stages.mpeg.decoder.inspector import Inspector
    from halfpel.stages.mpeg.decoder.parser import Parser

    return [Parser(workers, counts_tails=True), Inspector(workers)]


def maps(coded: Any) -> object:
    from halfpel.stages.mpeg.decoder.inspector import maps_of

    return maps_of(coded)


def counter(workers: Workers) -> Stages:
    from halfpel.stages.mpeg.decoder.counter import Counter
    from halfpel.stages.mpeg.decoder.parser import Parser

    return [Parser(workers, skim=True), Counter()]


def _skimmer(workers: Workers, strict: bool, like: AccessUnit | None) -> Stages:
    from halfpel.stages.mpeg.decoder.parser import Parser
    from halfpel.stages.mpeg.decoder.skim import UnitMaker

    return [Parser(workers, strict=strict, skim=True, sequence=like.content[0].sequence if like else None), UnitMaker()]


def _unit_decoder(workers: Workers, strict: bool) -> UnitDecoder:
    from halfpel.stages.mpeg.decoder.skim import MpegUnitDecoder

    return MpegUnitDecoder(workers)


def _count(pieces: Iterable[bytes], like: AccessUnit) -> Iterable[tuple[int, int]]:
    from halfpel.stages.mpeg.decoder.picture_count import find_entries

    return find_entries(pieces, like.content[0].sequence)


RANDOM_ACCESS = RandomAccess(_skimmer, _unit_decoder, _count)


def warm_up(*more: Mapping[str, Any]) -> WarmUp:
    encodes: list[Mapping[str, Any]] = [
        {"preset": "fast", "q": 4},
        {"preset": "medium"},
        {"preset": "slow", "tune": "psnr", "bitrate": "200k"},
        {"tune": "live", "intra_refresh": True},
        {"quantiser": lambda coefficients, steps: (coefficients / steps).round()},
    ]
    return WarmUp([*encodes, *more], _SAMPLE, _kernels)


def _kernels() -> Iterable[Any]:
    from halfpel.stages.mpeg.decoder import ahead, runs
    from halfpel.stages.mpeg.decoder.picture_count import count_fields
    from halfpel.stages.video.playback.conceal import conceal_in_order

    return *runs.KERNELS, *ahead.KERNELS, count_fields, conceal_in_order
