"""Motion JPEG: each frame as a JPEG file of its own, one after another."""

from collections.abc import Iterable

from halfpel.stages.errors import SettingError, notices
from halfpel.stages.jpeg.encoder.methods import Method
from halfpel.stages.jpeg.encoder.still import Coder
from halfpel.stages.jpeg.frames import from_frame
from halfpel.stages.jpeg.syntax import metadata
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.packet import CLOCK, Packet

FINEST, COARSEST = 1.0, 5000.0
"""Scales of the quantisation tables, in percent: qualities 100 and 1."""
_RESPONSE = 1.6
"""A picture's size falls about as the scale rises to the power of one over this."""
_MOST_TRIES = 6


class MotionEncoder:
    """Codes at a fixed `scale`, or follows a `bitrate` from it. No picture takes more than its share of `maxrate`."""

    name = "transform"

    def __init__(
        self,
        format: VideoFormat,
        method: Method,
        scale: float,
        bitrate: int | None,
        maxrate: int | None,
        controls: Controls,
    ) -> None:
        self._coder = Coder(format.width, format.height, format.chroma, method)
        shape = format.sample_aspect.limit_denominator(1000)
        self._description = metadata.jfif_segment(shape.as_integer_ratio(), per_inch=False)
        self._description += metadata.rate_segment(format.rate)
        self._rate, self._scale, self._controls = float(format.rate), scale, controls
        self._bitrate, self._most_bits = bitrate, (maxrate or float("inf")) / self._rate
        self._debt = 0.0
        """Bits spent beyond the bitrate, which the next second pays back."""
        self._is_first, self._warned = True, False

    def push(self, frame: Frame) -> Iterable[Packet]:
        steering = frame.steering
        if steering is not None and (steering.q_map is not None or steering.importance is not None):
            raise SettingError("JPEG has one quantiser for a whole picture, so it takes no q_map or importance")
        samples, scale = from_frame(frame, self._coder.layout), self._scale
        bitrate = self._bitrate and (self._controls.bitrate or self._bitrate)
        for _ in range(_MOST_TRIES):
            data = self._coder.code(samples, scale, self._description)
            bits = 8 * len(data)
            wanted = min(self._budget(bitrate) if bitrate else bits, 0.97 * self._most_bits)
            is_far_off = self._is_first and not 0.9 < bits / wanted < 1.1
            better = min(max(scale * (bits / wanted) ** _RESPONSE, FINEST), COARSEST)
            if better == scale or not (is_far_off or bits > self._most_bits):
                break
            scale = better
        self._is_first = False
        if bitrate:
            self._scale = (scale * better) ** 0.5  # halfway, so that the quality does not flicker
            self._debt = min(max(self._debt + bits - bitrate / self._rate, -bitrate), bitrate)
        if not self._warned and (bits > self._most_bits or (scale == COARSEST and bits > wanted)):
            self._warned = True
            notices.warning("the rate is too low for Motion JPEG, and is exceeded; try a smaller --size or --fps")
        pts = round(frame.time * CLOCK)
        return (Packet(data, pts, pts, "I", keyframe=True, trace=frame.trace),)

    def flush(self) -> Iterable[Packet]:
        return ()

    def _budget(self, bitrate: int) -> float:
        return max(bitrate - self._debt, bitrate / 4) / self._rate
