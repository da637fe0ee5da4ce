"""What the pipeline needs to know of any source."""

from collections.abc import AsyncIterable, Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Generic, Self, TypeVar

from halfpel.io.formats.carriage import Carriage
from halfpel.io.formats.sound import SoundCodec, SoundReceiver
from halfpel.stages.errors import HalfpelError
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Frame, VideoFormat, size_fault
from halfpel.stages.video.image import Image
from halfpel.stages.video.packet import Packet

if TYPE_CHECKING:
    import av

    from halfpel.io.audio.coder import QueuedTrack

Item = TypeVar("Item")


@dataclass(slots=True, eq=False)
class Captured:
    """A frame as PyAV gave it, in any size and pixel format."""

    frame: "av.VideoFrame"
    time: float = 0.0
    upright: tuple[str, ...] = ()
    """The FFmpeg filters that turn it the right way up."""
    trace: Trace = field(default_factory=Trace, repr=False)


Picture = Frame | Image | Captured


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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclass(kw_only=True)
class FrameSource(Source[Picture]):
    stage_name: ClassVar[str] = "capture"

    format: VideoFormat
    """Of the first picture, once it is upright."""
    is_raw: bool = False
    """Its frames are only read, not decoded."""
    capture: Capture | None = None
    """Set for a camera, which drops the frames that are not taken in time."""
    open_sound: "Callable[[SoundCodec], QueuedTrack] | None" = None
    """Set if the source has sound. Call it before reading the pictures."""


@dataclass(kw_only=True)
class StreamSource(Source[Packet]):
    seek: Callable[[int, SoundReceiver | None], Generator[Packet, None, None]] | None = None
    """Reads a file afresh from a position up to `length`. Sound that is not in the pieces goes to the receiver."""
    carriage: Carriage | None = None
    """Of its codec, if that is known before the first piece."""
    loses_beyond: int | None = None
    """For datagrams, whose sender never waits: the bytes that may be held for a slow reader."""
    is_unpacked: bool = False
    """The pieces are not the file's own bytes."""


def check_size(name: str, width: int, height: int) -> None:
    if fault := size_fault(width, height):
        raise HalfpelError(f"{name}: {fault}; scale it down first")
