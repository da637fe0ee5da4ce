"""Neighbouring UDP ports on loopback, as RTP and RTCP want them."""

import socket
from contextlib import ExitStack, suppress

from halfpel.stages.errors import HalfpelError

HOST = "127.0.0.1"
_TRIES = 200


def bind_neighbours(count: int) -> list[socket.socket]:
    """The first port is even, since FFmpeg and GStreamer expect that of RTP."""
    for _ in range(_TRIES):
        with ExitStack() as stack, suppress(OSError):
            bound = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
            bound[0].bind((HOST, 0))
            if (first := bound[0].getsockname()[1]) % 2:
                continue
            for port, each in enumerate(bound[1:], first + 1):
                each.bind((HOST, port))
            stack.pop_all()
            return bound
    raise HalfpelError(f"there are no {count} free UDP ports side by side on {HOST}")


def free_pair() -> int:
    """The first of two ports that another process can take."""
    first, second = bind_neighbours(2)
    with first, second:
        return int(first.getsockname()[1])
