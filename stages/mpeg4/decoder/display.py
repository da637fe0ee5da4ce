"""The size of a shaped object's frames. Its VOPs each have a rectangle, but no header says what those lie in."""

from halfpel.stages.errors import StreamError, notices
from halfpel.stages.mpeg4.box import Box
from halfpel.stages.video.frame import MACROBLOCK

USUAL_SIZES = (176, 144), (352, 288), (720, 576), (1280, 720), (1920, 1080), (3840, 2160)
_SLACK = MACROBLOCK - 1
"""By so much, a rectangle of whole macroblocks may stick out of the frame that it was cut from."""
MOST_FRAMES, LEAST_LIMIT = 4, 45 * 36
"""A VOP may have the macroblocks of so many frames, and always those of 720x576."""

Size = tuple[int, int]


def _fits(box: Box, size: Size) -> bool:
    return box.left + box.width - _SLACK <= size[0] and box.top + box.height - _SLACK <= size[1]


def usual_size(box: Box) -> Size:
    """The smallest that holds it."""
    corner = max(box.left + box.width, USUAL_SIZES[-1][0]), max(box.top + box.height, USUAL_SIZES[-1][1])
    return next((size for size in USUAL_SIZES if _fits(box, size)), corner)


class Display:
    def __init__(self, size: Size | None) -> None:
        """It has a `size` in mid-stream."""
        self.size, self._warns = size, size is None

    def tell(self, size: Size) -> None:
        """User data has it."""
        self.size, self._warns = size, False

    def allows(self, box: Box) -> bool:
        frame = Box(0, 0, *(self.size or usual_size(box)))
        return box.columns * box.rows <= max(MOST_FRAMES * frame.columns * frame.rows, LEAST_LIMIT)

    def admit(self, box: Box) -> None:
        """The first VOP's settles a size that nobody has told."""
        if not (box.width and box.height):
            return
        width, height = size = self.size or usual_size(box)
        if not self.allows(box):
            raise StreamError(f"a VOP of {box.width}x{box.height} is far larger than the frame of {width}x{height}")
        self.size = size
        if self._warns and not (_fits(box, size) and min(box.left, box.top) >= -_SLACK):
            notices.warning(f"the stream states no size, and its object leaves the {width}x{height} that it began in")
            self._warns = False
