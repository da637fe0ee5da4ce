"""What the pipeline needs to know of any source."""

from collections.abc import AsyncIterable, Callable, Generator, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, Self, TypeVar

from halfpel.io.formats.carriage import Carriage
from halfpel.io.formats.sound import QueuedTrack, SoundCodec
from halfpel.stages.errors import HalfpelError
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Colour, FieldOrder, Frame, VideoFormat, size_fault
from halfpel.stages.video.image import Image
from halfpel.stages.video.packet import FinalStill, Packet

if TYPE_CHECKING:
    import av

Item = TypeVar("Item")


@dataclass(slots=True, eq=False)
class Captured:
    """A frame as PyAV gave it, in any size and pixel format."""

    frame: "av.VideoFrame"
    time: float = 0.0
    orientation: tuple[int, bool] = (0, False)
    """The `rotation` and `mirrored` of a format."""
    field_order: FieldOrder | None = None
    """Where the frame's own flags do not tell."""
    trace: Trace = field(default_factory=Trace, repr=False)


Picture = Frame | Image | Captured


class Window(NamedTuple):
    """The part of an upright picture that a crop keeps."""

    width: int
    height: int
    x: int
    y: int
    whole: tuple[int, int]

    def within(self, width: int, height: int) -> "Window":
        """The same part, where the picture's size has changed."""
        (old_width, old_height), whole = self.whole, (width, height)
        size = max(self.width * width // old_width, 1), max(self.height * height // old_height, 1)
        return Window(*size, self.x * width // old_width, self.y * height // old_height, whole)


@dataclass(slots=True)
class Capture:
    """What is known of a running live source."""

    origin: float | None = None
    """When, by `perf_counter`, the first frame was captured."""
    dropped: int = 0


@dataclass(kw_only=True)
class Source(Generic[Item]):
    """Items that can be read once. As a context manager it closes itself."""

    stage_name: ClassVar[str] = "source"
    """Of the task that reads it."""

    name: str
    items: Iterable[Item] | AsyncIterable[Item]
    length: int | None = None
    """For the progress bar: about how many frames there are, or the bytes of a stream."""
    waits: bool = False
    """Reading may wait for the outside world, as on a pipe. Such a source cannot be opened again from its start."""
    close: Callable[[], object] = lambda: None
    status: Callable[[], object] | None = None
    """Of a source that may be lost and come back: gives its state as a JSON value."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclass(kw_only=True)
class FrameSource(Source[Picture]):
    stage_name: ClassVar[str] = "capture"

    format: VideoFormat
    """Of the first picture, once it is upright."""
    bit_depth: int = 8
    """Of that picture's YCbCr samples. `format` has the 8 bits that they are rounded to for coding."""
    capture: Capture | None = None
    """Set for a camera, here or on the network, which drops the frames that are not taken in time."""
    has_turned_fields: bool = False
    """It is interlaced as it is stored, but upright its fields are columns, so that `format` cannot say so."""
    seek: Callable[[float], Generator[Picture, None, None]] | None = None
    """Reads the pictures afresh, from one that is shown at a time or before it. They keep their times."""
    open_sound: Callable[[SoundCodec, float], QueuedTrack] | None = None
    """Set if the source has sound. Call it before reading the pictures, with the time at which the sound begins."""
    start: float = 0.0
    """How much has been cut off the beginning."""


class Tags(NamedTuple):
    """What a container says of its video beside the coded pictures."""

    sample_aspect: Fraction | None = None
    """Only where it overrules the stream's own."""
    colour: Colour = Colour()
    rotation: int = 0
    mirrored: bool = False


@dataclass(kw_only=True)
class StreamSource(Source[Packet]):
    seek: Callable[[int], Generator[Packet, None, None]] | None = None
    """Reads a file afresh from a position up to `length`."""
    seek_stamp: Callable[[int | None], Generator[Packet, None, None]] | None = None
    """Where a container has an index: reads afresh from a keyframe near a timestamp, or from the start."""
    carriage: Carriage | None = None
    """Of its codec, if a session description or an RTP payload type has told it."""
    loses_beyond: int | None = None
    """Set once the sender is known not to wait: the bytes that may be held for a slow reader."""
    final_still: FinalStill | None = None
    tags: Tags = field(default_factory=Tags)
    sound_file: str | None = None
    """Where the pieces are only the video: the file, if it has sound too."""


def check_size(name: str, width: int, height: int) -> None:
    if fault := size_fault(width, height):
        raise HalfpelError(f"{name}: {fault}; scale it down first")
