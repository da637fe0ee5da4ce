"""Picks the stages of a codec. Each is imported only when it is used."""

from collections.abc import Iterable
from typing import Any

from halfpel.pipeline.codecs.by_content import ByUnit, by_content
from halfpel.pipeline.settings.options import Settings
from halfpel.stages.errors import UnsupportedError
from halfpel.stages.jit.workers import Workers
from halfpel.stages.stage import Stage
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import StreamDescription
from halfpel.stages.video.playback.access_units import AccessUnit, UnitDecoder
from halfpel.stages.video.rate.modes import PassLog

__all__ = [
    "PassLog",
    "coded_format",
    "count_entries",
    "decoding_stages",
    "encoding_stages",
    "inspecting_stages",
    "load_decoder_kernels",
    "skimming_stages",
    "unit_decoder",
]


def coded_format(format: VideoFormat, settings: Settings) -> VideoFormat:
    """What the codec will really code, given what it is asked to."""
    if settings.codec == "mjpeg":
        from halfpel.pipeline.codecs import mjpeg

        return mjpeg.coded_format(format)
    if settings.codec == "h264":
        from halfpel.stages.h264.syntax import levels

        return levels.codable_format(format)

    from halfpel.stages.mpeg.syntax.levels import codable_format

    return codable_format(format, settings.codec == "mpeg2")


def encoding_stages(
    format: VideoFormat, settings: Settings, workers: Workers, controls: Controls, *, first_pass: PassLog | None = None
) -> tuple[StreamDescription, list[Stage[Any, Any]]]:
    """Padded frames in, packets out. An empty `first_pass` is filled, and a filled one is followed."""
    if settings.codec == "mjpeg":
        from halfpel.pipeline.codecs import mjpeg

        return mjpeg.encoding_stages(format, settings, controls)
    if settings.codec == "h264":
        from halfpel.pipeline.codecs import h264

        return h264.encoding_stages(format, settings, workers, controls, first_pass)

    from halfpel.pipeline.codecs import mpeg

    return mpeg.encoding_stages(format, settings, workers, controls, first_pass)


def decoding_stages(workers: Workers, *, strict: bool = False) -> list[Stage[Any, Any]]:
    """Pieces of an elementary stream in, frames in display order out."""

    def mpeg() -> list[Stage[Any, Any]]:
        from halfpel.stages.mpeg.decoder.frames import DisplayOrder, Reconstructor
        from halfpel.stages.mpeg.decoder.parser import Parser

        return [Parser(workers, strict=strict), Reconstructor(workers), DisplayOrder()]

    def h264() -> list[Stage[Any, Any]]:
        from halfpel.stages.h264.decoder.frames import DisplayOrder, Reconstructor
        from halfpel.stages.h264.decoder.parser import Parser

        return [Parser(strict=strict), Reconstructor(workers), DisplayOrder()]

    def mjpeg() -> list[Stage[Any, Any]]:
        from halfpel.stages.jpeg.decoder.video import DisplayOrder, PictureDecoder, Splitter

        return [Splitter(), PictureDecoder(strict=strict), DisplayOrder()]

    return by_content(("entropy", "reconstruct", "reorder"), mpeg, h264, mjpeg)


def skimming_stages(workers: Workers, *, strict: bool = False, like: AccessUnit | None = None) -> list[Stage[Any, Any]]:
    """Pieces of an elementary stream in, shots out. In mid-stream, `like` lends its headers until others come."""

    def mpeg() -> list[Stage[Any, Any]]:
        from halfpel.stages.mpeg.decoder.parser import Parser
        from halfpel.stages.mpeg.decoder.skim import UnitMaker

        sequence = like.content[0].sequence if like else None
        return [Parser(workers, strict=strict, skim=True, sequence=sequence), UnitMaker()]

    def mjpeg() -> list[Stage[Any, Any]]:
        from halfpel.stages.jpeg.decoder.video import Splitter

        return [Splitter()]

    def h264() -> list[Stage[Any, Any]]:
        from halfpel.stages.h264.decoder.skim import Skimmer

        return [Skimmer(strict=strict, like=like)]

    if like is not None:
        return {"mpeg": mpeg, "h264": h264, "mjpeg": mjpeg}[like.codec]()
    return by_content(("entropy", "shots"), mpeg, h264, mjpeg)


def count_entries(pieces: Iterable[bytes], like: AccessUnit) -> Iterable[tuple[int, int]]:
    """Bytes of an elementary stream at which a decode can start, with the fields shown before each; perhaps none."""
    if like.codec != "mpeg":
        return ()
    from halfpel.stages.mpeg.decoder.picture_count import find_entries

    return find_entries(pieces, like.content[0].sequence)


def unit_decoder(workers: Workers, *, strict: bool = False) -> UnitDecoder:
    def make(codec: str) -> UnitDecoder:
        if codec == "mjpeg":
            from halfpel.stages.jpeg.decoder.video import PictureDecoder

            return PictureDecoder(strict=strict)
        if codec == "h264":
            from halfpel.stages.h264.decoder.skim import H264UnitDecoder

            return H264UnitDecoder(workers)
        from halfpel.stages.mpeg.decoder.skim import MpegUnitDecoder

        return MpegUnitDecoder(workers)

    return ByUnit(make)


def inspecting_stages(workers: Workers) -> list[Stage[Any, Any]]:
    """Pieces of an elementary stream in, inspected pictures in display order out."""

    def mpeg() -> list[Stage[Any, Any]]:
        from halfpel.stages.mpeg.decoder.inspector import Inspector
        from halfpel.stages.mpeg.decoder.parser import Parser

        return [Parser(workers, counts_tails=True), Inspector(workers)]

    def h264() -> list[Stage[Any, Any]]:
        from halfpel.stages.h264.decoder.inspector import Inspector
        from halfpel.stages.h264.decoder.parser import Parser

        return [Parser(), Inspector(workers)]

    def mjpeg() -> list[Stage[Any, Any]]:
        raise UnsupportedError("inspect reads MPEG-1, MPEG-2 and H.264, and this is Motion JPEG")

    return by_content(("entropy", "inspect"), mpeg, h264, mjpeg)


def load_decoder_kernels(codec: str) -> None:
    """Those that a small intact stream does not reach: for threads, for damage and for skimming."""
    from halfpel.stages.jit.kernel import Kernel
    from halfpel.stages.mpeg.decoder.picture_count import count_fields
    from halfpel.stages.mpeg.decoder.runs import KERNELS
    from halfpel.stages.video.playback.conceal import conceal_in_order

    for kernel in (conceal_in_order,) if codec == "h264" else (*KERNELS, count_fields, conceal_in_order):
        assert isinstance(kernel, Kernel)
        kernel.load()
