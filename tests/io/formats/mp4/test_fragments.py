"""Fragmented MP4 as it arrives: ours, and FFmpeg's."""

import contextlib
import io
import random

import av
import judge
import pytest
import x264
from containers import cut, demux, mutated, mux, through
from tones import tone

from halfpel.io.frames.testcard import frames_of
from halfpel.pipeline import Decoder, Encoder, HalfpelError, UnsupportedError, encode
from halfpel.stages.video.frame import VideoFormat


def remuxed(data, flags):
    output = io.BytesIO()
    with judge.open_stream(data) as source, av.open(output, "w", format="mp4", options={"movflags": flags}) as copy:
        streams = {stream: copy.add_stream_from_template(stream) for stream in source.streams}
        for packet in source.demux():
            if packet.size:
                packet.stream = streams[packet.stream]
                copy.mux(packet)
    return output.getvalue()


@pytest.fixture(scope="module")
def with_sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("mp4") / "a.mp4"
    encode("testcard", path, format="fmp4", size="64x48", frames=40, audio=tone(path.with_suffix(".wav"), 440, 2))
    return path.read_bytes()


@pytest.mark.parametrize("options", [{"format": "mp4"}, {"format": "fmp4", "tune": "live"}])
def test_a_decoder_takes_what_an_encoder_writes(options):
    packets = through(Encoder(64, 48, **options), frames_of(VideoFormat(64, 48), 40))
    frames = through(Decoder(strict=True), packets)
    assert x264.same(frames, judge.decode(b"".join(packet.data for packet in packets)))
    assert [frame.pts for frame in frames] == [3000 * number for number in range(40)]


def test_a_live_picture_waits_for_nothing():
    encoder, decoder = Encoder(64, 48, format="fmp4", tune="live"), Decoder()
    assert [len(decoder.push(*encoder.push(frame))) for frame in frames_of(VideoFormat(64, 48), 5)] == [1] * 5


@pytest.mark.parametrize("size", [1, None, 1 << 24])
@pytest.mark.parametrize("flags", [None, "", "+default_base_moof", "+omit_tfhd_offset", "+separate_moof", "+cmaf"])
def test_ffmpegs_fragments_in_pieces_of_any_size(with_sound, flags, size):
    data, sound = with_sound if flags is None else remuxed(with_sound, "frag_keyframe+empty_moov" + flags), []
    frames = through(Decoder(strict=True), cut(data, size))
    assert x264.same(frames, judge.decode(with_sound))
    assert [frame.time for frame in frames] == pytest.approx([number / 30 for number in range(40)])
    demux(data, size, sound=sound.append)
    with judge.open_stream(with_sound) as container:
        assert [piece.data for piece in sound] == [bytes(p) for p in container.demux(audio=0) if p.size]
        assert container.streams.audio[0].codec_context.extradata.startswith(sound[0].configuration[:2])


@pytest.mark.parametrize("flags", ["", "faststart", "frag_keyframe"])
def test_a_file_with_an_index_is_refused_with_the_way_out(with_sound, flags, tmp_path):
    with (
        judge.open_stream(with_sound) as source,
        av.open(tmp_path / "a.mp4", "w", options={"movflags": flags or "0"}) as copy,
    ):
        stream = copy.add_stream_from_template(source.streams.video[0])
        for packet in source.demux(video=0):
            if packet.size:
                packet.stream = stream
                copy.mux(packet)
    with pytest.raises(UnsupportedError, match="name"):
        Decoder().push((tmp_path / "a.mp4").read_bytes())


def test_a_stream_that_is_cut_off_gives_what_it_holds():
    description, packets = x264.coded(6, x264.LIVE)
    frames = through(Decoder(), [mux("fmp4", description, packets, live=True)[:-20]])
    assert [frame.concealed is not None for frame in frames] == [False] * 5 + [True]


def test_mutated_boxes_give_video_or_a_clear_error(with_sound):
    chance, survivors = random.Random(6), 0
    headers = [
        at for name in (b"moov", b"trak", b"stsd", b"esds", b"trex", b"moof", b"trun") if (at := with_sound.find(name))
    ]
    for _ in range(1500):
        data = bytearray(mutated(with_sound, chance) if chance.random() < 0.3 else with_sound)
        data[(chance.choice(headers) + chance.randrange(-4, 80)) % len(data)] = chance.choice(
            (0, 1, 255, chance.randrange(256))
        )
        with contextlib.suppress(HalfpelError):
            survivors += bool(demux(bytes(data), chance.choice((None, 1 << 24)), sound=lambda _: None))
    assert survivors > 750
