"""Stand-ins for IP cameras on loopback. Each plays a film round and round at its own pace, until its block ends."""

import itertools
import socket
import threading
import time
from contextlib import suppress

import av
from sockets import LOOPBACK


def play(film, destination, format, stopped, seconds=None, **options):
    """FFmpeg muxes it. The film's sound must be no longer than its pictures."""
    options |= {"flush_packets": "1", "max_delay": "0", "max_interleave_delta": "1"}
    with av.open(f"file:{film}") as source, av.open(destination, "w", format, options=options, timeout=10) as out:
        streams = [out.add_stream_from_template(stream, opaque=True) for stream in source.streams]
        packets = [packet for packet in source.demux() if packet.size]
        length = sum(packet.stream.type == "video" for packet in packets) / source.streams.video[0].guessed_rate
        packets = [each for each in packets if each.stream.type == "video" or 0 <= each.pts * each.time_base < length]
        packets.sort(key=lambda packet: (packet.pts if packet.dts is None else packet.dts) * packet.time_base)
        began, latest = time.monotonic(), {}
        for lap, old in ((lap, packet) for lap in itertools.count() for packet in packets):
            packet, shift = av.Packet(bytes(old)), round(lap * length / old.time_base)
            packet.stream, packet.time_base, packet.is_keyframe = (
                streams[old.stream.index],
                old.time_base,
                old.is_keyframe,
            )
            packet.pts, packet.dts = old.pts + shift, (old.pts if old.dts is None else old.dts) + shift
            due = float(packet.dts * old.time_base)
            if (seconds is not None and due >= seconds) or stopped.wait(began + due - time.monotonic()):
                return
            if due > latest.get(old.stream.index, -1):
                latest[old.stream.index] = due
                out.mux(packet)


class _Running:
    def __enter__(self):
        self.stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.stopped.set()
        self._thread.join()


class Publisher(_Running):
    """Sends its `film` to an RTSP server, and starts afresh whenever that is back."""

    def __init__(self, film, url):
        self.film, self._url = film, url

    def _run(self):
        while not self.stopped.wait(0.02):
            with suppress(av.FFmpegError, OSError):
                play(self.film, self._url, "rtsp", self.stopped, rtsp_transport="tcp")


class HttpCamera(_Running):
    """Answers its requests with one of the `answers` each, and then with the last again.

    An answer is a status; or bytes, which it sends at once with no length; or a function of the connection.
    """

    def __init__(self, *answers):
        self._answers, self.requests = answers, 0
        self._listener = socket.create_server((LOOPBACK, 0))
        self._listener.settimeout(0.05)
        self.url = f"http://{LOOPBACK}:{self._listener.getsockname()[1]}/video"

    def _run(self):
        with self._listener:
            while not self.stopped.is_set():
                with suppress(TimeoutError):
                    connection, _ = self._listener.accept()
                    answer = self._answers[min(self.requests, len(self._answers) - 1)]
                    self.requests += 1
                    threading.Thread(target=self._answer, args=(connection, answer), daemon=True).start()

    def _answer(self, connection, answer):
        with connection, suppress(OSError, av.FFmpegError):
            connection.recv(1 << 16)
            connection.sendall(b"HTTP/1.0 %d Status\r\n\r\n" % (answer if isinstance(answer, int) else 200))
            if isinstance(answer, bytes):
                connection.sendall(answer)
            elif callable(answer):
                answer(connection, self.stopped)


class _Writer:
    def __init__(self, connection):
        self.write = connection.sendall


def live(film, seconds=None, format="mpegts", then_stalls=False):
    """An answer that plays for so long, and then hangs up or falls silent."""

    def answer(connection, stopped):
        play(film, _Writer(connection), format, stopped, seconds)
        if then_stalls:
            stopped.wait()

    return answer
