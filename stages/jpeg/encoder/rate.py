"""Rate control for Motion JPEG: the scale of each picture's quantisation tables."""

from collections.abc import Callable

from halfpel.stages.errors import notices
from halfpel.stages.jpeg.encoder.coded import CodedPicture
from halfpel.stages.video.controls import Controls

FINEST, COARSEST = 1.0, 5000.0
"""Scales of the quantisation tables, in percent: qualities 100 and 1."""
_RESPONSE = 1.6
"""To make a picture n times smaller, the scale must rise about n to this power."""
_MARGIN = 0.97
"""A picture aims at so much of what `maxrate` allows it, so that it seldom has to be coded again."""
_MOST_TRIES = 6


class RateControl:
    """Starts from `scale`, and follows the `bitrate` if there is one. No picture exceeds its share of `maxrate`."""

    def __init__(
        self, scale: float, picture_rate: float, bitrate: int | None, maxrate: int | None, controls: Controls
    ) -> None:
        self._scale, self._picture_rate, self._controls = scale, picture_rate, controls
        self._bitrate, self._most_bits = bitrate, (maxrate or float("inf")) / picture_rate
        self._overspent = 0.0
        """Bits beyond the bitrate so far, which the next second makes good."""
        self._is_first, self._warned = True, False

    def code(self, attempt: Callable[[float], CodedPicture]) -> CodedPicture:
        """`attempt` codes and writes the picture at a scale. It is called again if the size is unacceptable."""
        scale, bitrate = self._scale, self._bitrate and (self._controls.bitrate or self._bitrate)
        for _ in range(_MOST_TRIES):
            coded = attempt(scale)
            assert coded.data is not None
            bits = 8 * len(coded.data)
            wanted = min(self._budget(bitrate) if bitrate else bits, _MARGIN * self._most_bits)
            is_far_off = self._is_first and not 0.9 < bits / wanted < 1.1
            better = min(max(scale * (bits / wanted) ** _RESPONSE, FINEST), COARSEST)
            if better == scale or not (is_far_off or bits > self._most_bits):
                break
            scale = better
        self._is_first = False
        if bitrate:
            self._scale = (scale * better) ** 0.5  # halfway, so that the quality does not flicker
            self._overspent = min(max(self._overspent + bits - bitrate / self._picture_rate, -bitrate), bitrate)
        if not self._warned and (bits > self._most_bits or (scale == COARSEST and bits > wanted)):
            self._warned = True
            notices.warning("the rate is too low for Motion JPEG, and is exceeded; try a smaller --size or --fps")
        return coded

    def _budget(self, bitrate: int) -> float:
        return max(bitrate - self._overspent, bitrate / 4) / self._picture_rate
