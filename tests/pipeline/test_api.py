"""The public API from end to end, with FFmpeg as the judge."""

import asyncio
import io
import os
import subprocess
import sys
import threading
import time
import wave
from dataclasses import replace
from fractions import Fraction

import av
import clips
import judge
import numpy as np
import pytest
import trio
from sockets import in_background

from halfpel.pipeline import Decoder, Encoder, HalfpelError, LatencyMeter, SettingError, decode, encode, open_encoder
from halfpel.pipeline.analysis.comparing import compare
from halfpel.pipeline.decoding.jobs import decode_to
from halfpel.pipeline.running.job import without_warnings
from halfpel.stages.errors import notices

TARGETS = [(codec, suffix) for codec in ("mpeg1", "mpeg2") for suffix in (f".m{codec[-1]}v", ".mpg", ".ts")]
CLIPS = [
    "akiyo_cif.mp4",
    "bikes.mp4",
    "bus_cif.264",
    "flower_720p.264",
    "foreman_cif.mp4",
    "screen_hello_720p.mp4",
    "screen_pdf_1024x768.264",
    "street_1080p.264",
    "tennis_480i.m2v",
    "vtest.avi",
    "webcam_720p.264",
]


def pushed(encoder, images):
    return b"".join(packet.data for packet in [*(p for image in images for p in encoder.push(image)), *encoder.flush()])


def check_both_decoders(path, count=None):
    theirs = judge.decode(path)
    assert judge.worst_psnr(theirs, map(judge.planes, decode(path))) >= 50
    assert count is None or len(theirs) == count
    return theirs


@pytest.mark.parametrize("clip", CLIPS)
@pytest.mark.parametrize(("codec", "suffix"), TARGETS)
def test_ffmpeg_plays_the_corpus(corpus, tmp_path, clip, codec, suffix):
    path = tmp_path / f"a{suffix}"
    done = encode(corpus / "clips" / clip, path, codec=codec, frames=4)
    assert done.frames >= 4 and done.size == path.stat().st_size
    check_both_decoders(path, done.frames)
    assert compare(corpus / "clips" / clip, path).psnr_y > 34


@pytest.mark.parametrize(("codec", "suffix"), TARGETS)
@pytest.mark.parametrize(("size", "count"), [((321, 241), 17), ((17, 17), 5), ((64, 48), 1)])
def test_any_size_and_length_comes_back_with_clean_edges(tmp_path, codec, suffix, size, count):
    source, path = clips.moving(tmp_path / "a.mkv", *size, count), tmp_path / f"a{suffix}"
    encode(source, path, codec=codec, q=2)
    ours = [judge.planes(frame) for frame in decode(path)]
    format = {".m1v": "mpegvideo", ".m2v": "mpegvideo", ".mpg": "mpeg", ".ts": "mpegts"}[suffix]
    assert judge.worst_psnr(ours, judge.decode(path, format, strict=count > 5)) >= 50
    for (y, *_), (original, *_) in zip(ours, judge.decode(source), strict=True):
        assert judge.psnr(y[-1], original[-1]) > 40 and judge.psnr(y[:, -1], original[:, -1]) > 40


def test_bytes_depend_neither_on_threads_nor_on_the_way_of_running(tmp_path):
    source = clips.moving(tmp_path / "a.mkv", 176, 144, 20)

    async def inside_trio():
        async with open_encoder(source, format="ts", threads=1) as packets:
            return b"".join([packet.data async for packet in packets])

    streams = {trio.run(inside_trio), pushed(Encoder(176, 144, 25, format="ts"), judge.decode_frames(source))}
    for threads in (1, 2, 4):
        encode(source, tmp_path / "a.ts", threads=threads, overwrite=True)
        streams.add((tmp_path / "a.ts").read_bytes())
    assert len(streams) == 1


@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
@pytest.mark.parametrize("rate", [5, 12, 15, 27])
def test_rates_that_the_standard_lacks_play_for_as_long(tmp_path, codec, rate):
    encode(clips.moving(tmp_path / "a.mkv", count=rate, rate=rate), tmp_path / "a.ts", codec=codec)
    frames = judge.decode_frames(tmp_path / "a.ts")
    assert (frames[-1].time - frames[0].time) * len(frames) / (len(frames) - 1) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
def test_bt709_keeps_its_colours(tmp_path, codec):
    encode(clips.moving(tmp_path / "a.mkv", dst_colorspace="itu709"), tmp_path / "a.ts", codec=codec, q=2)
    frame = judge.decode_frames(tmp_path / "a.ts")[0]
    assert (frame.colorspace == 1) == (codec == "mpeg2")
    for rgb in (frame.to_ndarray(format="rgb24"), next(decode(tmp_path / "a.ts")).to_rgb()):
        assert judge.psnr(rgb, clips.smooth_rgb(64, 48)) > 35


