"""`Codec`: all that the rest of halfpel needs to know of a codec.

Every codec's file is imported to recognise a stream, so a file imports its stages only inside its functions.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

from halfpel.io.formats.carriage import Carriage
from halfpel.pipeline.settings.options import Settings
from halfpel.stages.jit.workers import Workers
from halfpel.stages.stage import Stage
from halfpel.stages.video.chunk import Chunk
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import Colour, VideoFormat
from halfpel.stages.video.packet import Packet, StreamDescription
from halfpel.stages.video.playback.access_units import AccessUnit, UnitDecoder

if TYPE_CHECKING:
    from halfpel.stages.video.rate.modes import PassLog

Stages = list[Stage[Any, Any]]

RATE_OPTIONS = frozenset({"q", "crf", "bitrate", "maxrate"})
HYBRID_OPTIONS = RATE_OPTIONS | {
    *("bufsize", "two_pass", "rate_control"),
    *("gop", "bframes", "closed_gop", "intra_refresh", "search", "matrix", "roi"),
}
"""What a codec gets by planning its pictures with the shared stages."""
OPTIONS = HYBRID_OPTIONS | {
    "interlaced",
    "chroma",
    "quantiser",
    "annexes",
    "resilience",
    "layers",
    "alpha",
    "shape_error",
    "sprite",
    "gmc",
}
"""Those that a codec may lack. Every codec takes the other fields of `Settings`."""


@dataclass(frozen=True, slots=True)
class EncoderSetup:
    format: VideoFormat
    """As `Codec.coded_format` has given it."""
    settings: Settings
    workers: Workers
    controls: Controls
    first_pass: "PassLog | None" = None
    """An empty one is to be filled, and a filled one followed."""
    may_run_ahead: bool = False
    """Nobody waits for a picture or looks into it, so stages may hold it while other threads work on it."""
    is_steady: bool = True
    """Frames come a period apart."""
    is_in_datagrams: bool = False
    """A link will ask for slices of a certain size."""
    chunk: Chunk | None = None
    """The frames are only these of a longer video, and have their times in that."""


class RandomAccess(NamedTuple):
    """For `--start`, `--only` and `--reverse`."""

    skimmer: Callable[[Workers, bool, AccessUnit | None], Stages]
    """Pieces in, access units out. It is told whether to be strict, and in mid-stream which unit lends its headers."""
    decoder: Callable[[Workers, bool], UnitDecoder]
    entries: Callable[[Iterable[bytes], AccessUnit], Iterable[tuple[int, int]]] = lambda pieces, like: ()
    """Offsets in a bare stream at which a decode can start, with the fields shown before each; perhaps none."""


class Copier(Protocol):
    """Passes on the pictures of one bare stream, without decoding them."""

    headers: bytes
    """Those of the latest keyframe."""

    def picture(self, data: bytes, is_entry: bool) -> Packet | None:
        """With its type, and with all headers if it is a keyframe. None if the data holds only headers, or damage."""

    def order(self) -> int | None:
        """A number for the latest picture that rises in display order, or None where such numbers start again."""


class LayerKind(NamedTuple):
    """What a value of `--layers` changes in a `Codec`."""

    defaults: Mapping[str, Any] = {}
    """`--bframes` must be above 0 if it is here, and else 0."""
    coded_format: Callable[[VideoFormat], VideoFormat] = lambda format: format
    """It comes after the codec's own."""


