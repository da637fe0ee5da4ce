import av
import numpy as np
import pytest
from PIL import Image, ImageFilter

from halfpel.io.frames import testcard
from halfpel.scripts.stamp.finder import Finder
from halfpel.scripts.stamp.mark import COUNT_WRAP, Stamp, draw
from halfpel.scripts.stamp.receiving import fates_of
from halfpel.stages.errors import SettingError
from halfpel.stages.video.frame import VideoFormat

STAMPS = [Stamp(1.8e9 + index / 4, 1000 + index) for index in range(12)]


def marked(width=640, height=360, count=None):
    frames = list(testcard.frames_of(VideoFormat(width, height), count or len(STAMPS)))
    for frame, stamp in zip(frames, STAMPS, strict=False):
        draw(frame, stamp)
    return [np.ascontiguousarray(frame.y) for frame in frames]


@pytest.fixture(scope="module")
def pictures():
    return marked()


def filmed(luma, random, scale, degrees, perspective, blur, contrast):
    """By a camera with noise, a gamma of its own and uneven light. `blur` is a deviation, in cells."""
    corners, turn = np.array([(0, 0), (640, 0), (640, 360), (0, 360)]), np.radians(degrees)
    seen = corners - (96, 56) + 360 * perspective * random.uniform(-1, 1, (4, 2))
    seen = scale * seen @ [(np.cos(turn), np.sin(turn)), (-np.sin(turn), np.cos(turn))] + random.uniform(200, 280, 2)
    rows = [
        row
        for (u, v), (x, y) in zip(seen, corners, strict=True)
        for row in ((u, v, 1, 0, 0, 0, -u * x, -v * x), (0, 0, 0, u, v, 1, -u * y, -v * y))
    ]
    view = tuple(np.linalg.solve(rows, corners.ravel()))
    image = Image.fromarray(luma).transform((640, 480), Image.PERSPECTIVE, view, Image.BILINEAR, fillcolor=70)
    light = (np.asarray(image.filter(ImageFilter.GaussianBlur(8 * scale * blur))) / 255) ** 0.8 * np.linspace(
        0.7, 1, 640
    )
    return (
        (255 * contrast * light + 60 * (1 - contrast) + random.normal(0, 2, light.shape)).clip(0, 255).astype(np.uint8)
    )


@pytest.mark.parametrize("size", [(44, 24), (176, 144), (321, 181), (360, 640), (1920, 1080)])
def test_any_size_with_room(size):
    assert Finder().read(marked(*size, count=1)[0]) == STAMPS[0]


def test_no_room():
    with pytest.raises(SettingError, match="44x24"):
        marked(42, 24)


@pytest.mark.parametrize(
    "camera",
    [
        (0.35, 5, 0.03, 0.1, 1),
        (0.6, 20, 0.1, 0.25, 0.3),
        (1, 45, 0.05, 0.3, 0.15),
        (1, 95, 0.1, 0.45, 0.3),
        (2, 190, 0.1, 0.3, 0.1),
    ],
)
def test_a_camera_films_it(pictures, camera):
    random, finder = np.random.default_rng(2), Finder()
    assert [finder.read(filmed(luma, random, *camera)) for luma in pictures[:4]] == STAMPS[:4]


def test_a_mirror_and_a_shaking_hand(pictures):
    finder = Finder()
    assert finder.read(pictures[0][:, ::-1]) == STAMPS[0]
    assert finder.read(np.roll(pictures[1][:, ::-1], (4, -5), (0, 1)), searches=False) == STAMPS[1]


@pytest.mark.parametrize(("size", "crf"), [((640, 360), 51), ((320, 180), 35), ((400, 300), 40), ((160, 90), 30)])
def test_scaled_letterboxed_and_coarsely_coded(pictures, size, crf):
    encoder, decoder, finder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r"), Finder()
    encoder.width, encoder.height, encoder.pix_fmt, encoder.framerate = size[0] + 22, size[1] + 74, "yuv420p", 30
    encoder.options, encoder.thread_count = {"crf": str(crf), "preset": "veryfast", "tune": "zerolatency"}, 1
    read = []
    for luma in pictures:
        boxed = np.pad(np.asarray(Image.fromarray(luma).resize(size)), ((37, 37), (11, 11)))
        (packet,) = encoder.encode(av.VideoFrame.from_ndarray(boxed, "gray").reformat(format="yuv420p"))
        read += [finder.read(frame.to_ndarray(format="gray")) for frame in decoder.decode(packet)]
    assert all(found in (None, stamp) for found, stamp in zip(read, STAMPS, strict=True))
    assert read.count(None) <= 1


def test_a_blend_a_tear_or_damage_never_gives_a_wrong_time(pictures):
    random, finder, unread = np.random.default_rng(3), Finder(), 0
    first, second = pictures[:2]
    finder.read(first)
    for _ in range(200):
        share, row, (y, x) = random.uniform(0.4, 0.6), random.integers(32, 80), random.integers(32, (72, 150))
        blend = (share * first + (1 - share) * second + random.normal(0, 20, 640)).clip(0, 255).astype(np.uint8)
        damaged = first.copy()
        damaged[y : y + 16, x : x + 16] = second[y : y + 16, x : x + 16]
        for luma in (blend, np.vstack((first[:row], second[row:])), damaged):
            found = finder.read(luma, searches=False)
            assert found in (None, *STAMPS[:2])
            unread += found is None
    assert unread > 100


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (50, 50), (120, 160)])
def test_a_picture_without_a_mark(pictures, shape):
    random, finder = np.random.default_rng(4), Finder()
    finder.read(pictures[0])
    blocks = random.integers(0, 2, shape, np.uint8).repeat(4, 0).repeat(4, 1) * 255
    for luma in (np.zeros(shape, np.uint8), random.integers(0, 256, shape, np.uint8), blocks):
        assert finder.read(luma) is None


def test_the_count_shows_what_is_missing_but_a_restart_does_not():
    numbers = {0.0: COUNT_WRAP - 2, 0.1: COUNT_WRAP - 1, 0.4: 2, 0.5: 3, 0.6: 0, 0.7: 1}
    sightings = [(Stamp(time, number), time + 0.05) for time, number in numbers.items()]
    fates, period = fates_of(sightings)
    assert period == pytest.approx(0.1)
    assert [fate.captured for fate in fates if fate.shown is None] == pytest.approx([0.2, 0.3])
    assert len(fates_of(sightings, stopped=1.8)[0]) == len(fates) + 9
