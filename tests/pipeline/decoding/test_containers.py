"""What a container says of its video and its sound reaches `decode`'s frames and files, as it does `encode`'s."""

import itertools
from fractions import Fraction
from io import BytesIO

import av
import clips
import judge
import numpy as np
import pytest
from films import film, heard, number_in, picture, remuxed, shown
from PIL import Image
from pytest import approx

from halfpel.pipeline import Decoder, Encoder, HalfpelError, count_frames, decode, encode, inspect_stream
from halfpel.pipeline.analysis.comparing import compare
from halfpel.pipeline.decoding.jobs import decode_to

both = pytest.mark.parametrize("job", [encode, decode_to])
PHONE = [n / 30 for n in range(30)] + [1 + n / 24 for n in range(24)] + [2 + n / 50 for n in range(25)]
PAUSED = [0, 0.04, 0.08, 0.12, 12.12, 12.16, 12.2]


@both
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.flv"])
def test_a_variable_rate_is_kept(tmp_path, caplog, job, name):
    source = film(tmp_path / name, PHONE, rate=30, sound="aac", beeps=[1.5, 2.3])
    assert job(source, tmp_path / "b.mp4").frames == len(PHONE)
    assert shown(tmp_path / "b.mp4") == (list(range(len(PHONE))), approx(PHONE, abs=0.002))
    assert heard(tmp_path / "b.mp4") == approx(heard(source), abs=0.005)
    result = compare(source, tmp_path / "b.mp4")
    assert result.frames == len(PHONE) and result.worst_psnr_y > 30 and not caplog.text


@both
@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "libx264"), ("a.mkv", "libx264"), ("a.mov", "mjpeg")])
def test_a_long_pause_is_kept(tmp_path, job, name, codec):
    source = film(tmp_path / name, PAUSED, codec=codec)
    assert job(source, tmp_path / "b.mp4").duration == approx(12.24, abs=0.05)
    assert shown(tmp_path / "b.mp4") == (list(range(7)), approx(PAUSED))
    job(source, tmp_path / "b.ts")
    assert shown(tmp_path / "b.ts")[0][-3:] == [4, 5, 6] and shown(tmp_path / "b.ts")[1][-1] == approx(12.2, abs=0.05)


@both
@pytest.mark.parametrize("codec", ["libx264", "mjpeg"])
def test_a_video_that_ends_in_a_pause_keeps_its_length(tmp_path, job, codec):
    count = itertools.count(1)

    def lengthened(packet):
        packet.duration += round(4 / packet.time_base) * (next(count) == 30)
        return packet

    source = remuxed(film(tmp_path / "a.mov", 30, codec=codec), tmp_path / "b.mov", lengthened)
    with av.open(source) as container:
        length = container.duration / av.time_base
    assert length > 5 and job(source, tmp_path / "c.mp4").duration == approx(length)
    assert job(source, tmp_path / "d.mp4", start=4).duration == approx(length - 4)
    assert job(source, tmp_path / "e.mp4", duration=2).duration == approx(2)
    assert job(source, tmp_path / "f.mp4", frames=30).duration == approx(1.2)
    assert len(list(decode(source))) == 30


def test_a_pause_in_fragments_is_kept_too(tmp_path):
    encode(film(tmp_path / "a.mp4", PAUSED), tmp_path / "b.mp4", format="fmp4")
    decoder = Decoder()
    frames = decoder.push((tmp_path / "b.mp4").read_bytes()) + decoder.flush()
    assert [frame.time for frame in frames] == approx(PAUSED)


@both
def test_rounded_timestamps_give_a_constant_rate(tmp_path, job):
    rate = Fraction(30000, 1001)
    job(film(tmp_path / "a.mkv", 40, rate=rate), tmp_path / "b.mp4")
    assert [frame.pts * frame.time_base * rate for frame in judge.decode_frames(tmp_path / "b.mp4")] == list(range(40))


