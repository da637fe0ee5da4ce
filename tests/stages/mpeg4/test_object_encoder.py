"""The encoder of shaped objects. `round_trip` holds its reconstruction to the decoder's."""

import random
from dataclasses import replace

import judge
import numpy as np
import pytest
from objects import blob, blobs, coded, decoded, round_trip, with_alphas

from halfpel.pipeline import Decoder, SettingError
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import U8
from halfpel.stages.mpeg4.objects.edges import extrapolate, masks_of, polygon_sad


def odd_alpha(chance, width, height, number):
    noise, alpha = np.random.default_rng(chance.randrange(1000)), np.zeros((height, width), np.uint8)
    match chance.randrange(7):
        case 0:
            alpha[:] = noise.integers(0, 256, alpha.shape)
        case 1:
            alpha[:] = chance.choice([0, 255])
        case 2:
            alpha[noise.random(alpha.shape) < 0.003] = 255
        case 3:
            alpha[chance.randrange(height) :, chance.randrange(width) :][:20, :30] = 200
        case _:
            alpha[:] = blob(width, height, number, 0.3)
    return alpha


def odd_options(chance, kind):
    options = {"gop": chance.choice([1, 4, 15]), "shape_error": chance.choice([0, 0, 1, 4, 8])}
    if kind == "only":
        return options
    options |= chance.choice([{}, {"q": 1}, {"q": 16}, {"q": 31}, {"bitrate": "300k", "maxrate": "300k"}])
    options |= chance.choice([{}, {"bframes": 4}, {"tune": "live"}, {"intra_refresh": True}, {"matrix": "flat"}])
    resilience = chance.choice([None, "packets", "partitions", "rvlc"]) if kind == "binary" else None
    return options | {"preset": chance.choice(["fast", "medium", "slow"]), "resilience": resilience}


