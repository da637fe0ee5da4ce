"""H.264."""

import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from halfpel.io.formats import annex_b
from halfpel.io.formats.carriage import Carriage
from halfpel.io.formats.mp4 import avc
from halfpel.io.formats.rtp.payloads.h264 import PAYLOAD
from halfpel.pipeline.codecs.record import HYBRID_OPTIONS, Codec, Copier, EncoderSetup, RandomAccess, Stages, WarmUp
from halfpel.pipeline.settings.options import Settings
from halfpel.stages.errors import notices
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import BT709, SMPTE170M, UNSPECIFIED, Colour, VideoFormat
from halfpel.stages.video.packet import PictureType, StreamDescription
from halfpel.stages.video.playback.access_units import AccessUnit, UnitDecoder

if TYPE_CHECKING:
    from halfpel.stages.h264.encoder.transform import Coding
    from halfpel.stages.h264.syntax.levels import Level
    from halfpel.stages.h264.syntax.parameter_sets import Matrices
    from halfpel.stages.h264.syntax.vui import Hrd
    from halfpel.stages.video.analysis.reorder import Ticks
    from halfpel.stages.video.rate.control import Limits

QUANTISERS = 0, 51
DEFAULT_CRF = 23.0
STEP_PER_QP_STEP = 2.0
"""`--crf N` gives a B picture this times the step of QP N, and references less. That is about x264's quality."""
B_QP = 2
"""Under `--q`, B pictures are so much coarser."""
STEP_SAVING = 0.6
"""H.264 meets a bitrate with this times MPEG-2's step."""
BUSY_RATE = 480
"""Times the pixel rate to the power 3/4, over the step: the bitrate of busy footage. The level must allow that."""
BUSY_INTRA = 7.0
"""Over the step to the power 0.7: the bits a pixel of an I picture of busy footage. The level must allow that too."""
INTRA_SCALE = 0.3
"""The step that the macroblock-tree gives such a picture, relative to a B picture's."""
_SLOW_RATE = Fraction(25)
"""Below this, pictures have less in common, and the bitrate hardly falls."""
FILE_DEFAULTS = {"gop": "10s", "bframes": 3}
"""Over five clips, two B pictures took 5% more bytes. More than three saved under 1%, and five cost `fast` 5%."""
USUAL_RUN = 3
"""Three B pictures fill a pyramid."""
TREE = {"exponent": 0.47, "tolerance": 0.05, "filter_limit": 0.5}
"""These gave the smallest files at equal SSIM over a search on five clips, with I pictures ten seconds apart."""
LIVE_SCALES: dict[PictureType, float] = {"I": 0.64, "P": 0.57}
"""Persistence makes an I picture the finest of its GOP. With these, quality hardly depends on the GOP's length."""
DEFAULT_SEARCH = 255
REPAIR_SECONDS = 0.4
"""A live stream keeps references for so long, if its level allows: time for the news of a loss to come back."""
LIVE_FRAME_NUM_BITS = 16
"""The most that there can be, since a receiver must be able to tell how many pictures an outage has taken."""
_HD = 1280, 720
_BT2020, _BT2020_MATRICES = 9, (9, 10)
_SAMPLE = bytes.fromhex(
    "000000016742c00ab69ec05a80808320000003002000000791e386540000000168ce3c8000000001658880813fffff0f5fc0"
    "00000001419a083f50"
)
"""An I and a P picture of one grey macroblock."""


def _coded_format(format: VideoFormat) -> VideoFormat:
    from halfpel.stages.h264.syntax.levels import codable_format

    return codable_format(format)


def _colour_tags(source: VideoFormat) -> Colour:
    """Browsers take a stream for BT.709 unless it has all three tags, so what the source lacks is assumed.

    A small source has BT.601's matrix. A large one that names none stays as it is, since BT.709 is likelier there.
    """
    colour, (short, long) = source.colour, sorted((source.width, source.height))
    if colour.matrix == UNSPECIFIED and (long >= _HD[0] or short >= _HD[1]):
        return colour
    primaries = _BT2020 if colour.matrix in _BT2020_MATRICES else BT709  # sRGB's, so that a player changes nothing
    known = {name: tag for name, tag in asdict(colour).items() if tag != UNSPECIFIED}
    return replace(Colour(primaries, BT709, SMPTE170M), **known)


