"""The one SEI message that matters here: the recovery point (D.1.8), where decoding can start without an IDR."""

from halfpel.stages.h264.syntax.nal import SEI, HeaderWriter, nal_unit

RECOVERY_POINT = 6
"""Its payloadType."""
_TRAILING_BITS = b"\x80"


def has_recovery_point(data: bytes) -> bool:
    at = 0
    while at + 2 < len(data):
        type, at = _number(data, at)
        size, at = _number(data, at)
        if type == RECOVERY_POINT:
            return True
        at += size
    return False


def _number(data: bytes, start: int) -> tuple[int, int]:
    """A payloadType or payloadSize (7.3.2.3.1), and where it ends. It is a sum of bytes, up to the first below 255."""
    end = len(data) - len(data[start:].lstrip(b"\xff")) + 1
    return sum(data[start:end]), end


def write_recovery_point(frames: int) -> bytes:
    """The NAL unit which promises that pictures are exact once frame_num has risen by `frames`."""
    fields = HeaderWriter()
    fields.unsigned(frames)
    fields.flags(True, False, False, False)  # an exact match, no broken link, no changing slice groups
    message = fields.payload()
    return nal_unit(SEI, 0, bytes([RECOVERY_POINT, len(message)]) + message + _TRAILING_BITS)
