"""Presets and tunes, as data. `stages/video/effort.py` says what each field does."""

from halfpel.stages.video.effort import BY_CODING, BY_PIXELS, BY_SPECTRUM, Effort, Perception

ALWAYS_COMPARE = 1e9

PRESETS = {
    "fast": Effort(
        looks_ahead=False,
        adaptive_b=False,
        good_enough=0.11,
        surprising=0.6,
        temporal_filter=False,
        measure=BY_PIXELS,
        refines=False,
        joint_passes=0,
        early_skip=40,
        sure_bits=50,
        trellis=False,
        threshold=0.66,
    ),
    "medium": Effort(
        looks_ahead=True,
        adaptive_b=True,
        good_enough=0.06,
        surprising=0.4,
        temporal_filter=True,
        measure=BY_SPECTRUM,
        refines=True,
        joint_passes=0,
        early_skip=20,
        sure_bits=ALWAYS_COMPARE,
        trellis=True,
        threshold=0.6,
    ),
    "slow": Effort(
        looks_ahead=True,
        adaptive_b=True,
        good_enough=0.02,
        surprising=0.1,
        temporal_filter=True,
        measure=BY_CODING,
        refines=True,
        joint_passes=3,
        early_skip=5,
        sure_bits=ALWAYS_COMPARE,
        trellis=True,
        threshold=0.5,
    ),
}

TUNES = {
    "psnr": Perception(masking=0.0, temporal=False, b_scale=1.0, matrix="flat"),
    "visual": Perception(masking=0.25, temporal=True, b_scale=1.1, matrix="visual"),
    "live": Perception(masking=0.25, temporal=False, b_scale=1.0, matrix="visual"),
}
