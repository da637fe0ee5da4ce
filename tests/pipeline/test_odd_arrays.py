"""Whatever a caller passes or changes, the API gives what it would for plain arrays, or a `HalfpelError`.

The last test runs the others again with every access of a kernel checked. HALFPEL_EXAMPLES makes the search longer.
"""

import contextlib
import os
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from functools import cache

import av
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from odd_arrays import DAMAGES, FORMAT_CHANGES, LAYOUTS, MEDDLINGS

from halfpel.pipeline import (
    Decoder,
    Encoder,
    Frame,
    HalfpelError,
    Pipeline,
    SettingError,
    encode_image,
    inspect_stream,
)
from halfpel.stages.video.frame import Colour, VideoFormat

EXAMPLES = settings(max_examples=int(os.environ.get("HALFPEL_EXAMPLES", "12")))
CODECS = ["mpeg2", "h264", "mjpeg"]
COUNT = 4

codecs = st.sampled_from(CODECS)
sizes = st.sampled_from([(48, 32), (35, 19), (1, 1), (2, 33), (70, 1)])
layouts = st.sampled_from(sorted(LAYOUTS)).map(LAYOUTS.get)
damages = st.sampled_from(sorted(DAMAGES)).map(DAMAGES.get)
meddlings = st.sampled_from(sorted(MEDDLINGS)).map(MEDDLINGS.get)
depths = st.sampled_from([8, 10])
plane_names = st.sampled_from(["y", "cb", "cr"])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(0, 256, shape, np.uint8)


def frame_of(size, seed=0, change=lambda plane: plane, **fields):
    format = VideoFormat(*size, **fields)
    chroma = format.chroma_shape(*size[::-1])
    gain = np.uint16(5) if format.bit_depth > 8 else 1  # which takes some samples past 10 bits
    return Frame(*(change(noise(*shape, seed=seed) * gain) for shape in (size[::-1], chroma, chroma)), format)


def options_for(codec):
    return {"codec": codec, "preset": "fast", "threads": 1}


def coded(codec, size, images, steering=(), /, **options):
    encoder = Encoder(*size, **options_for(codec), **options)
    packets = [packet for image in images for packet in encoder.push(image, **dict(steering))] + encoder.flush()
    return b"".join(packet.data for packet in packets)


def piped(codec, size, after, change):
    class Stage:
        name = "ours"

        def push(self, item):
            return [change(item)]

        def flush(self):
            return []

    pipeline = Pipeline.encoder(*size, **options_for(codec))
    pipeline.insert_after(after, Stage())
    return b"".join(packet.data for packet in pipeline.run(frames_of(size)))


def frames_of(size):
    return [frame_of(size, seed) for seed in range(COUNT)]


def decoded(stream):
    decoder = Decoder(strict=True, threads=1)
    return decoder.push(stream) + decoder.flush()


def assert_valid_or_refused(make_stream):
    try:
        stream = make_stream()
    except HalfpelError as error:
        assert "\n" not in str(error)
    else:
        assert decoded(stream)


