"""Sockets as sources of a stream's bytes."""

import math
import socket
import struct
import sys
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from selectors import EVENT_READ, DefaultSelector
from time import perf_counter

from halfpel.io import files
from halfpel.io.formats import annex_b, pes
from halfpel.io.formats.recognise import starts_h264
from halfpel.io.formats.rtp import h264 as rtp_h264
from halfpel.io.formats.rtp import sdp
from halfpel.io.formats.rtp import session as rtp
from halfpel.io.net.address import Address, connect, explained, is_multicast, listen, new_socket
from halfpel.io.source import StreamSource
from halfpel.stages.errors import HalfpelError, StreamError, notices
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

SILENCE = 10.0
"""Datagrams have no end of file, so a stream that has begun ends after so many seconds without any."""
SILENCE_AFTER_END_CODE = 0.5
RECEIVE_BUFFER = 4 << 20
"""For datagrams, which are lost when it is full. The system may grant less."""
CONNECTION_BUFFER = 128 << 10
"""Small, so that a sender notices a slow reader, and skips to the present."""

_SEQUENCE_HEADER, _END_CODE = b"\0\0\1\xb3", b"\0\0\1\xb7"
_H264_END = pes.mpeg2_header(pes.VIDEO_STREAMS[0], len(annex_b.END_CODE), None, None) + annex_b.END_CODE
"""In a packet of its own, since the same start code in MPEG video is a slice's."""
_RTP_HEADER = 12
_POLL = 0.2
"""How soon a reader that is waiting notices that it has been closed."""
_LARGEST_READ = 1 << 16
_MOST_DATAGRAMS_A_PIECE = 64
_LONGEST_SDP = 1 << 16


def open_socket(url: str) -> StreamSource:
    """A port is taken at once, but a connection is made only when the first piece is wanted."""
    address = Address.parse(url)
    return _TcpReader(address).source() if address.scheme == "tcp" else _DatagramReader(address).source()


def open_session(path: files.Location) -> StreamSource:
    """The RTP stream that an SDP file describes."""
    with files.open_input(path) as file, files.explained("read", path):
        session = sdp.parse(file.read(_LONGEST_SDP).decode(errors="replace"))
    source = _DatagramReader(Address("rtp", session.host, session.port), session).source()
    return replace(source, codec="h264") if rtp.H264 in session.payload_types.values() else source


def _arrival() -> Trace:
    return Trace([("network:out", perf_counter())])


class _Reader:
    def __init__(self, address: Address) -> None:
        self._address = address
        self._sockets: list[socket.socket] = []
        self._selector = DefaultSelector()
        self._closed = False

    def source(self) -> StreamSource:
        pieces = self._guarded()
        release = files.closer(pieces, self._release)

        def close() -> None:
            self._closed = True
            release()

        return StreamSource(name=str(self._address), items=pieces, waits=True, close=close)

    def _pieces(self) -> Generator[Packet, None, None]:
        raise NotImplementedError

    def _guarded(self) -> Generator[Packet, None, None]:
        try:
            with explained("receive from", self._address):
                yield from self._pieces()
        finally:
            self._release()

    def _watch(self, opened: socket.socket) -> socket.socket:
        opened.setblocking(False)
        self._sockets.append(opened)
        self._selector.register(opened, EVENT_READ)
        return opened

    def _announce(self, bound: socket.socket) -> None:
        self._address = replace(self._address, port=bound.getsockname()[1])
        notices.info("waiting for a stream on %s", self._address)

    def _wait(self, deadline: float) -> bool:
        """Whether there is something to read before the deadline."""
        while not self._closed:
            left = deadline - perf_counter()
            if self._selector.select(min(max(left, 0), _POLL)):
                return True
            if left <= _POLL:
                break
        return False

    def _release(self) -> None:
        self._selector.close()
        for opened in self._sockets:
            opened.close()


class _TcpReader(_Reader):
    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._listener = self._watch(listen(address)) if address.listen else None
        if self._listener:
            self._announce(self._listener)

    def _pieces(self) -> Generator[Packet, None, None]:
        patience = self._address.timeout or math.inf
        if self._listener is None:
            connection = connect(self._address)
        elif self._waited(patience):
            connection, _ = self._listener.accept()
            self._selector.unregister(self._listener)
            self._listener.close()
        else:
            return
        self._watch(connection).setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, CONNECTION_BUFFER)
        while self._waited(patience) and (data := connection.recv(_LARGEST_READ)):
            yield Packet(data, trace=_arrival())

    def _waited(self, patience: float) -> bool:
        if not self._wait(perf_counter() + patience) and not self._closed:
            raise HalfpelError(f"nothing has come from {self._address} for {patience:g} s")
        return not self._closed


