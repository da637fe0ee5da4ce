"""The H.264 encoder's presets, as data. `tools.py` says what each field does."""

from halfpel.stages.h264.encoder.tools import Tools

_ANY_BITS = 1e6
_FAST = {
    "cabac": False,
    "references": 1,
    "b_references": 1,
    "skip_bits": 60.0,
    "quiet_bits": _ANY_BITS,
    "quiet_size": 1.15,
    "split_bits": _ANY_BITS,
    "small_bits": 0.0,
    "follows_fades": True,
    "chooses_direct": False,
    "fine_rounds": 0,
    "joint_rounds": 0,
    "mixes_references": False,
    "margin": 1.0,
    "intra_doubt": 0.35,
    "intra_hope": 1.1,
    "intra_margin": 1.0,
    "intra_modes": 1,
    "always_tries_4x4": False,
    "threshold": 0.66,
    "promising": 0.92,
}
TOOLS = {
    "fast": Tools(**_FAST),
    "medium": Tools(
        cabac=True,
        references=2,
        b_references=1,
        skip_bits=30.0,
        quiet_bits=80.0,
        quiet_size=0.9,
        split_bits=230.0,
        small_bits=0.0,
        follows_fades=True,
        chooses_direct=True,
        fine_rounds=1,
        joint_rounds=0,
        mixes_references=False,
        margin=1.0,
        intra_doubt=0.2,
        intra_hope=1.6,
        intra_margin=1.1,
        intra_modes=2,
        always_tries_4x4=False,
        threshold=0.66,
        promising=0.76,
    ),
    "slow": Tools(
        cabac=True,
        references=3,
        b_references=2,
        skip_bits=6.0,
        quiet_bits=20.0,
        quiet_size=0.7,
        split_bits=30.0,
        small_bits=20.0,
        follows_fades=True,
        chooses_direct=True,
        fine_rounds=3,
        joint_rounds=1,
        mixes_references=True,
        margin=1.25,
        intra_doubt=0.0,
        intra_hope=2.2,
        intra_margin=1.25,
        intra_modes=4,
        always_tries_4x4=True,
        threshold=0.5,
        promising=0.6,
    ),
}
LIVE_TOOLS = TOOLS | {"fast": Tools(**_FAST | {"quiet_size": 1.3})}
"""Skipping sooner costs 0.04 dB, and wins back the time that the finer steps of `persistence.py` take."""
_SEARCHING = {"skip_bits": 30.0, "quiet_size": 0.9, "split_bits": 120.0, "fine_rounds": 1, "promising": 0.76}
SLOW_LINK_TOOLS = TOOLS | {"fast": Tools(**_FAST | _SEARCHING | {"intra_doubt": 0.2, "intra_hope": 1.6})}
"""Most of `medium`'s search, within the same profile. At 0.33 Mbit/s and 640x360 it gains 0.7 dB."""
