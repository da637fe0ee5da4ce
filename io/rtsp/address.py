"""An rtsp:// or rtsps:// destination as users write it."""

import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote, unquote_to_bytes, urlsplit

from halfpel.io.formats.rtsp.authentication import Login
from halfpel.io.net.address import Address
from halfpel.stages.errors import SettingError

PORTS = {"rtsp": 554, "rtsps": 322}

_OWN_OPTIONS = "listen", "rtsp_transport", "ca_file"
_KEPT_IN_A_URL = "/%:@!$&'()*+,;=?"


def is_rtsp(destination: object) -> bool:
    return isinstance(destination, str) and destination.lower().startswith(("rtsp://", "rtsps://"))


@dataclass(frozen=True, slots=True)
class RtspAddress:
    """As text it shows neither the login nor the query, which may hold a token."""

    socket: Address
    path: str
    query: str = field(default="", repr=False)
    """The options that are for the server."""
    login: Login | None = None
    is_udp: bool = False
    ca_file: str | None = None

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            parts = urlsplit(url)
            host, port, path = parts.hostname or "", parts.port, _quoted(parts.path.rstrip("/"))
            user, password = (unquote_to_bytes(each or "") for each in (parts.username, parts.password))
            items = [(item, *item.partition("=")[::2]) for item in parts.query.split("&") if item]
            query = _quoted("&".join(item for item, name, _ in items if name not in _OWN_OPTIONS))
            if "#" in url or "@" in path + parts.query or re.search(rb"[\x00-\x1f\x7f]", host.encode() + user):
                raise ValueError
        except ValueError:  # the address is not repeated, since there is no telling which part is the password
            raise SettingError(
                "that is no RTSP address; write it like rtsp://USER:PASSWORD@127.0.0.1:8554/stream, "
                "with %2F, %3F, %23 and %40 for any other /, ?, # and @"
            ) from None
        options = {name: unquote(value) for _, name, value in items if name in _OWN_OPTIONS}
        listens = options.pop("listen", "0").lower() not in ("0", "false")
        socket = Address(parts.scheme, host, PORTS[parts.scheme] if port is None else port, listen=listens)
        login = Login(user, password) if user or password else None
        address = cls(socket, path, query, login, options.get("rtsp_transport") == "udp", options.get("ca_file"))
        address._check(options)
        return address

    def __str__(self) -> str:
        return f"{self.socket}{self.path}"

    @property
    def url(self) -> str:
        """For the server."""
        return f"{self}?{self.query}" if self.query else str(self)

    def _check(self, options: dict[str, str]) -> None:
        is_secure = self.socket.scheme == "rtsps"
        if self.socket.listen and self.login:
            raise SettingError(f"the password of {self} is set by --password; drop USER:PASSWORD@")
        if self.socket.listen and (options or self.query):
            raise SettingError(f"{self}?listen has no other option; each player chooses its transport")
        if not self.socket.listen and (self.socket.host in ("", "0.0.0.0", "::") or not self.socket.port):
            raise SettingError(f"{self} is no server to publish to; add ?listen to be the server")
        if options.get("rtsp_transport", "tcp") not in ("tcp", "udp"):
            raise SettingError(f"?rtsp_transport must be tcp or udp, not {options['rtsp_transport']!r}")
        if is_secure and self.is_udp:
            raise SettingError("UDP would carry the video outside of TLS; drop ?rtsp_transport=udp, or use rtsp://")
        if self.ca_file is not None and not (is_secure and self.ca_file):
            raise SettingError("?ca_file names the certificate by which an rtsps:// server is checked")


def _quoted(text: str) -> str:
    return quote(text, safe=_KEPT_IN_A_URL)