@both
def test_reordered_pictures_that_are_stamped_in_coding_order(tmp_path, job):
    def unordered(packet):
        packet.pts = packet.dts = packet.dts + 2 * packet.duration
        return packet

    job(remuxed(film(tmp_path / "a.mp4", 30), tmp_path / "copied.mp4", unordered), tmp_path / "b.mp4")
    assert shown(tmp_path / "b.mp4") == (list(range(30)), approx(np.arange(30) / 25))


@pytest.mark.parametrize("codec", ["libx264", "mpeg2video", "mjpeg"])
def test_an_edit_list_holds_in_every_codec(tmp_path, codec):
    def earlier(packet):
        step = round(Fraction(8, 25) / packet.time_base)
        packet.pts, packet.dts = packet.pts - step, packet.dts - step
        return packet

    whole = film(tmp_path / "a.mov", 120, codec=codec, sound="aac", beeps=[1])
    source = remuxed(whole, tmp_path / "cut.mov", earlier)
    plain = [(number_in(frame.to_rgb()), frame.time) for frame in decode(source)]
    assert plain == [(8 + n, approx(n / 25)) for n in range(112)]
    for options, wanted in ({"start": 0.08}, plain[2:]), ({"start": 4}, plain[100:]), ({"reverse": True}, plain[::-1]):
        assert [(number_in(frame.to_rgb()), frame.time) for frame in decode(source, **options)] == wanted
    assert [each.time for each in inspect_stream(source)] == [time for _, time in plain]
    assert count_frames(source) == len(plain)
    decode_to(source, tmp_path / "b.mp4")
    assert heard(tmp_path / "b.mp4") == approx([0.68], abs=0.005)


@both
def test_cover_art_is_not_the_video(tmp_path, job):
    Image.new("RGB", (200, 200)).save(cover := BytesIO(), "JPEG")
    with av.open(film(tmp_path / "a.mkv", 5)) as old, av.open(tmp_path / "b.mp4", "w") as new:
        with av.open(BytesIO(cover.getvalue())) as image:
            art = new.add_stream_from_template(image.streams.video[0])
            art.disposition = av.stream.Disposition.attached_pic.value
            packets = [(next(image.demux()), art)]
        video = new.add_stream_from_template(old.streams.video[0])
        for packet, stream in packets + [(packet, video) for packet in old.demux() if packet.size]:
            packet.stream = stream
            new.mux(packet)
    with av.open(tmp_path / "b.mp4") as container:
        assert len(container.streams.video) == 2
    job(tmp_path / "b.mp4", tmp_path / "c.mp4")
    assert shown(tmp_path / "c.mp4")[0] == [0, 1, 2, 3, 4]


@both
@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
def test_the_containers_pixel_shape_and_matrix_count(tmp_path, job, codec):
    def tagged(stream):
        stream.codec_context.sample_aspect_ratio, stream.codec_context.colorspace = Fraction(64, 45), 1
        stream.codec_context.color_primaries = stream.codec_context.color_trc = 1

    job(remuxed(film(tmp_path / "a.mp4", 3, codec=codec), tmp_path / "b.mp4", prepare=tagged), tmp_path / "c.mp4")
    with av.open(tmp_path / "b.mp4") as source, av.open(tmp_path / "c.mp4") as copy:
        assert copy.streams.video[0].sample_aspect_ratio == source.streams.video[0].sample_aspect_ratio != 1
        assert copy.streams.video[0].codec_context.colorspace == 1


@both
def test_a_track_that_appears_in_mid_file_does_no_harm(tmp_path, job):
    data = film(tmp_path / "a.flv", 400).read_bytes()
    sound = bytes((8, 0, 0, 5, 0, 0x3E, 0, 0, 0, 0, 0, 0x3E, 0, 0, 0, 0, 0, 0, 0, 16))  # a tag of PCM, and its length
    (tmp_path / "a.flv").write_bytes(data + sound)
    assert job(tmp_path / "a.flv", tmp_path / "b.mp4", start=15).frames == 25


def flat(path, colours, **options):
    image = np.array(colours, np.uint8).repeat(32, 0)[None].repeat(32, 0)
    return clips.write(path, [image] * 3, codec="libx264", options={"qp": "1"}, **options)


