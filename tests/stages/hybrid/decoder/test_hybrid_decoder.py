"""What the decoder does alike for H.261, H.263 and MPEG-4."""

import os
import pickle
import random
import subprocess
import sys
from fractions import Fraction

import fuzz
import judge
import numpy as np
import pytest
from hybrid_streams import NTSC, coded, decoded, marks, pan, stamped

from halfpel.pipeline import Decoder, Mode, Packet, Pipeline, StreamError, count_frames, decode, inspect_stream
from halfpel.pipeline.codecs import registry

KINDS = {
    "h261": ("h261", {}),
    "h263": ("h263", {"ps": 200}),
    "mpeg4": ("mpeg4", {"ps": 60}),
    "mpeg4-b": ("mpeg4", {"bf": 2, "flags": "+mv4+qpel"}),
}
every_kind = pytest.mark.parametrize("kind", KINDS)
without_b = pytest.mark.parametrize("kind", list(KINDS)[:3])


def pictures_of(kind, **more):
    encoder, options = KINDS[kind]
    return list(coded(encoder, **options, **more))


def saved(folder, pictures):
    (folder / "video").write_bytes(b"".join(pictures))
    return folder / "video"


def luma_psnr(frames):
    sources = pan(12, 176, 144)
    return judge.psnr(np.array([each[0] for each in frames]), np.array([each[0] for each in sources[: len(frames)]]))


@every_kind
def test_the_frames_depend_neither_on_cuts_nor_on_threads(kind, tmp_path):
    pictures = pictures_of(kind)
    data, path = b"".join(pictures), saved(tmp_path, pictures)
    whole = marks(decode(path, threads=1, strict=True))
    assert len(whole) == count_frames(path) == 12
    assert marks(decode(path, threads=2)) == marks(decoded(pictures)) == whole
    assert marks(decoded(data[at : at + 61] for at in range(0, len(data), 61))) == whole


@pytest.mark.parametrize("kind", ["h263", "mpeg4"])
def test_a_picture_comes_out_with_its_last_byte(kind):
    decoder = Decoder()
    for picture in pictures_of(kind):
        assert not decoder.push(picture[:-4]) and len(decoder.push(picture[-4:])) == 1


@without_b
def test_times_follow_the_ticks_that_a_picture_skips(kind, tmp_path):
    frames = list(decode(saved(tmp_path, pictures_of(kind, rate=NTSC / 3))))
    assert [frame.time for frame in frames] == pytest.approx([float(3 * index / NTSC) for index in range(12)])
    assert {frame.format.rate for frame in frames} == {NTSC / 3}


@without_b
def test_a_container_s_times_count_before_the_ticks(kind):
    pieces = [Packet(data, 9000 * index**2, rate=Fraction(10)) for index, data in enumerate(pictures_of(kind))]
    assert [frame.time for frame in decoded(pieces)] == pytest.approx([index**2 / 10 for index in range(12)])


@every_kind
def test_random_access_gives_the_frames_of_a_plain_decode(kind, tmp_path):
    path = saved(tmp_path, pictures_of(kind))
    whole, types = marks(decode(path)), [picture.type for picture in inspect_stream(path)]
    assert marks(decode(path, start=0.23)) == whole[7:]
    assert marks(decode(path, reverse=True)) == whole[::-1]
    assert marks(decode(path, only="I")) == [mark for mark, type in zip(whole, types, strict=True) if type == "I"]
    assert types.count("I") >= 2


@every_kind
def test_inspection_adds_up(kind, tmp_path):
    path = saved(tmp_path, pictures_of(kind))
    pictures = list(inspect_stream(path))
    assert marks(picture.frame for picture in pictures) == marks(decode(path))
    assert sum(picture.size for picture in pictures) == path.stat().st_size
    for picture in pictures:
        for predicted, residual, plane in zip(picture.prediction, picture.residual, judge.planes(picture.frame)):  # noqa: B905
            assert ((predicted + residual).clip(0, 255) == plane).all()
        assert 8 * picture.size >= picture.bits.sum() > 4 * picture.size or picture.type == "B"
        assert (picture.q == 6).all() or picture.type == "B"
    moved = next(picture for picture in pictures if picture.type == "P")
    assert np.nanmedian(moved.motion[:, :, 0], axis=(0, 1)).tolist() == [2 * moved.number, moved.number]
    assert set(moved.block_reference[:, :, 0].ravel()) <= {-1, 0}
    assert (pickle.loads(pickle.dumps(moved)).coefficients.y == moved.coefficients.y).all()


def test_a_user_s_stage_may_keep_coded_pictures():
    kept = list(Pipeline.decoder().until("entropy").run(pictures_of("h263")))
    assert [(picture.modes == Mode.INTRA).all() for picture in kept] == [index % 6 == 0 for index in range(12)]


@without_b
def test_a_stream_that_is_joined_starts_at_its_next_keyframe(kind, caplog):
    pictures = pictures_of(kind)
    frames = decoded([pictures[1][50:], *pictures[2:]])
    assert [crc for _, crc in marks(frames)] == [crc for _, crc in marks(decoded(pictures))[6:]]
    assert frames[0].time == 0 and "skipped 4 pictures" in caplog.text


@pytest.mark.parametrize("kind", ["h261", "h263"])
def test_without_any_keyframe_it_starts_from_grey(kind, caplog):
    frames = decoded(pictures_of(kind)[1:6])
    assert len(frames) == 5 and frames[0].concealed.any() and "without a keyframe" in caplog.text


