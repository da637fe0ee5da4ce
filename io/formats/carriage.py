"""What containers and RTP need to know of a codec. Each `Codec` brings its own, so no format names any."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple, Protocol

from halfpel.io.formats.pieces import Pieces
from halfpel.stages.video.packet import StreamDescription

Container = Literal["es", "ps", "ts", "mp4", "fmp4"]
"""Both kinds of MP4 are muxed in fragments. They differ in whether a file is made plain at its end."""

LONGEST_SIGNATURE = 512


class Recurrence(NamedTuple):
    """A picture header that is too short to be told from chance, until it has come several `times` in a row."""

    header: re.Pattern[bytes]
    """Its group `time` must change from each to the next, and `kind` must not. A match without them breaks the row."""
    times: int


class Signature(NamedTuple):
    """How a codec's bare stream is recognised, by at most `LONGEST_SIGNATURE` bytes."""

    opens: Callable[[bytes], object]
    """Whether these are a stream's first bytes."""
    entry: re.Pattern[bytes] | None = None
    """The headers at which decoding can start in mid-stream."""
    last_resort: re.Pattern[bytes] | None = None
    """Weaker evidence, which counts only where no codec has better."""
    recurrence: Recurrence | None = None
    """In place of an `entry`, for a codec that has only picture headers."""


class Mp4Packer(Protocol):
    """Turns one stream's pictures into the samples of an MP4 track."""

    configuration: bytes
    """What the sample entry holds apart from the pictures."""
    codec_string: str
    """As browsers name it (RFC 6381)."""
    size_step: int
    """The coded width and height are multiples of this."""

    def samples(self, picture: bytes) -> tuple[list[bytes], bool]:
        """One, or one for each field; and whether a browser can start at the first."""


class Mp4Mapping(NamedTuple):
    entries: tuple[str, ...]
    """The names of its sample entries. The first is written."""
    configuration_box: str
    packer: Callable[[bytes], Mp4Packer]
    """Takes the first picture."""
    boxed: Callable[[bytes, StreamDescription], bytes] = lambda configuration, _: configuration
    """The content of that box, from the packer's configuration."""
    unboxed: Callable[[bytes], bytes] = bytes
    """From that content, what `Carriage.unpacked` takes."""
    brand: bytes = b""
    """It stands among the file's compatible brands."""


class Unpacker(Protocol):
    """Puts the payloads of one RTP stream, which come in order, into the `Pieces` that it was made with."""

    def can_start(self, payload: bytes) -> bool:
        """Whether decoding can begin here. Until then payloads are dropped."""

    def push(self, payload: bytes, marker: bool) -> None: ...

    def lose(self) -> None:
        """Packets are missing before the next."""


@dataclass(frozen=True, kw_only=True)
class PayloadFormat:
    name: str
    """In a session description's `rtpmap`."""
    type: int
    """Its payload type; from 96 on, a session may assign another."""
    signature: Signature | None
    """Of the bare video. None for a container, which has its own timestamps and counters."""
    packer: Callable[[], Callable[[bytes], Iterable[bytes]]] | None = None
    """Makes a function that cuts each picture of one stream into payloads. Without it the format is only received."""
    unpacker: Callable[[Pieces, Mapping[str, str]], Unpacker]
    """Also takes the parameters of a session description's `fmtp`."""
    announces: Callable[[bytes], bool]
    """Whether a payload shows beyond doubt that it is of this format."""
    parameters: Callable[[bytes], str] | None = None
    """Those of `fmtp`, from a keyframe."""
    says_goodbye: bool = False
    """A sender ends with RTCP's BYE, in place of an end code."""


def _unchanged(picture: bytes) -> bytes:
    return picture


def headers_first(configuration: bytes) -> tuple[bytes, Callable[[bytes], bytes]]:
    """For a codec whose samples are pieces of its bare stream, and whose configuration is that stream's start."""
    return configuration, _unchanged


def samples_alone(_: bytes) -> tuple[bytes, Callable[[bytes], bytes]]:
    """For a codec whose samples need no configuration."""
    return b"", _unchanged


@dataclass(frozen=True, kw_only=True, eq=False)
class Carriage:
    """With only a title and a signature, a codec is written and read as a bare stream."""

    title: str
    signature: Signature
    stream_type: int | None = None
    """In a transport stream's tables."""
    delimited: Callable[[bytes], bytes] = _unchanged
    """A picture as a transport stream must have it."""
    clock_between_pictures: bool = False
    """Players take a clock reference inside a picture for the picture's end."""
    program_stream: Literal[1, 2] | None = None
    """Which kind holds it: that of ISO 11172-1, or of H.222.0."""
    mp4: Mp4Mapping | None = None
    rtp: PayloadFormat | None = None
    other_rtp: tuple[PayloadFormat, ...] = ()
    """Those that are only received."""
    pyav_name: str | None = None
    """For the containers that PyAV takes apart."""
    pyav_format: str | None = None
    """PyAV's name for its bare stream, if that is another."""
    mean_rate: Callable[[bytes], Fraction | None] | None = None
    """Of the start of a bare stream, if PyAV takes no notice of the times in its picture headers."""
    fourcc: bytes = b""
    """Its name in AVI, by which PyAV is told what RTP brings. Without one, PyAV goes by the content."""
    unpacked: Callable[[bytes], tuple[bytes, Callable[[bytes], bytes]]] = headers_first
    """From a container's configuration: the bytes that go first, and what makes bare video of each sample."""
    labelled: Callable[[bytes], bytes] = _unchanged
    """Pictures of a second stream, as its decoder can tell them from those of the first."""
    end_code: bytes = b""
    adds_end_code: bool = False
    """The encoder writes none, so a sender of datagrams adds it in a packet of its own."""

    @property
    def payload_formats(self) -> tuple[PayloadFormat, ...]:
        return (self.rtp, *self.other_rtp) if self.rtp else self.other_rtp

    @property
    def containers(self) -> tuple[Container, ...]:
        found: list[Container] = ["es"]
        found += ["ps"] if self.program_stream else []
        found += ["ts"] if self.stream_type else []
        return (*found, "mp4", "fmp4") if self.mp4 else tuple(found)


def first_entry(carriages: Iterable[Carriage], video: bytes | bytearray, begin: int = 0) -> tuple[int, Carriage] | None:
    """Where the earliest headers of any codec lie, and whose they are."""
    return min(_entries(carriages, video, begin), key=lambda entry: entry[0], default=None)


def _entries(carriages: Iterable[Carriage], video: bytes | bytearray, begin: int) -> Iterator[tuple[int, Carriage]]:
    end = len(video)
    for carriage in carriages:
        if carriage.signature.entry and (found := carriage.signature.entry.search(video, begin, end)):
            end = min(end, found.start() + LONGEST_SIGNATURE)
            yield found.start(), carriage


def listed(words: Sequence[str]) -> str:
    """`a, b or c`."""
    return f"{', '.join(words[:-1])} or {words[-1]}" if len(words) > 1 else "".join(words)


def titles(carriages: Iterable[Carriage]) -> str:
    return listed([carriage.title for carriage in carriages])
