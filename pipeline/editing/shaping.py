"""What the edits make of a video's format, and the stages that make the same of its pictures."""

from dataclasses import replace
from fractions import Fraction

from halfpel.io.frames.scale import Scale
from halfpel.io.source import Window
from halfpel.pipeline.editing.transparency import ScaleWithAlpha
from halfpel.pipeline.running.loop import AnyStage
from halfpel.pipeline.settings.edits import Edits, Sides
from halfpel.pipeline.settings.values import FRAME_RATES
from halfpel.stages.errors import HalfpelError, SettingError, notices
from halfpel.stages.video.frame import OTHER_FIELD, VideoFormat

SQUARE_ENOUGH = 0.01
"""A new size that misses the picture's shape by less is only rounded: 854x480 for 16:9."""


def edited_format(source: VideoFormat, edits: Edits) -> VideoFormat:
    """All but `fps` is done. A new size keeps the picture's shape on the screen."""
    if edits.deinterlace:
        source = replace(source, rate=source.rate * (1 + _by_field(source, edits)), field_order="progressive")
    if window := _window(source, edits):
        order = OTHER_FIELD[source.field_order] if window.y % 2 else source.field_order
        source = replace(source, width=window.width, height=window.height, field_order=order)
    if edits.size is None:
        return source
    width, height = _size(source, edits.size)
    aspect = source.sample_aspect * Fraction(source.width * height, source.height * width)
    is_square = abs(aspect - 1) < SQUARE_ENOUGH or None in edits.size
    return replace(source, width=width, height=height, sample_aspect=Fraction(1) if is_square else aspect)


def shaping_steps(
    source: VideoFormat,
    edits: Edits,
    target: VideoFormat,
    *,
    threads: int,
    backwards: bool = False,
    keeps_alpha: bool = False,
    keeps_hidden: bool = False,
) -> list[AnyStage]:
    """They give pictures of the `target`'s size."""
    window = _window(source, edits)
    scale = ScaleWithAlpha(target, window, keeps_hidden=keeps_hidden) if keeps_alpha else Scale(target, window)
    if not edits.deinterlace:
        return [scale]
    from halfpel.io.frames.deinterlace import Deinterlace

    return [Deinterlace(source.rate, by_field=_by_field(source, edits), backwards=backwards, threads=threads), scale]


def tell_of_combs() -> None:
    notices.warning("the source is interlaced but becomes progressive, so motion shows combs; --deinterlace ends them")


def check_rate(name: str, rate: Fraction, edits: Edits) -> None:
    """A slow source would be repeated without end, whereas `fps` can thin out a fast one."""
    if rate < FRAME_RATES[0] or (edits.fps or rate) > FRAME_RATES[1]:
        raise HalfpelError(
            f"{name} has {float(rate):.6g} frames a second, past the limit on --fps of 0.01 to 1000; "
            "--input-fps gives it another rate"
        )


def _by_field(source: VideoFormat, edits: Edits) -> bool:
    wanted = edits.fps or 2 * source.rate
    return source.field_order != "progressive" and source.rate < wanted <= FRAME_RATES[1]


def _window(source: VideoFormat, edits: Edits) -> Window | None:
    if edits.crop is None:
        return None
    width, height, x, y = edits.crop
    if x is None or y is None:  # on the chroma samples of either field
        x, y = max(source.width - width, 0) // 4 * 2, max(source.height - height, 0) // 8 * 4
    if x + width > source.width or y + height > source.height:
        raise SettingError(
            f"--crop {width}x{height}+{x}+{y} reaches past the picture, which is {source.width}x{source.height}"
        )
    return Window(width, height, x, y, (source.width, source.height))


def _size(source: VideoFormat, sides: Sides) -> tuple[int, int]:
    """A free side is made even, which every codec takes, and for square pixels. Fields scale well in fours."""
    (width, height), shape = sides, source.sample_aspect * Fraction(source.width, source.height)
    rows = 2 if source.field_order == "progressive" else 4
    height = height or max(round((width or source.width) / shape / rows), 1) * rows
    return width or max(round(height * shape / 2), 1) * 2, height
