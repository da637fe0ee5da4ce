"""Presets and tunes, as data."""

from typing import Any

from halfpel.stages.dsp.knobs import K
from halfpel.stages.video.tools import BY_CODING, BY_PIXELS, BY_SPECTRUM, Effort, Perception


def _k(**kw: Any) -> Effort:
    return Effort(**{k: type(v)(K(k, float(v))) for k, v in kw.items()})


PRESETS = {
    "fast": _k(
        looks_ahead=False,
        adaptive_b=False,
        good_enough=0.11,
        surprising=0.6,
        leans_references=False,
        measure=BY_PIXELS,
        refines=False,
        joint_passes=0,
        early_skip=40.0,
        sure_bits=50.0,
        trellis=False,
        threshold=0.66,
    ),
    "medium": _k(
        looks_ahead=True,
        adaptive_b=True,
        good_enough=0.03,
        surprising=0.3,
        leans_references=True,
        measure=BY_SPECTRUM,
        refines=True,
        joint_passes=0,
        early_skip=15.0,
        sure_bits=1e9,
        trellis=True,
        threshold=0.6,
    ),
    "slow": _k(
        looks_ahead=True,
        adaptive_b=True,
        good_enough=0.01,
        surprising=0.1,
        leans_references=True,
        measure=BY_CODING,
        refines=True,
        joint_passes=2,
        early_skip=5.0,
        sure_bits=1e9,
        trellis=True,
        threshold=0.5,
    ),
}

TUNES = {
    "psnr": Perception(masking=0.0, temporal=False, b_scale=1.0, matrix="flat"),
    "visual": Perception(
        masking=K("masking", 0.25), temporal=bool(K("temporal", 1)), b_scale=K("bscale", 1.1), matrix="visual"
    ),
    "live": Perception(masking=0.25, temporal=False, b_scale=1.0, matrix="visual"),
}
