"""The page of `halfpel inspect --html`."""

import json
import zlib
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from halfpel.scripts.pages.parts import asset, image_url, text_of
from halfpel.stages.video.frame import MACROBLOCK, Frame
from halfpel.stages.video.playback.inspection import InspectedPicture, Mode

BUDGET = 48 << 20
"""Bytes for the pictures' images and macroblocks. A browser opens so much in about a second."""
RUN = 16
"""Of a stream that is past the budget, evenly spaced runs of so many pictures are kept."""
RESIDUAL_GAIN = 3
SCRIPTS = "analyser_data.js", "analyser_timeline.js", "analyser_picture.js", "analyser_panels.js", "analyser.js"


class Analyser:
    """Takes pictures in display order, and keeps the details of as many as the budget allows."""

    def __init__(self, budget: int = BUDGET) -> None:
        self._budget = budget
        self._details: dict[int, str] = {}
        self._size = 0
        self._count = 0
        self._run, self._stride = RUN, RUN

    def add(self, picture: InspectedPicture) -> None:
        index, self._count = self._count, self._count + 1
        if not self._keeps(index):
            return
        self._details[index] = json.dumps(_details(picture))
        self._size += len(self._details[index])
        while self._size > self._budget and len(self._details) > 1:
            if max(self._details) >= self._stride:
                self._stride *= 2
            else:  # not even one run fits
                self._run = len(self._details) - 1
            self._details = {index: text for index, text in self._details.items() if self._keeps(index)}
            self._size = sum(map(len, self._details.values()))

    @property
    def kept(self) -> int:
        return len(self._details)

    def _keeps(self, index: int) -> bool:
        return index % self._stride < self._run

    def page(self, name: str, report: dict[str, Any]) -> Iterator[str]:
        """`report` is the survey of the same pictures."""
        pictures = report["pictures"]
        columns = {key: [picture[key] for picture in pictures] for key in pictures[0] if key != "macroblocks"}
        columns["macroblocks"] = [list(picture["macroblocks"].values()) for picture in pictures]
        stream = report | {"pictures": columns, "detailed": list(self._details), "residual_gain": RESIDUAL_GAIN}
        yield asset("analyser.html").replace("{style}", asset("analyser.css")).replace("{name}", escape(name))
        yield _data("stream", json.dumps(stream, separators=(",", ":")))
        for index, text in self._details.items():
            yield _data(f"picture-{index}", text)
        yield f'<script type="module">\n{"".join(map(asset, SCRIPTS))}</script>\n'


def _data(name: str, text: str) -> str:
    return f'<script type="application/json" id="{name}">{text}</script>\n'


def _details(picture: InspectedPicture) -> dict[str, Any]:
    """`unpack` in analyser_data.js reads this."""
    rows, columns = picture.modes.shape
    by_macroblock = [
        plane.reshape(rows, len(plane) // rows, columns, -1).swapaxes(1, 2).reshape(rows * columns, -1)
        for plane in picture.coefficients
    ]
    levels = np.concatenate(by_macroblock, axis=1).ravel()
    places = np.flatnonzero(levels != 0)
    arrays: list[tuple[Any, str]] = [
        (picture.motion, "<f4"),
        (picture.q, "<f4"),
        (picture.bits, "<i4"),
        (np.diff(places, prepend=0), "<i4"),
        (levels[places], "<i2"),
        (picture.modes, "u1"),
        (picture.skipped, "u1"),
        (picture.field_dct, "u1"),
    ]
    # Around mid-grey. An intra block's residual is the picture itself, which needs no gain.
    height, width = picture.residual.y.shape
    intra = (picture.modes == Mode.INTRA).repeat(MACROBLOCK, 0).repeat(MACROBLOCK, 1)[:height, :width]
    residual = np.where(intra, picture.prediction.y + picture.residual.y, 128 + RESIDUAL_GAIN * picture.residual.y)
    return {
        "width": width,
        "height": height,
        "aspect": float(picture.format.sample_aspect),
        "rows": rows,
        "columns": columns,
        "chromaLines": len(picture.coefficients.cb) // rows,
        "fieldPictures": picture.field_pictures,
        "levelCount": len(places),
        "arrays": text_of(zlib.compress(b"".join(array.astype(dtype).tobytes() for array, dtype in arrays), 3)),
        "frame": image_url(picture.frame.to_rgb(), "jpeg"),
        "prediction": image_url(_visible_prediction(picture, intra), "jpeg"),
        "residual": image_url(residual.clip(0, 255).astype(np.uint8), "jpeg"),
    }


def _visible_prediction(picture: InspectedPicture, intra: Any) -> Any:
    """A prediction of nothing is black, where zero chroma would be green."""
    y, cb, cr = picture.prediction
    nothing = (intra & (y == 0))[:: 1 if len(cb) == len(y) else 2, ::2]
    return Frame(y, np.where(nothing, 128, cb), np.where(nothing, 128, cr), picture.format).to_rgb()