def worst_square(frame, alpha):
    wrong = (frame.alpha > 0) != (alpha >= 128)
    wrong = np.pad(wrong, [(0, -side % 4) for side in wrong.shape])
    return wrong.reshape(len(wrong) // 4, 4, -1, 4).sum((1, 3)).max()


@pytest.mark.parametrize("seed", range(45))
def test_any_shape_comes_back_within_its_tolerance(seed):
    chance, kind = random.Random(seed), ("binary", "grey", "only")[seed % 3]
    size, options = (chance.randint(1, 90), chance.randint(1, 70)), odd_options(chance, kind)
    alphas = [odd_alpha(chance, *size, number) for number in range(6)]
    for frame, alpha in zip(round_trip(with_alphas(alphas), kind, **options)[1], alphas, strict=True):
        if kind != "grey":
            assert worst_square(frame, alpha) <= options["shape_error"]
        elif not options["shape_error"]:
            assert not frame.alpha[alpha == 0].any()


def test_colours_and_grey_shape_are_true_inside():
    frames = blobs(softness=0.3)
    for frame, source in zip(round_trip(frames, "grey", q=2)[1], frames, strict=True):
        inside = source.alpha > 0
        assert judge.psnr(frame.y[inside], source.y[inside]) > 38
        assert judge.psnr(frame.alpha[inside], source.alpha[inside]) > 38


def test_grey_shape_that_is_opaque_stays_so_at_any_quality():
    frames = with_alphas([np.where(blob(96, 80, number) > 0, np.uint8(255), 0) for number in range(5)])
    size, shown = round_trip(frames, "grey", q=27, matrix="mpeg")
    assert all(np.array_equal(frame.alpha, source.alpha) for frame, source in zip(shown, frames, strict=True))
    assert size < round_trip(frames, "binary", q=27, matrix="mpeg")[0] + 60


def test_a_fade_in_a_still_picture_is_not_skipped():
    (still,) = blobs(1)
    frames = [replace(still, time=n / 30, alpha=still.alpha // (1 + (n in (1, 3, 4, 5)))) for n in range(7)]
    for frame, source in zip(round_trip(frames, "grey", q=4)[1], frames, strict=True):
        assert judge.psnr(frame.alpha, source.alpha) > 35


def test_an_object_that_only_a_b_vop_has_gets_its_colours():
    (still,) = blobs(1)
    frames = [replace(still, time=n / 30, alpha=still.alpha * np.uint8(n in (1, 5))) for n in range(7)]
    packets, own = coded(frames, q=2, preset="fast")
    assert [packet.type for packet in packets[:4]] == ["I", "P", "B", "B"] and len(packets[1].data) < 25
    assert [bool(frame.alpha.any()) for frame in decoded(packets)] == [n in (1, 5) for n in range(7)]
    assert judge.psnr(own[1].y[still.alpha > 127], still.y[still.alpha > 127]) > 36


def test_what_is_hidden_has_no_effect():
    frames, others = blobs(), blobs()
    for frame in others:
        frame.y[frame.alpha == 0] ^= 0x55
    assert [packet.data for packet in coded(frames)[0]] == [packet.data for packet in coded(others)[0]]


def test_a_shape_that_only_moves_is_copied_by_vectors():
    shape = np.pad(blob(64, 64, 0), ((0, 16), (0, 48)))
    frames = with_alphas([np.roll(shape, (2 * n, 7 * n), (0, 1)) for n in range(5)])
    assert round_trip(frames, "only")[0] < 0.45 * round_trip(frames, "only", gop=1)[0]


def test_a_larger_error_makes_the_shape_cheaper():
    exact, near, coarse = (round_trip(blobs(), "only", shape_error=error, gop=1)[0] for error in (0, 2, 6))
    assert exact > near > coarse


@pytest.mark.parametrize("options", [{}, {"maxrate": "120k", "bufsize": "30k"}])
def test_the_bitrate_is_kept(options):
    frames = with_alphas([blob(96, 80, abs(number % 16 - 8)) for number in range(45)])
    assert round_trip(frames, bitrate="120k", **options)[0] == pytest.approx(120_000 / 8 * 1.5, rel=0.12)


def test_a_shape_that_takes_more_than_the_bitrate_is_told_of(caplog):
    coded(with_alphas(list(np.random.default_rng(0).integers(0, 256, (3, 48, 48), np.uint8))), bitrate="30k")
    assert caplog.text.count("shape alone takes") == 1


def test_intra_refresh_heals_shape_and_colours():
    packets, own = coded(blobs(14), intra_refresh=True, gop=4, q=4)
    decoder = Decoder(threads=1)
    shown = [frame for packet in packets[:2] + packets[3:] for frame in decoder.push(packet.data)] + decoder.flush()
    assert not np.array_equal(shown[-11].alpha, own[-11].alpha)
    assert np.array_equal(shown[-1].alpha, own[-1].alpha) and np.array_equal(shown[-1].y, own[-1].y)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("binary", "annexes", "F"),
        ("binary", "layers", "temporal"),
        ("binary", "quantiser", np.divide),
        ("grey", "resilience", "packets"),
        ("only", "crf", 4),
        ("only", "bframes", 1),
        ("only", "intra_refresh", True),
        (None, "shape_error", 2),
        ("binary", "shape_error", 9),
    ],
)
def test_what_does_not_go_with_an_object_is_named(kind, name, value):
    with pytest.raises(SettingError, match=name.replace("_", "-")):
        coded(blobs(1), kind, **{name: value})


@kernel
def _sad_then_extrapolate(source: U8, prediction: U8, mask: U8) -> int:
    sad = polygon_sad(source, prediction, mask, 16)
    extrapolate(source, mask)
    return sad


def test_the_kernels_of_the_edge():
    noise = np.random.default_rng(0)
    shape = np.where(noise.random((16, 16)) < 0.4, np.uint8(255), 0)
    shape[8:, :8] = 0
    mask, (coverage,) = masks_of(shape)
    source, prediction = noise.integers(100, 140, (2, len(mask)), np.uint8)
    source[mask == 0], inside = 255, mask > 0
    before = source.astype(int)
    assert _sad_then_extrapolate(source, prediction, mask) == np.abs(before - prediction)[:256][inside[:256]].sum()
    assert (source[inside] == before[inside]).all() and source[:128].min() >= 100 and source[:128].max() < 140
    assert (coverage["transparent"], coverage["is_opaque"]) == (0b100, False)