def colours_in(image):
    return np.asarray(image)[16, 16::32].astype(int)


@pytest.mark.parametrize("name", ["b.avi", "b.flv", "b.m1v", "b.mjpeg", "b.mkv", "b.webm", "b.ts"])
def test_a_matrix_is_tagged_or_converted(tmp_path, name):
    green = (40, 180, 60)
    decode_to(flat(tmp_path / "a.mp4", [green], dst_colorspace="itu709", dst_color_range="MPEG"), tmp_path / name)
    assert colours_in(judge.decode_frames(tmp_path / name, strict=False)[0].to_ndarray(format="rgb24"))[0] == approx(
        green, abs=5
    )


@pytest.mark.parametrize("name", ["a.mp4", "a.264"])
def test_full_range_is_kept_or_converted(tmp_path, name):
    colours = np.array([(12, 12, 12), (64, 64, 64), (243, 243, 243), (200, 40, 90)])
    source = flat(tmp_path / name, colours, pixels="yuvj420p", dst_color_range="JPEG")
    frame = next(decode(source))
    assert colours_in(frame.to_rgb()) == approx(colours, abs=2) and (frame.y == judge.decode(source)[0][0]).all()
    for copy in ("b.png", "b.jpg", "b.mp4", "b.y4m", "b.avi", "b.ts"):
        decode_to(source, tmp_path / copy, frames=1)
        image = judge.decode_frames(tmp_path / copy, strict=False)[0].to_ndarray(format="rgb24")
        assert colours_in(image) == approx(colours, abs=4), copy
    encoder = Encoder(frame.width, frame.height, codec="h264", q=4)
    stream = b"".join(packet.data for packet in encoder.push(frame) + encoder.flush())
    assert colours_in(judge.decode_frames(stream, "h264")[0].to_ndarray(format="rgb24")) == approx(colours, abs=4)


@pytest.mark.parametrize(
    ("name", "codec", "sound"),
    [
        ("a.mkv", "libx264", "pcm_s16le"),
        ("a.mov", "libx264", "pcm_alaw"),
        ("a.mkv", "libx264", "flac"),
        ("a.mov", "libx264", "pcm_mulaw"),
        ("a.mov", "libx264", "pcm_s24le"),
        ("a.mov", "libx264", "adpcm_ima_qt"),
        ("a.mxf", "mpeg2video", "pcm_s16le"),
        ("a.avi", "mjpeg", "adpcm_ms"),
        ("a.avi", "mpeg2video", "pcm_u8"),
    ],
)
def test_any_sound_that_pyav_decodes_comes_along(tmp_path, name, codec, sound):
    decode_to(film(tmp_path / name, 25, codec=codec, sound=sound, beeps=[0.5]), tmp_path / "b.mp4")
    assert heard(tmp_path / "b.mp4") == approx([0.5], abs=0.045)


@pytest.mark.parametrize(
    ("pattern", "numbers", "notice"),
    [
        ("%04d.png", [1, 2, 4, 5], "lacks number 3;"),
        ("%04d.png", [1001, 1002, 1003], ""),
        ("%d.png", [0, 9, 10, 100, 2000], "lacks number 1 and 1,995 more"),
        ("[a] 50%%/%02d.bmp", [98, 99, 100], ""),
        ("shot%03d/a.jpg", [7, 8], ""),
    ],
)
def test_every_numbered_image_is_a_frame(tmp_path, monkeypatch, caplog, pattern, numbers, notice):
    monkeypatch.chdir(tmp_path)
    for number in numbers:
        (path := tmp_path / (pattern % number)).parent.mkdir(exist_ok=True)
        Image.fromarray(picture(number)).save(path)
    (tmp_path / "007.png").write_bytes(b"another sequence's")
    encode("./" + pattern, "a.mp4", input_fps=10)
    assert shown("a.mp4") == (numbers, approx(np.arange(len(numbers)) / 10))
    assert notice in caplog.text and bool(notice) == bool(caplog.text)
    with pytest.raises(HalfpelError, match="no such file"):
        encode("%09d.png", "b.mp4")
