"""Which web pages may open the stream. Any page could reach the port, but its browser always says which it is."""

import ipaddress
import socket
from collections.abc import Collection
from contextlib import suppress
from urllib.parse import urlsplit

from halfpel.io.web.http import Request
from halfpel.stages.errors import notices

_MOST_REFUSALS_TOLD = 16


def _own(host: str) -> tuple[str, str]:
    return f"http://{host}", f"https://{host}"


class Origins:
    def __init__(self, host: str, allowed: Collection[str] = ()) -> None:
        """`host` is the one that the server listens on. The `allowed` origins are admitted beside our own page."""
        self._allowed = {origin.lower().rstrip("/") for origin in allowed}
        machine = socket.gethostname().lower()
        self._names = {"localhost", host.lower(), machine, machine.partition(".")[0] + ".local"}
        self._refused: set[str] = set()

    def admits_page(self, request: Request) -> bool:
        """Programs send no origin."""
        origin, host = request.field("origin"), request.field("host")
        if not origin or self._allowed & {origin, "*"} or (origin in _own(host) and self._is_ours(host)):
            return True
        if origin not in self._refused and len(self._refused) < _MOST_REFUSALS_TOLD:
            self._refused.add(origin)
            notices.warning("refused a page from %a; --allow-origin admits it", origin[:200])
        return False

    def admits_host(self, request: Request) -> bool:
        host = request.field("host")
        return not host or self._is_ours(host) or bool(self._allowed & {*_own(host), "*"})

    def reader(self, request: Request) -> str | None:
        """Who may read a response's pixels, as Access-Control-Allow-Origin says it."""
        origin = request.field("origin")
        return "*" if "*" in self._allowed else origin if origin in self._allowed and origin.isascii() else None

    def _is_ours(self, host: str) -> bool:
        """Anyone can point a name of their own at this machine (DNS rebinding), but not an address."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name) is not None
        return False
