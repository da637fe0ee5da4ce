"""Annex O: the decoder beside the reference software's, and the encoder beside the decoder."""

import lzma
import random

import judge
import numpy as np
import pytest
from layered import KINDS, coded, decoded, same, sources
from numpy.lib.stride_tricks import sliding_window_view

from halfpel.pipeline import Mode, count_frames, decode, inspect_stream
from halfpel.stages.hybrid.layers.encoding import half_size
from halfpel.stages.hybrid.layers.halving import CENTRED, COSITED, halved
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.planes import planes_of


def flat(frame):
    return np.concatenate([plane.ravel() for plane in judge.planes(frame)])


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        ("temporal", (176, 144)),
        ("snr", (176, 144)),
        ("spatial", (352, 288)),
        ("spatial_h", (352, 144)),
        ("spatial_v", (176, 288)),
    ],
)
def test_the_corpus(corpus, kind, size):
    path = corpus / "h263" / f"h263_tmn_annex_o_{kind}.263"
    reference = path.parent / "reference" / f"{path.stem}{'' if kind == 'temporal' else '.enhanced'}.yuv.xz"
    frames = list(decode(path, strict=True))
    assert {(frame.width, frame.height) for frame in frames} == {size}
    theirs = np.frombuffer(lzma.decompress(reference.read_bytes()), np.uint8).reshape(len(frames), -1)
    assert min(judge.psnr(flat(a), b) for a, b in zip(frames, theirs, strict=True)) > 55
    assert count_frames(path) == len(frames)
    assert sum(picture.size for picture in inspect_stream(path)) == pytest.approx(path.stat().st_size, abs=3)


@pytest.mark.parametrize("seed", range(36))
def test_the_decoder_gives_the_encoders_reconstruction(seed):
    chance = random.Random(seed)
    options = {
        "annexes": "".join(letter for letter in "DFIJKST" if chance.random() < 0.4),
        "preset": chance.choice(("fast", "medium", "slow")),
        "tune": chance.choice(("visual", "psnr", "live")),
        **chance.choice(({"q": 1}, {"q": 31}, {"crf": 3}, {"crf": 12}, {"bitrate": "900k", "maxrate": "900k"})),
    }
    if seed % 7 == 0 and "I" not in options["annexes"]:
        options["quantiser"] = lambda coefficients, steps: np.round(coefficients / steps)
    size = chance.choice(((24, 24), (56, 40), (96, 64), (136, 24)))
    packets, pictures = coded(KINDS[seed % 3], sources(size), **options)
    assert same(decoded(packets), pictures)
    data, step = b"".join(packet.data for packet in packets), chance.choice((7, 300, 1 << 20))
    assert same(decoded(data[at : at + step] for at in range(0, len(data), step)), pictures)


def test_ffmpeg_agrees_on_b_pictures():
    """It rounds their means up, and gives the first P picture twice."""
    packets, pictures = coded("temporal", sources((176, 144)), q=6)
    first, _, *rest = judge.decode(b"".join(packet.data for packet in packets), "h263", strict=False)
    assert min(judge.psnr(a[0], b[0]) for a, b in zip([first, *rest], pictures, strict=True)) > 50


@pytest.mark.parametrize("kind", ["spatial", "snr"])
def test_every_way_of_prediction_is_used(kind, tmp_path):
    (path := tmp_path / "a.263").write_bytes(b"".join(each.data for each in coded(kind, sources((96, 64)), q=4)[0]))
    used = {mode for picture in inspect_stream(path) for mode in picture.modes.ravel()}
    assert used >= {Mode.FORWARD, Mode.BACKWARD, Mode.BIDIRECTIONAL}


@pytest.mark.parametrize("kind", ["spatial", "snr"])
@pytest.mark.parametrize("damage", ["lost", "cut", "header"])
def test_the_base_stands_in_for_a_damaged_upper_picture(kind, damage):
    packets, pictures = coded(kind, q=4)
    base, upper = packets[2].by_layer()
    left = {"lost": b"", "cut": upper.data[:40], "header": upper.data[:4] + b"\xff" * 8 + upper.data[12:]}[damage]
    frames = decoded([b"".join(base.data + left if each is packets[2] else each.data for each in packets)], False)
    assert same(frames[:2], pictures[:2]) and same(frames[7:], pictures[7:])
    assert judge.psnr(frames[2].y[:, 32:], pictures[2][0][:, 32:]) > 20 and len(frames) == len(pictures)


def test_a_lost_b_picture_harms_no_other():
    packets, pictures = coded("temporal")
    frames = decoded([packet for packet in packets if packet.pts != 12000], False)
    assert same(frames, pictures[:4] + pictures[5:])


@pytest.mark.parametrize("kind", KINDS)
def test_a_receiver_can_join_at_any_picture(kind):
    packets, pictures = coded(kind)
    parts = [each.data for packet in packets for each in packet.by_layer()]
    for start in range(1, 5):
        assert same(decoded([b"".join(parts[start:])], False)[-2:], pictures[7:])


@pytest.mark.parametrize("taps", [CENTRED, COSITED])
@pytest.mark.parametrize("size", [(8, 8), (56, 40), (64, 32)])
def test_halving_is_its_filter(taps, size):
    large, chance = VideoFormat(*size), np.random.default_rng(0)
    frame = Frame.allocate(large)
    for plane in frame.padded:
        plane[:] = chance.choice([0, 90, 255], plane.shape)
    small = halved(planes_of(frame), large, half_size(large), taps)
    for plane, result in zip(frame.padded, judge.planes(small), strict=True):
        windows = sliding_window_view(np.pad(plane.astype(int), (3, 4), "edge"), (8, 8))[::2, ::2]
        expected = ((windows @ taps @ taps + 2048) >> 12).clip(0, 255)
        assert (result == expected[: len(result), : result.shape[1]]).all()
