"""Which web pages may open the stream. Any page could reach the port, but its browser always says which it is."""

import ipaddress
import socket
from collections.abc import Collection
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import urlsplit

from halfpel.io.web.http import Refusal, Request
from halfpel.stages.errors import notices

_MOST_REFUSALS_TOLD = 16


class Origins:
    def __init__(self, host: str, allowed: Collection[str] = (), *, is_secure: bool = False) -> None:
        """`host` is the one that the server listens on. The `allowed` origins are admitted beside our own page."""
        self._allowed = {origin.lower().rstrip("/") for origin in allowed}
        machine = socket.gethostname().lower()
        self._names = {"localhost", host.lower(), machine, machine.partition(".")[0] + ".local"}
        self._refused: set[str] = set()
        self._is_secure = is_secure

    def check(self, request: Request) -> None:
        """Raises a `Refusal` of a foreign page, and of a foreign name for this machine."""
        if not self.admits_host(request):
            raise Refusal(HTTPStatus.FORBIDDEN, "This host name is not allowed; see --allow-origin.")
        if not self.admits_page(request):
            raise Refusal(HTTPStatus.FORBIDDEN, "This origin is not allowed; see --allow-origin.")

    def sharing(self, request: Request) -> list[tuple[str, str]]:
        """The fields that let an allowed page read a response."""
        if (reader := self.reader(request)) is None:
            return []
        credentials = [("Access-Control-Allow-Credentials", "true")] * (reader != "*")
        return [("Access-Control-Allow-Origin", reader), *credentials]

    def admits_page(self, request: Request) -> bool:
        """Programs send no origin."""
        origin, host = request.field("origin"), request.field("host")
        if not origin or self._allowed & {origin, "*"} or (origin in self._own(host) and self._is_ours(host)):
            return True
        if origin not in self._refused and len(self._refused) < _MOST_REFUSALS_TOLD:
            self._refused.add(origin)
            notices.warning("refused a page from %a; --allow-origin admits it", origin[:200])
        return False

    def admits_host(self, request: Request) -> bool:
        host = request.field("host")
        return not host or self._is_ours(host) or bool(self._allowed & {f"http://{host}", f"https://{host}", "*"})

    def reader(self, request: Request) -> str | None:
        """Who may read a response's pixels, as Access-Control-Allow-Origin says it."""
        origin = request.field("origin")
        return "*" if "*" in self._allowed else origin if origin in self._allowed and origin.isascii() else None

    def _own(self, host: str) -> tuple[str, ...]:
        """A proxy may add TLS, but a plain page is not that of a server which has it."""
        return (f"https://{host}",) if self._is_secure else (f"http://{host}", f"https://{host}")

    def _is_ours(self, host: str) -> bool:
        """Anyone can point a name of their own at this machine (DNS rebinding), but not an address.

        Under TLS the browser has checked the name against our certificate.
        """
        if self._is_secure:
            return True
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name) is not None
        return False
