"""H.263, and the annexes of H.263+."""

from typing import TYPE_CHECKING

from halfpel.io.formats.carriage import Carriage, samples_alone
from halfpel.io.formats.headers import h263
from halfpel.io.formats.mp4 import s263
from halfpel.io.formats.rtp.payloads.h263 import ALSO_RECEIVED, PAYLOAD
from halfpel.pipeline.codecs.record import HYBRID_OPTIONS, Codec, EncoderSetup, Stages
from halfpel.pipeline.codecs.shared import hybrid
from halfpel.stages.errors import SettingError
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import StreamDescription

if TYPE_CHECKING:
    from halfpel.stages.hybrid.decoder.syntax import Header, Syntax

_GREY_MACROBLOCK = "1 0011" + 6 * " 11111111"
_SAMPLE_BITS = "00000000 00000000 100000 00000000 10 000 001 0 0000 01000 0 0" + 48 * _GREY_MACROBLOCK + "000000"
_SAMPLE = int(_SAMPLE_BITS.replace(" ", ""), 2).to_bytes(325)
"""A grey I picture in sub-QCIF."""
_ARITHMETIC_SAMPLE = bytes.fromhex("000080021ce201001080e0443c05ec6e8c6c")
"""One of 16x16 pixels, with Annex E."""
_SLICE_BITS = 4000


def new_syntax(like: "Header | None") -> "Syntax":
    from halfpel.stages.h263.decoder.syntax import H263Syntax

    return H263Syntax(like)


def _coded_format(format: VideoFormat) -> VideoFormat:
    from halfpel.stages.h263.syntax.formats import codable_format

    return codable_format(format)


def _with_metadata(picture: bytes, metadata: bytes) -> bytes:
    from halfpel.stages.h263.syntax.supplement import with_metadata

    return with_metadata(picture, metadata)


def _metadata_in(picture: bytes) -> bytes | None:
    from halfpel.stages.h263.syntax.supplement import metadata_in

    return metadata_in(picture)


def _encoder(setup: EncoderSetup) -> tuple[StreamDescription, Stages]:
    from halfpel.pipeline.codecs.shared import hybrid_encoder
    from halfpel.stages.h263 import encode
    from halfpel.stages.h263.syntax.writer import H263Writer

    format, settings, annexes = setup.format, setup.settings, setup.settings.annexes or ""
    if settings.quantiser is not None and "I" in annexes:
        raise SettingError("Annex I predicts each block from the levels before it, so it takes no quantiser of yours")
    writer, limits = H263Writer(format, annexes), hybrid_encoder.conference_limits(format, settings)
    rules, slice_bits = encode.rules(format, writer.options.modes, settings.search), _SLICE_BITS * ("K" in annexes)
    return hybrid_encoder.encoder(setup, "h263", encode.KERNEL, rules, writer, limits, slice_bits)


CODEC = Codec(
    name="h263",
    carriage=Carriage(
        title="H.263",
        signature=h263.SIGNATURE,
        mp4=s263.MAPPING,
        rtp=PAYLOAD,
        other_rtp=ALSO_RECEIVED,
        pyav_name="h263",
        mean_rate=h263.mean_rate,
        fourcc=b"H263",
        unpacked=samples_alone,
        end_code=h263.END_CODE,
        adds_end_code=True,
    ),
    suffixes=(".263", ".h263"),
    default_for=(".3gp",),
    options=HYBRID_OPTIONS - {"bframes", "matrix"} | {"annexes", "quantiser"},
    defaults={"bframes": 0},
    coded_format=_coded_format,
    centred_chroma=True,
    encoder=_encoder,
    with_metadata=_with_metadata,
    metadata_in=_metadata_in,
    warm_up=hybrid.warm_up(new_syntax, _SAMPLE, (_ARITHMETIC_SAMPLE,)),
    **hybrid.decoding(new_syntax),
)
