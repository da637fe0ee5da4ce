"""Writes the SEI messages that time a picture: buffering period (D.1.2) and picture timing (D.1.3)."""

from halfpel.stages.h264.syntax.nal import SEI, HeaderWriter, nal_unit
from halfpel.stages.h264.syntax.vui import Hrd

_BUFFERING_PERIOD, _PICTURE_TIMING = 0, 1
"""Their payloadTypes."""
_TRAILING_BITS = b"\x80"


def buffering_period(hrd: Hrd, delay: int, offset: int) -> bytes:
    """initial_cpb_removal_delay and its offset, at 90 kHz."""
    fields = HeaderWriter()
    fields.unsigned(0)  # the id of the sequence parameter set
    fields.write(delay, hrd.initial_delay_bits)
    fields.write(offset, hrd.initial_delay_bits)
    return _message(_BUFFERING_PERIOD, fields)


def picture_timing(hrd: Hrd, removal_delay: int, output_delay: int) -> bytes:
    """cpb_removal_delay, which may wrap, and dpb_output_delay. Both count ticks."""
    fields = HeaderWriter()
    fields.write(removal_delay % (1 << hrd.removal_delay_bits), hrd.removal_delay_bits)
    fields.write(output_delay, hrd.output_delay_bits)
    return _message(_PICTURE_TIMING, fields)


def sei_unit(*messages: bytes) -> bytes:
    return nal_unit(SEI, 0, b"".join(messages) + _TRAILING_BITS)


def _message(type: int, fields: HeaderWriter) -> bytes:
    """A payload that ends within a byte is filled up with a 1 and zeros (D.1.1)."""
    payload = fields.payload()[: -(-fields.length // 8)]
    return bytes([type, len(payload)]) + payload
