"""How near a coded video is to its original."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Self

from halfpel.io.files import STANDARD, Location
from halfpel.io.source import FrameSource
from halfpel.pipeline.encoding.capture import conformed, open_pictures
from halfpel.pipeline.running.job import Progress
from halfpel.pipeline.settings.values import parse_threads
from halfpel.stages.dsp.quality import psnr, squared_error, ssim
from halfpel.stages.errors import SettingError, notices
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.letterbox import has_bars, inner_format, without_bars
from halfpel.stages.video.retime import Sampler


@dataclass(frozen=True, slots=True)
class Comparison:
    """PSNR is in dB, from the whole clip's mean squared error. SSIM is the mean over the frames' luma."""

    frames: int
    psnr: float
    psnr_y: float
    psnr_cb: float
    psnr_cr: float
    ssim: float
    worst_frame: int
    """Counted from 0."""
    worst_psnr_y: float

    @classmethod
    def of(cls, pairs: Iterable[tuple[Frame, Frame]]) -> Self:
        """There must be at least one pair, and all frames must have one depth."""
        errors, samples = [0, 0, 0], [0, 0, 0]
        count, similarity, worst = 0, 0.0, (float("inf"), 0)
        for first, second in pairs:
            depth = second.bit_depth
            planes = (first.y, second.y), (first.cb, second.cb), (first.cr, second.cr)
            frame_errors = [squared_error(*pair) for pair in planes]
            errors = [total + error for total, error in zip(errors, frame_errors, strict=True)]
            samples = [total + pair[0].size for total, pair in zip(samples, planes, strict=True)]
            worst = min(worst, (psnr(frame_errors[0], first.y.size, depth), count))
            similarity += ssim(first.y, second.y, depth)
            count += 1
        y, cb, cr = (psnr(*plane, depth) for plane in zip(errors, samples, strict=True))
        return cls(count, psnr(sum(errors), sum(samples), depth), y, cb, cr, similarity / count, worst[1], worst[0])


def compare(original: Location, coded: Location, *, progress: Progress | None = None) -> Comparison:
    """Compares as many frames as the shorter one has."""
    if original == coded == STANDARD:
        raise SettingError("only one of the two can come from standard input")
    threads = parse_threads(None)
    with open_pictures(coded, threads=threads) as second:
        format = replace(second.format, bit_depth=second.bit_depth)
        with (
            open_pictures(original, threads=threads, size=(format.width, format.height), rate=format.rate) as first,
            closing(conformed(second, format, keeps_times=True)) as whole_frames,
        ):
            format, frames = _without_letterbox(first.format, format, whole_frames)
            wanted = replace(format, bit_depth=min(first.bit_depth, second.bit_depth))
            if _padded(first, format):
                wanted = replace(wanted, width=first.format.width, height=first.format.height)
            elif (first.format.width, first.format.height) != (format.width, format.height):
                notices.warning("%s is scaled to %dx%d for the comparison", first.name, format.width, format.height)
            with closing(conformed(first, wanted, keeps_times=True)) as originals:
                return Comparison.of(_pairs(first, second, originals, frames, progress))


def _without_letterbox(
    original: VideoFormat, coded: VideoFormat, frames: Iterator[Frame]
) -> tuple[VideoFormat, Iterator[Frame]]:
    """Black bars that keep the original's shape, as in H.261, are not compared."""
    inner, head = inner_format(original, coded), list(islice(frames, 1))
    if head and coded.chroma == "420" and has_bars(head[0], inner):
        return inner, (without_bars(frame, inner) for frame in chain(head, frames))
    return coded, chain(head, frames)


def _padded(original: FrameSource, coded: VideoFormat) -> bool:
    """Whether the coded size is an odd one made even, as H.264 needs. If it is interlaced, that goes for a field."""
    size, lines = (original.format.width, original.format.height), 2 if coded.field_order == "progressive" else 4
    return size != (coded.width, coded.height) == (size[0] + size[0] % 2, size[1] + -size[1] % lines)


def _pairs(
    first: FrameSource,
    second: FrameSource,
    originals: Iterator[Frame],
    frames: Iterator[Frame],
    progress: Progress | None,
) -> Iterator[tuple[Frame, Frame]]:
    count, on_screen = 0, Sampler(originals, first.format.rate, second.format.rate)
    for frame in frames:
        if (original := on_screen.at(frame.time)) is None:
            notices.warning("%s ends first; comparing %d frames", first.name, count)
            return
        original = original.at_depth(frame.bit_depth)
        y, lines = frame.y[: original.height, : original.width], len(original.cb)
        yield original, replace(frame, y=y, cb=frame.cb[:lines], cr=frame.cr[:lines], format=original.format)
        count += 1
        if progress is not None:
            progress(count, min(1, count / second.length) if second.length else None)
    if count and on_screen.at(frame.time + 1 / second.format.rate) is not None:
        notices.warning("%s ends first; comparing %d frames", second.name, count)