class WarmUp(NamedTuple):
    """What leads to every kernel of the codec."""

    encodes: Sequence[Mapping[str, Any]] = ({},)
    """The options of small jobs, whose streams are decoded too."""
    sample: bytes = b""
    """A tiny stream, which a live receiver decodes before the real one."""
    kernels: Callable[[], Iterable[Any]] = tuple
    """Those of the decoder that a small intact stream does not reach: for threads, for damage and for skimming."""
    rare_samples: Sequence[bytes] = ()
    """Tiny streams of the kinds that have kernels of their own. Only `halfpel warmup` decodes these."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Codec:
    name: str
    """As `--codec` takes it."""
    carriage: Carriage
    """Its title, how its streams are recognised, and how containers and RTP carry them."""
    suffixes: tuple[str, ...]
    """Of its bare streams. Each implies the codec."""
    borrowed_suffixes: tuple[str, ...] = ()
    """Another codec's, whose decoders read this one's streams too."""
    default_for: tuple[str, ...] = ()
    """The containers that get this codec unless another is named, and `serve`. A suffix overrules its container."""

    options: frozenset[str] = frozenset()
    """Which of `OPTIONS` it takes."""
    layers: Mapping[str, LayerKind] = field(default_factory=dict)
    """The values of `--layers` that it takes."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Where they differ from those of `Settings`."""
    file_defaults: Sequence[Callable[[Settings], Mapping[str, Any]]] = ()
    """Those that differ again for a stream that is read from its start, as a file is, and that no receiver joins.

    Each is given the settings as those before it have left them.
    """
    fine: Mapping[str, Any] = field(default_factory=lambda: {"q": 2})
    """The options with which `decode` writes a video file, which is to lose little."""
    quantisers: tuple[int, int] = (1, 31)
    """The scale of `--q`, `--crf` and a `q_map`."""

    coded_format: Callable[[VideoFormat], VideoFormat] = lambda format: format
    """What it will really code, given what it is asked to."""
    colour_tags: Callable[[VideoFormat], Colour] = lambda source: source.colour
    """Those that it is asked to write, given the source before any scaling."""
    has_odd_sizes: bool = True
    """Or else it pads them."""
    has_fixed_sizes: bool = False
    """`coded_format` picks one of a few, and a picture of another shape gets black bars."""
    centred_chroma: bool = False
    """Chroma samples lie between two columns of luma, and not on the left one."""
    encoder: Callable[[EncoderSetup], tuple[StreamDescription, Stages]]
    """Padded frames in, packets out."""
    decoder: Callable[[Workers, bool], Stages]
    """Pieces of a bare stream in, frames in display order out, in up to three stages. Its flag is `strict`."""
    inspector: Callable[[Workers], Stages] | None = None
    """The same pieces in, inspected pictures in display order out, in up to two stages."""
    counter: Callable[[Workers], Stages] | None = None
    """The same pieces in, and from headers alone a flag out for each frame: False if lost ones may come before it."""
    maps: Callable[[Any], object] | None = None
    """The arrays that a user's stage may read of one of its coded pictures, as attributes."""
    with_metadata: Callable[[bytes, bytes], bytes] | None = None
    """Puts a user's packed value into a coded picture, where its decoder finds it and others pass over it."""
    metadata_in: Callable[[bytes], bytes | None] = lambda picture: None
    """Finds it again in a picture that is only passed on."""
    is_beyond_ffmpeg: Callable[[bytes], bool] = lambda head: False
    """Whether the first bytes of any file hold headers of the codec with a tool that only our own decoder has."""
    has_objects: Callable[[bytes], bool] = lambda head: False
    """Whether they name shape or a sprite, so that pictures are not frames and cannot be copied."""
    merger: Callable[[str, Iterable[bytes]], Stage[Packet, Packet]] | None = None
    """For `--enhancement`: takes the name and the bytes of an upper layer, and puts that among the base's pieces."""
    copier: Callable[[], Copier] | None = None
    """For `--copy`."""
    rejoined: Callable[[Packet, Packet, Fraction], bytes] | None = None
    """For `--cluster`: mends a chunk's first picture, given the keyframe before it and the frame rate."""
    random_access: RandomAccess | None = None
    warm_up: WarmUp = field(default_factory=WarmUp)
    player: Literal["mp4", "jsmpeg", "multipart"] | None = None
    """What shows it in a browser."""

    @property
    def title(self) -> str:
        return self.carriage.title
