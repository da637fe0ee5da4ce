"""What a few bytes can make the decoder hold."""

import judge
import numpy as np
import plain_h264
import pytest
import x264
from playing import decoded

from halfpel.stages.errors import UnsupportedError
from halfpel.stages.h264.decoder.frames import Reconstructor
from halfpel.stages.h264.decoder.parser import Parser
from halfpel.stages.h264.references import marking
from halfpel.stages.h264.syntax.levels import LEVELS
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.packet import Packet


@pytest.mark.parametrize("skipped", [1024, 3])
def test_pictures_that_skip_or_lose_everything_share_their_memory(skipped):
    pictures = [plain_h264.picture(number, 2 * number, skipped=skipped) for number in range(1, 20)]
    first, *others = decoded(plain_h264.headers(32, 32, 16) + plain_h264.picture(0, 0, luma=77) + b"".join(pictures))
    assert len(others) == 19 and first.y[0, 0] == 77
    assert all(np.shares_memory(frame.y, first.y) for frame in others)
    assert all((frame.concealed is None) == (skipped == 1024) for frame in others)


@pytest.mark.parametrize("parameters", ["direct=temporal", "direct=spatial:no-cabac", "bframes=0"])
def test_a_still_scene_is_bit_exact(parameters):
    y = np.tile(np.arange(640) // 4, (480, 1)).astype(np.uint8)
    scenes = [(each, each[::2, ::2], each[::2, ::2]) for each in (y, y, y, np.roll(y, 2, axis=1)) for _ in range(4)]
    data = judge.encode(scenes, "libx264", "h264", qmin=0, qmax=51, x264opts=f"qp=40:b-adapt=0:weightp=0:{parameters}")
    frames = decoded(data, strict=True)
    assert x264.same(frames, judge.decode(data, "h264"))
    assert any(np.shares_memory(frame.y, frames[0].y) for frame in frames[1:])


@pytest.fixture
def room_for_three(monkeypatch):
    monkeypatch.setattr(marking, "LEVELS", [LEVELS[-1]._replace(stored_macroblocks=3)])
    return plain_h264.headers(references=16) + b"".join(plain_h264.picture(n, 2 * n, luma=10 + n) for n in range(12))


def test_no_more_frames_are_kept_than_the_highest_level_allows(room_for_three):
    parser, reconstructor = Parser(), Reconstructor(Workers())
    for coded in parser.push(Packet(room_for_three)):
        list(reconstructor.push(coded))
    store = reconstructor.store
    assert sorted(planes.y[0, 0] for planes in store.slots.planes if planes is not store.grey) == [18, 19, 20, 21]
    assert decoded(room_for_three + plain_h264.picture(12, 24, skipped=1, back=3))[-1].y[0, 0] == 19


def test_a_stream_that_needs_more_is_refused(room_for_three):
    with pytest.raises(UnsupportedError, match="more than 3 reference frames of 16x16"):
        decoded(room_for_three + plain_h264.picture(12, 24, skipped=1, back=4))
