"""The files of the page that shows a stream."""

import hashlib
from importlib.resources import files
from typing import NamedTuple

JSMPEG_HOST = "https://cdn.jsdelivr.net"
JSMPEG_URL = f"{JSMPEG_HOST}/npm/@cycjimmy/jsmpeg-player@7.0.0/dist/jsmpeg-player.umd.min.js"
JSMPEG_INTEGRITY = "sha384-WmWsaeZv2fC3MoiH7wRgXR/l8FBpcucJkzrQ+jKAXNqbk3pz/m91YO3IhNFlGGQU"

_HTML, _SCRIPT = "text/html; charset=utf-8", "text/javascript; charset=utf-8"
_PLAYERS = {
    "mp4": ("player_h264.js", "web_codecs.js", "speaker.js", "media_source.js", "webrtc.js"),
    "jsmpeg": ("player_mpeg1.js",),
    "jpeg": ("player_mjpeg.js",),
}
"""Each one's module, and what only that imports."""


class File(NamedTuple):
    kind: str
    body: bytes


class Page(NamedTuple):
    files: dict[str, File]
    """By their paths."""
    edition: str
    """It changes with any of the files, so that a page that is open can tell when to load itself again."""


def page(player: str, script: bytes | None = None, jsmpeg: bytes | None = None) -> Page:
    """`script` and `jsmpeg` are the user's. They are files of their own, so nothing in them can become markup."""
    module, *imports = _PLAYERS[player]
    scripts = {name: _read(name) for name in ("viewer.js", "screen.js", "figures.js", "mp4.js", *imports)}
    scripts["player.js"], tags = _read(module), ""
    if jsmpeg is not None:
        scripts["jsmpeg.js"] = jsmpeg
        tags += '<script async src="jsmpeg.js"></script>'
    elif player == "jsmpeg":
        tags += f'<script async src="{JSMPEG_URL}" integrity="{JSMPEG_INTEGRITY}" crossorigin="anonymous"></script>'
    if script is not None:
        scripts["script.js"] = script
        tags += '<script src="script.js"></script>'
    html = _read("viewer.html").replace(b"<!-- scripts -->", tags.encode())
    edition = "edition-" + hashlib.sha256(b"\0".join((html, *scripts.values()))).hexdigest()[:16]
    served = {f"/{name}": File(_SCRIPT, body) for name, body in scripts.items()}
    return Page({"/": File(_HTML, html.replace(b"EDITION", edition.encode())), **served}, edition)


def _read(name: str) -> bytes:
    return files("halfpel.io.web").joinpath("page", name).read_bytes()