def test_size_fps_and_frames(tmp_path):
    source = clips.moving(tmp_path / "a.mkv", 128, 72, 30, rate=50)
    encode(source, tmp_path / "a.ts", size="48x48", fps=25, frames=12)
    with judge.open_stream(tmp_path / "a.ts") as container:
        video = container.streams.video[0]
        assert (video.width, video.guessed_rate, video.display_aspect_ratio) == (48, 25, Fraction(16, 9))
    assert compare(source, tmp_path / "a.ts").worst_psnr_y > 36
    assert [frame.time for frame in decode(tmp_path / "a.ts", frames=3)] == pytest.approx([0, 0.04, 0.08])


def test_two_passes_write_the_clip_once(tmp_path):
    shares = []
    options = {"size": "96x64", "frames": 10, "bitrate": "300k", "two_pass": True}
    encode("testcard", tmp_path / "a.ts", progress=lambda _, share: shares.append(share), **options)
    check_both_decoders(tmp_path / "a.ts", 10)
    assert shares == pytest.approx(np.arange(1, 21) / 20)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_source_that_fails_leaves_a_stream_that_plays(tmp_path, threads):
    source = clips.moving(tmp_path / "a.y4m", count=11, codec="wrapped_avframe")
    source.write_bytes(source.read_bytes() + b"junk\n")
    with pytest.raises(HalfpelError, match="damaged after 11"):
        encode(source, tmp_path / "a.ts", threads=threads)
    check_both_decoders(tmp_path / "a.ts", 11)


def test_the_caller_may_reuse_its_memory():
    images = [clips.smooth_rgb(64, 48, 9 * index) for index in range(7)]
    frame = av.VideoFrame(64, 48, "yuv420p")
    pictures = [judge.planes(av.VideoFrame.from_ndarray(i, "rgb24").reformat(format="yuv420p")) for i in images]

    def reused():
        for picture in pictures:
            for plane, source in zip(frame.planes, judge.to_av(picture).planes, strict=True):
                plane.update(source)
            yield frame

    assert pushed(Encoder(64, 48), reused()) == pushed(Encoder(64, 48), map(judge.to_av, pictures))


@pytest.mark.parametrize("layout", ["rgb", "bgr", "grey"])
def test_arrays(layout):
    rgb = clips.smooth_rgb(70, 50)
    image = {"rgb": rgb, "bgr": rgb[..., ::-1], "grey": rgb[..., 0]}[layout]
    frames = judge.decode_frames(pushed(Encoder(70, 50, layout=layout, q=2), [image] * 3), "mpegvideo")
    assert judge.psnr(frames[2].to_ndarray(format="rgb24"), rgb[..., [0, 0, 0]] if layout == "grey" else rgb) > 35


def test_decoded_frames_can_be_encoded_again(tmp_path):
    encode(clips.moving(tmp_path / "a.mkv", 50, 34, dst_colorspace="itu709"), tmp_path / "a.ts", q=2)
    frames = judge.decode_frames(pushed(Encoder(50, 34, q=2), decode(tmp_path / "a.ts")), "mpegvideo")
    assert frames[0].colorspace == 1
    assert judge.worst_psnr(map(judge.planes, frames), judge.decode(tmp_path / "a.ts")) > 40


@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
@pytest.mark.parametrize("format", ["es", "ts"])
def test_live_holds_nothing_back(codec, format):
    encoder, decoder = Encoder(64, 48, tune="live", codec=codec, format=format), Decoder()
    for index in range(18):
        (packet,) = encoder.push(clips.smooth_rgb(64, 48, index))
        (frame,) = decoder.push(packet.data)
        assert frame.time == pytest.approx(index / 30)


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (np.zeros((64, 48, 3), np.uint8), "is 48x64"),
        (np.zeros((48, 64, 3)), "float64"),
        (np.zeros((48, 64, 4), np.uint8), "48, 64, 4"),
        (None, "NoneType"),
    ],
)
def test_a_wrong_image_is_refused_and_the_encoder_lives_on(image, words):
    encoder = Encoder(64, 48)
    with pytest.raises(SettingError, match=words):
        encoder.push(image)
    assert len(judge.decode(pushed(encoder, [clips.smooth_rgb(64, 48)]), "mpegvideo", strict=False)) == 1


def test_a_new_size_is_scaled_for_y4m_and_kept_in_python(tmp_path, caplog):
    parts = [pushed(Encoder(*size), [clips.smooth_rgb(*size)] * 2) for size in ((64, 48), (96, 32))]
    (tmp_path / "a.m2v").write_bytes(b"".join(parts))
    assert [frame.width for frame in decode(tmp_path / "a.m2v")] == [64, 64, 96, 96]
    decode_to(tmp_path / "a.m2v", tmp_path / "a.y4m")
    assert [y.shape for y, *_ in judge.decode(tmp_path / "a.y4m")] == [(48, 64)] * 4
    assert "changes to 96x32" in caplog.text


