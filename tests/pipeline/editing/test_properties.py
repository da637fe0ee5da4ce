"""Any cut of any timing, any spelling of an edit, and any damage to a container."""

import random
from contextlib import suppress

import numpy as np
import pytest
from films import film, number_in, shown
from hypothesis import given, settings
from hypothesis import strategies as st

from halfpel.pipeline import HalfpelError, SettingError, decode, encode
from halfpel.pipeline.decoding.jobs import decode_to
from halfpel.pipeline.settings.playback import Playback

TIMES = np.cumsum([0, *np.random.default_rng(2).choice([0.005, 0.02, 0.04, 0.04, 0.04, 0.1], 150)]).round(3).tolist()


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    return film(tmp_path_factory.mktemp("uneven") / "a.mp4", TIMES)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(first=st.integers(0, 140), count=st.integers(1, 10), miss=st.floats(-0.002, 0.002))
def test_encode_and_decode_cut_at_the_nearest_frame(uneven, first, count, miss):
    cut = {"start": max(TIMES[first] + miss, 0), "duration": TIMES[first + count] - TIMES[first]}
    encode(uneven, uneven.with_name("cut.mp4"), overwrite=True, **cut)
    wanted = list(range(first, first + count))
    assert (
        shown(uneven.with_name("cut.mp4"))[0] == wanted == [number_in(each.to_rgb()) for each in decode(uneven, **cut)]
    )


SPELLINGS = st.text("0123456789xX+-:./ ", max_size=14) | st.lists(st.none() | st.floats() | st.integers(), max_size=5)


@settings(max_examples=400, derandomize=True, deadline=None)
@given(name=st.sampled_from(["start", "duration", "crop", "size", "input_fps"]), value=SPELLINGS)
def test_an_edit_is_understood_or_refused(name, value):
    with suppress(SettingError):
        parsed = getattr(Playback.from_options(**{name: value}), name)
        assert getattr(Playback.from_options(**{name: parsed}), name) == parsed
        assert min(part for part in (parsed if isinstance(parsed, tuple) else [parsed]) if part is not None) >= 0


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.avi"])
@pytest.mark.parametrize("job", [encode, decode_to])
def test_a_damaged_container_gives_a_file_that_plays_or_a_clear_error(tmp_path, name, job, rounds=8):
    whole, chance = film(tmp_path / name, 130, sound="mp2").read_bytes(), random.Random(1)
    written = 0
    for _ in range(rounds):
        data = bytearray(whole[: chance.choice([len(whole), len(whole), chance.randrange(len(whole))])])
        for _ in range(chance.randrange(1, 12)):
            data[chance.choice([1, -1]) * chance.randrange(min(len(data), chance.choice([900, 4000, 10**6])))] = (
                chance.randrange(256)
            )
        (tmp_path / name).write_bytes(data)
        with suppress(HalfpelError):
            done = job(tmp_path / name, tmp_path / "b.mp4", start=chance.choice([0, 4.5]), duration=1, overwrite=True)
            assert len(shown(tmp_path / "b.mp4")[0]) == done.frames
            written += 1
    assert written
