"""Loopback sockets for tests. Everything here stops by itself."""

import socket
import time
from concurrent.futures import Future
from threading import Thread

LOOPBACK = "127.0.0.1"
PATIENCE = 120
"""Long enough for a first run, which compiles."""


def free_port():
    """A port that is free for TCP and UDP, with the next one free for the RTCP that FFmpeg adds."""
    while True:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            tcp.bind((LOOPBACK, 0))
            port = tcp.getsockname()[1]
            with socket.socket(type=socket.SOCK_DGRAM) as rtcp:
                try:
                    udp.bind((LOOPBACK, port))
                    rtcp.bind((LOOPBACK, port + 1))
                except (OSError, OverflowError):
                    continue
        return port


def in_background(function, *arguments, **options):
    future = Future()

    def call():
        try:
            future.set_result(function(*arguments, **options))
        except BaseException as error:
            future.set_exception(error)

    Thread(target=call, daemon=True).start()
    return future


def eventually(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return result


def connect(port, buffer=None):
    """Waits for the listener."""

    def attempt():
        connection = socket.socket()
        if buffer:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
        connection.settimeout(PATIENCE)
        if connection.connect_ex((LOOPBACK, port)) == 0:
            return connection
        connection.close()
        return None

    return eventually(attempt)


def read_all(connection, bytes_per_second=None):
    parts = []
    with connection:
        while data := connection.recv(4096 if bytes_per_second else 1 << 16):
            parts.append(data)
            if bytes_per_second:
                time.sleep(len(data) / bytes_per_second)
    return b"".join(parts)


def udp_receiver():
    receiver = socket.socket(type=socket.SOCK_DGRAM)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    receiver.bind((LOOPBACK, 0))
    receiver.settimeout(PATIENCE)
    return receiver, receiver.getsockname()[1]
