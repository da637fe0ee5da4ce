"""`--enhancement` in the jobs that read a stream: its upper layer lies in a file of its own."""

import os
from collections.abc import Iterator
from dataclasses import replace

from halfpel.io.files import STANDARD, Location, check_location, explained, open_input, same_file
from halfpel.io.source import StreamSource
from halfpel.io.sources import PIECE, is_network, open_stream
from halfpel.pipeline.codecs.shared.by_content import Detector
from halfpel.stages.errors import SettingError


def open_layers(source: Location, enhancement: Location | None, detector: Detector) -> StreamSource:
    """The source's pieces. The stages of the `detector` will put the upper layer's among them."""
    if enhancement is None:
        return open_stream(source, list(detector.codecs))
    check_location("enhancement", enhancement, "give --enhancement the name of a file")
    if enhancement == STANDARD or is_network(enhancement) or is_network(source):
        raise SettingError("--enhancement names a file, and goes with a base that is a file or a pipe")
    if same_file(source, enhancement):
        raise SettingError(f"{os.fspath(source)} is named twice; --enhancement is the file of the upper layer")
    open_input(enhancement).close()
    detector.enhancement = os.fspath(enhancement), lambda: _pieces(enhancement)
    return replace(open_stream(source, list(detector.codecs)), seek=None, seek_stamp=None)  # both are read in step


def _pieces(path: Location) -> Iterator[bytes]:
    with open_input(path) as file, explained("read", os.fspath(path)):
        while data := file.read(PIECE):
            yield data
