"""The connection to one viewer, by aiortc.

Its own RTP sender cannot be told a timestamp, and keeps the feedback to itself. Its ICE agent cannot be told which
addresses to use. So this file, and no other, reaches below its public names; hence the narrow range in pyproject.toml.
"""

import asyncio
import socket
from collections.abc import Callable, Iterable

from aioice.ice import get_host_addresses
from aiortc import (
    RTCCertificate,
    RTCDataChannel,
    RTCDataChannelParameters,
    RTCDtlsTransport,
    RTCIceCandidate,
    RTCIceGatherer,
    RTCIceTransport,
    RTCSctpTransport,
)

from halfpel.io.webrtc.offers import SCTP_PORT, Offer
from halfpel.io.webrtc.reach import Reach
from halfpel.stages.errors import HalfpelError

STUN_TIMEOUT = 2
MOST_CANDIDATES = 16
MOST_UNSENT = 256 << 10
"""Bytes that may wait in the data channel. Further messages are dropped."""


class _Dtls(RTCDtlsTransport):
    on_rtcp: Callable[[bytes], None]

    async def _handle_rtcp_data(self, data: bytes) -> None:
        self.on_rtcp(data)


class Peer:
    def __init__(
        self, offer: Offer, reach: Reach, on_rtcp: Callable[[bytes], None], on_message: Callable[[object], None]
    ) -> None:
        self._offer, self._reach, self._on_message = offer, reach, on_message
        self._ice = RTCIceTransport(RTCIceGatherer(iceServers=[]))  # without the list it would ask Google's server
        self._agent = self._ice._connection
        self._dtls = _Dtls(self._ice, [RTCCertificate.generateCertificate()])
        self._dtls.on_rtcp = on_rtcp
        self._dtls._set_role("client" if offer.is_dtls_client else "server")
        self._sctp: RTCSctpTransport | None = None
        self._channel: RTCDataChannel | None = None
        self._candidates = 0

    @property
    def is_connected(self) -> bool:
        return self._dtls.state == "connected"

    @property
    def heard(self) -> int:
        """A count that rises for as long as the viewer is there."""
        return sum(pair.responses_received + pair.requests_received for pair in self._agent.get_statistics())

    async def answer(self, viewer: str) -> str:
        """Opens the UDP ports."""
        agent, reach = self._agent, self._reach
        found = await asyncio.get_running_loop().getaddrinfo(reach.host or "0.0.0.0", 0, type=socket.SOCK_DGRAM)
        listening = str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])  # as the HTTP server chooses
        addresses = reach.own_addresses(listening, get_host_addresses(use_ipv4=True, use_ipv6=True), viewer)
        agent.stun_server = reach.stun
        candidates = await agent.get_component_candidates(1, addresses, STUN_TIMEOUT)
        if not candidates:
            raise HalfpelError("No UDP port can be opened.")
        agent._local_candidates = [each for each in candidates if reach.may_offer(each.host)]
        agent._local_candidates_start = agent._local_candidates_end = True
        gatherer = self._ice.iceGatherer
        own = gatherer.getLocalParameters(), self._dtls.getLocalParameters(), gatherer.getLocalCandidates()
        return self._offer.answer(*own)

    async def add_candidates(self, candidates: Iterable[RTCIceCandidate]) -> None:
        for each in candidates:
            is_usable = each.component == 1 and each.protocol.lower() == "udp" and self._reach.may_call(each.ip)
            if is_usable and self._candidates < MOST_CANDIDATES:
                self._candidates += 1
                await self._ice.addRemoteCandidate(each)

    async def connect(self) -> None:
        """Raises a `ConnectionError`."""
        offer = self._offer
        await self.add_candidates(offer.candidates)
        await self._ice.start(offer.ice)
        if self._ice.state == "completed":
            await self._dtls.start(offer.dtls)
        if not self.is_connected:
            raise ConnectionError
        if offer.channel and offer.channel.sctp_port:
            self._sctp = RTCSctpTransport(self._dtls, SCTP_PORT)
            self._channel = RTCDataChannel(self._sctp, RTCDataChannelParameters(ordered=False, negotiated=True, id=0))
            self._channel.on("message", self._on_message)
            await self._sctp.start(offer.channel.sctpCapabilities, offer.channel.sctp_port)

    async def send(self, datagram: bytes) -> None:
        """RTP or RTCP. Raises a `ConnectionError`."""
        await self._dtls._send_rtp(datagram)

    def say(self, text: str) -> bool:
        """False if the channel has yet to open."""
        channel = self._channel
        if channel is None or channel.readyState != "open":
            return False
        capabilities = self._offer.channel and self._offer.channel.sctpCapabilities
        largest = min(capabilities.maxMessageSize or MOST_UNSENT, MOST_UNSENT) if capabilities else 1 << 16
        if channel.bufferedAmount < MOST_UNSENT and len(text) <= largest:
            channel.send(text)
        return True

    async def close(self) -> None:
        try:
            if self._sctp:
                await self._sctp.stop()
            await self._dtls.stop()
        finally:
            await self._ice.stop()
