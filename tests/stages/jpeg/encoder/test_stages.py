from io import BytesIO

import av
import numpy as np
import pytest
from pictures import by_ffmpeg, by_pillow, psnr
from PIL import Image

from halfpel.io.frames.testcard import frames_of
from halfpel.pipeline import Encoder, SettingError
from halfpel.stages.dsp.dct import BASIS
from halfpel.stages.jpeg.encoder.methods import METHODS
from halfpel.stages.jpeg.encoder.rate import RateControl
from halfpel.stages.jpeg.encoder.video import Entropy, Transform
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import VideoFormat

FORMAT = VideoFormat(150, 86)
METHOD = METHODS["medium", "visual"]


def card(format=FORMAT, count=1):
    frames = list(frames_of(format, count))
    for frame in frames:
        frame.extend_edges()
    return frames


def encoded(count=1, **options):
    encoder = Encoder(FORMAT.width, FORMAT.height, codec="mjpeg", **options)
    return [packet.data for frame in card(count=count) for packet in encoder.push(frame)]


def planes_by_ffmpeg(data):
    return [np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width] for p in by_ffmpeg(data).planes]


def inverse(levels, steps):
    """The plane whose blocks have these levels."""
    blocks = levels.reshape(len(levels) // 8, 8, -1, 8).swapaxes(1, 2) * np.reshape(steps, (8, 8))
    return (BASIS.T @ blocks @ BASIS + 128).swapaxes(1, 2).reshape(levels.shape).clip(0, 255)


@pytest.mark.parametrize(("chroma", "lines"), [("420", [96, 48, 48]), ("422", [88, 88, 88])])
def test_the_maps_hold_the_levels_that_ffmpeg_reads(chroma, lines):
    format = VideoFormat(150, 86, chroma=chroma)
    (coded,) = Transform(format, METHOD, 50).push(card(format)[0])
    for levels in coded.maps().coefficients:
        levels[:] = 0  # they are the caller's own
    (packet,) = Entropy(format, METHOD).push(coded)
    tables, maps = Image.open(BytesIO(packet.data)).quantization, coded.maps().coefficients
    assert [levels.shape for levels in maps] == list(zip(lines, [160, 80, 80], strict=True))
    for levels, table, plane in zip(maps, (0, 1, 1), planes_by_ffmpeg(packet.data), strict=True):
        assert levels.dtype == np.int16 and levels.any()
        assert np.abs(inverse(levels, tables[table])[: len(plane), : plane.shape[1]] - plane).max() < 2


def test_pictures_can_wait_between_the_stages():
    format = VideoFormat(320, 240)  # large enough for its buffers to be recycled
    transform, entropy, frames = Transform(format, METHOD, 50), Entropy(format, METHOD), card(format, 5)
    at_once = [packet.data for frame in frames for coded in transform.push(frame) for packet in entropy.push(coded)]
    waiting = [coded for frame in frames for coded in transform.push(frame)]
    assert all(coded.data is None and coded.type == "I" and coded.nbytes >= 3 * 320 * 240 for coded in waiting)
    packets = [packet for coded in waiting for packet in entropy.push(coded)]
    assert [packet.data for packet in packets] == at_once and len(set(at_once)) == 5
    assert [packet.pts for packet in packets] == [round(90_000 * frame.time) for frame in frames]
    assert all(packet.trace is frame.trace for packet, frame in zip(packets, frames, strict=True))


def test_what_rate_control_wrote_is_not_written_again():
    (coded,) = Transform(FORMAT, METHOD, RateControl(50, 30, 500_000, None, Controls())).push(card()[0])
    (packet,) = Entropy(FORMAT, METHOD).push(coded)
    assert packet.data is coded.data and 8 * 30 * len(packet.data) == pytest.approx(500_000, rel=0.1)


def test_a_quantiser_gets_the_orthonormal_dct_and_the_files_steps():
    calls = []

    def nearest(coefficients, steps):
        calls.append((coefficients.copy(), steps.copy()))
        return np.round(coefficients / steps)

    (data,) = encoded(quantiser=nearest)
    ((coefficients, steps),) = calls
    tables = Image.open(BytesIO(data)).quantization
    assert np.array_equal(steps.reshape(-1, 64), [tables[0]] * 240 + [tables[1]] * 120)
    luma = (BASIS.T @ coefficients[:240] @ BASIS + 128).reshape(12, 20, 8, 8).swapaxes(1, 2).reshape(96, 160)
    assert np.abs(luma[:86, :150] - ((card()[0].y - 16.0) * 255 / 219).clip(0, 255)).max() < 1.5
    assert psnr(by_pillow(data), by_pillow(encoded()[0])) > 45


@pytest.mark.parametrize("preset", ["fast", "slow"])
def test_the_levels_of_a_quantiser_are_sent_as_they_are(preset):
    def only_dc(coefficients, steps):
        levels = np.zeros(coefficients.shape, int)
        levels[:, 0, 0] = np.arange(len(levels)) % 29 - 14
        return levels

    (data,) = encoded(quantiser=only_dc, preset=preset, tune="psnr")
    step = Image.open(BytesIO(data)).quantization[0][0]
    expected = np.kron(128 + (np.arange(240) % 29 - 14).reshape(12, 20) * step / 8, np.ones((8, 8)))
    assert np.abs(planes_by_ffmpeg(data)[0] - expected[:86, :150]).max() <= 1


@pytest.mark.parametrize("preset", ["fast", "medium"])
@pytest.mark.parametrize("q", [1, 31])
def test_absurd_levels_are_cut_to_what_baseline_can_carry(preset, q):
    def signs(coefficients):
        return np.random.default_rng(0).choice([-1, 1], coefficients.shape)

    (data,) = encoded(quantiser=lambda coefficients, _: 1e30 * signs(coefficients), preset=preset, q=q)
    assert [data] == encoded(quantiser=lambda coefficients, _: 1023 * signs(coefficients), preset=preset, q=q)
    assert by_pillow(data).shape == (86, 150, 3)
    decoder = av.CodecContext.create("mjpeg", "r")
    decoder.options = {"err_detect": "explode+bitstream+buffer"}
    assert [(frame.width, frame.is_corrupt) for frame in decoder.decode(av.Packet(data))] == [(150, False)]


def test_the_widest_swing_of_the_dc_leaves_the_other_blocks_right():
    def swinging(coefficients, steps):
        levels = np.round(coefficients / steps)
        levels[:20, 0, 0] = [10**6, -(10**6)] * 10
        return levels

    (data,), (usual,) = encoded(quantiser=swinging), encoded(quantiser=lambda c, steps: np.round(c / steps))
    assert np.array_equal(by_pillow(data)[8:], by_pillow(usual)[8:])
    assert np.array_equal(planes_by_ffmpeg(data)[0][8:], planes_by_ffmpeg(usual)[0][8:])


def test_a_bitrate_is_met_with_a_dead_zone_quantiser():
    pictures = encoded(60, quantiser=lambda coefficients, steps: np.trunc(coefficients / steps), bitrate=500_000)
    assert 4 * sum(map(len, pictures)) == pytest.approx(500_000, rel=0.03)


def test_levels_that_are_not_whole_are_refused():
    with pytest.raises(SettingError, match="whole numbers"):
        encoded(quantiser=lambda coefficients, steps: coefficients / steps)
