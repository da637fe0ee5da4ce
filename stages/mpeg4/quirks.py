"""Where well-known encoders depart from the standard. Their streams are right only if the decoder does the same."""

(
    EDGE_AT_SIZE,
    UNCLIPPED_DC,
    NO_INTRA_MISMATCH,
    CLAMPED_BLOCKS,
    ODD_CHROMA,
    TABLED_CHROMA,
    FIELD_CHROMA,
    SPLIT_FIELDS,
    DIRECT_IN_FIELD_LINES,
    ERASED_VECTOR,
) = (1 << bit for bit in range(10))
"""The flags of `Picture.quirks`:

- The edge pixels repeat from the picture's true size on, and not from the end of its last macroblocks.
- A DC beyond 2047 predicts the next one as it is.
- With MPEG quantisation, intra blocks have no mismatch control.
- An 8x8 block whose vector leads past the true size is fetched from just there.
- Two other roundings of a chroma vector, from one to a quarter of a pixel.
- A field's chroma vector rounds down.
- A field's quarter pixels are filtered as two blocks of 8x8.
- Direct mode scales a field's vector, and adds its delta, in lines of the field and not of the frame.
- A packet that starts with four vectors erases the last vector to its left, and direct mode scales that zero.
"""
