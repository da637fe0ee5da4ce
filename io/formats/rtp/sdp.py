"""Session descriptions (RFC 8866), which tell a player what arrives on an RTP port."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from halfpel.io.formats.carriage import PayloadFormat, listed
from halfpel.io.formats.rtp.header import FIRST_DYNAMIC_TYPE
from halfpel.stages.errors import StreamError, UnsupportedError

FEEDBACK = "nack", "nack pli", "ccm fir", "ack ccfb"
"""What a sender takes from its one receiver."""


class Media(NamedTuple):
    format: PayloadFormat
    parameters: Mapping[str, str]
    """Those of its `fmtp`."""


class Session(NamedTuple):
    host: str
    port: int
    payload_types: dict[int, Media]
    """By the number in the packets."""
    rtcp_port: int | None = None
    """If it is not the next one (RFC 3605)."""


def describe(
    host: str, port: int, format: PayloadFormat, ttl: int | None, keyframe: bytes = b"", rtcp_port: int | None = None
) -> str:
    """`ttl` is for a multicast group. A format with parameters takes them from a `keyframe`."""
    family, origin = ("IP6", "::1") if ":" in host else ("IP4", "127.0.0.1")
    scope = f"/{ttl}" if ttl is not None and family == "IP4" else ""
    lines = (
        "v=0",
        f"o=- 0 0 IN {family} {origin}",
        "s=halfpel",
        f"c=IN {family} {host}{scope}",
        "t=0 0",
        f"m=video {port} RTP/AVP {format.type}",
        f"a=rtpmap:{format.type} {format.name}/90000",
        *([f"a=fmtp:{format.type} {format.parameters(keyframe)}"] if format.parameters else []),
        *([f"a=rtcp:{rtcp_port}"] if rtcp_port else []),
        *(f"a=rtcp-fb:{format.type} {kind}" for kind in FEEDBACK if ttl is None),
    )
    return "".join(line + "\r\n" for line in lines)


def parse(text: str, formats: Sequence[PayloadFormat]) -> Session:
    """The first video that is described."""
    session, *sections = re.split(r"^m=", text, flags=re.MULTILINE)
    known = {format.name.upper(): format for format in formats}
    for section in sections:
        media = re.match(r"video (\d{1,5})(?:/\d+)? RTP/AVPF?((?: \d{1,3})+)", section)
        address = re.search(r"^c=IN IP[46] ([^\s/]+)", f"{section}\n{session}", re.MULTILINE)
        if not media or not address or not 0 < int(media[1]) < 1 << 16:
            continue
        names = {format.type: name for name, format in known.items() if format.type < FIRST_DYNAMIC_TYPE}
        mapped = re.findall(r"^a=rtpmap:(\d{1,3}) ([\w-]+)", section, re.MULTILINE)
        names |= {int(number): name.upper() for number, name in mapped}
        offered = {number: names.get(number, f"type {number}") for number in map(int, media[2].split())}
        types = {n: Media(known[name], _parameters(section, n)) for n, name in offered.items() if name in known}
        if not types:
            raise UnsupportedError(f"the session's video is {', '.join(offered.values())}, not {listed(list(known))}")
        rtcp = re.search(r"^a=rtcp:(\d{1,5})", section, re.MULTILINE)
        return Session(address[1], int(media[1]), types, int(rtcp[1]) if rtcp else None)
    raise StreamError("the SDP file describes no video over RTP with an address and a port")


def _parameters(section: str, number: int) -> dict[str, str]:
    line = re.search(rf"^a=fmtp:{number} .*", section, re.MULTILINE)
    return dict(re.findall(r"(?<![\w-])([\w-]+)=([^;\s]*)", line[0] if line else ""))
