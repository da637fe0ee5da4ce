"""Rate control for Motion JPEG: the scale of each picture's quantisation tables."""

import math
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
COARSEST_FOR_A_LINK = 300.0
"""About quality 17. Beyond it pictures shrink little and look much worse, so it is better that some are skipped."""
_MOST_TRIES = 6
_TOLERANCE = 1.5
"""A picture that is so many times its share of a link is coded again."""

Attempt = Callable[[float], CodedPicture]
"""Codes and writes the picture at a scale. It is called again if the size is unacceptable."""


class LinkFit:
    """Coarsens pictures to the budget of a link. It never makes one finer than was asked for."""

    def __init__(self, controls: Controls, picture_rate: float) -> None:
        self.is_limiting = False
        """The latest picture is coarser than it would be without the link."""
        self._controls, self._picture_rate, self._least_scale = controls, picture_rate, 0.0

    def fitted(self, attempt: Attempt) -> Attempt | None:
        """For the next picture. None while there is no budget."""
        if (budget := self._controls.budget()) is None:
            self.is_limiting, self._least_scale = False, 0.0
            return None
        share = budget.rate / self._picture_rate

        def within_budget(wanted: float) -> CodedPicture:
            scale = max(wanted, self._least_scale)
            coded = attempt(scale)
            if _bits(coded) > _TOLERANCE * share and scale < COARSEST_FOR_A_LINK:
                scale = min(_scale_for(share, scale, _bits(coded)), COARSEST_FOR_A_LINK)
                coded = attempt(scale)
            self._least_scale = min((scale * _scale_for(share, scale, _bits(coded))) ** 0.5, COARSEST_FOR_A_LINK)
            self.is_limiting = scale > wanted
            return coded

        return within_budget


def _bits(coded: CodedPicture) -> int:
    assert coded.data is not None
    return 8 * len(coded.data)


def _scale_for(wanted: float, scale: float, bits: int) -> float:
    return min(max(scale * math.pow(bits / wanted, _RESPONSE), FINEST), COARSEST)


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

    def code(self, attempt: Attempt, link: LinkFit | None = None) -> CodedPicture:
        """A picture that the `link` has limited teaches nothing, and what it saves is not spent later."""
        scale, bitrate = self._scale, self._bitrate and (self._controls.bitrate or self._bitrate)
        for _ in range(_MOST_TRIES):
            coded = attempt(scale)
            bits = _bits(coded)
            if link and link.is_limiting and bits <= self._most_bits:
                return coded
            wanted = min(self._budget(bitrate) if bitrate else bits, _MARGIN * self._most_bits)
            is_far_off = self._is_first and not 0.9 < bits / wanted < 1.1
            better = _scale_for(wanted, scale, bits)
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
