"""Shaped objects through every way into the decoder, and what it does with odd and damaged ones."""

import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import objects
import pytest
from mpeg4_streams import VOP, flipped, frames, parsed

from halfpel.pipeline import (
    Decoder,
    Mode,
    Packet,
    StreamError,
    UnsupportedError,
    count_frames,
    decode,
    encode,
    inspect_stream,
)
from halfpel.pipeline.codecs.mpeg4 import CODEC
from halfpel.pipeline.running.loop import drive
from halfpel.scripts.main import run
from halfpel.stages.hybrid.picture import P_PICTURE
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg4.box import Box
from halfpel.stages.mpeg4.decoder.display import usual_size
from halfpel.stages.mpeg4.decoder.support import require_support
from halfpel.stages.mpeg4.shape.padding import pad
from halfpel.stages.mpeg4.syntax.layer import BINARY, BOX_BITS, GREY, Enhancement, Layer, Sampling
from halfpel.stages.mpeg4.syntax.user_data import size_data

SIZE, COUNT = (96, 80), 9
PLANES = "y", "cb", "cr", "alpha"


@cache
def units(alpha="binary", **options):
    clip = objects.blobs(COUNT, SIZE, 0.4 if alpha == "grey" else 0.01)
    return [packet.data for packet in objects.coded(clip, alpha, **({"gop": 4} | options))[0]]


def saved(tmp_path, pieces):
    path = tmp_path / "object.m4v"
    path.write_bytes(b"".join(pieces))
    return path


def assert_same(ours, theirs):
    for number, (one, other) in enumerate(zip(ours, theirs, strict=True)):
        assert all(np.array_equal(getattr(one, name), getattr(other, name)) for name in PLANES), number


def with_fields(vop, **fields):
    """A VOP's unit with other bits in its header, which are named by where they start."""
    bits = np.unpackbits(np.frombuffer(vop, np.uint8))
    for at, text in fields.values():
        bits[at : at + len(text)] = list(map(int, text))
    return np.packbits(bits).tobytes()


def with_insertion(piece, at, text):
    """Whole bytes, so that the stuffing at its end still fits. `at` counts from the VOP's start code."""
    bits = np.unpackbits(np.frombuffer(piece, np.uint8))
    return np.packbits(np.insert(bits, 8 * piece.index(VOP) + at, list(map(int, text)))).tobytes()


def coded_flag(pieces):
    """The bit of vop_coded, in a VOP of the first second."""
    return 32 + 2 + 1 + 1 + parsed(pieces[0])[0].header.own.stream.layer.time_bits + 1


def moved(pieces, left, top):
    """Each VOP's rectangle by so many pixels."""
    flag, result = coded_flag(pieces), []
    for piece, coded in zip(pieces, parsed(b"".join(pieces)), strict=True):
        before, _, vop = piece.partition(VOP)
        box, at = coded.header.own.vop.box, flag + 1 + (coded.picture.type == P_PICTURE) + 28
        place = {"left": (at, f"{(box.left + left) % 8192:013b}"), "top": (at + 14, f"{(box.top + top) % 8192:013b}")}
        result.append(before + with_fields(VOP + vop, **place))
    return result


@pytest.mark.parametrize("alpha", ["binary", "grey", "only"])
def test_counting_seeking_threads_and_pieces_agree(tmp_path, alpha):
    path = saved(tmp_path, units(alpha))
    whole, decoder, data = list(decode(path, threads=1, strict=True)), Decoder(), path.read_bytes()
    assert count_frames(path) == len(whole) == COUNT
    assert_same(decode(path, threads=3), whole)
    assert_same(
        [each for at in range(0, len(data), 7) for each in decoder.push(data[at : at + 7])] + decoder.flush(), whole
    )
    for first in 2, 5, 8:
        assert_same(decode(path, start=whole[first].time), whole[first:])


@pytest.mark.parametrize(("left", "top"), [(6, 10), (-22, -4), (40, 0)])
def test_an_object_lies_where_its_rectangles_say(tmp_path, left, top):
    path = saved(tmp_path, moved(units("grey"), left, top))
    for picture, before in zip(inspect_stream(path), frames(b"".join(units("grey"))), strict=True):
        there = np.s_[max(top, 0) : SIZE[1] + min(top, 0), max(left, 0) : SIZE[0] + min(left, 0)]
        here = np.s_[max(-top, 0) : SIZE[1] - max(top, 0), max(-left, 0) : SIZE[0] - max(left, 0)]
        assert np.array_equal(picture.frame.alpha[there], before.alpha[here])
        assert np.array_equal(picture.frame.y[there], before.y[here])
        inside = picture.frame.alpha > 0
        assert (np.clip(picture.prediction.y + picture.residual.y, 0, 255) == picture.frame.y)[inside].all()
        rows, columns = (np.argwhere(inside) + picture.grid_offset[::-1]).T // 16
        assert (picture.modes[rows, columns] < Mode.LOST).all()


