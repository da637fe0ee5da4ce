"""A relay for RTP and RTCP on loopback, which loses the datagrams that a test chooses."""

import select
import socket
from collections import Counter
from contextlib import suppress
from threading import Thread

from sockets import LOOPBACK, free_port

from halfpel.io.formats.rtp import header, rtcp


class Relay:
    """`drops(index, copy)` is asked for each RTP packet: its place in the stream, and how often it has come before."""

    def __init__(self, target, drops=lambda index, copy: False):
        self.port, self._target, self._drops = free_port(), target, drops
        self.url = f"rtp://{LOOPBACK}:{self.port}"
        self.packets, self.copies, self.dropped, self.reports, self.feedback = {}, Counter(), set(), [], []
        self._sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
        for offset, opened in enumerate(self._sockets):
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
            opened.bind((LOOPBACK, self.port + offset))
        self._first = self._sender = None
        self._runs, self._thread = True, Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._runs = False
        self._thread.join()
        for opened in self._sockets:
            opened.close()

    def _run(self):
        video, control = self._sockets
        while self._runs:
            for ready in select.select(self._sockets, [], [], 0.02)[0]:
                data, origin = ready.recvfrom(1 << 16)
                with suppress(OSError):
                    if ready is video:
                        self._pass(data)
                    elif origin[1] == self._target + 1:
                        self.feedback += [message for _, message in rtcp.parse(data)]
                        control.sendto(data, self._sender)
                    else:
                        self._sender = origin
                        self.reports += [message for _, message in rtcp.parse(data)]
                        control.sendto(data, (LOOPBACK, self._target + 1))

    def _pass(self, data):
        datagram = header.parse(data)
        self._first = datagram.sequence if self._first is None else self._first
        index = (datagram.sequence - self._first) % header.SEQUENCE_WRAP
        copy, self.packets[index] = self.copies[index], datagram
        self.copies[index] += 1
        if self._drops(index, copy):
            self.dropped.add(index)
        else:
            self._sockets[0].sendto(data, (LOOPBACK, self._target))