@without_b
def test_the_size_may_change(kind):
    small, large = pictures_of(kind), pictures_of(kind, count=3, size=(352, 288))
    frames = decoded([*small, *large, *small[:2]], strict=True)
    assert [frame.width for frame in frames] == [176] * 12 + [352] * 3 + [176] * 2
    assert [crc for _, crc in marks(frames[12:15])] == [crc for _, crc in marks(decoded(large))]
    assert (np.diff([frame.time for frame in frames]) > 0).all()


@without_b
@pytest.mark.parametrize("lost", ["middle", "start", "end", "all"])
def test_a_loss_keeps_the_count_and_the_times_and_is_well_hidden(kind, lost):
    pieces = stamped(pictures_of(kind))
    data, third = pieces[3].data, len(pieces[3].data) // 3
    head, tail = Packet(data[:third], 3 * 3003), Packet(data[2 * third :], after_loss=True, ends_picture=True)
    tail.pts, pieces[4].after_loss = 3 * 3003 if lost == "start" else None, lost in ("end", "all")
    pieces[3:4] = {"middle": [head, tail], "start": [tail], "end": [head], "all": []}[lost]
    frames, clean = decoded(pieces), decoded(pictures_of(kind))
    assert [frame.time for frame in frames] == pytest.approx([frame.time for frame in clean])
    assert [frame.concealed is not None for frame in frames] == [index == 3 for index in range(12)]
    assert lost in ("all", "start") or not frames[3].concealed.all()
    assert judge.psnr(frames[3].y, clean[3].y) > judge.psnr(clean[2].y, clean[3].y) + 8


@without_b
def test_a_picture_whose_start_code_is_hit_keeps_its_place(kind):
    pictures = pictures_of(kind)
    pictures[3] = b"\x10" + pictures[3][1:]
    frames, clean = decoded([b"".join(pictures)]), decoded(pictures_of(kind))
    assert [frame.time for frame in frames] == pytest.approx([frame.time for frame in clean])
    assert judge.psnr(frames[3].y, clean[3].y) > judge.psnr(clean[2].y, clean[3].y) + 5


def test_where_texture_is_lost_the_motion_and_the_brightness_are_kept():
    pictures = list(coded("mpeg4", data_partitioning=1))
    for index in (3, 6):
        pictures[index] = pictures[index][: len(pictures[index]) * 3 // 4]
    frames, clean = decoded(pictures), decoded(coded("mpeg4", data_partitioning=1))
    assert frames[3].concealed.any() and judge.psnr(frames[3].y, clean[3].y) > 40
    means = [frame.y.reshape(18, 8, 22, 8).mean(axis=(1, 3)) for frame in (frames[6], clean[6])]
    assert frames[6].concealed.any() and abs(means[0] - means[1]).max() < 1.5


@without_b
def test_bit_errors_leave_a_better_picture_than_ffmpeg_s(kind):
    chance, pictures, gains = random.Random(1), pictures_of(kind), []
    for _ in range(6):
        damaged = [bytearray(picture) for picture in pictures]
        for picture in damaged[1:]:
            picture[chance.randrange(60, len(picture) - 4)] ^= 1 << chance.randrange(8)
        data = b"".join(damaged)
        theirs = judge.decode(data, {"mpeg4": "m4v"}.get(kind, kind), strict=False)
        gains.append(luma_psnr([judge.planes(frame) for frame in decoded([data])][:12]) - luma_psnr(theirs[:12]))
    assert np.mean(gains) > 0


@every_kind
def test_strict_names_the_first_fault_and_gives_the_frames_before_it(kind, tmp_path):
    pictures, frames = pictures_of(kind), []
    pictures[4] = pictures[4][: len(pictures[4]) // 2] + b"\0\x20" * 3
    with pytest.raises(StreamError, match=r"damage at byte \d+ of the video, picture 5 \([IP]\), macroblock row \d"):
        frames.extend(decode(saved(tmp_path, pictures), strict=True))
    assert len(frames) == 4


@every_kind
def test_the_copier_knows_keyframes_and_puts_headers_before_them(kind):
    pictures, copier = pictures_of(kind), registry.codec_named(KINDS[kind][0]).copier()
    second = next(index for index in range(1, 12) if len(pictures[index]) > 0.8 * len(pictures[0]))
    pictures[second] = pictures[second][max(pictures[second].find(b"\0\0\1\xb6"), 0) :]
    packets = [copier.picture(data, False) for data in pictures[: second + 1]]
    assert [packet.keyframe for packet in packets] == [True, *[False] * (second - 1), True]
    assert len(decoded([packets[-1].data], strict=True)) == 1


@pytest.mark.parametrize(
    ("name", "count"),
    [("h263/h263_tmn_annex_g.263", 11), ("mpeg4/xvid_packed_b.avi", 15), ("h263/h263_phone.3gp", 222)],
)
def test_real_files_are_counted_inspected_and_sought_alike(corpus, name, count):
    frames, path = list(decode(corpus / name, threads=2)), corpus / name
    assert len(frames) == count_frames(path) == len(list(inspect_stream(path))) == count
    assert marks(decode(path, start=frames[-5].time)) == marks(frames[-5:])
    assert marks(decode(path, reverse=True, frames=11)) == marks(frames[:-12:-1])


def test_mutated_streams_with_every_access_checked():
    command = [sys.executable, fuzz.__file__, "450", "0", "hybrid"]
    done = subprocess.run(command, env=os.environ | {"HALFPEL_CHECKED": "1"}, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "450 inputs, 0 failures\n"), done.stdout + done.stderr
