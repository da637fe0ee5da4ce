"""What the shared encoder needs of a codec's syntax."""

from collections.abc import Callable
from typing import Any, Protocol

from halfpel.stages.hybrid.picture import CodedPicture, Picture
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.video.packet import PictureType
from halfpel.stages.video.plan import Plan


class PictureWriter(Protocol):
    """Of one stream.

    Its kernel takes all that depends on the macroblocks from them: the header's quantiser from the first, the range of
    the vectors, and a new segment and its quantiser from each whose `segment` is its own address. It sets their `bits`.
    """

    kernel: Callable[[Any], None]
    most_bytes: int
    """That the kernel may write."""

    def least_bits(self, type: PictureType) -> int:
        """About the size of a picture with no coefficients and no vectors, headers included."""

    def begin(self, plan: Plan, picture: Picture) -> CodedPicture:
        """Choose the headers of the next picture in coding order, and set the fields of `picture` that they imply."""

    def job(self, coded: CodedPicture, memory: U8) -> Struct:
        """For the kernel. It may be made, and posted, before the macroblocks are decided."""

    def data(self, coded: CodedPicture, job: Any) -> bytes:
        """All the picture's bytes, once the kernel has run."""

    def stuffed(self, coded: CodedPicture, size: int) -> bytes:
        """Its `data` with about so many more bytes, which mean nothing."""
