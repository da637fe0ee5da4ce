"""What becomes of frames of more than 8 bits after the decoder. They are made by hand, and FFmpeg reads the results."""

from contextlib import closing
from dataclasses import replace

import av
import judge
import numpy as np
import pytest
from deep_frames import planes, same, waves
from PIL import Image

from halfpel.pipeline import Broadcast, Encoder, Frame, encode
from halfpel.pipeline.analysis.comparing import compare
from halfpel.pipeline.decoding.converting import FromZero, editing_steps
from halfpel.pipeline.decoding.destinations import open_destination
from halfpel.pipeline.running.loop import drive
from halfpel.pipeline.settings.playback import Playback
from halfpel.stages.video.frame import Colour

KINDS = [(10, "420"), (10, "422"), (9, "420"), (9, "422")]


def written(frames, path, **options):
    """As `decode` would write them."""
    with closing(open_destination(path, overwrite=True, source="none", threads=1)) as sink:
        needs = {"upright": True, "zero": FromZero(), "one_size": sink.one_size, "is_timed": sink.is_timed}
        steps, format = editing_steps(frames[0].format, Playback.from_options(**options), **needs)
        list(drive(frames, [*steps, *sink.stages(format)]))
    return path


def rounded(frame):
    shift = frame.bit_depth - 8
    y, cb, cr = (((plane + (1 << shift - 1)) >> shift).astype(np.uint8) for plane in planes(frame))
    return Frame(y, cb, cr, replace(frame.format, bit_depth=8), frame.time)


def error(first, second):
    return max(np.abs(a.astype(int) - b).max() for a, b in zip(planes(first), planes(second), strict=True))


@pytest.mark.parametrize(("depth", "chroma"), KINDS)
def test_y4m_keeps_every_bit(depth, chroma, tmp_path):
    frames = waves(width=50, height=22, bit_depth=depth, chroma=chroma)
    read = judge.decode_frames(written(frames, tmp_path / "a.y4m"))
    assert read[0].format.name == f"yuv{chroma}p{depth}le"
    same(read, frames)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_images_have_sixteen_bits(suffix, tmp_path):
    (frame,) = waves(1, chroma="422", colour=Colour(matrix=1))
    path = written([frame], tmp_path / f"a.{suffix}")
    pixels = judge.decode_frames(path, strict=False)[0].to_ndarray(format="rgb48le")
    np.testing.assert_array_equal(pixels, frame.to_rgb(16))
    np.testing.assert_array_equal(Image.open(path), pixels >> 8)


@pytest.mark.parametrize("suffix", ["bmp", "jpg"])
def test_images_that_have_only_eight_bits(suffix, tmp_path):
    frames = waves(1)
    assert judge.psnr(np.asarray(Image.open(written(frames, tmp_path / f"a.{suffix}"))), frames[0].to_rgb()) > 38


def test_crops_turns_and_rates_keep_the_samples(tmp_path):
    frames, path = waves(chroma="422"), tmp_path / "a.y4m"
    cropped = judge.decode_frames(written(frames, path, crop="40x20+8+3", fps=60))
    assert len(cropped) == 6
    np.testing.assert_array_equal(planes(cropped[2])[0], frames[1].y[3:23, 8:48])
    assert np.abs(planes(cropped[2])[1].astype(int) - frames[1].cb[3:23, 4:24]).max() < 8
    for chroma in ("420", "422"):
        frames = waves(rotation=90, chroma=chroma)
        np.testing.assert_array_equal(planes(judge.decode_frames(written(frames, path))[0])[0], np.rot90(frames[0].y))


