import contextlib
import io
import os
import random

import av
import judge
import pytest
from containers import LOSS, coded, cut, demux, joined, marked, mutated, mux, noisy_pictures, through, transport_packets
from wiring import demuxer

from halfpel.io.formats.ts import demux as ts_demux
from halfpel.io.formats.ts import tables
from halfpel.stages.errors import HalfpelError, SettingError, StreamError, UnsupportedError

SEQUENCE_HEADER, SEQUENCE_ERROR = b"\0\0\1\xb3", b"\0\0\1\xb4"
VIDEO = 0x100


def ffmpeg_video(source, index=0):
    with judge.open_stream(source) as container:
        streams = [s for s in container.streams.video if s.codec_context and s.codec_context.name.startswith("mpeg")]
        return b"".join(bytes(packet) for packet in container.demux(streams[index]))


def restride(data, before=b"", after=b""):
    return b"".join(before + data[at : at + 188] + after for at in range(0, len(data), 188))


def two_programs():
    """Two recordings' packets in turn, under one PAT."""

    def table(pid, section):
        return (bytes((0x47, 0x40 | pid >> 8, pid & 255, 0x10, 0)) + section).ljust(188, b"\xff")

    streams = [coded(8), coded(8, width=32)]
    head = table(0, tables._section(0, 1, b"\0\7\xe0\x20\0\x09\xe0\x21"))
    body = b""
    for number, pid, stream in zip((7, 9), (0x20, 0x21), streams, strict=True):
        head += table(pid, tables.pmt_section(number, pid + 16, [tables.Entry(2, pid + 16)]))
        for packet in transport_packets(mux("ts", *stream)):
            if packet.pid == VIDEO:
                body += bytes((0x47, packet.raw[1] & 0xE0, pid + 16)) + packet.raw[3:]
    return head + body, [joined(packets) for _, packets in streams]


@pytest.mark.parametrize("size", [1, None, 1 << 20])
@pytest.mark.parametrize("format", ["mpeg2video", "mpegts", "mpeg", "vob", "dvd", "vcd", "svcd"])
def test_ffmpegs_containers_in_pieces_of_any_size(format, size):
    data = judge.encode(noisy_pictures(8), format=format, bf=2)
    assert joined(demux(data, size)) == ffmpeg_video(data)


def test_timestamps_are_ffmpegs():
    data = judge.encode(noisy_pictures(8), format="mpegts", bf=2)
    with judge.open_stream(data) as container:
        expected = [packet.pts for packet in container.demux(video=0) if packet.size]
    assert [piece.pts for piece in demux(data, None) if piece.pts is not None] == expected


@pytest.mark.parametrize("size", [1, None, 1 << 20])
@pytest.mark.parametrize("extra", [{"before": b"GGGG"}, {"before": bytes(4)}, {"after": bytes(16)}])
def test_longer_packets(extra, size):
    description, packets = coded(8)
    assert joined(demux(restride(mux("ts", description, packets), **extra), size)) == joined(packets)


@pytest.mark.parametrize("format", ["es", "ps", "ts"])
def test_a_stream_cut_anywhere_gives_all_from_the_next_keyframe(format):
    description, packets = coded(30)
    data = mux(format, description, packets)
    rest = joined(packets[next(index for index, packet in enumerate(packets) if index and packet.keyframe) :])
    for start in range(1, 3000, 97):
        assert joined(demux(data[start:], None)).endswith(rest)


def test_a_transport_stream_without_tables():
    description, packets = coded()
    data = b"".join(p.raw for p in transport_packets(mux("ts", description, packets)) if p.pid == VIDEO)
    assert joined(demux(data)) == joined(packets)


def test_a_lost_packet_is_marked_and_a_repeated_one_dropped():
    description, packets = coded()
    stream = list(transport_packets(mux("ts", description, packets)))
    whole, lost = joined(packets), stream[5]
    assert joined(demux(b"".join(p.raw for p in [*stream[:6], *stream[5:]]))) == whole
    stage = demuxer()
    pieces = through(stage, cut(b"".join(p.raw for p in stream if p is not lost), None))
    assert marked(pieces) == whole.replace(lost.payload, LOSS)
    assert stage.losses == 1


@pytest.mark.parametrize("size", [1, None, 1 << 20])
def test_sync_is_found_again(size):
    description, packets = coded()
    data = mux("ts", description, packets)
    assert joined(demux(data[: 188 * 9] + b"junk, G and more" * 40 + data[188 * 9 :], size)) == joined(packets)


@pytest.mark.parametrize("format", ["ps", "ts"])
@pytest.mark.parametrize("origin", [0, 10**9])
def test_joined_recordings_run_on(format, origin):
    description, packets = coded(30)
    pieces = demux(mux(format, description, packets) + mux(format, description, packets, origin=origin))
    assert sorted(piece.pts - pieces[0].pts for piece in pieces) == [3600 * index for index in range(60)]


