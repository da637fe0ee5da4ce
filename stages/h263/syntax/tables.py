"""The tables of H.263 that MPEG-4 does not share."""

from fractions import Fraction

from halfpel.stages.hybrid.tables import TCOEF, Events

SOURCE_FORMATS = {1: (128, 96), 2: (176, 144), 3: (352, 288), 4: (704, 576), 5: (1408, 1152)}
CUSTOM_FORMAT, EXTENDED_PTYPE = 6, 7
STANDARD_ASPECT = Fraction(12, 11)
STANDARD_CLOCK = Fraction(30000, 1001)

# Table 5.
ASPECTS = {1: Fraction(1), 2: STANDARD_ASPECT, 3: Fraction(10, 11), 4: Fraction(16, 11), 5: Fraction(40, 33)}
EXTENDED_ASPECT = 15

# Table I.2: the (LAST, RUN, size of LEVEL) of each code of Table 16, in that one's order.
_INTRA_MEANINGS = (
    (0, 0, 1),   (0, 1, 1),   (0, 3, 1),   (0, 5, 1),   (0, 7, 1),   (0, 8, 1),   (0, 9, 1),   (0, 10, 1),
    (0, 11, 1),  (0, 4, 3),   (0, 9, 2),   (0, 13, 1),  (0, 0, 2),   (0, 1, 2),   (0, 1, 4),   (0, 1, 5),
    (0, 1, 6),   (0, 1, 7),   (0, 0, 3),   (0, 3, 2),   (0, 2, 3),   (0, 3, 4),   (0, 0, 5),   (0, 4, 2),
    (0, 3, 3),   (0, 0, 4),   (0, 5, 2),   (0, 5, 3),   (0, 2, 1),   (0, 6, 2),   (0, 0, 25),  (0, 4, 1),
    (0, 7, 2),   (0, 0, 24),  (0, 0, 8),   (0, 8, 2),   (0, 0, 7),   (0, 2, 4),   (0, 0, 6),   (0, 12, 1),
    (0, 0, 9),   (0, 0, 23),  (0, 2, 2),   (0, 1, 3),   (0, 6, 1),   (0, 0, 10),  (0, 0, 12),  (0, 0, 11),
    (0, 0, 18),  (0, 0, 17),  (0, 0, 16),  (0, 0, 15),  (0, 0, 14),  (0, 0, 13),  (0, 0, 20),  (0, 0, 19),
    (0, 0, 22),  (0, 0, 21),  (1, 0, 1),   (1, 14, 1),  (1, 20, 1),  (1, 1, 1),   (1, 19, 1),  (1, 2, 1),
    (1, 3, 1),   (1, 0, 2),   (1, 5, 1),   (1, 6, 1),   (1, 4, 1),   (1, 0, 3),   (1, 9, 1),   (1, 10, 1),
    (1, 11, 1),  (1, 12, 1),  (1, 13, 1),  (1, 8, 1),   (1, 7, 1),   (1, 0, 4),   (1, 17, 1),  (1, 18, 1),
    (1, 16, 1),  (1, 15, 1),  (1, 2, 2),   (1, 1, 2),   (1, 0, 6),   (1, 0, 5),   (1, 4, 2),   (1, 3, 2),
    (1, 1, 3),   (1, 0, 7),   (1, 2, 3),   (1, 1, 4),   (1, 0, 9),   (1, 0, 8),   (1, 21, 1),  (1, 22, 1),
    (1, 23, 1),  (1, 7, 2),   (1, 6, 2),   (1, 5, 2),   (1, 3, 3),   (1, 0, 10),
)  # fmt: skip
INTRA_TCOEF: Events = dict(zip(_INTRA_MEANINGS, TCOEF.values(), strict=True))

# Table K.2: the width of MBA, in pictures of up to so many macroblocks.
ADDRESS_WIDTHS = {48: 6, 99: 7, 396: 9, 1584: 11, 6336: 13, 9216: 14}
# Table K.3: that of SWI, up to so many columns.
SLICE_WIDTH_WIDTHS = {11: 4, 22: 5, 44: 6, 128: 7}
