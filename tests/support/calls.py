"""WebRTC in tests: a bad link under the server's sessions, and aiortc's own receiver as a viewer."""

import asyncio
import time
from contextlib import asynccontextmanager, contextmanager, suppress
from types import SimpleNamespace
from unittest.mock import patch

from aioice import ice
from aiortc import RTCConfiguration, RTCPeerConnection, RTCSessionDescription
from aiortc.mediastreams import MediaStreamError
from sockets import LOOPBACK, PATIENCE

from halfpel.scripts.link.bottleneck import Bottleneck, Conditions

SDP = {"Content_Type": "application/sdp"}


@contextmanager
def bad_link(**conditions):
    """For every UDP port that is opened meanwhile. The way back has only the delay and the loss."""
    made, received, counts = ice.StunProtocol.connection_made, ice.StunProtocol.datagram_received, [0, 0]

    def through(conditions, deliver, seed):
        link, start = Bottleneck(conditions, seed), time.monotonic()

        def carry(data, address):
            arrival = link.arrival(len(data), time.monotonic() - start)
            counts[arrival is None] += 1
            if arrival is not None:
                asyncio.get_running_loop().call_at(start + arrival, deliver, data, address)

        return carry

    def connect(protocol, transport):
        made(protocol, transport)
        back = {name: value for name, value in conditions.items() if name in ("delay", "loss")}
        sendto = through(Conditions(**conditions), lambda *what: transport.is_closing() or transport.sendto(*what), 1)
        protocol.transport = SimpleNamespace(
            sendto=sendto, close=transport.close, get_extra_info=transport.get_extra_info
        )
        protocol.datagram_received = through(Conditions(**back), lambda *what: received(protocol, *what), 2)

    with patch.object(ice.StunProtocol, "connection_made", connect):
        yield counts


async def offering(kinds=("video", "audio")):
    """It has only a loopback candidate, and asks no STUN server."""
    peer = RTCPeerConnection(RTCConfiguration(iceServers=[]))
    for kind in kinds:
        peer.addTransceiver(kind, "recvonly")
    with patch.object(ice, "get_host_addresses", lambda **_: [LOOPBACK]):
        await peer.setLocalDescription(await peer.createOffer())
    return peer


@asynccontextmanager
async def calling(web, **fields):
    """The frames of each kind gather in `video` and `audio`."""
    peer = await offering()
    call, tasks = SimpleNamespace(peer=peer, video=[], audio=[]), []

    async def gather(track):
        with suppress(MediaStreamError):
            while True:
                getattr(call, track.kind).append(await track.recv())

    peer.on("track", lambda track: tasks.append(asyncio.ensure_future(gather(track))))
    try:
        body = peer.localDescription.sdp
        call.answer = await asyncio.to_thread(web.get, "/whep", "POST", body=body, **SDP, **fields)
        assert call.answer.status == 201, call.answer.body
        await peer.setRemoteDescription(RTCSessionDescription(call.answer.body.decode(), "answer"))
        await until(lambda: peer.connectionState == "connected")
        yield call
    finally:
        await peer.close()
        for task in tasks:
            task.cancel()


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)
