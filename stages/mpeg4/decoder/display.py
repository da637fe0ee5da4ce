"""The size of a shaped object's frames. Its VOPs each have a rectangle, but no header says what those lie in."""

from halfpel.stages.errors import StreamError, notices
from halfpel.stages.mpeg4.box import Box
from halfpel.stages.video.frame import MACROBLOCK

USUAL_SIZES = (176, 144), (352, 288), (720, 576), (1280, 720), (1920, 1080), (3840, 2160)
_SLACK = MACROBLOCK - 1
"""By so much, a rectangle of whole macroblocks may stick out of the frame that it was cut from."""
FURTHEST = 512
"""Pixels that it may reach beyond the frame. That bounds the work that a header can ask for."""

Size = tuple[int, int]


def _overhang(box: Box, size: Size) -> int:
    return max(-box.left, -box.top, box.left + box.width - size[0], box.top + box.height - size[1])


def usual_size(box: Box) -> Size:
    """The smallest that holds it."""
    whole = Box(0, 0, box.left + box.width, box.top + box.height)
    largest = max(whole.width, USUAL_SIZES[-1][0]), max(whole.height, USUAL_SIZES[-1][1])
    return next((size for size in USUAL_SIZES if _overhang(whole, size) <= _SLACK), largest)


class Display:
    def __init__(self, size: Size | None) -> None:
        """It has a `size` in mid-stream."""
        self.size, self._warns = size, size is None

    def tell(self, size: Size) -> None:
        """User data has it."""
        self.size, self._warns = size, False

    def allows(self, box: Box) -> bool:
        return _overhang(box, self.size or usual_size(box)) <= FURTHEST

    def admit(self, box: Box) -> None:
        """The first VOP's settles a size that nobody has told."""
        if not (box.width and box.height):
            return
        width, height = size = self.size or usual_size(box)
        if not self.allows(box):
            raise StreamError(f"a VOP reaches over {FURTHEST} pixels beyond the frame of {width}x{height}")
        self.size = size
        if self._warns and _overhang(box, size) > _SLACK:
            notices.warning(f"the stream states no size, and its object leaves the {width}x{height} that it began in")
            self._warns = False
