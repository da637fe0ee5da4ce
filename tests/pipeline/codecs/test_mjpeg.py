import http.client
import subprocess
import sys
from contextlib import closing, contextmanager
from fractions import Fraction
from io import BytesIO

import av
import numpy as np
import pytest
from pictures import by_ffmpeg, by_pillow, photo, psnr, saved
from PIL import Image
from sockets import LOOPBACK, PATIENCE, connect, free_port

from halfpel.io.frames.testcard import frames_of
from halfpel.io.sources import open_frames
from halfpel.pipeline import Decoder, Encoder, SettingError, StreamError, decode, encode
from halfpel.stages.video.frame import BT709, Colour, VideoFormat

CARD = list(frames_of(VideoFormat(150, 86), 12))


def pictures(frames=CARD, **options):
    encoder = Encoder(frames[0].width, frames[0].height, codec="mjpeg", **options)
    return [packet.data for frame in frames for packet in encoder.push(frame)]


def decoded(pieces, **options):
    decoder = Decoder(**options)
    return [frame for piece in pieces for frame in decoder.push(piece)] + decoder.flush()


def limited(frame, format):
    converted = frame.reformat(format=format, src_color_range="JPEG", dst_color_range="MPEG")
    return [np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width] for p in converted.planes]


@pytest.mark.parametrize(("chroma", "preset"), [("420", "fast"), ("422", "slow")])
def test_ffmpeg_and_we_read_the_same_video(tmp_path, chroma, preset):
    path = tmp_path / "a.mjpeg"
    encode("testcard", path, size="150x86", frames=5, fps="30000/1001", q=1, chroma=chroma, preset=preset)
    with av.open(path) as container:
        theirs = list(container.decode(video=0))
    ours = list(decode(path))
    assert [frame.time for frame in ours] == pytest.approx(np.arange(5) * 1001 / 30000)
    for mine, other in zip(ours, theirs, strict=True):
        assert other.format.name == f"yuvj{chroma}p"
        assert min(map(psnr, (mine.y, mine.cb, mine.cr), limited(other, f"yuv{chroma}p"))) > 50
    assert psnr(ours[0].y, CARD[0].y) > 40


def test_colours_are_jpegs_whatever_the_source_has():
    frame = next(frames_of(VideoFormat(320, 176, colour=Colour(BT709, BT709, BT709)), 1))
    frame.y[:], frame.cb[:], frame.cr[:] = 100, 90, 190
    assert np.abs(by_pillow(pictures([frame], q=1)[0]).astype(int) - frame.to_rgb()).max() <= 2


def test_the_shape_of_a_pixel_is_kept():
    (data,) = pictures(list(frames_of(VideoFormat(64, 48, sample_aspect=Fraction(4, 3)), 1)))
    assert decoded([data])[0].format.sample_aspect == Fraction(4, 3)
    with av.open(BytesIO(data), "r") as container:
        assert container.streams.video[0].codec_context.sample_aspect_ratio == Fraction(4, 3)


@pytest.mark.parametrize("size", [1, 7, 1000, 1 << 20])
def test_pieces_of_any_size_and_thumbnails_make_no_difference(size):
    thumbnail = b"Exif\0\0" + saved(photo(8, 8))
    files = [saved(photo(24, 16), exif=thumbnail), saved(photo(9, 30), progressive=True), saved(photo()[..., 0])]
    stream = b"".join(b"--frame\r\nContent-Type: image/jpeg\r\n\r\n" + data + b"\r\n" for data in files)
    frames = decoded(stream[at : at + size] for at in range(0, len(stream), size))
    for frame, data in zip(frames, files, strict=True):
        assert psnr(frame.y, limited(by_ffmpeg(data), "yuv420p")[0]) > 48


def test_a_picture_comes_out_with_its_last_byte():
    decoder = Decoder()
    assert [len(decoder.push(data)) for data in pictures()] == [1] * len(CARD)


@pytest.mark.parametrize("suffix", ["avi", "mov", "mkv"])
def test_ffmpegs_files_are_decoded_at_their_rate(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    with av.open(path, "w") as container:
        stream = container.add_stream("mjpeg", 10, width=54, height=38, pix_fmt="yuvj444p", bit_rate=10**7)
        for shift in range(4):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.roll(photo(54, 38), shift, 1))))
        container.mux(stream.encode())
    with av.open(path) as container:
        for ours, theirs in zip(decode(path), container.decode(video=0), strict=True):
            assert ours.time == pytest.approx(theirs.time) and psnr(ours.y, limited(theirs, "yuv444p")[0]) > 38


