"""Session descriptions (RFC 8866), which tell a player what arrives on an RTP port."""

import re
from collections.abc import Iterator, Mapping, Sequence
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


class Section(NamedTuple):
    """One that describes media over RTP."""

    host: str
    port: int
    rtcp_port: int | None
    payload_types: list[int]
    encodings: dict[int, str]
    """By payload type, as in `H264/90000`."""
    text: str

    def parameters(self, payload_type: int) -> dict[str, str]:
        line = re.search(rf"^a=fmtp:{payload_type} .*", self.text, re.MULTILINE)
        return dict(re.findall(r"(?<![\w-])([\w-]+)=([^;\s]*)", line[0] if line else ""))


def sections(text: str, kind: str) -> Iterator[Section]:
    """Those for `video` or for `audio` that have an address and a port."""
    session, *parts = re.split(r"^m=", text, flags=re.MULTILINE)
    for part in parts:
        media = re.match(kind + r" (\d{1,5})(?:/\d+)? RTP/AVPF?((?: \d{1,3})+)", part)
        address = re.search(r"^c=IN IP[46] ([^\s/]+)", f"{part}\n{session}", re.MULTILINE)
        if media and address and 0 < int(media[1]) < 1 << 16:
            mapped = re.findall(r"^a=rtpmap:(\d{1,3}) ([\w-]+(?:/\d+)*)", part, re.MULTILINE)
            rtcp = re.search(r"^a=rtcp:(\d{1,5})", part, re.MULTILINE)
            types, encodings = [*map(int, media[2].split())], {int(number): name for number, name in mapped}
            yield Section(address[1], int(media[1]), int(rtcp[1]) if rtcp else None, types, encodings, part)


def parse(text: str, formats: Sequence[PayloadFormat]) -> Session:
    """The first video that is described."""
    if (section := next(sections(text, "video"), None)) is None:
        raise StreamError("the SDP file describes no video over RTP with an address and a port")
    known = {format.name.upper(): format for format in formats}
    names = {format.type: name for name, format in known.items() if format.type < FIRST_DYNAMIC_TYPE}
    names |= {number: encoding.partition("/")[0].upper() for number, encoding in section.encodings.items()}
    offered = {number: names.get(number, f"type {number}") for number in section.payload_types}
    types = {n: Media(known[name], section.parameters(n)) for n, name in offered.items() if name in known}
    if not types:
        raise UnsupportedError(f"the session's video is {', '.join(offered.values())}, not {listed(list(known))}")
    return Session(section.host, section.port, types, section.rtcp_port)
