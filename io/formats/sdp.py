"""Session descriptions (RFC 8866), which tell a player what arrives on an RTP port."""

import re
from typing import NamedTuple

from halfpel.io.formats.rtp import MP2T, MPV
from halfpel.stages.errors import StreamError, UnsupportedError

_NAMES = {MPV: "MPV", MP2T: "MP2T"}


class Session(NamedTuple):
    host: str
    port: int
    payload_types: dict[int, int]
    """The number in the packets, and the static type that it stands for."""


def describe(host: str, port: int, payload_type: int, ttl: int | None) -> str:
    """`ttl` is for a multicast group."""
    family, origin = ("IP6", "::1") if ":" in host else ("IP4", "127.0.0.1")
    scope = f"/{ttl}" if ttl is not None and family == "IP4" else ""
    lines = (
        "v=0",
        f"o=- 0 0 IN {family} {origin}",
        "s=halfpel",
        f"c=IN {family} {host}{scope}",
        "t=0 0",
        f"m=video {port} RTP/AVP {payload_type}",
        f"a=rtpmap:{payload_type} {_NAMES[payload_type]}/90000",
    )
    return "".join(line + "\r\n" for line in lines)


def parse(text: str) -> Session:
    """The first video that is described."""
    session, *sections = re.split(r"^m=", text, flags=re.MULTILINE)
    for section in sections:
        media = re.match(r"video (\d{1,5})(?:/\d+)? RTP/AVPF?((?: \d{1,3})+)", section)
        address = re.search(r"^c=IN IP[46] ([^\s/]+)", f"{section}\n{session}", re.MULTILINE)
        if not media or not address or not 0 < int(media[1]) < 1 << 16:
            continue
        mapped = re.findall(r"^a=rtpmap:(\d{1,3}) ([\w-]+)", section, re.MULTILINE)
        names = _NAMES | {int(number): name.upper() for number, name in mapped}
        offered = {number: names.get(number, f"type {number}") for number in map(int, media[2].split())}
        types = {number: static for number, name in offered.items() for static in _NAMES if _NAMES[static] == name}
        if not types:
            raise UnsupportedError(f"the session's video is {', '.join(offered.values())}, not MPEG-1 or MPEG-2")
        return Session(address[1], int(media[1]), types)
    raise StreamError("the SDP file describes no video over RTP with an address and a port")
