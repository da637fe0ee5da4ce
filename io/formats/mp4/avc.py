"""H.264 as the samples of MP4 and of the containers that follow it (ISO 14496-15)."""

from collections.abc import Callable
from contextlib import suppress

from halfpel.io.formats import annex_b
from halfpel.io.formats.carriage import Mp4Mapping, headers_first
from halfpel.io.formats.sequence_set import outline
from halfpel.stages.errors import StreamError

_SETS = annex_b.SEQUENCE_SET, annex_b.PICTURE_SET


class _Packer:
    size_step = 2

    def __init__(self, first_picture: bytes) -> None:
        sets = annex_b.Configuration.of(first_picture)
        if not (sets.sequence_sets and sets.picture_sets and len(sets.profile_and_level) == 3):
            raise StreamError("the first H.264 picture of an MP4 file must come with its parameter sets")
        self.configuration, self.codec_string = sets.record(), f"avc1.{sets.profile_and_level.hex()}"
        self._left_out = set(sets.units)

    def sample(self, picture: bytes) -> tuple[bytes, bool]:
        units = annex_b.units(picture)
        kinds = [annex_b.type_of(unit) for unit in units]
        if sets := {unit for unit, kind in zip(units, kinds, strict=True) if kind in _SETS}:
            self._left_out = self._left_out if self._left_out == sets else set()  # once changed, all stay
            units = [unit for unit in units if unit not in self._left_out]
        return b"".join(part for unit in units for part in (len(unit).to_bytes(4), unit)), annex_b.IDR_SLICE in kinds


def unpacked(configuration: bytes) -> tuple[bytes, Callable[[bytes], bytes]]:
    """Some containers keep the start codes, and then have no configuration record."""
    if not configuration.startswith(b"\1"):
        return headers_first(configuration)
    sets = annex_b.Configuration.parse(configuration)
    return (
        annex_b.with_start_codes(sets.units),
        lambda sample: annex_b.with_start_codes(annex_b.counted(sample, sets.length_size)),
    )


def may_have_fields(configuration: bytes) -> bool:
    """Whether the stream may be interlaced, by what a container holds apart from its pictures."""
    with suppress(StreamError):
        sets = annex_b.Configuration.of(unpacked(configuration)[0])
        return any(outline(unit).may_have_fields for unit in sets.sequence_sets)
    return False


MAPPING = Mp4Mapping(("avc1", "avc3"), "avcC", _Packer)
