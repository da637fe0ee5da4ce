"""The maps of 4x4 blocks, against FFmpeg's exported vectors and against prediction done by hand."""

import re

import av
import compensation
import judge
import numpy as np
import plain_h264
import playing
import pytest
import x264
from containers import joined
from syntax import Stream

from halfpel.pipeline import Mode, decode, inspect_stream

PLAIN = "weightp=0:weightb=0"
EVERY_SIZE = {(16, 16), (16, 8), (8, 16), (8, 8), (8, 4), (4, 8), (4, 4)}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "stream").write_bytes(data)
        return tmp_path / "stream"

    return save


def from_x264(parameters, count=24, **options):
    return joined(x264.coded(count, parameters, **options)[1])


def luma_of(path):
    return [frame.y for frame in decode(path)]


@pytest.mark.parametrize("parameters", ["ref=3:subme=7", "direct=temporal:cabac=0:subme=7", "bframes=0:slices=3"])
def test_every_partition_has_the_vector_that_ffmpeg_exports(saved, parameters):
    """FFmpeg gives one vector to a quadrant, that of its first block, and zero for a list that only others use."""
    path, sizes = saved(from_x264(f"partitions=all:{parameters}", width=176, height=144, qp=18)), set()
    with av.open(path) as container:
        container.streams.video[0].codec_context.options = {"flags2": "+export_mvs"}
        theirs = [frame.side_data.get("MOTION_VECTORS") for frame in container.decode()]
    for picture, vectors in zip(inspect_stream(path), theirs, strict=True):
        unseen = ~np.isnan(picture.block_motion[..., 0])
        for vector in vectors or ():
            row, column = (vector.dst_y - vector.h // 2) // 4, (vector.dst_x - vector.w // 2) // 4
            width, height = picture.partitions[row, column].tolist()
            blocks = np.s_[row : row + min(height, vector.h) // 4, column : column + min(width, vector.w) // 4]
            ours = np.nan_to_num(picture.block_motion[blocks][:, :, int(vector.source > 0)])
            assert (4 * ours == (vector.motion_x, vector.motion_y)).all()
            assert picture.type == "B" or (max(width, 8), max(height, 8)) == (vector.w, vector.h)  # direct ones differ
            unseen[row : row + vector.h // 4, column : column + vector.w // 4, int(vector.source > 0)] = False
            sizes.add((width, height))
        assert not unseen.any()
    assert sizes == EVERY_SIZE


@pytest.mark.parametrize("parameters", ["ref=4:b-pyramid=normal", "open-gop=1:ref=2:direct=temporal", "bframes=16"])
def test_vectors_and_references_lead_to_the_prediction(saved, parameters):
    path = saved(from_x264(f"{PLAIN}:partitions=all:subme=6:{parameters}", 30))
    pictures = list(inspect_stream(path))
    assert compensation.share_of_matches(pictures, [y for y, _, _ in judge.decode(path, "h264")]) == 1
    assert any((picture.block_reference > picture.number).any() for picture in pictures)
    for late, picture in zip(inspect_stream(path, start=0.5, frames=3), pictures[13:], strict=False):
        assert np.array_equal(late.block_reference, pictures[late.number].block_reference) and picture.number > 12


@pytest.mark.parametrize("name", ["h264/MR2_TANDBERG_E.264", "h264/FRExt_MMCO4_Sony_B.264", "h264/CVBS3_Sony_C.jsv"])
def test_long_term_references_and_other_encoders(corpus, name):
    pictures = inspect_stream(corpus / name, frames=50)
    assert compensation.share_of_matches(pictures, luma_of(corpus / name), 8) == 1


@pytest.mark.parametrize("options", [{"mpeg2": False}, {"fields": 0}, {"fields": 1}, {"seed": 1, "fields": 1}], ids=str)
def test_mpeg_vectors_and_references_lead_to_the_prediction(saved, options):
    """Dual prime mixes a second prediction in, so its macroblocks are left out."""
    path, kinds = saved(Stream(**options).data()), set()
    frames, chance = luma_of(path), np.random.default_rng(0)
    for picture in inspect_stream(path):
        is_dual_prime = picture._predicted_by(3)
        for row, column in chance.integers(0, 24, (60, 2)).tolist():
            if not is_dual_prime[row // 4, column // 4]:
                assert compensation.matches(picture, frames, row, column) is not False
        means = picture.block_motion.reshape(6, 4, 6, 4, 2, 2).mean(axis=(1, 3))
        assert np.array_equal(means, picture.motion, equal_nan=True) and (picture.intra_modes == -1).all()
        kinds |= {"halves"} if (picture.partitions == (16, 8)).all(axis=2).any() else set()
        kinds |= {"own frame"} if (picture.block_reference == picture.number).any() else set()
    assert ("halves" in kinds) == options.get("mpeg2", True) and ("own frame" in kinds) == bool(options.get("fields"))


def test_intra_modes_and_prediction_are_the_standards(saved):
    """Modes 0 and 1 repeat the samples above and to the left, in blocks of 4x4 and of 16x16."""
    path = saved(from_x264("no-deblock=1:partitions=all:8x8dct=0:keyint=1", 3, width=176, height=144, qp=30))
    checked = set()
    for picture, (frame, _, _) in zip(inspect_stream(path), judge.decode(path, "h264"), strict=True):
        assert np.array_equal((picture.prediction.y + picture.residual.y).clip(0, 255), frame)
        for row, column in np.argwhere(picture.intra_modes < 2).tolist():
            size, mode = int(picture.partitions[row, column, 0]), int(picture.intra_modes[row, column])
            top, left = 4 * row // size * size, 4 * column // size * size
            edge = frame[top : top + size, left - 1 : left] if mode else frame[top - 1, left : left + size]
            assert (picture.prediction.y[top : top + size, left : left + size] == edge).all()
            checked.add((size, mode))
        assert picture.intra_modes.max() == 8
    assert checked >= {(4, 0), (4, 1), (16, 1)}


def test_pcm_is_all_prediction(saved):
    (picture,) = inspect_stream(saved(plain_h264.headers() + plain_h264.picture(0, 0, luma=77)))
    assert (picture.prediction.y == 77).all() and not picture.residual.y.any()
    assert (picture.intra_modes == -1).all() and (picture.partitions == 16).all()


def test_maps_cover_all_that_cropping_leaves(saved):
    whole = list(inspect_stream(saved(from_x264("", 4))))
    for picture, full in zip(inspect_stream(saved(from_x264("crop-rect=26,10,4,4", 4))), whole, strict=True):
        assert picture.frame.y.shape == (50, 66) and picture.grid_offset == (10, 10)
        assert np.array_equal(picture.block_motion, full.block_motion[:, 4:], equal_nan=True)
        assert np.array_equal(picture.bits, full.bits[:, 1:])
        assert np.array_equal(picture.coefficients.y, full.coefficients.y[:, 16:])
        assert np.array_equal(picture.residual.y, full.residual.y[10:60, 26:92])


def test_a_lost_h264_picture_keeps_its_place(saved):
    packets = x264.coded(10, f"{x264.LIVE}:ref=1:{PLAIN}")[1]
    path = saved(joined(packets[:4] + packets[6:]))
    pictures = list(inspect_stream(path))
    assert [(each.number, each.time) for each in pictures if each.is_lost] == [(4, 0.16), (5, 0.2)]
    assert x264.same([each.frame for each in pictures], list(decode(path)))
    assert (pictures[4].modes == Mode.LOST).all() and pictures[4].size == 0
    assert sorted(each.coding_number for each in pictures) == list(range(10))
    assert [each.block_reference.max() for each in pictures[6:]] == [5, 6, 7, 8]
    assert compensation.share_of_matches(pictures, luma_of(path)) == 1


def test_a_lost_mpeg_picture_keeps_its_place(saved):
    coded = playing.pictures_of(playing.pan(10, bf=0))
    pictures = list(inspect_stream(saved(b"".join([*coded[:3], coded[3][:-40], *coded[5:]]))))
    assert [each.number for each in pictures if each.is_lost] == [4]
    assert [each.block_reference.max() for each in pictures[5:]] == [4, 5, 6, 7, 8]


def test_a_reference_that_is_not_in_the_stream_has_no_number(saved):
    packets = x264.coded(30, f"{x264.LIVE}:intra-refresh=1:ref=1")[1]
    first, second = inspect_stream(saved(joined(packets[12:])), frames=2)
    assert set(first.block_reference.ravel()) == {-1, -2} and set(second.block_reference.ravel()) == {-1, 0}


def test_the_buffer_is_the_one_that_x264_declares(saved):
    data = judge.encode(
        playing.panning(6), "libx264", "h264", qmax=51, b="256k", x264opts="nal-hrd=cbr:vbv-maxrate=256:vbv-bufsize=128"
    )
    assert re.search(rb"nal_hrd=cbr", data)
    pictures = list(inspect_stream(saved(data)))
    assert {(each.buffering.bitrate, each.buffering.bits) for each in pictures} == {(256_000, 128_000)}
    assert [each.buffering.delay for each in pictures] == [pytest.approx(0.45, abs=1e-4), *[None] * 5]  # 90% full
    assert next(inspect_stream(saved(from_x264("", 2)))).buffering is None
