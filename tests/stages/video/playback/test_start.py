"""Streams that start in mid-GOP."""

import re
from itertools import islice

import av
import coding
import judge
import numpy as np
import pytest
import x264
from playing import decoded, marks, pan, panning, pictures_of

from halfpel.pipeline import Decoder, Encoder, decode, inspect_stream
from halfpel.stages.errors import StreamError
from halfpel.stages.mpeg.decoder import runs
from halfpel.stages.video.playback import start

OPTIONS = {
    "h264": ("libx264", {"qmin": 0, "qmax": 51, "x264opts": "keyint=12:scenecut=0:b-adapt=0:slices=2"}),
    "open h264": ("libx264", {"qmin": 0, "qmax": 51, "x264opts": "keyint=12:scenecut=0:b-adapt=0:open-gop"}),
    "mpeg2": ("mpeg2video", {}),
    "mpeg1": ("mpeg1video", {"bf": 0}),
}


def cut_file(path, kind, dropped):
    """Copy a stream without its first pictures. Return the whole."""
    codec, options = OPTIONS[kind]
    whole = pan(36, codec, "mpegts", **options)
    with judge.open_stream(whole) as source, av.open(path, "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        for packet in islice(source.demux(video=0), dropped, 36):
            packet.stream, packet.is_keyframe = stream, True  # or some muxers would drop it
            target.mux(packet)
    return whole


@pytest.mark.parametrize("dropped", [1, 3])
@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
@pytest.mark.parametrize("kind", OPTIONS)
def test_frames_start_at_the_first_keyframe_however_they_are_read(kind, suffix, dropped, tmp_path, caplog):
    path = tmp_path / f"cut.{suffix}"
    whole = decoded(cut_file(path, kind, dropped))
    frames = list(decode(path, strict=True))
    assert x264.same(frames, whole[12:])
    assert frames[0].time == 0 and all(frame.concealed is None for frame in frames)
    (notice,) = caplog.messages
    assert re.search(r"skipped \d+ pictures before its first keyframe", notice)
    assert marks(decode(path, start=0.2)) == marks(frames[5:])
    assert marks(decode(path, reverse=True)) == marks(frames[::-1])
    assert marks(picture.frame for picture in inspect_stream(path)) == marks(frames)


def bare(codec):
    """Headers, and the pictures of a stream with an I picture every 12 and no B pictures."""
    if codec == "h264":
        pictures = [packet.data for packet in x264.coded(30, "bframes=0")[1]]
        return pictures[0][: pictures[0].index(b"\0\0\1\x06")], pictures
    pictures = pictures_of(pan(30, bf=0))
    return pictures[0][: pictures[0].index(b"\0\0\1\xb8")], pictures


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
@pytest.mark.parametrize("with_headers", [0, 1, 7])
def test_a_bare_stream_starts_there_whichever_pictures_have_headers(codec, with_headers, tmp_path, caplog):
    headers, pictures = bare(codec)
    data = b"".join(headers * (index < with_headers) + picture for index, picture in enumerate(pictures[5:]))
    frames = decoded(data, 100, strict=True)
    assert x264.same(frames, decoded(b"".join(pictures))[12:])
    assert caplog.messages == ["the stream starts in mid-GOP: skipped 7 pictures before its first keyframe"]
    (tmp_path / "cut").write_bytes(data)
    assert next(inspect_stream(tmp_path / "cut")).size < len(pictures[12]) + 8


def test_a_far_start_counts_from_the_first_keyframe(tmp_path):
    pictures = pictures_of(pan(140, bf=0, width=32, height=32))
    (tmp_path / "cut.m2v").write_bytes(pictures[0][: pictures[0].index(b"\0\0\1\xb8")] + b"".join(pictures[5:]))
    assert marks(decode(tmp_path / "cut.m2v", start=4.6)) == marks(decode(tmp_path / "cut.m2v"))[115:]


def test_a_stream_without_any_keyframe_says_so_or_starts_in_the_end(monkeypatch):
    headers, pictures = bare("h264")
    data = headers + b"".join(pictures[1:12])
    with pytest.raises(StreamError, match="11 pictures, but no keyframe"):
        decoded(data)
    monkeypatch.setattr(start, "MOST_SKIPPED", 8)
    assert [frame.concealed.any() for frame in decoded(data)] == [True] * 3


@pytest.mark.parametrize(
    ("codec", "has_sei", "first", "shown"),
    [("h264", True, 7, 7), ("h264", True, 4, 7), ("h264", False, 4, 7), ("mpeg2", False, 7, 7), ("mpeg1", False, 4, 7)],
)
def test_an_intra_refresh_is_shown_from_its_start_and_marked_until_whole(codec, has_sei, first, shown, tmp_path):
    packets = coding.encode(panning(24), codec=codec, tune="live", intra_refresh=True, gop=6).packets
    whole, data = (b"".join(packet.data for packet in part) for part in (packets, packets[first:]))
    if codec == "h264" and not has_sei:
        data = re.sub(rb"\x00\x00\x01\x06[^\x80]*\x80", b"", data)
    frames = decoded(data, strict=True)
    assert len(frames) == 24 - shown and x264.same(frames[5:], decoded(whole)[shown + 5 :])
    assert frames[0].concealed[:, 2:].mean() > 0.2 and not frames[0].concealed[:, 0].any()
    assert all(frame.concealed is None for frame in frames[5:])
    (tmp_path / "cut").write_bytes(data)
    assert marks(decode(tmp_path / "cut", start=0.12)) == marks(frames[3:])
    assert np.array_equal(next(decode(tmp_path / "cut", start=0.04)).concealed, frames[1].concealed)
    assert len(list(inspect_stream(tmp_path / "cut"))) == len(frames)


def test_a_strict_decoder_gets_past_a_wrong_slice_before_its_first_keyframe(monkeypatch):
    encoder = Encoder(64, 48, codec="mpeg2", gop=4, bframes=0, preset="fast")
    packets = [packet.data for _ in range(8) for packet in encoder.push(np.zeros((48, 64), np.uint8))]
    packets += [packet.data for packet in encoder.flush()]
    headers = packets[0][: packets[0].index(b"\0\0\1\0")]
    in_no_row = packets[2].replace(b"\0\0\1\1", b"\0\0\1\x96")
    read_run, calls = runs.read_run, iter(range(100))
    monkeypatch.setattr(
        runs, "read_run", lambda *arguments: (next(calls), read_run(*arguments))[1]
    )  # in place of a hang
    decoder = Decoder(strict=True)
    assert len(decoder.push(b"".join([headers, packets[1], in_no_row, *packets[3:]])) + decoder.flush()) == 4