class _DatagramReader(_Reader):
    def __init__(self, address: Address, session: sdp.Session | None = None) -> None:
        super().__init__(address)
        described = (session.payload_types, session.parameter_sets) if session else ()
        self._rtp = rtp.Depacketiser(*described) if address.scheme == "rtp" else None
        with explained("listen on", address):
            self._socket = self._watch(_bind(address))
        self._announce(self._socket)

    def _pieces(self) -> Generator[Packet, None, None]:
        silence = self._address.timeout or SILENCE
        end = perf_counter() + (self._address.timeout or math.inf)
        begun = finished = False
        try:
            while self._wait(min(end, (self._rtp and self._rtp.deadline) or end)) or self._awaits_a_straggler():
                datagrams, trace = self._drain(), _arrival()
                yield from self._unpack(datagrams, trace)
                if datagrams:
                    begun, finished = True, self._address.timeout is None and _has_ended(datagrams, finished)
                    end = perf_counter() + (SILENCE_AFTER_END_CODE if finished else silence)
        finally:
            if self._rtp and self._rtp.lost:
                notices.warning("%d of %d RTP packets were lost", self._rtp.lost, self._rtp.lost + self._rtp.received)
        if not begun and not self._closed:
            raise HalfpelError(f"nothing has come to {self._address} in {silence:g} s")

    def _awaits_a_straggler(self) -> bool:
        return not self._closed and self._rtp is not None and self._rtp.deadline is not None

    def _drain(self) -> list[bytes]:
        datagrams: list[bytes] = []
        with suppress(BlockingIOError):
            while len(datagrams) < _MOST_DATAGRAMS_A_PIECE:
                datagrams.append(self._socket.recv(_LARGEST_READ))
        return datagrams

    def _unpack(self, datagrams: list[bytes], trace: Trace) -> list[Packet]:
        if self._rtp is None:
            if datagrams and _is_rtp(datagrams[0]):
                raise StreamError(f"what arrives at {self._address} is RTP; use rtp://")
            return [Packet(b"".join(datagrams), trace=trace)]
        now = perf_counter()
        for datagram in datagrams:
            self._rtp.push(datagram, now)
        return self._rtp.take(now, trace)


def _has_ended(datagrams: list[bytes], had_ended: bool) -> bool:
    """Sound and padding may follow an end code; a sequence header starts the video anew."""
    if datagrams[-1][_RTP_HEADER:] == annex_b.END_CODE[-1:]:
        return True
    data = b"".join(datagrams)
    end = max(data.rfind(_END_CODE), data.rfind(_H264_END))
    if not had_ended and end < 0:
        return False
    return starts_h264(data[end + 1 :]) is None and (end >= 0 or not any(map(_has_sequence_set, datagrams)))


def _is_rtp(datagram: bytes) -> bool:
    """A plain header, followed by a transport packet or a sequence header."""
    if len(datagram) < 20 or datagram[0] != 0x80:
        return False
    payload_type = datagram[1] & 0x7F
    is_transport = payload_type == rtp.MP2T and datagram[12:13] == b"G" and len(datagram) % 188 == 12
    return (
        is_transport or _has_sequence_set(datagram) or (payload_type == rtp.MPV and datagram[16:20] == _SEQUENCE_HEADER)
    )


def _has_sequence_set(datagram: bytes) -> bool:
    return datagram[:1] == b"\x80" and rtp_h264.has_sequence_set(datagram[_RTP_HEADER:])


def _bind(address: Address) -> socket.socket:
    family, target = address.resolve(socket.SOCK_DGRAM, passive=True)
    with new_socket(family, socket.SOCK_DGRAM) as bound:
        with suppress(OSError):
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        if not is_multicast(target[0]):
            bound.bind(target)
            return bound
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a group has room for many on one machine
        bound.bind(("", address.port) if sys.platform == "win32" else target)
        group = socket.inet_pton(family, target[0].partition("%")[0])
        if family == socket.AF_INET:
            interface = socket.inet_aton(address.interface or "0.0.0.0")
            bound.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + interface)
        else:
            index = socket.if_nametoindex(address.interface) if address.interface else 0
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + struct.pack("@I", index))
        return bound
