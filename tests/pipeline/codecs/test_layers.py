"""H.264's temporal layers, with FFmpeg as the judge of each."""

import re
from fractions import Fraction

import av
import clips
import judge
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from textures import in_colour, pan

from halfpel.pipeline import Decoder, Encoder, HalfpelError, Pipeline, SettingError, decode, encode
from halfpel.scripts.main import run
from halfpel.stages.h264.copier import PictureCopier
from halfpel.stages.h264.syntax.sei import Messages

WIDTH, HEIGHT, COUNT = 160, 96, 34
PATTERN = [0, 2, 1, 2] * COUNT
PICTURES = [in_colour(y) for y in pan(COUNT, 2, 1)]


def packets(before=lambda encoder, number, made: None, **options):
    encoder, made = Encoder(WIDTH, HEIGHT, fps=30, codec="h264", layers="temporal", **options), []
    for number, picture in enumerate(PICTURES):
        before(encoder, number, made)
        made += encoder.push(judge.to_av(picture))
    return [packet for packet in made + encoder.flush() if packet.type]


def joined(chosen):
    return b"".join(packet.data for packet in chosen)


def ours(data):
    decoder = Decoder(strict=True)
    return [judge.planes(frame) for frame in (*decoder.push(data), *decoder.flush())]


def check_each_layer(made):
    whole = judge.decode(joined(made), "h264")
    assert len(whole) == COUNT and judge.worst_psnr(whole, PICTURES) > 24
    for tops in [0] * COUNT, [1] * COUNT, [2] * COUNT, [2, 0, 1, 2, 1, 0, 0, 2] * COUNT:
        groups = np.cumsum([packet.layer == 0 for packet in made])
        kept = [number for number, packet in enumerate(made) if packet.layer <= tops[groups[number]]]
        data, wanted = joined(made[number] for number in kept), [whole[number] for number in kept]
        assert judge.worst_psnr(judge.decode(data, "h264"), wanted) == judge.worst_psnr(ours(data), wanted) == np.inf


@pytest.mark.parametrize("preset", ["fast", "medium", "slow"])
@pytest.mark.parametrize(
    "options", [{}, {"tune": "live"}, {"q": 30}, {"bitrate": "200k"}, {"bitrate": "200k", "maxrate": "200k", "gop": 8}]
)
def test_the_lower_layers_play_alone_and_unchanged(preset, options):
    made = packets(preset=preset, **options)
    assert [packet.layer for packet in made] == PATTERN[:COUNT] and "B" not in [packet.type for packet in made]
    check_each_layer(made)


def test_a_live_picture_leaves_at_once_and_a_keyframe_starts_the_pattern_again():
    def before(encoder, number, made):
        assert len(made) == number
        if number == 6:
            encoder.request_keyframe()

    made = packets(before, tune="live")
    assert [packet.layer for packet in made] == PATTERN[:6] + PATTERN[: COUNT - 6]
    check_each_layer(made)


@pytest.mark.parametrize(("lost", "told", "healed"), [(4, 7, 7), (5, 7, 8), (6, 7, 8), (4, 19, 28)])
def test_a_loss_is_repaired_without_a_keyframe(lost, told, healed):
    def before(encoder, number, made):
        if number == told:
            encoder.controls.report_loss(made[lost].pts)

    made = packets(before, tune="live")
    check_each_layer(made)
    assert [packet.type for packet in made].count("I") == 1
    assert ([packet.layer for packet in made] == PATTERN[:COUNT]) == bool(PATTERN[lost])
    whole, damaged = (
        judge.decode(joined(each), "h264", strict=False) for each in (made, made[:lost] + made[lost + 1 :])
    )
    count = COUNT - healed
    assert judge.worst_psnr(damaged[-count:], whole[-count:]) == np.inf


def test_the_bytes_do_not_depend_on_the_threads(tmp_path):
    clip = clips.moving(tmp_path / "clip.y4m", WIDTH, HEIGHT, 50, codec="wrapped_avframe")
    for threads in 1, 3:
        encode(clip, tmp_path / f"{threads}.264", layers="temporal", threads=threads)
    assert (tmp_path / "1.264").read_bytes() == (tmp_path / "3.264").read_bytes()


