"""The Transport field (12.39), as far as it is about RTP to one receiver."""

import re
from collections.abc import Iterator
from typing import NamedTuple

Pair = tuple[int, int]
"""The channel or the port of RTP, and that of RTCP."""

_PROTOCOL = re.compile("RTP/(AVPF?)(?:/(UDP|TCP))?")
_PAIRS = {"interleaved": range(256), "client_port": range(1, 1 << 16), "server_port": range(1, 1 << 16)}


class Transport(NamedTuple):
    """It has no `destination` or `source`: packets only ever go to the other end of the connection."""

    is_tcp: bool
    interleaved: Pair | None = None
    client_port: Pair | None = None
    server_port: Pair | None = None
    records: bool = False
    profile: str = "AVP"

    def __str__(self) -> str:
        pairs = (f"{name}={pair[0]}-{pair[1]}" for name in _PAIRS if (pair := getattr(self, name)))
        return ";".join(
            (f"RTP/{self.profile}" + "/TCP" * self.is_tcp, "unicast", *pairs, *["mode=record"] * self.records)
        )


def transports(field: str) -> Iterator[Transport]:
    """In the order of preference. Multicast, other protocols and faulty ones are left out."""
    for offer in field.split(","):
        protocol, *parts = (part.strip() for part in offer.split(";"))
        parameters = {name.lower(): value for name, _, value in (part.partition("=") for part in parts)}
        pairs = {name: _pair(parameters[name], allowed) for name, allowed in _PAIRS.items() if name in parameters}
        if (
            (named := _PROTOCOL.fullmatch(protocol.upper()))
            and "multicast" not in parameters
            and None not in pairs.values()
        ):
            records = parameters.get("mode", "").strip('"').lower() in ("record", "receive")
            yield Transport(named[2] == "TCP", records=records, profile=named[1], **pairs)


def _pair(text: str, allowed: range) -> Pair | None:
    if not (found := re.fullmatch("([0-9]{1,5})(?:-([0-9]{1,5}))?", text)):
        return None
    first = int(found[1])
    second = int(found[2] or first + 1)
    return (first, second) if first in allowed and second in allowed else None
