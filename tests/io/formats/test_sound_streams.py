"""The sound that the transport and program stream demuxers hand on."""

import os
import random
import shutil
import subprocess
from fractions import Fraction

import av
import judge
import numpy as np
import pytest
from containers import coded, demux, joined, mutated

from halfpel.io.formats import pes
from halfpel.io.formats.sound_frames import codec_of, frames_of
from halfpel.io.formats.ts import tables
from halfpel.io.formats.ts.sound_types import sound_type
from halfpel.pipeline.decoding.jobs import decode_to
from halfpel.stages.errors import HalfpelError

RATE = 48_000


def film(path, *codecs, layout="stereo", options=None):
    """A second of video, with a track of each codec. Every channel has a tone of its own."""
    channels = av.AudioLayout(layout).nb_channels
    tones = 6000 * np.sin(2 * np.pi * np.outer(np.arange(RATE) / RATE, 100 + 110 * np.arange(channels)))
    with av.open(str(path), "w", options=options) as container:
        video = container.add_stream("mpeg2video", 25, width=32, height=32)
        tracks = [container.add_stream(codec, RATE, layout=layout) for codec in codecs]
        for index, part in enumerate(np.split(tones.astype(np.int16), 25)):
            picture = av.VideoFrame.from_ndarray(np.full((32, 32, 3), 9 * index, np.uint8), "rgb24")
            picture.pts = index
            container.mux(video.encode(picture))
            for track in tracks:
                frame = av.AudioFrame.from_ndarray(part.reshape(1, -1), "s16", layout)
                frame.sample_rate, frame.pts, frame.time_base = RATE, index * len(part), Fraction(1, RATE)
                container.mux(track.encode(frame))
        container.mux([packet for stream in (video, *tracks) for packet in stream.encode()])
    return path


def sound_of(data, size=1 << 24):
    pieces = []
    demux(data, size, sound=pieces.append)
    return pieces


def samples(frames):
    planar = av.AudioResampler("fltp")
    return np.concatenate([each.to_ndarray() for frame in frames for each in planar.resample(frame)], axis=1)


def played(pieces):
    decoder = av.CodecContext.create(pieces[0].codec, "r")
    decoder.extradata = pieces[0].configuration or None
    decoder.open()
    if pieces[0].configuration or pieces[0].codec == "pcm_dvd":
        packets = [av.Packet(piece.data) for piece in pieces]
    else:
        packets = [packet for data in [*(piece.data for piece in pieces), None] for packet in decoder.parse(data)]
    return samples(frame for packet in packets for frame in decoder.decode(packet))


def assert_is_ffmpegs(path):
    pieces = sound_of(path.read_bytes())
    assert sound_of(path.read_bytes(), 100) == pieces
    with judge.open_stream(path) as container:
        frames = list(container.decode(audio=0))
    ours, theirs = played(pieces), samples(frames)
    assert pieces[0].pts == pytest.approx(frames[0].pts, abs=2400)
    assert ours.shape[1] >= RATE and len(ours) == len(theirs)
    lags = range(ours.shape[1] - theirs.shape[1] + 1)  # FFmpeg may trim the encoder's delay and padding
    assert min(abs(ours[:, lag:][:, 9000:9500] - theirs[:, 9000:9500]).max() for lag in lags) < 0.002


@pytest.mark.parametrize(
    "case",
    [
        *(f"{codec}.m2ts" for codec in ("mp2", "mp3", "aac", "ac3", "eac3", "libopus", "pcm_bluray")),
        *(f"{codec}.ts" for codec in ("mp3", "aac", "eac3", "libopus")),
        *("pcm_dvd.vob", "ac3.vob", "mp3.mpg"),
    ],
)
def test_the_sound_is_what_ffmpeg_reads(case, tmp_path, caplog):
    path = film(tmp_path / case, case.split(".")[0])
    assert_is_ffmpegs(path)
    decode_to(path, tmp_path / "out.mkv")
    with judge.open_stream(tmp_path / "out.mkv") as container:
        assert samples(container.decode(audio=0))[0, 9000:39_000].std() == pytest.approx(0.13, abs=0.01)
    assert "sound" not in caplog.text


@pytest.mark.parametrize("layout", ["mono", "3.0", "quad", "5.0", "5.1", "7.1"])
def test_opus_has_its_channels_in_their_places(layout, tmp_path):
    assert_is_ffmpegs(film(tmp_path / "a.ts", "libopus", layout=layout))


