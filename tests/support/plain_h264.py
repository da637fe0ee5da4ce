"""H.264 streams written field by field, for what no encoder at hand will write."""

from halfpel.stages.h264.syntax.nal import IDR_SLICE, PICTURE_SET, SEQUENCE_SET, SLICE, HeaderWriter, nal_unit

BITS = 8
"""Of frame_num and of pic_order_cnt_lsb."""


def headers(columns=1, rows=1, references=2, level=30, profile=66):
    """For CAVLC, with picture order of type 0, and no VUI."""
    sequence, picture = HeaderWriter(), HeaderWriter()
    sequence.write((profile << 16) | level, 24)
    sequence.unsigned(0, BITS - 4, 0, BITS - 4, references)
    sequence.flags(False)
    sequence.unsigned(columns - 1, rows - 1)
    sequence.flags(True, True, False, False)
    picture.unsigned(0, 0)
    picture.flags(False, False)
    picture.unsigned(0, 0, 0)
    picture.write(0, 3)
    picture.signed(0, 0, 0)
    picture.flags(False, False, False)
    return nal_unit(SEQUENCE_SET, 3, sequence.payload()) + nal_unit(PICTURE_SET, 3, picture.payload())


def picture(frame_num, order, *, luma=None, skipped=0, is_reference=True, back=None):
    """A PCM macroblock of `luma`, if that is given, and then skipped ones. A `frame_num` of 0 makes it an IDR picture.

    `back` names the reference, by how much lower its frame_num is.
    """
    fields, is_idr = HeaderWriter(), frame_num == 0
    fields.unsigned(0, 2 if is_idr else 0, 0)
    fields.write(frame_num, BITS)
    if is_idr:
        fields.unsigned(0)
    fields.write(order, BITS)
    if not is_idr:
        fields.flags(False, back)
        if back:
            fields.unsigned(0, back - 1, 3)
    if is_reference:
        fields.flags(*[False] * (1 + is_idr))
    fields.signed(0)
    if luma is not None:
        fields.unsigned(*([25] if is_idr else [0, 30]))
        fields.write(0, -fields.length % 8)
        fields.write(int.from_bytes(bytes([luma] * 256 + [128] * 128)), 8 * 384)
    if skipped:
        fields.unsigned(skipped)
    return nal_unit(IDR_SLICE if is_idr else SLICE, int(is_reference), fields.payload())
