"""`halfpel warmup`."""

import time
from collections.abc import Collection
from typing import Any, cast

import click

from halfpel.pipeline.settings.options import CODECS
from halfpel.scripts.console import say

WIDTH, HEIGHT, FRAMES = 96, 64, 7
JOBS: list[dict[str, Any]] = [
    {"preset": "fast", "q": 4},
    {"preset": "medium"},
    {"preset": "slow", "tune": "psnr", "bitrate": "200k"},
    {"tune": "live", "intra_refresh": True},
    {"codec": "mpeg1", "bitrate": "100k", "maxrate": "100k", "rate_control": "tm5"},
    {"interlaced": True, "chroma": "422"},
    {"codec": "h264"},
    {"codec": "h264", "tune": "live", "intra_refresh": True, "bitrate": "100k", "maxrate": "100k"},
    {"codec": "h264", "preset": "slow", "q": 26},
]
"""Between them they reach every kernel of the codecs."""
STILLS: list[dict[str, Any]] = [{"progressive": True}, {"lossless": True}, {"format": "tiff"}, {"format": "g3"}]


@click.command("warmup")
@click.option(
    "--codec", "codecs", type=click.Choice(CODECS), multiple=True, help="Only what this codec needs. Repeatable."
)
def command(codecs: Collection[str]) -> None:
    """Compile every kernel now, so that no later run waits for it."""
    start = time.monotonic()
    warm_up(codecs)
    say(f"every kernel{' of ' * bool(codecs)}{' and '.join(codecs)} is compiled ({time.monotonic() - start:.1f} s)")


def warm_up(codecs: Collection[str] = ()) -> None:
    """No codecs means everything."""
    wanted = {"mpeg2" if codec == "mpeg1" else codec for codec in codecs or CODECS}  # they share their kernels
    for codec in sorted(wanted - {"mjpeg"}):
        _warm_up_codec(codec)
    if "mjpeg" in wanted:
        _warm_up_stills()
    if not codecs:
        _warm_up_tools()


def _warm_up_tools() -> None:
    from halfpel.pipeline.analysis.studying import read_clip, study
    from halfpel.pipeline.codecs.registry import inspecting_stages
    from halfpel.pipeline.encoding.plan import TINY_H264, TINY_STREAM
    from halfpel.pipeline.running.loop import drive
    from halfpel.stages.jit.workers import Workers
    from halfpel.stages.video.packet import Packet

    for stream in (TINY_STREAM, TINY_H264):
        for picture in drive([Packet(stream)], inspecting_stages(Workers())):
            _ = picture.motion, picture.prediction, picture.residual
    list(study(read_clip("testcard", 2, (WIDTH, HEIGHT))))


def _warm_up_codec(codec: str) -> None:
    from halfpel.io.frames.testcard import frames_of
    from halfpel.pipeline import Decoder, Encoder
    from halfpel.pipeline.analysis.comparing import Comparison
    from halfpel.pipeline.codecs import registry as coding
    from halfpel.stages.video.frame import BT709, Colour, VideoFormat

    coding.load_decoder_kernels(codec)
    clip = list(frames_of(VideoFormat(WIDTH, HEIGHT, colour=Colour(BT709, BT709, BT709)), FRAMES))
    for options in (job for job in JOBS if (job.get("codec") == "h264") == (codec == "h264")):
        encoder, decoder = Encoder(WIDTH, HEIGHT, format="ts", **options), Decoder()
        images: list[Any] = [clip[0], *(frame.to_rgb() for frame in clip[1:-1]), clip[-1].y]
        packets = [packet for image in images for packet in encoder.push(image)] + encoder.flush()
        decoded = [frame for packet in packets for frame in decoder.push(packet)] + decoder.flush()
        Comparison.of(zip(decoded, decoded, strict=True))


def _warm_up_stills() -> None:
    import numpy as np

    from halfpel.pipeline import Decoder, Encoder, decode_image, encode_image
    from halfpel.stages.jit.kernel import Kernel
    from halfpel.stages.jpeg.syntax.read_arithmetic import read_arithmetic
    from halfpel.stages.jpeg.syntax.read_lossless import read_lossless_arithmetic

    pixels = np.zeros((HEIGHT, WIDTH, 3), np.uint8)
    for options in STILLS:
        decode_image(encode_image(pixels, **options))
    Decoder().push(Encoder(WIDTH, HEIGHT, codec="mjpeg").push(pixels)[0])
    for kernel in (read_arithmetic, read_lossless_arithmetic):  # no encoder of ours leads to these
        cast(Kernel, kernel).load()
