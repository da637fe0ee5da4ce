"""Basic and Digest authentication (RFC 7617 and 7616), from both sides."""

import base64
import hashlib
import hmac
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from halfpel.io.formats.rtsp.messages import Fields

REALM = "halfpel"
NONCE_LIFE = 300
"""Seconds."""

_HASHES = {"MD5": "md5", "SHA-256": "sha256"}
_PARAMETER = re.compile(r'(?<![\w-])([\w-]+) ?= ?(?:"((?:[^"\\]|\\.)*)"|([^\s,"]*))')


class Login(NamedTuple):
    user: bytes
    password: bytes

    def __repr__(self) -> str:
        return f"Login({self.user!r}, ***)"


def parse(field: str) -> tuple[str, dict[str, str]]:
    """The scheme of a challenge or of credentials, in lower case, and their parameters."""
    scheme, _, rest = field.partition(" ")
    found = _PARAMETER.findall(rest)
    return scheme.lower(), {name.lower(): re.sub(r"\\(.)", r"\1", quoted) or bare for name, quoted, bare in found}


def digest(parameters: Mapping[str, str], method: str, password: bytes) -> bytes:
    """The `response` that belongs to the other parameters."""

    def hashed(*parts: bytes) -> bytes:
        name = _HASHES.get(parameters.get("algorithm", "").upper(), "md5")
        return hashlib.new(name, b":".join(parts), usedforsecurity=False).hexdigest().encode()

    def given(*names: str) -> list[bytes]:
        return [parameters.get(name, "").encode(errors="surrogateescape") for name in names]

    nonces = given("nonce", "nc", "cnonce", "qop") if "qop" in parameters else given("nonce")
    return hashed(hashed(*given("username", "realm"), password), *nonces, hashed(method.encode(), *given("uri")))


class Nonces:
    """A server's. Each is good for one host for a while, on any connection, and none has to be remembered."""

    def __init__(self, secret: bytes) -> None:
        self._secret = secret

    def challenges(self, host: str, now: float, *, is_stale: bool = False) -> Fields:
        """MD5 with no `qop` is what all players know."""
        challenge = f'Digest realm="{REALM}", nonce="{self._nonce(host, int(now // NONCE_LIFE))}"'
        values = challenge + ", stale=TRUE" * is_stale, f'Basic realm="{REALM}"'
        return tuple(("WWW-Authenticate", value) for value in values)

    def is_fresh(self, nonce: str, host: str, now: float) -> bool:
        periods = (int(now // NONCE_LIFE) - age for age in (0, 1))
        return nonce.isascii() and any(hmac.compare_digest(nonce, self._nonce(host, each)) for each in periods)

    def _nonce(self, host: str, period: int) -> str:
        return hmac.digest(self._secret, f"{period} {host}".encode(), "sha256").hex()[:32]


class Authoriser:
    """A client's. It sends nothing until it has been challenged."""

    def __init__(self, login: Login, cnonce: str) -> None:
        self._login, self._cnonce = login, cnonce
        self._scheme, self._count = "", 0
        self._challenge: dict[str, str] = {}

    def accept(self, challenges: Iterable[str]) -> bool:
        """Whether one of them can be answered. Digest comes first, since Basic gives the password away."""
        offers = [parse(each) for field in challenges for each in re.split(r",\s(?=Basic |Digest )", field)]
        for scheme, parameters in sorted(offers, key=lambda offer: offer[0] != "digest"):
            if scheme == "basic" or (scheme == "digest" and parameters.get("algorithm", "MD5").upper() in _HASHES):
                self._scheme, self._challenge, self._count = scheme, parameters, 0
                return True
        return False

    def fields(self, method: str, url: str) -> Fields:
        if self._scheme == "basic":
            return (("Authorization", "Basic " + base64.b64encode(b":".join(self._login)).decode()),)
        return (("Authorization", self._digest(method, url)),) if self._scheme else ()

    def _digest(self, method: str, url: str) -> str:
        challenge = self._challenge
        quoted = {"username": self._login.user.decode(errors="surrogateescape"), "uri": url}
        quoted |= {name: challenge[name] for name in ("realm", "nonce", "opaque") if name in challenge}
        bare = {"algorithm": challenge["algorithm"]} if "algorithm" in challenge else {}
        if "auth" in challenge.get("qop", "").replace(" ", "").split(","):
            self._count += 1
            bare |= {"qop": "auth", "nc": f"{self._count:08x}"}
            quoted["cnonce"] = self._cnonce
        quoted["response"] = digest(quoted | bare, method, self._login.password).decode()
        written = {name: '"' + re.sub(r'(["\\])', r"\\\1", value) + '"' for name, value in quoted.items()} | bare
        return "Digest " + ", ".join(f"{name}={value}" for name, value in written.items())
