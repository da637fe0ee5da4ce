"""Socket addresses as users write them, and the system's refusals in plain words."""

import errno
import ipaddress
import math
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import parse_qsl, urlsplit

from halfpel.stages.errors import HalfpelError, SettingError

_SOCKET = re.compile(r"(tcp|udp|rtp)://", re.IGNORECASE)
_OPTIONS = {"tcp": ("listen", "timeout"), "udp": ("ttl", "interface", "timeout")}
_ADVICE = {
    errno.ECONNREFUSED: "the connection was refused; start the other side first, with ?listen",
    errno.EADDRINUSE: "the port is in use; choose another, or stop the program that holds it",
    errno.EADDRNOTAVAIL: "that is no address of this machine; use 127.0.0.1, or 0.0.0.0 for all",
    errno.EACCES: "permission denied; a port below 1024 needs privileges",
    errno.EPIPE: "the other side has closed the connection",
    errno.ECONNRESET: "the other side has closed the connection",
    errno.ENODEV: "no interface has a route for multicast; name one with ?interface=ADDRESS",
}
CONNECT_TIMEOUT = 10.0


def is_socket(location: object) -> bool:
    return isinstance(location, str) and _SOCKET.match(location) is not None


@dataclass(frozen=True, slots=True)
class Address:
    scheme: str
    host: str
    port: int
    listen: bool = False
    ttl: int = 1
    interface: str | None = None
    """For multicast: an IPv4 address of this machine, or for IPv6 the interface's name."""
    timeout: float | None = None
    """Seconds of silence that end a reception. Infinite for never, and None for the default."""

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            parts = urlsplit(url)
            host, port = parts.hostname or "", parts.port
        except ValueError:
            port = None
        if port is None or parts.path not in ("", "/"):
            raise SettingError(f"{url} is no socket address; write it like {url[:3].lower()}://127.0.0.1:5000")
        options = dict(parse_qsl(parts.query, keep_blank_values=True))
        known = _OPTIONS.get(parts.scheme, _OPTIONS["udp"])
        for name in options.keys() - known:
            raise SettingError(f"{parts.scheme}:// has no option {name}; it has {', '.join(known)}")
        ttl, timeout = _number(options, "ttl", 255), _number(options, "timeout", 1_000_000)
        listen = options.get("listen", "0").lower() not in ("0", "false")
        timeout = math.inf if timeout == 0 else timeout
        return cls(parts.scheme, host, port, listen, 1 if ttl is None else int(ttl), options.get("interface"), timeout)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"

    def resolve(self, kind: socket.SocketKind, *, passive: bool) -> tuple[socket.AddressFamily, Any]:
        """IPv4 comes first, so that both ends mean the same by `localhost`. No host means every interface."""
        if not passive and not (self.host and self.port):
            raise SettingError(f"{self} needs a host and a port to reach, like {self.scheme}://127.0.0.1:5000")
        found = socket.getaddrinfo(self.host or "0.0.0.0", self.port, type=kind)
        family, *_, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return family, target


def _number(options: dict[str, str], name: str, most: int) -> float | None:
    if name not in options:
        return None
    if not re.fullmatch(r"\d{1,9}(\.\d+)?", options[name]) or float(options[name]) > most:
        raise SettingError(f"?{name} must be a number from 0 to {most}, not {options[name]!r}")
    return float(options[name])


def is_multicast(host: str) -> bool:
    return ipaddress.ip_address(host.partition("%")[0]).is_multicast


@contextmanager
def explained(action: str, address: Address) -> Iterator[None]:
    try:
        yield
    except (socket.gaierror, UnicodeError) as error:
        raise HalfpelError(f"cannot {action} {address}: there is no host of that name") from error
    except OSError as error:
        cause = "no answer came in time" if isinstance(error, TimeoutError) else error.strerror or error
        raise HalfpelError(f"cannot {action} {address}: {_ADVICE.get(error.errno or 0, cause)}") from error


@contextmanager
def new_socket(family: socket.AddressFamily, kind: socket.SocketKind) -> Iterator[socket.socket]:
    """A socket that is closed only if setting it up fails."""
    opened = socket.socket(family, kind)
    try:
        yield opened
    except BaseException:
        opened.close()
        raise


def listen(address: Address) -> socket.socket:
    with explained("listen on", address):
        family, target = address.resolve(socket.SOCK_STREAM, passive=True)
        with new_socket(family, socket.SOCK_STREAM) as listener:
            if os.name == "posix":  # on Windows this would let two programs share the port
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(target)
            listener.listen(socket.SOMAXCONN)
    return listener


def connect(address: Address) -> socket.socket:
    with explained("connect to", address):
        address.resolve(socket.SOCK_STREAM, passive=False)
        return socket.create_connection((address.host, address.port), CONNECT_TIMEOUT)