@pytest.mark.parametrize("name", ["a.ts", "a.m2ts"])
def test_aac_in_latm(name, tmp_path):
    assert_is_ffmpegs(film(tmp_path / name, "aac", options={"mpegts_flags": "latm"}))


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="PyAV lacks these encoders, and there is no ffmpeg program")
@pytest.mark.parametrize("case", ["dca.ts", "dca.m2ts", "dca.vob", "s302m.ts", "truehd.ts", "truehd.m2ts"])
def test_the_sound_that_only_the_ffmpeg_program_writes(case, tmp_path):
    source = film(tmp_path / "in.mkv", "pcm_s16le")
    options = ["-c:v", "copy", "-c:a", case.split(".")[0], "-strict", "-2"]
    subprocess.run(["ffmpeg", "-v", "error", "-i", source, *options, tmp_path / case], check=True)
    assert_is_ffmpegs(tmp_path / case)


@pytest.mark.parametrize(
    ("stream_type", "descriptors", "program", "codec"),
    [
        (0x06, b"\x0a\4eng\0\x6a\1\0", b"", "ac3"),
        (0x06, b"\x7b\0", b"", "dts"),
        (0x06, b"\x7f\1\x15", b"", "foreign"),
        (0x06, b"\5\4Opus\x7f\2\x80\x81", b"", "foreign"),
        (0x06, b"\x59\0", b"", None),  # subtitles
        (0x06, b"\5\4KLVA", b"", None),
        (0x86, b"", b"\5\4CUEI", None),  # splice points
        (0x86, b"", b"\5\4HDMV", "dts"),
        (0x80, b"", b"", None),
    ],
)
def test_what_the_tables_say(stream_type, descriptors, program, codec):
    assert sound_type(stream_type, descriptors, program).codec == codec


def test_sound_that_is_left_out_gets_a_notice(tmp_path, caplog):
    assert not sound_of(film(tmp_path / "flac.ts", "flac").read_bytes())
    assert caplog.messages == ["the stream's sound is left out; halfpel does not know its codec"]
    for name in "two.m2ts", "two.vob":
        caplog.clear()
        data = film(tmp_path / name, "mp2", "ac3").read_bytes()
        demux(data)
        assert not caplog.messages
        assert len({piece.codec for piece in sound_of(data)}) == 1
        assert caplog.messages == ["the stream has several sound tracks, and all but one are left out"]


def program_stream(*packets):
    video = joined(coded(3)[1])
    packets = [(0xE0, video[:2000]), *packets]
    pack = bytes.fromhex("000001ba4400040004010189c3f8")
    return b"".join(
        pack
        + (pes.mpeg2_header(id, len(data), 0, None) if id != 0xBC else b"\0\0\1\xbc" + len(data).to_bytes(2))
        + data
        for id, data in packets
    )


def test_a_cameras_stream_map_names_its_sound(caplog):
    def stream_map(stream_type):
        return 0xBC, b"\xe0\xff\0\0\0\x08\x02\xe0\0\0" + bytes((stream_type, 0xC0, 0, 0)) + tables.crc32(b"")

    assert [piece.codec for piece in sound_of(program_stream(stream_map(0x0F), (0xC0, bytes(9))))] == ["aac"]
    assert not caplog.text and not sound_of(program_stream(stream_map(0x90), (0xC0, bytes(9))))
    assert "does not know its codec" in caplog.text


def test_ac3_without_a_substream_header():
    parts = b"\x0b\x77 a frame", b"\x80 and the rest"
    assert [piece.data for piece in sound_of(program_stream(*((0xBD, part) for part in parts)))] == list(parts)


def test_mutated_sound_gives_pieces_or_a_clear_error(tmp_path):
    """HALFPEL_FUZZ sets the number of inputs."""
    names = "mp2.m2ts", "libopus.ts", "pcm_bluray.m2ts", "pcm_bluray.ts", "aac.m2ts", "pcm_dvd.vob"
    originals = [film(tmp_path / name, name.split(".")[0]).read_bytes()[:30_000] for name in names]
    originals.append(program_stream((0xBC, bytes.fromhex("e0ff0000000802e000000fc00000")), (0xC0, bytes(9))))
    chance, rounds, heard = random.Random(0), int(os.environ.get("HALFPEL_FUZZ", 300)), 0
    for _ in range(rounds):
        start = chance.choice((b"", b"\x7f\xff", b"\x7f\xe0\xff", b"\xff\xf1", b"\x56\xe0", b"\0\4", b"\5\4Opus\x7f"))
        noise = start + chance.randbytes(chance.randrange(12))
        sound_type(6, noise, noise)
        for codec in codec_of(noise) or "opus", "s302m":
            assert all(frame in noise for frame, _ in frames_of(codec, noise, b""))
        try:
            heard += bool(sound_of(mutated(chance.choice(originals), chance), None))
        except HalfpelError as error:
            assert "\n" not in str(error)
    assert heard > rounds // 2
