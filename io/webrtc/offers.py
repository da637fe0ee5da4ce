"""A viewer's offer, and our answer (RFC 9429). All tracks share one transport."""

import re
from collections.abc import Iterator, Sequence
from secrets import randbits

from aiortc import RTCDtlsParameters, RTCIceCandidate, RTCIceParameters, RTCRtpCodecParameters
from aiortc.sdp import MediaDescription, SessionDescription, candidate_from_sdp, candidate_to_sdp

from halfpel.io.webrtc.terms import PLAYOUT_DELAY, SEND_TIME, TRANSPORT_NUMBER, Malformed, Terms, Unacceptable

MOST_SECTIONS = 16
SCTP_PORT, LARGEST_MESSAGE = 5000, 1024
"""The page sends only a word at a time."""

_TOKEN = re.compile(r"[\w!#$%&'*+.^`{|}~/-]{1,64}", re.ASCII)
_CREDENTIAL = re.compile(r"[!-~]{4,256}")
_PROFILE = re.compile(r"[0-9a-f]{6}", re.IGNORECASE)
_HASHES = "sha-256", "sha-384", "sha-512"
_ONE_BYTE_KEYS = range(1, 15)


class Offer:
    """Raises `Malformed` or `Unacceptable`. `profile` is the stream's `profile_idc`, if that is known yet."""

    def __init__(self, text: str, *, profile: int | None, has_sound: bool, takes_channel: bool) -> None:
        self._sections, bundles = _parsed(text)
        self._video = video = _video_among(self._sections)
        self._bundle = next((mids for mids in bundles if video.rtp.muxId in mids), [])
        beside = [each for each in self._sections if each.rtp.muxId in self._bundle and _is_open(each)]
        self._sound = next((each for each in beside if _wants(each, "audio") and _codecs(each, "opus")), None)
        self.channel = next((each for each in beside if takes_channel and each.sctp_port), None)
        self._h264 = _best_h264(video, profile)
        first = next((each for each in beside if each.rtp.muxId == self._bundle[0]), video)
        self.ice, self.dtls = _transport_of(first)
        self.candidates = first.ice_candidates
        self.is_dtls_client = self.dtls.role == "server"
        """Otherwise the browser is, which repeats a lost handshake much sooner than OpenSSL."""
        repairs = (each for each in _codecs(video, "rtx") if each.parameters.get("apt") == self._h264.payloadType)
        repair = next((each.payloadType for each in repairs if each.payloadType != self._h264.payloadType), None)
        offered = {" ".join(filter(None, (each.type, each.parameter))) for each in self._h264.rtcpFeedback}
        keys = {each.uri: each.id for each in video.extmap if each.id in _ONE_BYTE_KEYS}
        # A retransmission needs a transport-wide number of its own, which it can have only in a stream of its own.
        is_numbered = "transport-cc" in offered and TRANSPORT_NUMBER in keys and repair is not None
        rate, extension = ("transport-cc", TRANSPORT_NUMBER) if is_numbered else ("goog-remb", SEND_TIME)
        self._feedback = [each for each in ("nack", "nack pli", "ccm fir", rate) if each in offered]
        self.terms = Terms(
            video_type=self._h264.payloadType or 0,
            repair_type=repair,
            sound_type=_codecs(self._sound, "opus")[0].payloadType if self._sound and has_sound else None,
            extensions={name: keys[name] for name in (extension, PLAYOUT_DELAY) if name in keys},
            asks_for_keyframes=bool(offered & {"nack pli", "ccm fir"}),
        )

    def answer(self, ice: RTCIceParameters, dtls: RTCDtlsParameters, candidates: Sequence[RTCIceCandidate]) -> str:
        taken = {each.rtp.muxId for each in (self._video, self._sound, self.channel) if each}
        lines = ["v=0", f"o=- {randbits(62)} 1 IN IP4 0.0.0.0", "s=halfpel", "t=0 0", "a=ice-options:trickle"]
        if self._bundle:
            lines.append("a=group:BUNDLE " + " ".join(mid for mid in self._bundle if mid in taken))
        transport = [
            f"a=ice-ufrag:{ice.usernameFragment}",
            f"a=ice-pwd:{ice.password}",
            f"a=fingerprint:{dtls.fingerprints[0].algorithm} {dtls.fingerprints[0].value}",
            f"a=setup:{'active' if self.is_dtls_client else 'passive'}",
            *(f"a=candidate:{candidate_to_sdp(each)}" for each in candidates),
            "a=end-of-candidates",
        ]
        for section in self._sections:
            is_taken = section.rtp.muxId in taken
            formats, *attributes = self._described(section) if is_taken else [str(section.fmt[0])]
            lines += [f"m={section.kind} {9 * is_taken} {section.profile} {formats}", "c=IN IP4 0.0.0.0"]
            lines += [f"a=mid:{section.rtp.muxId}", *transport * is_taken, *attributes]
        return "".join(line + "\r\n" for line in lines)

    def _described(self, section: MediaDescription) -> Iterator[str]:
        """Its formats, and then its attributes."""
        if section is self._video:
            return self._described_video()
        if section is self._sound:
            return self._described_sound(_codecs(section, "opus")[0].payloadType or 0)
        return iter(["webrtc-datachannel", f"a=sctp-port:{SCTP_PORT}", f"a=max-message-size:{LARGEST_MESSAGE}"])

    def _described_video(self) -> Iterator[str]:
        terms, kind, repair = self.terms, self.terms.video_type, self.terms.repair_type
        yield f"{kind}" if repair is None else f"{kind} {repair}"
        yield from ("a=sendonly", "a=rtcp-mux", "a=msid:halfpel video", f"a=rtpmap:{kind} H264/90000")
        yield f"a=fmtp:{kind} level-asymmetry-allowed=1;packetization-mode=1;profile-level-id={_profile(self._h264)}"
        yield from (f"a=rtcp-fb:{kind} {each}" for each in self._feedback)
        yield from (f"a=extmap:{key} {name}" for name, key in terms.extensions.items())
        if repair is not None:
            yield from (f"a=rtpmap:{repair} rtx/90000", f"a=fmtp:{repair} apt={kind}")
            yield f"a=ssrc-group:FID {terms.video_source} {terms.repair_source}"
        sources = [terms.video_source, *[terms.repair_source] * (repair is not None)]
        yield from (f"a=ssrc:{source} cname:{terms.name}" for source in sources)

    def _described_sound(self, kind: int) -> Iterator[str]:
        yield from (str(kind), "a=rtcp-mux", f"a=rtpmap:{kind} opus/48000/2", f"a=fmtp:{kind} sprop-stereo=1;stereo=1")
        if self.terms.sound_type is None:
            yield "a=inactive"
        else:
            yield from ("a=sendonly", "a=msid:halfpel sound")
            yield f"a=ssrc:{self.terms.sound_source} cname:{self.terms.name}"

    def trickled(self, fragment: str) -> list[RTCIceCandidate]:
        """The candidates in a PATCH (RFC 8840)."""
        lines = [line.partition(":") for line in fragment.splitlines() if line]
        if not lines or not all(re.match("[a-z]=", name) for name, _, _ in lines):
            raise Malformed("This is no fragment of SDP.")
        known = {each.ice.usernameFragment for each in self._sections if each.ice}
        if any(name == "a=ice-ufrag" and value not in known for name, _, value in lines):
            raise Unacceptable("ICE cannot be restarted; POST a new offer.")
        try:
            return [candidate_from_sdp(value) for name, _, value in lines if name == "a=candidate"]
        except ValueError:
            raise Malformed("A candidate cannot be read.") from None


