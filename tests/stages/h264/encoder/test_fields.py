"""`--interlaced` in H.264."""

import random
from fractions import Fraction
from functools import cache

import annex_c
import coding
import judge
import numpy as np
import pytest
from h264_coding import checked, encode, fields_of_a_pan, frames_of, joined, parsed, woven
from wiring import encoding_stages

from halfpel import pipeline
from halfpel.io import media_sinks
from halfpel.pipeline import Decoder, Encoder
from halfpel.pipeline.analysis.comparing import compare
from halfpel.pipeline.codecs.h264 import CODEC
from halfpel.pipeline.decoding.jobs import decode_to
from halfpel.pipeline.running.loop import drive
from halfpel.stages.h264.encoder.structure.field_choice import FieldChoice
from halfpel.stages.video.coding.parts import Splitting
from halfpel.stages.video.frame import VideoFormat


@cache
def combed(order="top", count=13):
    return woven(fields_of_a_pan(2 * count), order)


def arguments(order="top", size=(160, 96), **options):
    return {"format": VideoFormat(*size, Fraction(25), field_order=order), "interlaced": True, **options}


@pytest.fixture
def mixed(monkeypatch):
    """Frames and pairs of fields follow each other in every order."""
    monkeypatch.setattr(FieldChoice, "prefers_fields", lambda self, plan: random.Random(plan.number).random() < 0.7)


@pytest.mark.parametrize("preset", ["fast", "medium", "slow"])
@pytest.mark.parametrize(
    ("order", "options"),
    [
        ("top", {}),
        ("bottom", {"gop": 6, "matrix": "mpeg"}),
        ("top", {"q": 4, "bframes": 1, "gop": 5, "closed_gop": True}),
        ("bottom", {"tune": "live", "intra_refresh": True, "gop": 5}),
        ("bottom", {"bitrate": "300k", "rate_control": "tm5"}),
    ],
)
def test_ffmpeg_decodes_to_the_encoders_own_pictures(preset, order, options, mixed):
    packets, own = checked(combed(order), **arguments(order, preset=preset, **options))
    assert len(packets) == len(own) and judge.worst_psnr(own, combed(order)) > 26
    assert joined(packets) == joined(encode(combed(order), **arguments(order, preset=preset, threads=3, **options))[0])


@pytest.mark.parametrize("preset", ["fast", "medium"])
def test_fields_save_bytes_where_things_move(preset):
    packets, own = checked(combed(), **arguments(preset=preset, q=28))
    plain, plain_own = encode(combed(), preset=preset, q=28)
    assert len(joined(packets)) < 0.8 * len(joined(plain))
    assert judge.worst_psnr(own, combed()) > judge.worst_psnr(plain_own, combed()) - 0.5
    assert {coded.type for coded in parsed(packets) if coded.second} == {"I", "P", "B"}


def test_what_stands_still_is_coded_as_frames():
    packets, _ = checked(fields_of_a_pan(1) * 6, **arguments())
    assert not any(coded.second for coded in parsed(packets))
    assert all(frame.interlaced_frame for frame in judge.decode_frames(joined(packets), "h264"))


def test_fields_have_weights_in_a_fade():
    fields = [
        tuple((plane * (1 - n / 24)).astype(np.uint8) for plane in each) for n, each in enumerate(fields_of_a_pan(18))
    ]
    pictures = parsed(checked(woven(fields), **arguments(bframes=0, q=26))[0])
    assert any(
        coded.second and coded.header.weights is not None and coded.second.header.weights is not None
        for coded in pictures
    )


@annex_c.needs_ffmpeg
@pytest.mark.parametrize(("order", "frame", "fields"), [("top", 3, [1, 2]), ("bottom", 4, [2, 1])])
def test_headers_say_how_fields_are_shown(order, frame, fields, mixed):
    packets, _ = encode(combed(order), **arguments(order, tune="live"))
    units = annex_c.access_units(joined(packets))
    expected = [value for coded in parsed(packets) for value in (fields if coded.second else [frame])]
    assert [unit["pic_struct"] for unit in units] == expected and set(expected) == {frame, *fields}
    assert (units[0]["profile_idc"], units[0]["level_idc"], units[0]["frame_mbs_only_flag"]) == (77, 21, 0)
    decoder = Decoder(strict=True)
    assert [[each.format.field_order for each in decoder.push(packet)] for packet in packets] == [[order]] * len(
        packets
    )


@pytest.mark.parametrize(("rate", "options", "level"), [(30, {}, 40), (30, {"crf": 5}, 41), (60, {}, 62)])
def test_only_some_levels_allow_fields(rate, options, level, caplog):
    encoder = Encoder(1920, 1080, rate, codec="h264", interlaced=True, tune="live", **options)
    with judge.open_stream(joined(encoder.push(np.zeros((1080, 1920), np.uint8))), "h264") as container:
        found = container.streams.video[0].codec_context
        assert (found.level, found.height) == (level, 1080)
    assert ("No level of H.264 allows fields" in caplog.text) == (level > 41)


