"""Wires the Motion JPEG encoder from the settings."""

from dataclasses import replace
from typing import Any

from halfpel.pipeline.settings.options import Settings
from halfpel.stages.errors import SettingError
from halfpel.stages.jpeg.encoder.methods import METHODS
from halfpel.stages.jpeg.encoder.rate import RateControl
from halfpel.stages.jpeg.encoder.video import Entropy, Transform
from halfpel.stages.jpeg.frames import COLOUR
from halfpel.stages.stage import Stage
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import MAX_PIXELS, VideoFormat
from halfpel.stages.video.packet import StreamDescription
from halfpel.stages.video.still import LONGEST_SIDE

DEFAULT_Q = 4
PERCENT_PER_Q = 12.5
"""`--q 8` takes the tables as they are, as in MPEG. So `--q 4` is quality 75."""


def coded_format(format: VideoFormat) -> VideoFormat:
    if format.width * format.height > MAX_PIXELS or max(format.width, format.height) > LONGEST_SIDE:
        raise SettingError(f"{format.width}x{format.height} is too large for video; give a smaller --size")
    return replace(format, colour=replace(format.colour, matrix=COLOUR.matrix), field_order="progressive")


def encoding_stages(
    format: VideoFormat, settings: Settings, controls: Controls
) -> tuple[StreamDescription, list[Stage[Any, Any]]]:
    method = METHODS[settings.preset, "psnr" if settings.tune == "psnr" else "visual"]
    scale = PERCENT_PER_Q * (settings.q or settings.crf or DEFAULT_Q)
    description = StreamDescription("mjpeg", format, settings.maxrate or 0, 0, buffer_is_obeyed=False, reorders=False)
    control = None
    if settings.bitrate or settings.maxrate:
        control = RateControl(scale, float(format.rate), settings.bitrate, settings.maxrate, controls)
    return description, [Transform(format, method, control or scale, settings.quantiser), Entropy(format, method)]