def _parsed(text: str) -> tuple[list[MediaDescription], list[list[str]]]:
    """The media sections, and the names of those in each bundle."""
    if not text.startswith("v=0"):
        raise Malformed("This is no SDP offer, which would begin with v=0.")
    if text.count("\nm=") > MOST_SECTIONS:
        raise Unacceptable(f"The offer has more than {MOST_SECTIONS} media sections.")
    try:
        session = SessionDescription.parse(text)
    except Exception as error:  # the library names no kind
        raise Malformed(f"The offer cannot be read: {str(error)[:200]!a}.") from None
    mids = [each.rtp.muxId for each in session.media]
    for each in session.media:  # the answer repeats these
        words = each.rtp.muxId, each.kind, each.profile, each.fmt[0] if each.fmt else ""
        if not all(word is not None and _TOKEN.fullmatch(str(word)) for word in words) or mids.count(words[0]) > 1:
            raise Malformed("Each media section needs a kind, a format, and an a=mid of its own.")
    bundles = [list(dict.fromkeys(map(str, each.items))) for each in session.group if each.semantic == "BUNDLE"]
    return session.media, bundles


def _is_open(section: MediaDescription) -> bool:
    return bool(section.port or section.bundle_only)


def _wants(section: MediaDescription, kind: str) -> bool:
    return section.kind == kind and _is_open(section) and section.direction in (None, "recvonly", "sendrecv")


def _codecs(section: MediaDescription, name: str) -> list[RTCRtpCodecParameters]:
    return [each for each in section.rtp.codecs if each.name.lower() == name]


def _video_among(sections: Sequence[MediaDescription]) -> MediaDescription:
    if (video := next((each for each in sections if _wants(each, "video")), None)) is None:
        raise Unacceptable("The offer does not ask for video; add a video transceiver that receives.")
    if not video.rtcp_mux:
        raise Unacceptable("The offer's video lacks a=rtcp-mux.")
    return video


def _profile(codec: RTCRtpCodecParameters) -> str:
    named = str(codec.parameters.get("profile-level-id"))
    return named if _PROFILE.fullmatch(named) else "42e01f"


def _best_h264(video: MediaDescription, profile: int | None) -> RTCRtpCodecParameters:
    """Browsers decode more profiles than they offer, so where ours is not among them, any will do."""
    fit = [each for each in _codecs(video, "h264") if str(each.parameters.get("packetization-mode")) == "1"]
    if not fit:
        raise Unacceptable("The offer has no H.264 with packetization-mode=1, which is what this server sends.")
    return next((each for each in fit if int(_profile(each)[:2], 16) == profile), fit[0])


def _transport_of(section: MediaDescription) -> tuple[RTCIceParameters, RTCDtlsParameters]:
    ice, dtls = section.ice, section.dtls
    if not ice or not all(_CREDENTIAL.fullmatch(each or "") for each in (ice.usernameFragment, ice.password)):
        raise Malformed("The offer lacks a=ice-ufrag or a=ice-pwd.")
    if not dtls or not any(each.algorithm.lower() in _HASHES for each in dtls.fingerprints):
        raise Malformed("The offer lacks a=setup, or an a=fingerprint by SHA-256 or better.")
    if ice.iceLite:
        raise Unacceptable("A viewer must do full ICE, not a=ice-lite.")
    return ice, dtls
