"""Pictures that threads read in batches are those that the plain parser gives."""

import random

import numpy as np
import pytest
import random_h264
import x264
from containers import cut, joined, through

from halfpel.pipeline import UnsupportedError, decode, inspect_stream
from halfpel.stages.h264.decoder import batching
from halfpel.stages.h264.decoder.parser import Parser
from halfpel.stages.h264.inspection import inspector
from halfpel.stages.jit.calls import CallQueue
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.packet import Packet


def summary(coded):
    maps = inspector.maps_of(coded)
    arrays = maps.block_motion, maps.modes, maps.coefficients.y, coded.picture.macroblocks["slots"]
    return coded.order, coded.follows_loss, [array.tobytes() for array in arrays]


def batch_parser():
    parser = batching.BatchParser(Workers(3))
    parser.batches = True
    return parser


@pytest.mark.parametrize("parameters", ["direct=temporal:bframes=5", "cabac=0", "slice-max-size=900"])
def test_they_are_the_same_with_damage_too(parameters):
    intact, chance = joined(x264.coded(40, parameters)[1]), random.Random(0)
    for lost in [0, *range(1, 1000, 90)]:
        at = chance.randrange(2000, len(intact))
        data = intact[:at] + intact[at + lost :]
        ours, theirs = through(batch_parser(), cut(data, 1000)), through(Parser(), [Packet(data)])
        assert list(map(summary, ours)) == list(map(summary, theirs))
        assert sum(coded.size for coded in ours) == len(data) and all(coded.size > 5 for coded in ours)


@pytest.mark.parametrize("seed", range(24))
def test_fields_after_a_damaged_frame_are_paired_alike(seed):
    units = random_h264.Stream(seed, frames=5, columns=2, lone=(seed % 4,)).data().split(b"\0\0\1")

    def pairs(parser, data):
        return [(each.order, each.follows_loss, each.fields_shown) for each in through(parser, [Packet(data)])]

    for at in (at for at, unit in enumerate(units) if len(unit) > 20):
        data = b"\0\0\1".join([*units[:at], units[at][:-8], *units[at + 1 :]])
        assert pairs(batch_parser(), data) == pairs(Parser(), data)


def test_a_file_is_read_in_batches(tmp_path, monkeypatch):
    posted, post = [], CallQueue.post
    monkeypatch.setattr(CallQueue, "post", lambda *given, **named: posted.append(given) or post(*given, **named))
    (path := tmp_path / "a.264").write_bytes(joined(x264.coded(40)[1]))
    assert sum(np.isfinite(picture.q).all() for picture in inspect_stream(path)) == 40 and len(posted) == 40
    assert len(list(decode(path, threads=2))) == 40 and len(posted) == 3 * 40


def test_pictures_before_a_refusal_still_come():
    refused = b"\0\0\1\x67\xf4\0\x1e\x91\x9b\x28\x28\x3f\x60"  # a sequence of 4:4:4
    packets, parser, pictures = x264.coded(40)[1], batch_parser(), []
    with pytest.raises(UnsupportedError):
        pictures += parser.push(Packet(joined(packets[:5]) + refused * 2 + joined(packets[5:])))
    assert len(pictures) == 5