@pytest.mark.parametrize(("depth", "chroma"), KINDS)
def test_scaling_and_deinterlacing_keep_the_depth(depth, chroma, tmp_path):
    whole, frames = (waves(bit_depth=depth, chroma=chroma, field_order=order) for order in ("progressive", "bottom"))
    source, path = written(whole, tmp_path / "a.y4m"), tmp_path / "b.y4m"
    small = judge.decode_frames(written(whole, path, size="48x32"))[0]
    assert error(small, judge.decode_frames(source)[0].reformat(48, 32, interpolation="BICUBIC")) <= 2
    fields = judge.decode_frames(written(frames, path, deinterlace=True))
    assert [each.format.name for each in (small, *fields)] == 7 * [f"yuv{chroma}p{depth}le"]
    for number, field in enumerate(fields):
        lines = slice(1 - number % 2, None, 2)
        np.testing.assert_array_equal(planes(field)[0][lines], frames[number // 2].y[lines])


@pytest.mark.parametrize("name", ["a.mp4", "a.mpg", "a.mkv", "a.avi", "a.mjpeg"])
@pytest.mark.parametrize("chroma", ["420", "422"])
def test_video_files_get_the_rounded_frames(name, chroma, tmp_path):
    frames = waves(chroma=chroma)
    deep = judge.decode_frames(written(frames, tmp_path / name), strict=False)
    same(deep, judge.decode_frames(written(list(map(rounded, frames)), tmp_path / name), strict=False))


@pytest.mark.parametrize("options", [{}, {"deinterlace": True}])
@pytest.mark.parametrize("step", [1, -1])
def test_a_change_of_depth_or_chroma_gives_a_file_like_its_start(step, options, tmp_path, caplog):
    kinds = [(10, "422"), (9, "420"), (8, "420")][::step]
    parts = [waves(1, bit_depth=depth, chroma=chroma, field_order="top")[0] for depth, chroma in kinds]
    frames = [replace(frame, time=number / 30) for number, frame in enumerate(parts)]
    read = judge.decode_frames(written(frames, tmp_path / "a.y4m", **options))
    assert len(read) == 3 + 3 * bool(options)
    assert all(error(frame, frames[0]) <= 3 << frames[0].bit_depth - 8 for frame in read)
    assert "the samples change to 9-bit 4:2:0; converting to" in caplog.text
    assert len(judge.decode(written(frames, tmp_path / "a.ts"))) == 3


@pytest.mark.parametrize("codec", ["h264", "mpeg2", "mjpeg"])
def test_an_encoder_rounds_them_however_they_come(codec, tmp_path):
    def coded(images):
        encoder = Encoder(96, 64, **options)
        return b"".join(p.data for p in [*(p for image in images for p in encoder.push(image)), *encoder.flush()])

    options, frames = {"codec": codec, "preset": "fast", "threads": 1}, waves()
    source, expected = written(frames, tmp_path / "a.y4m"), coded(map(rounded, frames))
    assert coded(frames) == coded(judge.decode_frames(source)) == expected
    encode(source, tmp_path / "out", format="es", **options)
    assert (tmp_path / "out").read_bytes() == expected


def test_a_broadcast_and_its_filters_get_eight_bits(tmp_path):
    frames, seen = waves(), []
    with Broadcast([tmp_path / "a.mp4"], filters=[lambda frame: seen.append(frame.y.copy())]) as out:
        for frame in frames:
            out.send(frame, frame.time)
    np.testing.assert_array_equal(seen[-1], rounded(frames[-1]).y, strict=True)
    assert judge.psnr(judge.decode(tmp_path / "a.mp4")[-1][0], seen[-1]) > 35


def measured(name, first, second):
    graph = av.filter.Graph()
    inputs, measure = (
        [graph.add_buffer(width=96, height=64, format=f.format, time_base=f.time_base) for f in (first, second)],
        graph.add(name),
    )
    for index, entrance in enumerate(inputs):
        entrance.link_to(measure, 0, index)
    measure.link_to(sink := graph.add("buffersink"))
    graph.configure()
    for entrance, frame in zip(inputs, (first, second), strict=True):
        entrance.push(frame)
        entrance.push(None)
    return {key.rpartition(name + ".")[2]: float(value) for key, value in sink.pull().metadata.items()}


@pytest.mark.parametrize("noise", [1, 60])
def test_compare_measures_at_the_coded_depth_as_ffmpeg_does(noise, tmp_path):
    (original,), (coded,) = waves(1, chroma="422"), waves(1, chroma="422")
    for plane in planes(coded):
        plane += np.random.default_rng(0).integers(0, noise + 1, plane.shape, np.uint16)
    paths = written([original], tmp_path / "a.y4m"), written([coded], tmp_path / "b.y4m")
    ours, pair = compare(*paths), [judge.decode_frames(path)[0] for path in paths]
    psnr = measured("psnr", *pair)
    assert (ours.psnr_y, ours.psnr_cb, ours.psnr) == pytest.approx((psnr["y"], psnr["u"], psnr["psnr_avg"]), abs=0.01)
    assert ours.ssim == pytest.approx(measured("ssim", *pair)["Y"], abs=1e-4)


def test_compare_brings_the_original_to_the_coded_depth(tmp_path):
    deep, shallow = written(waves(), tmp_path / "a.y4m"), written(list(map(rounded, waves())), tmp_path / "b.y4m")
    assert compare(deep, shallow).psnr == 100
    lost = np.mean([(4.0 * rounded(frame).y - frame.y) ** 2 for frame in waves()])
    assert compare(shallow, deep).psnr_y == pytest.approx(10 * np.log10(1023**2 / lost))
