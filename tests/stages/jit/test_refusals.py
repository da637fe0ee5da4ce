"""What would not mean in a kernel what it means in Python is refused."""

import math

import numpy as np
import pytest
from numba.core.errors import TypingError

from halfpel.pipeline import Encoder
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import assign, claim, new, new_records, publish, write_word
from halfpel.stages.jit.structs import U8, Int16, Records, Struct
from halfpel.stages.jit.vector import load, store
from halfpel.stages.video.frame import Frame, VideoFormat

TABLE = np.arange(16, dtype=np.uint8)
COUNTS = np.zeros(2, np.int64)
LAST = -1


class View(Struct):
    pixels: U8


class Cell(Struct):
    value: Int16


class Job(Struct):
    source: View
    target: View
    cells: Records[Cell]


@inline
def clear(pixels: U8) -> None:
    pixels[0] = 0


@inline
def point(view: View, pixels: U8) -> None:
    view.pixels = pixels[1:]


@inline
def swapped(a: U8, b: U8) -> tuple[U8, U8]:
    return b, a


NAMES = dict(globals(), assign=assign, claim=claim, new_records=new_records, publish=publish)
NAMES |= {"write_word": write_word, "math": math}


def compiled(body):
    names = dict(NAMES)
    exec("def subject(a: U8, b: U8, n: int) -> None:\n    " + body.replace("\n", "\n    "), names)
    return kernel(names["subject"])


def read_only(dtype=np.uint8):
    return np.frombuffer(bytes(32 * np.dtype(dtype).itemsize), dtype)


@pytest.mark.parametrize("subscript", ["1:2", ":n", "::2", "n::n", "::-1", "1:-1"])
def test_a_stop_or_a_step_is_refused(subscript):
    with pytest.raises(TypingError, match="no stop and no step"):
        compiled(f"b[0] = a[{subscript}][0]").load()


@pytest.mark.parametrize("body", ["b[0] = a[-1]", "b[-1] = 0", "b[0] = a[-2:][0]", "b[0] = a[LAST]"])
def test_a_negative_index_is_refused(body):
    with pytest.raises(TypingError, match="cannot be negative"):
        compiled(body).load()


def test_the_rest_of_an_array_is_still_allowed():
    out = np.zeros(3, np.uint8)
    compiled("b[0], b[1], b[2] = a[n:][1], a[:][4], a[2::][3]")(TABLE, out, 6)
    assert out.tolist() == [7, 4, 5]


def test_a_function_that_is_no_kernel_is_refused():
    with pytest.raises(TypingError, match="sqrt"):
        compiled("b[0] = int(math.sqrt(n))").load()


WRITES = [
    "X[0] = 1",
    "X[n:][0] += 1",
    "store(X, 0, load(b, 0, 16))",
    "write_word(X, 0, n)",
    "clear(X[2:])",
    "c = b\nfor _ in range(n):\n    c[0] = 1\n    c = X",
    "(X if n else b)[0] = 1",
    "view = new(View)\npoint(view, X)\nclear(view.pixels)",
    "view, other = new(View), new(View)\nview.pixels = X\nassign(other, view)\nother.pixels[0] = 1",
    "views, view = new_records(View, 2), new(View)\nview.pixels = X\nviews[1] = view\nviews[n].pixels[0] = 1",
    "first, second = swapped(b, X)\nfirst[0] = second[0]",
    "(b, X)[n][0] = 1",
    "for c in (b, X):\n    c[0] = 1",
]


@pytest.mark.parametrize("body", [*WRITES, "claim(COUNTS)", "publish(COUNTS, 0, n)"])
def test_a_write_to_a_global_is_refused_at_compile_time(body):
    with pytest.raises(TypingError, match=r"(TABLE|COUNTS) is a global array"):
        compiled(body.replace("X", "TABLE")).load()


@pytest.mark.parametrize("body", WRITES)
def test_a_read_only_argument_is_not_written(body):
    subject, a = compiled(body.replace("X", "a")), read_only()
    with pytest.raises(ValueError, match="subject writes to a, which is read-only"):
        subject(a, np.ones(32, np.uint8), 1)
    assert not a.any()


@pytest.mark.parametrize(
    "body",
    [
        "b[0] = a[0] + TABLE[7]",
        "first, second = swapped(a, b)\nfirst[0] = second[0] + 7",
        "one, other = new(View), new(View)\npoint(one, a)\npoint(other, TABLE)\nb[0] = one.pixels[0] + other.pixels[6]",
        "one, other = new(View), new(View)\npoint(one, a)\npoint(other, b)\nclear(other.pixels)\nb[0] = 7",
        "c = a\nvalue = c[0]\nc = b\nc[0] = value + 7",
    ],
)
def test_a_read_only_argument_can_be_read(body):
    out = np.zeros(32, np.uint8)
    compiled(body)(read_only(), out, 1)
    assert out[0] == 7


@kernel
def copy_pixels(job: Job) -> None:
    view = new(View)
    point(view, job.target.pixels)
    store(view.pixels, 0, load(job.source.pixels, 0, 16))
    job.cells[0].value = 5


def test_arrays_in_structs_are_checked_at_each_call():
    job = Job(source=View(pixels=np.frombuffer(bytes(range(16)), np.uint8)), cells=Cell.zeros(1))
    job.target = View(pixels=np.zeros(17, np.uint8))
    copy_pixels(job)
    assert job.target.pixels[1:].tolist() == list(range(16))
    job.target.pixels.flags.writeable = False
    with pytest.raises(ValueError, match=r"writes to job\.target\.pixels, which is read-only"):
        copy_pixels(job)
    job.target.pixels, job.cells = np.zeros(17, np.uint8), read_only(Cell.dtype)
    with pytest.raises(ValueError, match=r"writes to job\.cells, which is read-only"):
        copy_pixels(job)


@pytest.mark.parametrize("preset", ["fast", "medium"])
@pytest.mark.parametrize("codec", ["mpeg2", "h264"])
def test_no_encoder_is_thought_to_write_its_source(codec, preset):
    """Decoded frames are read-only. One view that is pointed at both source and output would get them refused."""

    def freeze(frame):
        for plane in frame.padded:
            plane.flags.writeable = False

    def coded(**options):
        encoder, frames = Encoder(64, 48, codec=codec, preset=preset, **options), []
        for shade in range(5):
            frames.append(Frame.allocate(VideoFormat(64, 48), shade / 30))
            for plane in frames[-1].padded:
                plane[:] = 16 + shade + np.arange(plane.shape[1])
        packets = [packet for frame in frames for packet in encoder.push(frame)] + encoder.flush()
        return [packet.data for packet in packets]

    assert coded(filters=[freeze]) == coded(filters=[lambda frame: None])