def test_no_field_passes_min_cr(monkeypatch):
    """Level 3.1 lets a field of this size take 96 bytes of each macroblock that a decoder gets through in its time."""
    monkeypatch.setattr(FieldChoice, "prefers_fields", lambda self, plan: True)
    pictures = [coding.noise(1280, 704, 0)]
    packets, _ = encode(
        pictures, **arguments(size=(1280, 704), crf=28, tune="psnr", preset="fast", maxrate="14M", bufsize="2500k")
    )
    assert parsed(packets)[0].header.parameters.sequence.level == 31
    assert 0.5 < len(packets[0].data) / (96 * 3520 / 2) <= 1


def test_the_first_field_leaves_as_a_part():
    stages = encoding_stages(**arguments(codec="h264", tune="live", q=30))
    stages[-2].splitting = Splitting(parts=3)
    parts = list(drive(frames_of(combed(), arguments()["format"]), stages))
    assert joined(parts) == joined(encode(combed(), **arguments(tune="live", q=30))[0])
    assert [part.is_unfinished for part in parts[-2:]] == [True, False] and parts[-1].data.startswith(b"\0\0\0\1\x09")


def test_a_q_map_has_the_fields_in_its_even_and_odd_rows(monkeypatch):
    monkeypatch.setattr(FieldChoice, "prefers_fields", lambda self, plan: True)
    noise, q_map = np.random.default_rng(3), np.array([[12, 30], [20, 14], [25, 13], [10, 22]])
    encoder = Encoder(32, 64, 25, codec="h264", tune="live", interlaced=True)
    (coded,) = parsed(encoder.push(noise.integers(64, 192, (64, 32, 3), np.uint8), q_map=q_map))
    found = [each.picture.macroblocks["qp"].tolist() for each in coded.pictures]
    assert found == [q_map[parity::2].ravel().tolist() for parity in range(2)]


def test_a_stage_after_transform_sees_both_fields():
    stages = encoding_stages(**arguments(codec="h264", q=30, bframes=0))
    coded = list(drive(frames_of(combed(), arguments()["format"]), stages[:-1]))
    ours, read = (CODEC.maps(each) for each in (coded[3], parsed(list(drive(coded, stages[-1:])))[3]))
    assert coded[3].header.is_field and np.array_equal(ours.block_motion, read.block_motion, equal_nan=True)


def source_file(path, order, height=96):
    frames = woven(fields_of_a_pan(20, height), order)
    planes = b"".join(b"FRAME\n" + b"".join(plane.tobytes() for plane in frame) for frame in frames)
    path.write_bytes(f"YUV4MPEG2 W160 H{height} F25:1 I{order[0]} C420mpeg2\n".encode() + planes)
    return path


@pytest.mark.parametrize(("name", "order"), [("a.mp4", "top"), ("a.ts", "bottom"), ("a.264", "bottom")])
def test_files_keep_the_sources_field_order_only_when_asked(name, order, tmp_path):
    source, path = source_file(tmp_path / "in.y4m", order), tmp_path / name
    pipeline.encode(source, path, codec="h264", interlaced=True)
    frames, ours = judge.decode_frames(path), list(pipeline.decode(path))
    assert len(frames) == 10 and all(frame.interlaced_frame for frame in frames)
    assert judge.worst_psnr(map(judge.planes, frames), map(judge.planes, ours)) == np.inf
    assert [(frame.format.field_order, round(25 * frame.time)) for frame in ours] == [(order, n) for n in range(10)]
    pipeline.encode(source, path, codec="h264", overwrite=True)
    assert not any(frame.interlaced_frame for frame in judge.decode_frames(path))


def test_a_field_of_an_odd_size_is_padded_with_a_notice(tmp_path, caplog):
    source = source_file(tmp_path / "in.y4m", "top", height=70)
    pipeline.encode(source, tmp_path / "a.mp4", interlaced=True, q=10)
    assert judge.decode(tmp_path / "a.mp4")[0][0].shape == (72, 160) and "padded to 160x72" in caplog.text


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_decode_writes_interlaced_h264_by_itself(name, tmp_path, monkeypatch):
    pipeline.encode(source_file(tmp_path / "in.y4m", "bottom"), tmp_path / "in.m2v")
    monkeypatch.delattr(media_sinks, "FrameWriter")
    decode_to(tmp_path / "in.m2v", tmp_path / name)
    assert {frame.format.field_order for frame in pipeline.decode(tmp_path / name)} == {"bottom"}
    assert judge.worst_psnr(judge.decode(tmp_path / name), judge.decode(tmp_path / "in.m2v")) > 32


def test_a_fields_padding_is_left_out_of_a_comparison(tmp_path):
    source = source_file(tmp_path / "in.y4m", "top", height=70)
    pipeline.encode(source, tmp_path / "a.mp4", interlaced=True, q=10)
    assert compare(source, tmp_path / "a.mp4").psnr_y > 45
