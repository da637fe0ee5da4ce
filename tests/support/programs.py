"""Other people's programs, which judge the network protocols. A test that lacks one is skipped."""

import json
import shutil
import signal
import socket
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest
from sockets import LOOPBACK, PATIENCE, eventually, free_port

_FROM_CI = Path(__file__).parents[2] / "build" / "mediamtx" / "bin"


@cache
def _has_element(element):
    inspect = shutil.which("gst-inspect-1.0")
    return inspect is not None and subprocess.run([inspect, "--exists", element]).returncode == 0


def require_gstreamer(*elements):
    """Returns the path of gst-launch."""
    for element in ("decodebin", *elements):
        if not _has_element(element):
            pytest.skip(f"GStreamer's {element} is not installed; .ci/run names the packages")
    return shutil.which("gst-launch-1.0")


def gstreamer(pipeline, *options):
    """Runs a pipeline, written as for gst-launch, until it ends. Returns what it printed."""
    words = pipeline.split()
    elements = [
        word for before, word in zip(["!", *words], words, strict=False) if before == "!" and word.isidentifier()
    ]
    command = [require_gstreamer(*elements), *options, *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[:2000] + done.stderr[2000:][-2000:]
    return done.stdout


def require_mediamtx():
    """Returns its path."""
    return (
        shutil.which("mediamtx")
        or shutil.which("mediamtx", path=_FROM_CI)
        or pytest.skip("mediamtx is not installed; conda-forge has it")
    )


class Mediamtx:
    """An RTSP server on loopback, which takes any path. It runs inside a `with` block.

    With a `password`, it admits only the user `user`. With `tls`, the paths of a certificate and its key, it speaks
    only rtsps. `settings` are those of its configuration file.
    """

    def __init__(self, folder, *, password=None, tls=None, **settings):
        self._program, self._process = require_mediamtx(), None
        self._configuration, self._log = Path(folder).resolve() / "mediamtx.yml", Path(folder) / "mediamtx.log"
        self.port, self._scheme = free_port(), "rtsps" if tls else "rtsp"
        rtp = _even_port()
        permissions = [{"action": "publish"}, {"action": "read"}]
        user = {"user": "user", "pass": password} if password else {"user": "any"}
        own = {
            **dict.fromkeys(("api", "metrics", "pprof", "playback", "rtmp", "hls", "webrtc", "srt"), False),
            "rtspTransports": ["tcp"] if tls else ["tcp", "udp"],
            f"{self._scheme}Address": f"{LOOPBACK}:{self.port}",
            "rtpAddress": f"{LOOPBACK}:{rtp}",
            "rtcpAddress": f"{LOOPBACK}:{rtp + 1}",
            "authInternalUsers": [{**user, "permissions": permissions}],
            "paths": {"all_others": {}},
        }
        if tls:
            own |= {"rtspEncryption": "strict", "rtspServerCert": str(tls[0]), "rtspServerKey": str(tls[1])}
        self._configuration.write_text(json.dumps(own | settings, indent=1))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def url(self, path="stream", login=""):
        """`login` is `user:password`."""
        return f"{self._scheme}://{login}{'@' * bool(login)}{LOOPBACK}:{self.port}/{path}"

    @property
    def log(self):
        """Since it was last started."""
        return self._log.read_text()

    def start(self):
        """Returns once it listens."""
        with self._log.open("w") as log:
            command = [self._program, self._configuration]
            self._process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self._log.parent)
        eventually(self._listens)

    def kill(self):
        """With no farewell, as in a power cut."""
        self._process.kill()
        self._process.wait()

    def freeze(self):
        """Its connections stay open, as behind a cable that was pulled."""
        self._process.send_signal(signal.SIGSTOP)

    def restart(self):
        self.kill()
        self.start()

    def wait_for_publisher(self, path="stream"):
        eventually(lambda: f"is publishing to path '{path}'" in self.log)

    def wait_for_reader(self, path="stream"):
        eventually(lambda: f"is reading from path '{path}'" in self.log)

    def _listens(self):
        assert self._process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0


def _even_port():
    """It is free for UDP, and so is the next."""
    while True:
        port = free_port() // 2 * 2
        with (
            socket.socket(type=socket.SOCK_DGRAM) as rtp,
            socket.socket(type=socket.SOCK_DGRAM) as rtcp,
            suppress(OSError),
        ):
            rtp.bind((LOOPBACK, port))
            rtcp.bind((LOOPBACK, port + 1))
            return port