def entrances(codec, size):
    """For each way by which an array gets into an encoder: a function that codes with that array changed."""
    grid = -(-size[1] // 16), -(-size[0] // 16)
    vectors, fine = noise(*grid, 2) / 32 - 4, noise(7, 5, 2).astype(np.int16) - 128

    def steered(name, array):
        return lambda change: coded(codec, size, frames_of(size), {name: change(array)})

    def planned(name, values):
        def setter(change):
            return lambda picture: setattr(picture, name, change(values)) or picture

        return lambda change: piped(codec, size, "adapt" if name == "scales" else name, setter(change))

    ways = {
        "rgb": lambda change: coded(codec, size, [change(noise(*size[::-1], 3))]),
        "grey": lambda change: coded(codec, size, [change(noise(*size[::-1]))]),
        "scaled rgb": lambda change: coded(codec, size, [change(noise(*size[::-1], 3))], size="32x16"),
        "frame": lambda change: coded(codec, size, [frame_of(size, 0, change)]),
        "4:2:2 frame": lambda change: coded(codec, size, [frame_of(size, 0, change, chroma="422")]),
        "deep frame": lambda change: coded(codec, size, [frame_of(size, 0, change, bit_depth=10)]),
        "deep 4:2:2": lambda change: coded(codec, size, [frame_of(size, 0, change, bit_depth=9, chroma="422")]),
        "full range": lambda change: coded(codec, size, [frame_of(size, 0, change, colour=Colour(full_range=True))]),
        "new matrix": lambda change: coded(
            codec, size, [frame_of(size, 0, change, colour=Colour(matrix=matrix)) for matrix in (1, 6)]
        ),
        "stage's frame": lambda change: piped(
            codec, size, "convert", lambda frame: tuple(map(change, (frame.y, frame.cb, frame.cr)))
        ),
    }
    if codec != "h264":
        ways["quantiser"] = lambda change: coded(
            codec, size, frames_of(size), quantiser=lambda values, steps: change(np.round(values / steps))
        )
    if codec != "mjpeg":
        ways |= {
            "q_map": steered("q_map", 1 + noise(*grid) % 31),
            "importance": steered("importance", noise(*grid) / 256),
            "fine importance": steered("importance", noise(9, 13)),
            "motion": steered("motion", vectors),
            "fine motion": steered("motion", fine),
            "search": lambda change: coded(codec, size, frames_of(size), {"motion": lambda *_: change(vectors)}),
            "roi": lambda change: coded(codec, size, frames_of(size), roi=change(noise(*grid))),
            "filter's q_map": lambda change: coded(
                codec, size, frames_of(size), filters=[lambda _: {"q_map": change(1 + noise(*grid) % 31)}]
            ),
            "stage's motion": planned("motion", noise(*grid, 2, 2) / 32 - 4),
            "stage's scales": planned("scales", noise(*grid) / 128 + 0.25),
        }
    return ways


ENTRANCES = [(codec, name) for codec in CODECS for name in entrances(codec, (1, 1))]


@cache
def plainly(codec, size, name):
    return entrances(codec, size)[name](np.array)


@pytest.mark.parametrize(("codec", "name"), ENTRANCES)
@settings(EXAMPLES, max_examples=EXAMPLES.max_examples // 6)
@given(size=sizes, layout=layouts, damage=damages)
@example(size=(48, 32), layout=LAYOUTS["column-major"], damage=DAMAGES["overstated"])
def test_an_arrays_layout_never_matters_and_a_wrong_array_does_no_harm(codec, name, size, layout, damage):
    code = entrances(codec, size)[name]
    assert code(layout) == plainly(codec, size, name)
    assert_valid_or_refused(lambda: code(damage))


@EXAMPLES
@given(sizes, layouts, st.sampled_from(["420", "422"]), st.sampled_from(["progressive", "top"]), depths)
@example((48, 32), LAYOUTS["byte-swapped"], "420", "top", 10)
@example((48, 32), LAYOUTS["unaligned"], "422", "top", 10)
def test_to_rgb_takes_any_layout(size, layout, chroma, order, depth):
    fields = {"chroma": chroma, "field_order": order, "bit_depth": depth}
    odd, plain = (frame_of(size, 0, change, **fields) for change in (layout, np.array))
    for rgb_depth in (8, 16):
        np.testing.assert_array_equal(odd.to_rgb(rgb_depth), plain.to_rgb(rgb_depth), strict=True)


@EXAMPLES
@given(sizes, plane_names, damages, depths)
def test_to_rgb_refuses_a_plane_that_does_not_fit(size, name, damage, depth):
    frame = frame_of(size, bit_depth=depth)
    right, wrong = getattr(frame, name), damage(getattr(frame, name))
    setattr(frame, name, wrong)
    if isinstance(wrong, np.ndarray) and (np.asarray(wrong).shape, wrong.dtype.name) == (right.shape, right.dtype.name):
        assert frame.to_rgb().shape == (*size[::-1], 3)
    else:
        with pytest.raises(SettingError, match=f"a frame's {name} must be"):
            frame.to_rgb()


@pytest.mark.parametrize(("depth", "claimed"), [(8, 10), (10, 8), (10, 11), (10, 10.0), (10, None)])
def test_planes_must_have_their_formats_depth(depth, claimed):
    frame = frame_of((48, 32), bit_depth=depth)
    frame.format = replace(frame.format, bit_depth=claimed)
    for use in (frame.to_rgb, lambda: coded("h264", (48, 32), [frame])):
        with pytest.raises(SettingError, match=r"a frame's (y|format.bit_depth) must be"):
            use()


def test_to_rgb_takes_planes_that_were_cut_alike():
    frame = frame_of((48, 32))
    whole = frame.to_rgb()
    frame.y, frame.cb, frame.cr = frame.y[:10, :20], frame.cb[:5, :10], frame.cr[:5, :10]
    np.testing.assert_array_equal(frame.to_rgb(), whole[:10, :20])
    frame.y, frame.cb, frame.cr = frame.y[:0], frame.cb[:0], frame.cr[:0]
    with pytest.raises(SettingError, match="empty"):
        frame.to_rgb()


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("first", [0, 1])
def test_a_frame_with_any_format_is_coded_or_refused(codec, first):
    for change in FORMAT_CHANGES:
        frames = frames_of((48, 32))[:2]
        frames[first].format = replace(frames[first].format, **change)
        assert_valid_or_refused(lambda frames=frames: coded(codec, (48, 32), frames))


def test_a_format_may_hold_numpys_numbers():
    frame, plain = frame_of((200, 32)), frame_of((200, 32), sample_aspect=Fraction(3, 2))
    frame.format = VideoFormat(np.uint8(200), np.int8(32), sample_aspect=np.float32(1.5))
    assert coded("h264", (200, 32), [frame]) == coded("h264", (200, 32), [plain])


@pytest.mark.parametrize("codec", CODECS)
@EXAMPLES
@given(size=sizes, meddle=meddlings, is_late=st.booleans(), place=st.sampled_from(["filter", "convert", "search"]))
def test_nothing_that_is_done_to_a_lent_frame_reaches_a_kernel(codec, size, meddle, is_late, place):
    """One that `is_late` changes the frame before, which has passed its checks and is still held."""
    kept = []

    def change(frame, *reference):
        kept.append(frame)
        if len(kept) > is_late:
            meddle(kept[-1 - is_late])
        return [[(0, 0)]] if reference else frame

    make_stream = {
        "filter": lambda: coded(codec, size, frames_of(size), {"importance": [[1]]}, filters=[change]),
        "convert": lambda: piped(codec, size, "convert", change),
        "search": lambda: coded(codec, size, frames_of(size), {"motion": change}),
    }[place]
    if is_late and codec != "mjpeg":
        stream, meddle = make_stream(), lambda _: None
        assert stream == make_stream()
    else:
        assert_valid_or_refused(make_stream)


@cache
def damaged(codec):
    texture = noise(12, 24).repeat(4, 0).repeat(4, 1)
    encoder = Encoder(64, 48, **options_for(codec))
    packets = [packet for x in range(8) for packet in encoder.push(texture[:, 2 * x : 2 * x + 64])] + encoder.flush()
    return [
        packet.data[: len(packet.data) * 3 // 4] if n in (1, 5) else packet.data for n, packet in enumerate(packets)
    ]


def use(frame):
    with contextlib.suppress(SettingError, AttributeError):  # the latter for a format that is none
        frame.to_rgb()


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("meddle", MEDDLINGS.values(), ids=MEDDLINGS)
def test_nothing_that_is_done_to_a_decoded_frame_changes_another(codec, meddle, tmp_path):
    def frames(meddle):
        decoder = Decoder(threads=1)
        for chunk in [*damaged(codec), None]:
            for frame in decoder.flush() if chunk is None else decoder.push(chunk):
                yield frame.time, frame.to_rgb().tobytes()
                meddle(frame)
                use(frame)

    def inspected(meddle):
        for picture in inspect_stream(path, threads=1):
            yield picture.frame.to_rgb().tobytes()
            meddle(picture.frame)
            yield [plane.tobytes() for plane in (*picture.prediction, *picture.residual, picture.modes)]

    (path := tmp_path / "stream").write_bytes(b"".join(damaged(codec)))
    for read in (frames,) if codec == "mjpeg" else (frames, inspected):
        assert list(read(meddle)) == list(read(lambda _: None)) != []


@pytest.mark.parametrize(
    "options",
    [{}, {"chroma": "444"}, {"lossless": True}, {"format": "tiff"}, {"format": "jph", "tile": 32}, {"ratio": 2}],
    ids=lambda options: " ".join(options) or "jpeg",
)
@EXAMPLES
@given(size=sizes, depth=st.sampled_from([(), (1,), (3,), (4,)]), deep=st.booleans(), layout=layouts, damage=damages)
def test_stills_take_any_layout_and_refuse_what_is_no_picture(options, size, depth, deep, layout, damage):
    pixels = noise(*size[::-1], *depth) * (np.uint16(251) if deep else np.uint8(1))
    assert encode_image(layout(pixels), **options) == encode_image(pixels, **options)
    with contextlib.suppress(HalfpelError):
        encode_image(damage(pixels), **options)


@pytest.mark.parametrize("name", ["matrix", "quantiser", "size", "q", "filters"])
def test_an_array_in_the_place_of_another_option_is_refused(name):
    with pytest.raises(SettingError):
        Encoder(16, 16, codec="mpeg2", **{name: np.ones((8, 8), np.uint8)})


@pytest.mark.parametrize(("name", "height"), [("bayer_rggb8", 1), ("yaf32le", 16)])
def test_frames_that_pyavs_scaler_would_abort_on_are_refused(name, height):
    if name not in av.video.format.names:
        pytest.skip(f"this PyAV has no {name}")
    with pytest.raises(HalfpelError, match=f"cannot convert {name} frames of 16x{height}"):
        Encoder(16, height).push(av.VideoFrame(16, height, name))


def test_all_of_that_with_every_access_checked():
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "not every_access_checked"]
    environment = {"HALFPEL_EXAMPLES": "40", **os.environ, "HALFPEL_CHECKED": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
