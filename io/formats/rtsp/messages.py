"""What travels on an RTSP connection: requests, responses, and RTP packets between them (10.12)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

VERSION = "RTSP/1.0"
LONGEST_HEAD = LONGEST_BODY = 8 << 10
REASONS = {
    200: "OK",
    400: "Bad Request",
    401: "Unauthorized",
    404: "Not Found",
    405: "Method Not Allowed",
    413: "Request Entity Too Large",
    451: "Parameter Not Understood",
    453: "Not Enough Bandwidth",
    454: "Session Not Found",
    455: "Method Not Valid in This State",
    459: "Aggregate Operation Not Allowed",
    461: "Unsupported Transport",
    501: "Not Implemented",
    503: "Service Unavailable",
    505: "RTSP Version Not Supported",
    551: "Option Not Supported",
}

Fields = tuple[tuple[str, str], ...]

_HEAD_END = re.compile(rb"\n\r?\n")
_REQUEST_LINE = re.compile(r"([A-Za-z_-]+) (\S+) (RTSP/\d\.\d)")
_STATUS_LINE = re.compile(r"RTSP/\d\.\d ([1-9]\d\d)(?: (.*))?")
_FIELD = re.compile(r"([\w!#$%&'*+.^`|~-]+):(.*)", re.ASCII)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_DATA = b"$"


class ProtocolError(Exception):
    """Nothing more can be read from the connection."""

    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True, slots=True, kw_only=True)
class _Message:
    fields: Fields = ()
    body: bytes = b""

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.fields if key.lower() == name.lower()]

    def get(self, name: str) -> str:
        return next(iter(self.all(name)), "")

    def _written(self, first_line: str) -> bytes:
        fields = (*self.fields, ("Content-Length", len(self.body))) if self.body else self.fields
        lines = first_line, *(f"{name}: {value}" for name, value in fields), "", ""
        return "\r\n".join(lines).encode(errors="surrogateescape") + self.body


@dataclass(frozen=True, slots=True)
class Request(_Message):
    method: str
    url: str
    version: str = VERSION

    def __bytes__(self) -> bytes:
        return self._written(f"{self.method} {self.url} {self.version}")


@dataclass(frozen=True, slots=True)
class Response(_Message):
    status: int
    reason: str = ""

    def __bytes__(self) -> bytes:
        return self._written(f"{VERSION} {self.status} {self.reason or REASONS.get(self.status, '')}")


class Interleaved(NamedTuple):
    channel: int
    data: bytes


def interleaved(channel: int, data: bytes) -> bytes:
    return _DATA + bytes((channel,)) + len(data).to_bytes(2) + data


def response_to(request: Request, status: int, *fields: tuple[str, str], body: bytes = b"") -> Response:
    numbered = [("CSeq", number) for number in request.all("CSeq")[:1]]
    return Response(status, fields=(*numbered, ("Server", "halfpel"), *fields), body=body)


class Reader:
    """Takes a connection's bytes in pieces of any size. No text that it gives has a control character but the tab."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._head: tuple[str, Fields, int] | None = None
        """The first line, the fields, and the length of the body that is awaited."""

    def push(self, data: bytes) -> Iterator[Request | Response | Interleaved]:
        self._buffer += data
        return iter(self._next, None)

    def _next(self) -> Request | Response | Interleaved | None:
        buffer = self._buffer
        if self._head is None:
            while buffer.startswith((b"\r", b"\n")):
                del buffer[0]
            if buffer.startswith(_DATA):
                end = 4 + int.from_bytes(buffer[2:4])
                return Interleaved(buffer[1], self._take(end)[4:]) if len(buffer) >= end else None
            if buffer and not buffer[:1].isalpha():  # such as TLS, whose client would wait for ever
                raise ProtocolError("this is not RTSP")
            if not (found := _HEAD_END.search(buffer, 0, LONGEST_HEAD)):
                if len(buffer) >= LONGEST_HEAD:
                    raise ProtocolError("a message's head is too long", 413)
                return None
            self._head = _parse_head(self._take(found.end()))
        line, fields, length = self._head
        if len(buffer) < length:
            return None
        self._head = None
        return _message(line, fields, self._take(length))

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken


def _parse_head(head: bytes) -> tuple[str, Fields, int]:
    text = head.decode(errors="surrogateescape").replace("\r\n", "\n").rstrip("\n")
    first, *lines = re.sub(r"\n[ \t]+", " ", text).split("\n")
    found = [match for line in lines if (match := _FIELD.fullmatch(line))]
    if _CONTROL.search(text) or len(found) < len(lines):
        raise ProtocolError("this is not RTSP")
    fields = tuple((match[1], match[2].strip()) for match in found)
    length, *others = {value for name, value in fields if name.lower() == "content-length"} or {"0"}
    if others or not re.fullmatch("[0-9]{1,18}", length):
        raise ProtocolError("a message has no clear length")
    if int(length) > LONGEST_BODY:
        raise ProtocolError("a message's body is too long", 413)
    return first.rstrip(), tuple(field for field in fields if field[0].lower() != "content-length"), int(length)


def _message(line: str, fields: Fields, body: bytes) -> Request | Response:
    if found := _STATUS_LINE.fullmatch(line):
        return Response(int(found[1]), found[2] or "", fields=fields, body=body)
    if found := _REQUEST_LINE.fullmatch(line):
        return Request(found[1], found[2], found[3], fields=fields, body=body)
    raise ProtocolError("this is not RTSP")
