"""The peers, through PyAV: FFmpeg's MPEG-2 codec set up as `ffmpeg -c:v mpeg2video -q:v Q -g 15 -bf 2` is, and x264."""

from collections.abc import Mapping
from pathlib import Path

import av
from av.video.frame import PictureType

GOP, BFRAMES = 15, 2
LAMBDA_PER_Q = 118
EFFORTS = {"default": {}, "best": {"mbd": "rd", "trellis": "2", "cmp": "2", "subcmp": "2"}}


def encode(source: Path, destination: Path, *, q: int, effort: str = "default", threads: int = 1) -> None:
    # `-q:v` sets a field of each frame that PyAV does not offer. Rate control with no room to move comes to the same.
    fixed = {"qmin": q, "qmax": q, "lmin": q * LAMBDA_PER_Q, "lmax": q * LAMBDA_PER_Q}
    fixed |= {"i_qfactor": 1, "i_qoffset": 0, "b_qfactor": 1, "b_qoffset": 0, "g": GOP, "bf": BFRAMES}
    _encode(source, destination, "mpeg2video", fixed | EFFORTS[effort], threads)


def encode_x264(source: Path, destination: Path, *, crf: float, preset: str, threads: int = 1) -> None:
    """As `x264 --preset PRESET --tune psnr --keyint 15 --crf CRF`."""
    _encode(source, destination, "libx264", {"preset": preset, "tune": "psnr", "g": GOP, "crf": crf}, threads)


def encode_x264_by_default(source: Path, destination: Path, *, crf: float) -> None:
    """As `x264 --crf CRF --threads 1`: `medium`, with no tune, and its own GOP and B pictures."""
    _encode(source, destination, "libx264", {"crf": crf}, 1)


def encode_x264_for_psnr(source: Path, destination: Path, *, crf: float) -> None:
    """The same with `--tune psnr`, and with `--tff` or `--bff` if the source is interlaced."""
    _encode(source, destination, "libx264", {"tune": "psnr", "crf": crf}, 1)


def _encode(source: Path, destination: Path, codec: str, options: Mapping[str, object], threads: int) -> None:
    with av.open(f"file:{source}") as container, open(destination, "wb") as output:
        video = container.streams.video[0]
        encoder = av.CodecContext.create(codec, "w")
        assert isinstance(encoder, av.VideoCodecContext) and video.guessed_rate
        encoder.width, encoder.height, encoder.pix_fmt = video.width, video.height, "yuv420p"
        encoder.framerate, encoder.time_base = video.guessed_rate, 1 / video.guessed_rate
        encoder.thread_count, encoder.thread_type = threads, "AUTO"
        encoder.options = {name: str(value) for name, value in options.items()}
        for frame in container.decode(video):
            if frame.interlaced_frame and not encoder.is_open:
                encoder.options["flags"] = "+ildct+ilme"
            frame.pict_type = PictureType.NONE  # a raw frame says that it is an I picture, and would be coded as one
            output.writelines(encoder.encode(frame))
        output.writelines(encoder.encode(None))


def decode(source: Path, *, threads: int = 1) -> int:
    """The number of frames."""
    with av.open(f"file:{source}") as container:
        video = container.streams.video[0]
        video.thread_count, video.thread_type = threads, "AUTO"
        return sum(1 for _ in container.decode(video))
