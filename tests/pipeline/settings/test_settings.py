from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from wiring import settings_of

from halfpel.pipeline.settings.options import Settings
from halfpel.stages.errors import SettingError


def test_defaults_follow_the_tune():
    assert (Settings().preset, Settings().bframes, Settings().gop) == ("medium", 2, 15)
    assert (Settings(tune="live").preset, Settings(tune="live").bframes) == ("fast", 0)
    assert Settings(tune="live", bframes=2).bframes == 2
    assert Settings(intra_refresh=True).bframes == 0


@pytest.mark.parametrize(
    ("name", "given", "stored"),
    [
        ("bitrate", "4M", 4_000_000),
        ("bitrate", "1.15m", 1_150_000),
        ("bufsize", "500K", 500_000),
        ("maxrate", 2e6, 2_000_000),
        ("size", "640X360", (640, 360)),
        ("fps", "29.97", Fraction(30000, 1001)),
        ("fps", 23.976, Fraction(24000, 1001)),
        ("fps", "30", 30),
        ("fps", 12.5, Fraction(25, 2)),
        ("q", np.int64(4), 4),
        ("chroma", 422, "422"),
    ],
)
def test_spellings(name, given, stored):
    settings = Settings(**{name: given})
    assert getattr(settings, name) == stored
    assert replace(settings) == settings


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"q": 0}, "from 1 to 31"),
        ({"q": 2.5}, "whole number"),
        ({"crf": float("nan")}, "--crf"),
        ({"bitrate": "4"}, "like 800k"),
        ({"size": "0x10"}, "--size"),
        ({"fps": "1/0"}, "--fps"),
        ({"q": 4, "bitrate": "1M"}, "--q and --bitrate"),
        ({"q": 4, "maxrate": "1M"}, "use --crf"),
        ({"bitrate": "2M", "maxrate": "1M"}, "below"),
        ({"two_pass": True}, "needs a --bitrate"),
        ({"codec": "mpeg1", "interlaced": True}, "no interlace"),
        ({"intra_refresh": True, "bframes": 1}, "without B"),
        ({"bitrat": "1M"}, "did you mean bitrate"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(SettingError, match=words):
        settings_of(**options)


@given(
    st.sampled_from(["q", "crf", "bitrate", "size", "fps", "gop", "threads", "preset"]),
    st.text("0123456789./xkM- e", max_size=8) | st.floats() | st.integers(),
)
def test_any_value_is_stored_stably_or_refused_by_name(name, value):
    try:
        settings = Settings(**{name: value})
    except SettingError as error:
        assert f"--{name}" in str(error)
    else:
        assert replace(settings) == settings
