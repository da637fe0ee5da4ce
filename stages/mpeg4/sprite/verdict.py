"""Says whether a sprite fits its shot. Nothing corrects a warp, so what the sprite lacks is lost."""

from collections.abc import Sequence

import numpy as np

from halfpel.stages.dsp.quality import psnr
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.camera.panorama import Fit
from halfpel.stages.video.frame import Frame

MOST_MOVING = 0.08
"""Of the picture, over a shot. A hand-held pan has 3 to 5%, and a talking head that fills the picture 10 to 25%."""
NOTICEABLE = 0.003
"""Of the picture, in a shot's worst frame."""
SHORT_SHOT, MOST_SHORT_SHOTS = 5, 3
"""After so many shots in a row with fewer frames, the camera cannot be followed."""


class NoSpriteFits(HalfpelError):
    reason = ""


def no_fit(first: Frame, last: Frame, reason: str, advice: str = "drop --sprite") -> NoSpriteFits:
    error = NoSpriteFits(f"no sprite fits this footage from {first.time:.2f} to {last.time:.2f} s: {reason}; {advice}")
    error.reason = reason
    return error


def complaint(frames: Sequence[Frame], fits: Sequence[Fit]) -> str | None:
    """What is visibly wrong with a sprite, if anything. If that is too much, it is an error."""
    moving, worst = np.mean([fit.moving for fit in fits]), int(np.argmax([fit.moving for fit in fits]))
    quality = psnr(round(sum(fit.squared_error for fit in fits) * frames[0].y.size), len(fits) * frames[0].y.size)
    advice = "mask what moves and add --alpha" if frames[0].alpha is None else "let the mask cover all that moves"
    if moving > MOST_MOVING:
        reason = f"{moving:.0%} of the picture moves or changes by itself, which would leave {quality:.1f} dB"
        raise no_fit(frames[0], frames[-1], reason, f"{advice}, or drop --sprite")
    if fits[worst].moving <= NOTICEABLE:
        return None
    return (
        f"the sprite does not fit {fits[worst].moving:.1%} of the picture at {frames[worst].time:.2f} s, and leaves "
        f"{quality:.1f} dB at best. What moves by itself will freeze or vanish; {advice}"
    )
