"""Encoders name themselves in user data. That tells which of their faults a stream has."""

import re
from dataclasses import dataclass, replace
from typing import Self

from halfpel.stages.mpeg4 import quirks
from halfpel.stages.mpeg4.syntax.layer import Layer, refusal

_DIVX = re.compile(rb"DivX(\d{1,9})(?:Build|b)(\d{1,9})(p?)")
_XVID = re.compile(rb"XviD(\d{1,9})")
_LAVC = re.compile(rb"Lavc(\d{1,3})\.(\d{1,3})\.(\d{1,3})")
_OLD_LAVC = re.compile(rb"FFmpe(?:g v[\d.]+ / libavcodec build: |[^b]*b)(\d{1,9})")
_FIRST_LAVC = 4600
"""It says only `ffmpeg`."""
_EVERY_LAVC = (
    quirks.NO_INTRA_MISMATCH
    | quirks.CLAMPED_BLOCKS
    | quirks.ERASED_VECTOR
    | quirks.SPLIT_FIELDS
    | quirks.DIRECT_IN_FIELD_LINES
)


@dataclass(frozen=True, slots=True)
class Maker:
    divx: tuple[int, int] | None = None
    """Its version and its build."""
    xvid: int | None = None
    lavc: int | None = None
    """A build of FFmpeg's library; or its three numbers, a byte for each."""
    packs: bool = False
    """A B-VOP shares its chunk of an AVI file with the reference before. A VOP that is not coded fills the gap."""

    def told(self, user_data: bytes) -> Self:
        if found := _DIVX.match(user_data):
            return replace(self, divx=(int(found[1]), int(found[2])), packs=bool(found[3]))
        if found := _XVID.match(user_data):
            return replace(self, xvid=int(found[1]))
        if found := _LAVC.match(user_data):
            return replace(self, lavc=(int(found[1]) << 16) + (int(found[2]) << 8) + int(found[3]))
        if found := _OLD_LAVC.match(user_data):
            return replace(self, lavc=int(found[1]))
        return replace(self, lavc=_FIRST_LAVC) if user_data.rstrip(b"\0") == b"ffmpeg" else self

    @property
    def quirks(self) -> int:
        """Xvid also calls itself DivX, to say that it packs."""
        if self.xvid is not None:
            faults = {1: quirks.ODD_CHROMA, 12: quirks.EDGE_AT_SIZE, 32: quirks.UNCLIPPED_DC}
            return quirks.NO_INTRA_MISMATCH | sum(flag for last, flag in faults.items() if self.xvid <= last)
        if self.divx is not None:
            version, build = self.divx
            chroma = 0 if build >= 1814 else quirks.TABLED_CHROMA if version > 502 else quirks.ODD_CHROMA
            return (
                quirks.FIELD_CHROMA | quirks.DIRECT_IN_FIELD_LINES | (quirks.EDGE_AT_SIZE if version < 500 else chroma)
            )
        if self.lavc is not None:
            faults = {4669: quirks.EDGE_AT_SIZE, 4712: quirks.UNCLIPPED_DC}
            return _EVERY_LAVC | sum(flag for last, flag in faults.items() if self.lavc <= last)
        return 0

    def unmended_fault(self, layer: Layer) -> str | None:
        """One that makes our pictures differ from the encoder's. One that makes the bits unreadable is refused."""
        if self.xvid is None and self.divx == (500, 413) and layer.warping_points:
            raise refusal("the global motion of DivX 5.00 build 413 (it is not the standard's)")
        if self.lavc is not None and self.lavc < 4655 and layer.quarter_sample:
            return f"FFmpeg build {self.lavc} had quarter pixels of its own"
        if self.lavc is not None and layer.is_interlaced and _spoils_field_edges(self.lavc):
            return "FFmpeg 2.3 to 3.2 spoilt the chroma of fields at the picture's edges"
        return None


def _spoils_field_edges(lavc: int) -> bool:
    version = lavc >> 16, (lavc >> 8) & 0xFF, lavc & 0xFF
    is_mended_release = (57, 64, 101) <= version < (57, 65, 0)
    return version[2] >= 100 and (55, 66, 100) < version < (57, 66, 104) and not is_mended_release
