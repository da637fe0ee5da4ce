"""`--record`, `--segment` and `--keep`."""

import math
import os
import re
from collections.abc import Sequence
from datetime import timedelta
from functools import partial

from halfpel.io.files import STANDARD, Location, check_location
from halfpel.io.live.outlets import Target
from halfpel.io.live.record.keeper import Limit
from halfpel.io.live.record.names import Names
from halfpel.io.live.record.outlet import open_recorder
from halfpel.io.live.record.recording import Rules
from halfpel.io.net.address import is_socket
from halfpel.io.sinks import NULL, suffix_of
from halfpel.pipeline.codecs.record import Codec
from halfpel.pipeline.codecs.shared.choice import check_pairing
from halfpel.pipeline.encoding.broadcast.delivery import Delivery
from halfpel.pipeline.encoding.destination import SUFFIXES, for_file, is_served
from halfpel.pipeline.settings.values import number_in
from halfpel.stages.errors import SettingError

USUAL_SEGMENT = 600.0
"""Seconds, where `--keep` needs files that end."""
SHORTEST_SEGMENT = 0.1
SMALLEST_LIMIT = 10_000

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_TIME = re.compile(r"([0-9.]+) ?(s|m|min|h|d|w)")
_SIZE = re.compile(r"([0-9.]+) ?([kKMGgTt]|m(?=i?[bB]))(i?)[bB]?")


def recording_target(destinations: Sequence[Location], codec: Codec, delivery: Delivery) -> Target | None:
    """Without `--record`, it has the name of the one file among the destinations, and stands for that."""
    name, format = delivery.record, delivery.format
    if name is None and delivery.segment is None and delivery.keep is None:
        return None
    if name is None:
        files = [each for each in destinations if _is_file(each)]
        if len(files) != 1:
            option = "--keep" if delivery.segment is None else "--segment"
            raise SettingError(f"{option} is for one file that is recorded; name it with --record")
        name = files[0]
    else:
        check_location("recording", name, "give --record the name of a file")
        if not _is_file(name):
            raise SettingError(f"--record takes the name of a file, and {name} is none")
        if any(_is_file(each) and os.path.realpath(each) == os.path.realpath(name) for each in destinations):
            raise SettingError(f"{os.fspath(name)} is named twice")
        if suffix_of(name) in (*SUFFIXES, *codec.suffixes) and not (format == "fmp4" and suffix_of(name) == ".mp4"):
            format = None  # it is meant for another destination
    Names(pattern := os.fspath(name))
    _, container = for_file(name, format, {"codec": codec.name})
    check_pairing(container, codec)
    keep = None if delivery.keep is None else parse_keep(delivery.keep)
    usual = min(USUAL_SEGMENT, keep.age) if keep else math.inf
    segment = usual if delivery.segment is None else parse_segment(delivery.segment)
    rules = Rules(pattern=pattern, container=container, segment=segment, keep=keep)
    return Target(pattern, partial(open_recorder, rules), "file")


def parse_segment(value: object) -> float:
    """In seconds, which a bare number is too."""
    seconds = _seconds(value) or number_in(value)
    if seconds is None or seconds < SHORTEST_SEGMENT:
        raise SettingError(f"--segment must be a time of 0.1s or more, written like 30s, 10m or 1h, not {value!r}")
    return float(seconds)


def parse_keep(value: object) -> Limit:
    if (seconds := _seconds(value)) and seconds >= 1:
        return Limit(age=seconds)
    if isinstance(value, str) and (found := _SIZE.fullmatch(value.strip())) and (number := number_in(found[1])):
        size = int(number * (1024 if found[3] else 1000) ** ("kmgt".index(found[2].lower()) + 1))
        if size >= SMALLEST_LIMIT:
            return Limit(size=size)
    raise SettingError(f"--keep must be an age like 12h or 7d, or a size like 500M or 20G, not {value!r}")


def _seconds(value: object) -> float | None:
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, str) and (found := _TIME.fullmatch(value.strip())) and (number := number_in(found[1])):
        return float(number * _SECONDS[found[2]])
    return None


def _is_file(destination: Location) -> bool:
    if is_socket(destination) or is_served(destination) or destination in (STANDARD, NULL):
        return False
    return os.path.isfile(destination) or os.path.isdir(destination) or not os.path.exists(destination)