def test_starting_anywhere_and_playing_backwards(tmp_path):
    path = tmp_path / "a.mjpeg"
    path.write_bytes(b"".join(pictures(fps=10)))
    whole = [(frame.time, frame.y.tobytes()) for frame in decode(path)]
    assert [(frame.time, frame.y.tobytes()) for frame in decode(path, start=0.5)] == whole[5:]
    assert [(frame.time, frame.y.tobytes()) for frame in decode(path, reverse=True)] == whole[::-1]


def test_damage_is_concealed_from_the_picture_before():
    first, second, third, fourth = pictures(CARD[:4])
    stream = [
        first,
        second[: len(second) * 2 // 3],
        third[:200].replace(b"\xff\xc0", b"\xff\xc5") + third[200:],
        fourth,
    ]
    frames, whole = decoded(stream), decoded([first, second, third, fourth])
    assert frames[1].concealed[-1].all() and not frames[1].concealed[0].any() and frames[2].concealed.all()
    assert np.array_equal(frames[1].y[:16], whole[1].y[:16]) and np.array_equal(frames[1].y[80:], whole[0].y[80:])
    assert np.array_equal(frames[3].y, whole[3].y)
    with pytest.raises(StreamError, match="cut short"):
        decoded(stream, strict=True)


def test_rates(caplog):
    clip = list(frames_of(VideoFormat(150, 86), 60))
    for bitrate in (500_000, 1_200_000):
        assert 4 * sum(map(len, pictures(clip, bitrate=bitrate))) == pytest.approx(bitrate, rel=0.03)
    assert 400_000 < 8 * 30 * max(map(len, pictures(clip, crf=1, maxrate="500k"))) <= 500_000
    assert not caplog.records
    pictures(bitrate="10k")
    assert caplog.text.count("too low") == 1


def test_q_4_is_quality_75():
    assert Image.open(BytesIO(pictures(q=4)[0])).quantization == Image.open(BytesIO(saved(photo()))).quantization


@pytest.mark.parametrize(
    ("destination", "options", "words"),
    [
        ("a.ts", {"codec": "mjpeg"}, "in .mjpeg"),
        ("a.mjpeg", {"format": "ts"}, "no program or transport"),
        ("a.mjpeg", {"codec": "mpeg2"}, "names a stream of Motion JPEG"),
        ("a.mjpeg", {"bframes": 1}, "--bframes"),
        ("a.mjpeg", {"roi": np.ones((2, 2))}, "--roi"),
        (f"rtp://{LOOPBACK}:9", {"codec": "mjpeg"}, "only over tcp"),
    ],
)
def test_refusals(tmp_path, monkeypatch, destination, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SettingError, match=words):
        encode("testcard", destination, size="64x48", frames=1, **options)
    assert not list(tmp_path.iterdir())


@contextmanager
def serving(*arguments):
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "halfpel.scripts.main",
        "serve",
        "testcard",
        "--codec",
        "mjpeg",
        "--size",
        "150x86",
    ]
    with subprocess.Popen([*command, "--port", str(port), *arguments]) as server:
        try:
            connect(port).close()
            yield port
        finally:
            server.terminate()


def test_serve_gives_multipart_to_ffmpeg_and_to_allowed_names():
    def answer(path, **headers):
        with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=PATIENCE)) as connection:
            connection.request("GET", path, headers=headers)
            with connection.getresponse() as response:
                return response.status, dict(response.getheaders())

    with serving("--allow-origin", "http://friend.example") as port:
        with av.open(f"http://{LOOPBACK}:{port}/stream", format="mpjpeg", timeout=PATIENCE) as container:
            frames = [frame for _, frame in zip(range(3), container.decode(video=0), strict=False)]
        assert all(
            psnr(limited(frame, "yuv420p")[0], card.y) > 30 for frame, card in zip(frames, CARD[:3], strict=True)
        )
        status, headers = answer("/stream", Origin="http://stranger.example")
        assert status == 200 and headers["Content-Type"].startswith("multipart/x-mixed-replace; boundary=")
        assert "Access-Control-Allow-Origin" not in headers
        assert (
            answer("/stream", Origin="http://friend.example")[1]["Access-Control-Allow-Origin"]
            == "http://friend.example"
        )
        assert answer("/stream", Host="stranger.example")[0] == 403
        assert (answer("/")[0], answer("/other")[0]) == (200, 404)


def test_as_a_source_it_keeps_its_rate(tmp_path):
    (tmp_path / "a.mjpeg").write_bytes(b"".join(pictures(fps=50)))
    with open_frames(tmp_path / "a.mjpeg") as source:
        assert source.format.rate == 50 and [picture.time for picture in source.items][-1] == pytest.approx(11 / 50)