def test_inspection_tells_the_bits_of_shape(tmp_path, capsys):
    shares = {}
    for alpha in "binary", "grey", "only":
        path = saved(tmp_path, units(alpha))
        pictures = [pickle.loads(pickle.dumps(picture)) for picture in inspect_stream(path)]
        for picture in pictures:
            is_outside = picture.modes == Mode.TRANSPARENT
            has_no_texture = is_outside | (alpha == "only")
            assert (picture.shape_bits > 0).all() and (picture.shape_bits <= picture.bits).all()
            assert np.array_equal(picture.shape_bits[has_no_texture], picture.bits[has_no_texture])
            assert np.array_equal(np.isnan(picture.q), has_no_texture) and not picture.skipped[is_outside].any()
        assert run(["inspect", str(path), "--json"]) == 0
        report = json.loads(capsys.readouterr().out)
        assert [each["shape_bits"] for each in report["pictures"]] == [each.shape_bits.sum() for each in pictures]
        assert sum(each["macroblocks"]["transparent"] for each in report["pictures"]) > 0
        shares[alpha] = report["shape_bits"] / (8 * report["size"])
    assert 0 < shares["binary"] < min(shares["grey"], shares["only"]) < 1
    assert run(["inspect", str(path)]) == 0
    assert f"{shares['only']:.1%} of all bits" in capsys.readouterr().out


