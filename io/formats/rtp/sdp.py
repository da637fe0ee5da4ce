"""Session descriptions (RFC 8866), which tell a player what arrives on an RTP port."""

import base64
import re
from typing import NamedTuple

from halfpel.io.formats import annex_b
from halfpel.io.formats.rtp.session import H264, MP2T, MPV
from halfpel.stages.errors import StreamError, UnsupportedError

_NAMES = {MPV: "MPV", MP2T: "MP2T", H264: "H264"}


class Session(NamedTuple):
    host: str
    port: int
    payload_types: dict[int, int]
    """The number in the packets, and ours that it stands for."""
    parameter_sets: bytes = b""
    """H.264's, with start codes."""


def describe(host: str, port: int, payload_type: int, ttl: int | None, keyframe: bytes = b"") -> str:
    """`ttl` is for a multicast group. H.264 is described by the parameter sets of a `keyframe`."""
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
        *([f"a=fmtp:{H264} {_h264_parameters(keyframe)}"] if payload_type == H264 else []),
    )
    return "".join(line + "\r\n" for line in lines)


def _h264_parameters(keyframe: bytes) -> str:
    """RFC 6184 8.1."""
    configuration = annex_b.Configuration.of(keyframe)
    sets = ",".join(base64.b64encode(unit).decode() for unit in configuration.units)
    return (
        f"packetization-mode=1; profile-level-id={configuration.profile_and_level.hex()}; sprop-parameter-sets={sets}"
    )


def _parameter_sets(section: str, number: int) -> bytes:
    line = re.search(rf"^a=fmtp:{number} .*", section, re.MULTILINE)
    parameters = dict(re.findall(r"(?<![\w-])([\w-]+)=([^;\s]*)", line[0] if line else ""))
    if parameters.get("packetization-mode") == "2":
        raise UnsupportedError("the session's H.264 is interleaved; have the sender use packetization-mode 0 or 1")
    try:
        units = [base64.b64decode(unit + "==") for unit in parameters.get("sprop-parameter-sets", "").split(",")]
    except ValueError:
        raise StreamError("the SDP file's sprop-parameter-sets are not Base64") from None
    return annex_b.with_start_codes(filter(None, units))


def parse(text: str) -> Session:
    """The first video that is described."""
    session, *sections = re.split(r"^m=", text, flags=re.MULTILINE)
    for section in sections:
        media = re.match(r"video (\d{1,5})(?:/\d+)? RTP/AVPF?((?: \d{1,3})+)", section)
        address = re.search(r"^c=IN IP[46] ([^\s/]+)", f"{section}\n{session}", re.MULTILINE)
        if not media or not address or not 0 < int(media[1]) < 1 << 16:
            continue
        mapped = re.findall(r"^a=rtpmap:(\d{1,3}) ([\w-]+)", section, re.MULTILINE)
        names = {MPV: _NAMES[MPV], MP2T: _NAMES[MP2T]} | {int(number): name.upper() for number, name in mapped}
        offered = {number: names.get(number, f"type {number}") for number in map(int, media[2].split())}
        types = {number: static for number, name in offered.items() for static in _NAMES if _NAMES[static] == name}
        if not types:
            raise UnsupportedError(f"the session's video is {', '.join(offered.values())}, not MPEG-1, MPEG-2 or H.264")
        h264 = [number for number, ours in types.items() if ours == H264]
        return Session(address[1], int(media[1]), types, _parameter_sets(section, h264[0]) if h264 else b"")
    raise StreamError("the SDP file describes no video over RTP with an address and a port")