def test_the_video_may_move_to_another_program():
    description, packets = coded()
    other, (video, _) = two_programs()
    assert joined(demux(mux("ts", description, packets) + other)) == joined(packets) + video


def test_programs():
    data, (first, second) = two_programs()
    assert joined(demux(data)) == first
    assert joined(demux(data, program=9)) == second
    with pytest.raises(SettingError, match="no program 8; its programs are: 7, 9"):
        demux(data, program=8)
    with pytest.raises(SettingError, match="only a transport stream"):
        demux(first, program=7)


@pytest.mark.parametrize(
    ("codec", "format", "name"),
    [
        ("libx265", "mpegts", "HEVC"),
        ("libx265", "hevc", "HEVC"),
        ("libx265", "vob", "HEVC"),
        ("mpeg2video", "mov", "QuickTime"),
        ("mpeg2video", "matroska", "Matroska"),
        ("mpeg2video", "avi", "AVI"),
    ],
)
def test_other_codecs_and_files_are_refused_by_name(codec, format, name):
    with pytest.raises(UnsupportedError, match=name):
        demux(judge.encode(noisy_pictures(3), codec, format))


@pytest.mark.parametrize(
    "data", [b"", b"G" * 5000, bytes(5000), random.Random(0).randbytes(1 << 20), b"words\n"], ids=len
)
def test_what_is_no_stream_is_refused(data):
    with pytest.raises(StreamError, match=r"empty|not an MPEG"):
        demux(data)


@pytest.mark.parametrize("format", ["mpegts", "vob"])
def test_sound_alone_is_refused(format):
    output = io.BytesIO()
    with av.open(output, "w", format=format) as container:
        stream = container.add_stream("mp2", 48000)
        frame = av.AudioFrame("s16", "stereo", 48000)
        frame.planes[0].update(bytes(frame.planes[0].buffer_size))
        frame.sample_rate = 48000
        container.mux(stream.encode(frame) + stream.encode())
    with pytest.raises(StreamError, match=r"holds no .*video"):
        demux(output.getvalue())


def test_scrambled_streams_are_refused():
    stream = transport_packets(mux("ts", *coded()))
    with pytest.raises(UnsupportedError, match="scrambled"):
        demux(b"".join(p.raw[:3] + bytes((p.raw[3] | 0x80 * (p.pid == VIDEO),)) + p.raw[4:] for p in stream))
    first, *others = mux("ps", *coded()).split(b"\0\0\1\xe0")
    with pytest.raises(UnsupportedError, match="scrambled"):
        demux(b"\0\0\1\xe0".join([first] + [pes[:2] + bytes((pes[2] | 0x10,)) + pes[3:] for pes in others]))


def test_the_corpus_gives_ffmpegs_video(corpus):
    paths = [path for path in sorted((corpus / "streams").iterdir()) if path.suffix != ".tsv"]
    assert paths
    for path in paths:
        ours, theirs = joined(demux(path.read_bytes())).replace(SEQUENCE_ERROR, b""), ffmpeg_video(path)
        theirs = theirs.replace(SEQUENCE_ERROR, b"")
        assert theirs[theirs.index(SEQUENCE_HEADER) :] in ours, path.name


def test_both_ways_of_finding_runs_agree():
    chance, followed = random.Random(1), bytearray(8192)
    followed[0] = followed[VIDEO] = True
    for _ in range(100):
        data = bytearray(mux("ts", *coded()))
        for _ in range(20):
            data[188 * chance.randrange(len(data) // 188) + chance.randint(1, 3)] ^= 1 << chance.randrange(8)
        arguments = bytes(data), range(0, len(data), 188), followed
        assert list(ts_demux._runs_among_few(*arguments)) == list(ts_demux._runs_among_many(*arguments))


def test_mutated_streams_give_video_or_a_clear_error():
    """HALFPEL_FUZZ sets the number of inputs."""
    chance = random.Random(5)
    originals = [mux(format, *coded(6, codec, 32, 32)) for format in ("ps", "ts") for codec in ("mpeg1", "mpeg2")]
    originals += [two_programs()[0], restride(originals[-1], bytes(4))]
    rounds, survivors = int(os.environ.get("HALFPEL_FUZZ", 1000)), 0
    for _ in range(rounds):
        data = mutated(chance.choice(originals), chance)
        with contextlib.suppress(HalfpelError):
            video = joined(demux(data, chance.choice((None, 1 << 16)), sound=lambda _: None))
            assert len(video) <= len(data)
            survivors += bool(video)
    assert survivors > rounds / 2