def _encoder(setup: EncoderSetup) -> tuple[StreamDescription, Stages]:
    from halfpel.pipeline.codecs.shared import planning
    from halfpel.stages.h264.encoder.entropy import EntropyWriter
    from halfpel.stages.h264.encoder.transform import STEPS, Transform, least_bits
    from halfpel.stages.video.analysis.adapt import TreeTuning
    from halfpel.stages.video.analysis.reorder import Reorder
    from halfpel.stages.video.analysis.repair import RepairRules
    from halfpel.stages.video.motion.estimator import VectorRules

    format, settings = setup.format, setup.settings
    step = _step(format, settings)
    level = _level(format, settings, step)
    limits, hrd = _buffer(format, settings, level)
    coding, ticks = _coding(format, settings, level, hrd), _ticks(format, level, limits)
    sequence = coding.parameters.sequence
    terms = planning.Terms(
        VectorRules(min(coding.reach) // 2, _vector_bits(), has_weights=coding.parameters.weighted_pred),
        Reorder(format.rate, delayed=settings.bframes > 0, pyramid=settings.bframes > 1, ticks=ticks),
        limits,
        least_bits(coding),
        step,
        None if settings.q is None else float(STEPS[settings.q]),
        USUAL_RUN,
        TreeTuning(**TREE),
        RepairRules(sequence.max_num_ref_frames, 1 << sequence.frame_num_bits),
        LIVE_SCALES,
    )
    stages, rate = planning.planning_stages(setup, terms)
    stages += [Transform(coding, rate, setup.workers), EntropyWriter(level.picture_limit(format.columns * format.rows))]
    return planning.description(setup, "h264", limits), stages


def _vector_bits() -> "np.typing.NDArray[np.uint8]":
    """Of a vector component, by its distance from the prediction in half pixels."""
    _, lengths = np.frexp(4 * np.arange(1 << 13) + 1)
    return np.asarray(2 * lengths - 1, np.uint8)


def _step(format: VideoFormat, settings: Settings) -> float:
    """That of a B picture; or under `--bitrate`, a guess at it."""
    from halfpel.pipeline.codecs.shared import planning
    from halfpel.stages.h264.encoder.transform import STEPS

    if settings.q is not None:
        return float(STEPS[min(settings.q + B_QP, QUANTISERS[1])])
    if settings.bitrate:
        return STEP_SAVING * planning.guessed_step(format, settings.bitrate)
    return STEP_PER_QP_STEP * round(2 ** (((DEFAULT_CRF if settings.crf is None else settings.crf) - 4) / 6), 4)


def _buffer(format: VideoFormat, settings: Settings, level: "Level") -> "tuple[Limits, Hrd | None]":
    """What rate control keeps to, and what the VUI declares if the user has given a buffer or a rate to fill it."""
    from halfpel.pipeline.codecs.shared import planning
    from halfpel.stages.h264.encoder.hrd import RATE_UNIT, declared_buffer, longest_gap, rounding_bits

    ceiling = planning.Ceiling(1000 * level.kilobits_a_second, 1000 * level.buffer_kilobits)
    limits = planning.rate_limits(format, settings, ceiling)
    limits, size = replace(limits, picture=level.picture_limit(format.columns * format.rows)), limits.buffer_bits
    if not (settings.maxrate or settings.bufsize):
        return limits, None
    # Filler must last until the next picture, so only an encoder that sees that coming can promise a constant rate.
    if limits.constant and not (settings.live or settings.rate_control):
        rate = limits.maxrate - limits.maxrate % RATE_UNIT
        exact = replace(limits, maxrate=rate, buffer_bits=size - 2 * rounding_bits(rate), declares_constant=True)
        if longest_gap(exact.usable_bits(float(format.rate)), rate, 1 / (2 * format.rate)) >= 2:
            limits = exact
    return limits, declared_buffer(
        limits.maxrate, size, is_constant=limits.declares_constant, reorders=settings.bframes > 0
    )


def _ticks(format: VideoFormat, level: "Level", limits: "Limits") -> "Ticks":
    """Pictures may come no faster than the level allows (A.3.1 a), and a constant rate can fill no long pause."""
    from halfpel.stages.h264.encoder.hrd import longest_gap
    from halfpel.stages.video.analysis.reorder import Ticks

    least = 1 if level.keeps_up(format.columns * format.rows, 2 * format.rate) else 2
    if not limits.declares_constant:
        return Ticks(least)
    return Ticks(least, longest_gap(limits.usable_bits(float(format.rate)), limits.maxrate, 1 / (2 * format.rate)))


def _references(settings: Settings) -> tuple[int, int]:
    """Those of a P picture, and the frames that a decoder must keep for all kinds of picture."""
    from halfpel.stages.h264.encoder.presets import TOOLS
    from halfpel.stages.h264.encoder.structure import PYRAMID_REFERENCES

    references = 1 if settings.intra_refresh else TOOLS[settings.preset].references
    return references, PYRAMID_REFERENCES if settings.bframes > 1 else max(references, 1 + settings.bframes)


def _coding(format: VideoFormat, settings: Settings, level: "Level", hrd: "Hrd | None") -> "Coding":
    from halfpel.stages.h264.encoder.presets import LIVE_TOOLS, SLOW_LINK_TOOLS, TOOLS
    from halfpel.stages.h264.encoder.transform import Coding
    from halfpel.stages.h264.picture import IMPLICIT, UNWEIGHTED
    from halfpel.stages.h264.syntax.levels import BASELINE, HIGH, MAIN
    from halfpel.stages.h264.syntax.parameter_sets import FLAT, PictureSet, Sequence

    tools = (LIVE_TOOLS if settings.live else TOOLS)[settings.preset]
    bframes, matrices = settings.bframes, _matrices(settings)
    refresh = settings.gop_frames(format.rate) if settings.intra_refresh else None
    (references, stored), allowed = _references(settings), level.frames_stored(format.columns * format.rows)
    if hrd and bframes > 1 and stored == allowed:  # one place is for a B picture that waits for its time
        stored -= 1
    frame_num_bits = min(max((refresh or 0).bit_length(), 6), 16)
    if settings.repairs_losses:
        frame_num_bits = LIVE_FRAME_NUM_BITS
        if not settings.intra_refresh:  # whose sweeps must each predict from the picture before
            stored = max(stored, min(math.ceil(REPAIR_SECONDS * format.rate) + 1, allowed))
    sequence = Sequence(
        replace(format, width=format.width + format.width % 2, height=format.height + format.height % 2),
        format.columns,
        format.rows,
        profile=HIGH if tools.cabac or matrices != FLAT else MAIN if bframes else BASELINE,
        level=level.number,
        max_num_ref_frames=stored,
        reordered_frames=min(bframes, 2),
        frame_num_bits=frame_num_bits,
        order_type=0 if bframes else 2,
        order_bits=8,
        hrd=hrd,
    )
    parameters = PictureSet(
        sequence,
        tools.cabac,
        reference_counts=(references, 1),
        weighted_pred=sequence.profile != BASELINE,
        weighted_bipred_idc=IMPLICIT if bframes else UNWEIGHTED,
        transform_8x8=tools.cabac,
        matrices=matrices,
        controls_filter=sequence.profile == BASELINE,  # leaving it out wins back the bits of empty tables of weights
    )
    wanted = 4 * (DEFAULT_SEARCH if settings.search is None else settings.search) + 3 * (settings.search != 0)
    reach = wanted, min(wanted, 4 * min(level.vertical_reach, 512) - 1)
    if settings.search is not None and 4 * settings.search > reach[1] + 1:
        notices.info(f"The stream's level limits vectors to {reach[1] // 4} pixels down.")
    return Coding(
        parameters, tools, reach, level.most_vectors, refresh, settings.live, SLOW_LINK_TOOLS[settings.preset]
    )


def _level(format: VideoFormat, settings: Settings, step: float) -> "Level":
    """One that has room for busy footage at this step, so that its limits seldom cost quality."""
    from halfpel.pipeline.codecs.shared import planning
    from halfpel.stages.h264.syntax.levels import choose_level, level_numbered

    pixel_rate = planning.pixel_rate(replace(format, rate=max(format.rate, _SLOW_RATE)))
    busy = 2 * settings.bitrate if settings.bitrate else BUSY_RATE * pixel_rate**0.75 / step
    peak = settings.maxrate or max(min(int(busy), 1000 * level_numbered(52).kilobits_a_second), settings.bitrate or 0)
    intra_step = step * (INTRA_SCALE if settings.q is None else 2 ** (-B_QP / 6))
    intra = int(256 * format.columns * format.rows * BUSY_INTRA / intra_step**0.7)
    _, references = _references(settings)
    return choose_level(format, references, peak, settings.bufsize or 0, min(intra, settings.bufsize or peak))


def _matrices(settings: Settings) -> "Matrices":
    """`--matrix` gives the 8x8 ones. Those for 4x4 blocks take every other row and column."""
    from halfpel.pipeline.settings.matrix import load_matrices
    from halfpel.stages.h264.syntax.parameter_sets import FLAT
    from halfpel.stages.h264.syntax.tables import ZIGZAG_4X4, ZIGZAG_8X8
    from halfpel.stages.video.blocks.matrices import MATRICES

    if settings.matrix is None:
        return FLAT
    weights = np.frombuffer(load_matrices(settings.matrix, MATRICES, MATRICES["flat"]), np.uint8).reshape(2, 8, 8)
    intra, inter = (matrix[::2, ::2].ravel()[ZIGZAG_4X4].tobytes() for matrix in weights)
    return *[intra] * 3, *[inter] * 3, *(matrix.ravel()[ZIGZAG_8X8].tobytes() for matrix in weights)


def _decoder(workers: Workers, strict: bool) -> Stages:
    from halfpel.stages.h264.decoder.frames import DisplayOrder, Reconstructor
    from halfpel.stages.h264.decoder.parser import Parser

    return [Parser(strict=strict), Reconstructor(workers), DisplayOrder()]


def _inspector(workers: Workers) -> Stages:
    from halfpel.stages.h264.decoder.inspector import Inspector
    from halfpel.stages.h264.decoder.parser import Parser

    return [Parser(), Inspector(workers)]


def _maps(coded: Any) -> object:
    from halfpel.stages.h264.decoder.inspector import maps_of

    return maps_of(coded)


def _counter(workers: Workers) -> Stages:
    from halfpel.stages.h264.decoder.counter import Counter
    from halfpel.stages.h264.decoder.parser import Parser

    return [Parser(skims=True), Counter()]


def _skimmer(workers: Workers, strict: bool, like: AccessUnit | None) -> Stages:
    from halfpel.stages.h264.decoder.skim import Skimmer

    return [Skimmer(strict=strict, like=like)]


def _unit_decoder(workers: Workers, strict: bool) -> UnitDecoder:
    from halfpel.stages.h264.decoder.skim import H264UnitDecoder

    return H264UnitDecoder(workers)


def _kernels() -> Iterable[Any]:
    from halfpel.stages.video.playback.conceal import conceal_in_order

    return (conceal_in_order,)


def _with_metadata(picture: bytes, metadata: bytes) -> bytes:
    from halfpel.stages.h264.syntax.sei import with_metadata

    return with_metadata(picture, metadata)


def _metadata_in(picture: bytes) -> bytes | None:
    from halfpel.stages.h264.syntax.sei import metadata_in

    return metadata_in(picture)


def _copier() -> Copier:
    from halfpel.stages.h264.copier import PictureCopier

    return PictureCopier()


CODEC = Codec(
    name="h264",
    carriage=Carriage(
        title="H.264",
        signature=annex_b.SIGNATURE,
        stream_type=0x1B,
        delimited=annex_b.delimited,
        mp4=avc.MAPPING,
        rtp=PAYLOAD,
        pyav_name="h264",
        unpacked=avc.unpacked,
        end_code=annex_b.END_CODE,
        adds_end_code=True,
    ),
    suffixes=(".264", ".h264"),
    default_for=("mp4", "fmp4", "serve"),
    options=HYBRID_OPTIONS,
    file_defaults=FILE_DEFAULTS,
    fine={"crf": 16},
    quantisers=QUANTISERS,
    has_odd_sizes=False,
    coded_format=_coded_format,
    colour_tags=_colour_tags,
    encoder=_encoder,
    decoder=_decoder,
    inspector=_inspector,
    counter=_counter,
    with_metadata=_with_metadata,
    metadata_in=_metadata_in,
    copier=_copier,
    maps=_maps,
    random_access=RandomAccess(_skimmer, _unit_decoder),
    warm_up=WarmUp(
        [
            {},
            {"tune": "live", "intra_refresh": True, "bitrate": "100k", "maxrate": "100k"},
            {"preset": "slow", "q": 26},
            {"preset": "fast", "q": 26},
        ],
        _SAMPLE,
        _kernels,
    ),
    player="mp4",
)