FORKING = """
import gc, os, signal, sys
from halfpel.pipeline import encode
gc.disable()
encode("testcard", "null", size="64x48", frames=9, audio=sys.argv[1], threads=2)
if os.fork() == 0:
    signal.alarm(20)
    gc.collect()
    encode("testcard", "null", size="64x48", frames=9, audio=sys.argv[1], threads=2)
    os._exit(0)
sys.exit(os.wait()[1] != 0)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_encodes_after_its_parent(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(8000))
    subprocess.run([sys.executable, "-c", FORKING, tmp_path / "a.wav"], check=True)


async def test_encode_also_runs_inside_trio():
    assert encode("testcard", "null", size="64x48", frames=3, threads=2).frames == 3


@pytest.mark.parametrize("wrong", [b"\0\0\1\xb3", io.BytesIO(), None, "", "a\0b"])
def test_what_is_no_name_is_refused(wrong):
    for call in (lambda: encode(wrong, "null"), lambda: encode("testcard", wrong), lambda: next(decode(wrong))):
        with pytest.raises(SettingError, match="a name"):
            call()


@pytest.mark.parametrize("codec", ["mpeg2", "h264", "mjpeg"])
def test_a_decoder_gives_each_frame_the_pts_of_its_packet(codec):
    encoder, decoder = Encoder(48, 32, codec=codec), Decoder()
    packets = [
        packet for n in range(7) for packet in encoder.push(np.full((32, 48), 9 * n, np.uint8))
    ] + encoder.flush()
    late = [replace(packet, pts=packet.pts + 500_000, dts=packet.dts + 500_000) for packet in packets]
    frames = [frame for packet in late for frame in decoder.push(packet)] + decoder.flush()
    assert [(frame.pts, round(30 * frame.time)) for frame in frames] == [(500_000 + 3000 * n, n) for n in range(7)]
    with pytest.raises(SettingError, match="pts must be a whole number"):
        Decoder().push(replace(packets[0], pts="now"))


def test_keyframe_requests_are_spaced_by_the_pictures_times():
    encoder, keyframes = Encoder(48, 32, tune="live", gop=1000), []
    for number in range(40):
        if number in (10, 20, 21, 30, 35):
            encoder.request_keyframe()
        keyframes += [number for packet in encoder.push(np.zeros((32, 48), np.uint8)) if packet.keyframe]
    assert keyframes == [0, 10, 20, 23, 30, 35]


def test_each_filter_has_its_own_row_and_former_names_still_answer():
    def scale(frame):
        time.sleep(0.02)

    meter, threads = LatencyMeter(), set()
    filters = [lambda _: threads.add(threading.current_thread()), lambda _: time.sleep(0.02), scale]
    encode("testcard", "null", tune="live", size="48x32", frames=5, filters=filters, meter=meter)
    stages = meter.report()["stages"]
    assert [name for name, row in stages.items() if row["work"]["median"] >= 20] == ["<lambda> 2", "scale 2"]
    assert {"<lambda>", "scale", "convert", "retime", "take"} <= stages.keys() and stages["weigh"] == stages["adapt"]
    assert meter.frames()[0]["stages"]["weigh"] == meter.frames()[0]["stages"]["adapt"]
    assert threads == {threading.current_thread()}


@pytest.mark.parametrize("name", ["format", "padded"])
def test_a_filter_cannot_change_what_kernels_rely_on(name):
    with pytest.raises(SettingError, match="must change the frame in place"):
        encode("testcard", "null", frames=1, filters=[lambda frame: setattr(frame, name, None)])


@pytest.mark.parametrize("library", [trio, asyncio])
def test_a_live_encoder_leaves_the_callers_loop_free(library):
    """The filter can only return if the loop runs meanwhile."""
    started, released = threading.Event(), threading.Event()

    def wait(frame):
        started.set()
        assert released.wait(60)

    async def main():
        async with open_encoder("testcard", tune="live", size="48x32", frames=2, filters=[wait]) as packets:
            while not started.is_set():
                await library.sleep(0.001)
            released.set()
            return [packet.type async for packet in packets]

    assert (trio.run(main) if library is trio else asyncio.run(main())) == ["I", "P", None]


def test_a_rehearsal_silences_only_its_own_warnings(caplog):
    with without_warnings():
        notices.warning("mine")
        in_background(notices.warning, "another job's").result()
    assert caplog.messages == ["another job's"]