def test_a_vop_that_is_not_coded_shows_nothing_and_is_no_reference(tmp_path):
    pieces = units(bframes=0, gop=COUNT)
    flag, whole = coded_flag(pieces), frames(b"".join(pieces))
    time = parsed(b"".join(pieces))[3].header.ticks - 1
    time_bits = flag - 37
    fields = {"time": (flag - 1 - time_bits, f"{time:0{time_bits}b}"), "end": (flag, "00".ljust(8 - flag % 8, "1"))}
    path = saved(tmp_path, [*pieces[:3], with_fields(pieces[3], **fields)[: flag // 8 + 1], *pieces[3:]])
    shown = list(decode(path, strict=True))
    assert not shown.pop(3).alpha.any()
    assert_same(shown, whole)
    assert list(inspect_stream(path))[3].modes.tolist() == [[Mode.TRANSPARENT]]


def test_constant_alpha_scales_what_is_shown_and_not_the_reference():
    pieces = list(units("grey", bframes=0, gop=COUNT))
    whole, at = frames(b"".join(pieces)), coded_flag(pieces) + 2 + BOX_BITS + 1
    pieces[1] = with_fields(with_insertion(pieces[1], at + 1, f"{51:08b}"), flag=(at, "1"))
    whole[1].alpha = whole[1].alpha // 5
    assert_same(frames(b"".join(pieces)), whole)


def test_stuffing_lies_between_a_macroblocks_shape_and_its_texture():
    first = units()[0]
    (coded,) = parsed(first)
    records = coded.picture.macroblocks
    address = np.flatnonzero(records["pattern"])[0]
    at = coded.header.position + records["bits"][:address].sum() + coded.own.shape.babs["bits"][address]
    assert_same(frames(with_insertion(first, at, "000000001" * 8)), frames(first))


def test_packets_outlive_the_header_of_their_vop():
    pieces = units(bframes=0, gop=COUNT, resilience="packets")
    marked = [Packet(pieces[0], pts=0), Packet(pieces[1][20:], pts=3000), Packet(pieces[2], pts=6000)]
    marked[1].after_loss = True
    hit, whole = list(drive(marked, CODEC.decoder(Workers(), False)))[1], frames(b"".join(pieces))[1]
    is_kept = ~hit.concealed.repeat(16, axis=0).repeat(16, axis=1)
    assert hit.concealed[0].any() and hit.alpha[is_kept].any()
    assert np.array_equal(hit.alpha[is_kept], whole.alpha[is_kept]) and np.array_equal(hit.y[is_kept], whole.y[is_kept])


def test_without_our_user_data_the_size_is_a_usual_one(caplog):
    bare = [piece.replace(size_data(*SIZE), b"") for piece in units(bframes=0, gop=1)]
    shown = frames(b"".join(bare))
    assert {(frame.width, frame.height) for frame in shown} == {(176, 144)} and not caplog.text
    assert_same(
        [
            replace(
                each,
                **{name: getattr(each, name)[: 80 >> (len(name) == 2), : 96 >> (len(name) == 2)] for name in PLANES},
            )
            for each in shown
        ],
        frames(b"".join(units(bframes=0, gop=1))),
    )
    assert {frame.width for frame in frames(b"".join(bare[:2] + moved(bare, 160, 0)[2:]))} == {176}
    assert caplog.text.count("leaves the 176x144") == 1
    sizes = {Box(24, 28, 272, 240): (352, 288), Box(14, 2, 176, 144): (176, 144), Box(4000, 0, 32, 32): (4032, 2160)}
    assert {box: usual_size(box) for box in sizes} == sizes


def test_a_rectangle_far_beyond_the_frame_is_damage():
    pieces = list(units(bframes=0, gop=4))
    at = coded_flag(pieces) + 2
    pieces[2] = with_fields(pieces[2], width=(at, "1" * 13), height=(at + 14, "1" * 13))
    with pytest.raises(StreamError, match="over 512 pixels beyond the frame of 96x80"):
        frames(b"".join(pieces))
    shown = frames(b"".join(pieces), strict=False)
    assert shown[2].concealed.any() and np.array_equal(shown[2].alpha, shown[1].alpha)
    assert_same(shown[4:], frames(b"".join(units(bframes=0, gop=4)))[4:])


@pytest.mark.parametrize("options", [{}, {"resilience": "rvlc"}, {"resilience": "packets"}, {"alpha": "grey"}])
def test_damage_is_concealed_and_ends_at_the_next_keyframe(options):
    pieces, chance = units(bframes=0, gop=4, **options), np.random.default_rng(0)
    whole, start, wrong = frames(b"".join(pieces)), 8 * len(pieces[0]), []
    for bit in chance.integers(start + 130, start + 8 * len(pieces[1]), 12).tolist():
        shown = frames(flipped(b"".join(pieces), bit), strict=False)
        assert_same(shown[4:], whole[4:])
        wrong.append(np.mean((shown[1].alpha > 0) != (whole[1].alpha > 0)))
    if_frozen = np.mean((whole[0].alpha > 0) != (whole[1].alpha > 0))
    assert np.mean(wrong) < if_frozen
    cut = frames(b"".join([pieces[0], pieces[1][: len(pieces[1]) // 2]]), strict=False)[1]
    assert cut.concealed[-1].any() and np.mean((cut.alpha > 0) != (whole[1].alpha > 0)) <= if_frozen


def test_rectangular_pictures_may_follow_an_object_even_with_damage(tmp_path):
    encode("testcard", tmp_path / "card.m4v", codec="mpeg4", size=SIZE, frames=2, bframes=0)
    card, shaped = (tmp_path / "card.m4v").read_bytes(), b"".join(moved(units(bframes=0, gop=COUNT), -6, 4)[:-1])
    shown = frames(shaped + card[: card.index(VOP) + 200], strict=False)
    assert [frame.alpha is None for frame in shown] == [False] * (COUNT - 1) + [True]
    assert shown[-1].concealed.any()


SHAPED, TWICE = Layer(width=0, height=0, resolution=25, shape=BINARY), Sampling(2, 1, 2, 1)
SPATIAL = Enhancement(is_temporal=False, sampling=TWICE, shape_sampling=TWICE)
REFUSED = {
    "shape-adaptive DCT": {"adapts_dct": True},
    "depth or disparity": {"shape": GREY, "shape_extension": 2},
    "grey shape with data partitioning": {"shape": GREY, "is_partitioned": True},
    "grey shape in a spatial layer": {"shape": GREY, "enhancement": SPATIAL},
    "only a part of its base": {"enhancement": Enhancement(is_temporal=True, is_partial=True)},
    "takes over its base's shape": {"enhancement": replace(SPATIAL, uses_reference_shape=True)},
    "not twice the size": {"enhancement": replace(SPATIAL, shape_sampling=Sampling(3, 2, 2, 1))},
}


@pytest.mark.parametrize("tool", REFUSED)
def test_other_tools_are_refused_by_name(tool):
    with pytest.raises(UnsupportedError, match=tool):
        require_support(replace(SHAPED, **REFUSED[tool]))


def repeated(line, is_known):
    """7.6.1.1: an unknown sample is the mean of the nearest known ones on its two sides, or the one that there is."""
    known = np.flatnonzero(is_known)
    after = np.searchsorted(known, np.arange(len(line)))
    sides = known[np.clip(after - 1, 0, None)], known[np.clip(after, None, len(known) - 1)]
    return np.where(is_known, line, (line[sides[0]].astype(int) + line[sides[1]] + 1) // 2)


@pytest.mark.parametrize("seed", range(6))
def test_padding_is_the_standards(seed):
    chance = np.random.default_rng(seed)
    plane, mask = chance.integers(0, 256, (48, 64), np.uint8), np.zeros((48, 64), np.uint8)
    mask[16:32, 16:32] = 255 * (chance.random((16, 16)) < 0.02 * 2**seed)
    block, is_known, wanted = plane[16:32, 16:32].copy(), mask[16:32, 16:32] > 0, np.full_like(plane, 128)
    for line in np.flatnonzero(is_known.any(axis=1)):
        block[line] = repeated(block[line], is_known[line])
    block = np.transpose([repeated(column, is_known.any(axis=1)) for column in block.T])
    wanted[16:32, :48], wanted[:, 16:32] = (
        np.pad(block, ((0, 0), (16, 16)), "edge"),
        np.pad(block, ((16, 16), (0, 0)), "edge"),
    )
    pad(plane, mask, 16)
    assert np.array_equal(plane, wanted)