@pytest.mark.parametrize("suffix", [".264", ".mp4", ".ts"])
def test_decode_stops_at_a_layer(tmp_path, suffix):
    encode("testcard", path := tmp_path / f"a{suffix}", codec="h264", size="96x64", frames=20, layers="temporal")
    whole = list(decode(path))
    for layer, step in enumerate((4, 2, 1, 1)):
        frames = list(decode(path, layer=layer))
        assert [frame.time for frame in frames] == pytest.approx([frame.time for frame in whole[::step]])
        assert judge.worst_psnr(map(judge.planes, frames), map(judge.planes, whole[::step])) == np.inf
        assert {frame.format.rate * step for frame in frames} == {whole[0].format.rate}
    backwards = [frame.time for frame in decode(path, layer=0, reverse=True)]
    assert backwards == pytest.approx([frame.time for frame in whole[16::-4]])
    assert run(["decode", str(path), str(tmp_path / "half.y4m"), "--layer", "1"]) == 0
    with av.open(tmp_path / "half.y4m") as half:
        assert half.streams.video[0].average_rate == Fraction(15) and len(list(half.decode())) == 10


def test_a_stream_without_layers_is_all_base(tmp_path):
    encode("testcard", path := tmp_path / "a.m2v", size="96x64", frames=5)
    assert [frame.format.rate for frame in decode(path, layer=0)] == [30] * 5


def test_layers_are_also_read_from_prefix_units(tmp_path):
    def with_prefix(packet):
        unit = bytes([0, 0, 0, 1, 14, 0x80, 0x80, packet.layer << 5 | 7, 0x20])
        data, count = re.subn(
            rb"\x00\x00\x00\x01\x06\x0a.*?\x80(?=\x00\x00)", lambda _: unit, packet.data, flags=re.DOTALL
        )
        assert count == 1
        return data

    made = packets(tune="live")
    for units in [packet.data for packet in made], list(map(with_prefix, made)):
        copier = PictureCopier()
        assert [copier.picture(data, False).layer for data in units] == PATTERN[:COUNT]
        (tmp_path / "a.264").write_bytes(b"".join(units))
        assert len(list(decode(tmp_path / "a.264", layer=1))) == COUNT // 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bframes": 2}, "--layers and --bframes"),
        ({"intra_refresh": True}, "--layers and --intra-refresh"),
        ({"interlaced": True}, "--layers and --interlaced"),
        ({"layers": "many"}, "temporal"),
        ({"codec": "mpeg2"}, "use --codec h264"),
    ],
)
def test_what_does_not_go_with_layers_is_named(options, words):
    with pytest.raises(SettingError, match=words):
        Encoder(WIDTH, HEIGHT, **{"codec": "h264", "layers": "temporal"} | options)


class Own:
    name = "own"

    def __init__(self, change=lambda item: None):
        self.change = change

    def push(self, item):
        self.change(item)
        return [item]

    def flush(self):
        return []


def with_own(stage, after):
    pipeline = Pipeline.encoder(WIDTH, HEIGHT, codec="h264", layers="temporal", tune="live")
    pipeline.insert_after(after, stage)
    return list(pipeline.run(map(judge.to_av, PICTURES)))


@pytest.mark.parametrize("after", ["analyse", "reorder", "motion", "adapt", "transform", "entropy"])
def test_layers_pass_through_a_users_stage(after):
    made = with_own(Own(), after)
    assert [(each.layer, each.data) for each in made if each.type] == [
        (each.layer, each.data) for each in packets(tune="live")
    ]


def test_a_users_stage_cannot_break_the_pattern():
    with pytest.raises(HalfpelError, match="which layers must decide"):
        with_own(Own(lambda picture: setattr(picture, "type", "I")), "analyse")


@given(st.binary(max_size=12), st.binary(max_size=6))
def test_any_message_gives_a_possible_layer(body, prefix):
    (messages := Messages()).read(bytes([10, len(body)]) + body + b"\x80")
    assert messages.layer in range(8)
    messages.read_prefix(prefix)
    assert messages.layer in range(8)
