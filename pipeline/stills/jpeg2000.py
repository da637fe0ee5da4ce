"""JPEG 2000 from a file or from bytes. Of a file, only what the request needs is read."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from halfpel.io.file_content import FileContent
from halfpel.io.files import Location, open_input
from halfpel.pipeline.settings.stills import Jpeg2000Settings
from halfpel.pipeline.settings.values import parse_region, parse_threads, whole
from halfpel.stages.errors import notices
from halfpel.stages.jit.workers import Workers
from halfpel.stages.jpeg2000.decoder.still import Request
from halfpel.stages.jpeg2000.encoder.still import Method, encode
from halfpel.stages.jpeg2000.parameters import MOST_LEVELS, Area
from halfpel.stages.jpeg2000.syntax.content import Content, InMemory
from halfpel.stages.video.still import Still

Result = TypeVar("Result")


@dataclass(frozen=True, slots=True)
class Reading:
    """The options of a decode, as the user gave them."""

    reduce: object = None
    region: object = None
    threads: object = None

    def request(self) -> Request:
        reduce = 0 if self.reduce is None else whole("reduce", self.reduce, 0, MOST_LEVELS)
        if self.region is None:
            return Request(reduce)
        width, height, x, y = parse_region(self.region)
        return Request(reduce, Area(x, y, x + width, y + height))


def read(
    source: Location | bytes,
    name: str,
    reading: Reading,
    decode: Callable[[Content, Request, Workers], tuple[Result, list[str]]],
) -> Result:
    request, workers = reading.request(), Workers(parse_threads(reading.threads))
    if isinstance(source, str | os.PathLike):
        with open_input(source) as file:
            result, remarks = decode(FileContent(file, name, is_skimmed=request != Request()), request, workers)
    else:
        result, remarks = decode(InMemory(source), request, workers)
    for remark in remarks:
        notices.warning(f"{name} {remark}")
    return result


def encode_jpeg2000(still: Still, settings: Jpeg2000Settings) -> bytes:
    is_bare = settings.is_bare
    if is_bare and still.profile:
        notices.warning("a bare codestream has no place for the colour profile; .jp2 and .jph keep it")
    method = Method(
        settings.ratio, settings.layers, settings.tile, settings.tune == "visual", settings.is_ht, not is_bare
    )
    return encode(still, method, Workers(parse_threads(settings.threads)))
