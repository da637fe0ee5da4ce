"""`--enhancement` in `encode`: the upper layer goes to a file of its own."""

import os
from collections.abc import Iterable, Iterator

from halfpel.io.files import Location
from halfpel.io.formats.carriage import titles
from halfpel.io.sinks import Sink, suffix_of
from halfpel.pipeline.codecs import registry
from halfpel.pipeline.codecs.record import Codec
from halfpel.pipeline.encoding.destination import SUFFIXES
from halfpel.stages.errors import SettingError
from halfpel.stages.stage import Stage
from halfpel.stages.video.packet import Packet

_MOST_HELD = 256
_NO_UPPER_PICTURE = "no frame goes to --enhancement: a temporal layer needs three frames or more, and a --gop above 1"


def check_enhancement(name: Location, codec: Codec) -> None:
    if codec.merger is None:
        others = titles(each.carriage for each in registry.codecs() if each.merger)
        raise SettingError(f"--enhancement is for the layers of {others}, and not for {codec.title}")
    suffixes = {suffix for each in registry.codecs() for suffix in each.suffixes} | set(SUFFIXES)
    if suffix_of(name) in suffixes - set(codec.suffixes):
        raise SettingError(
            f"--enhancement is a bare stream of {codec.title}; end {os.fspath(name)} in {codec.suffixes[0]}"
        )


class Apart:
    """Writes the base through one stage, and the upper layer to a sink. It passes on the bare pictures."""

    name = "write"

    def __init__(self, base: Stage[Packet, Packet], upper: Sink[Packet]) -> None:
        self._base, self._upper = base, upper
        self._held: list[Packet] = []
        self._has_upper = False

    def push(self, packet: Packet) -> Iterator[Packet]:
        """Neither file is touched before both have a picture, lest a new base be left beside an old upper layer."""
        self._held += packet.by_layer()
        self._has_upper |= self._held[-1].layer > 0
        if self._has_upper:
            held, self._held = self._held, []
            for each in held:
                yield from (self._upper if each.layer else self._base).push(each)
        elif len(self._held) > _MOST_HELD:
            raise SettingError(_NO_UPPER_PICTURE)

    def flush(self) -> Iterable[Packet]:
        if self._held:
            raise SettingError(_NO_UPPER_PICTURE)
        return self._base.flush()
