"""The levels of the Simple, Simple Scalable, Advanced Simple, Core and Main profiles (Tables G-1 and N-1)."""

from typing import NamedTuple

from halfpel.stages.mpeg4.syntax.layer import ADVANCED_SIMPLE, BUFFER_UNIT, CORE, MAIN, SIMPLE_SCALABLE
from halfpel.stages.video.frame import VideoFormat


class Level(NamedTuple):
    name: str
    code: int
    """profile_and_level_indication."""
    macroblocks: int
    macroblock_rate: int
    bitrate: int
    buffer_bits: int

    def holds(self, format: VideoFormat, bitrate: int = 0, buffer_bits: int = 0) -> bool:
        count = format.rows * format.columns
        is_small = count <= self.macroblocks and count * format.rate <= self.macroblock_rate
        return is_small and bitrate <= self.bitrate and buffer_bits <= self.buffer_bits


SIMPLE_LEVELS = (
    Level("1",  0x01,   99,    1485,     64_000,  10 * BUFFER_UNIT),
    Level("2",  0x02,  396,    5940,    128_000,  40 * BUFFER_UNIT),
    Level("3",  0x03,  396,  11_880,    384_000,  40 * BUFFER_UNIT),
    Level("4a", 0x04, 1200,  36_000,  4_000_000,  80 * BUFFER_UNIT),
    Level("5",  0x05, 1620,  40_500,  8_000_000, 112 * BUFFER_UNIT),
    Level("6",  0x06, 3600, 108_000, 12_000_000, 248 * BUFFER_UNIT),
)  # fmt: skip
SIMPLE_SCALABLE_LEVELS = (
    Level("1",  0x11,  396,    7425,    128_000,  40 * BUFFER_UNIT),
    Level("2",  0x12,  396,  23_760,    256_000,  40 * BUFFER_UNIT),
)  # fmt: skip
ADVANCED_SIMPLE_LEVELS = (
    Level("1",  0xF1,   99,    2970,    128_000,  10 * BUFFER_UNIT),
    Level("2",  0xF2,  396,    5940,    384_000,  40 * BUFFER_UNIT),
    Level("3",  0xF3,  396,  11_880,    768_000,  40 * BUFFER_UNIT),
    Level("3b", 0xF7,  396,  11_880,  1_500_000,  65 * BUFFER_UNIT),
    Level("4",  0xF4,  792,  23_760,  3_000_000,  80 * BUFFER_UNIT),
    Level("5",  0xF5, 1620,  48_600,  8_000_000, 112 * BUFFER_UNIT),
)  # fmt: skip
CORE_LEVELS = (
    Level("1",  0x21,   99,    2970,    384_000,  16 * BUFFER_UNIT),
    Level("2",  0x22,  396,  11_880,  2_000_000,  80 * BUFFER_UNIT),
)  # fmt: skip
MAIN_LEVELS = (
    Level("2",  0x32,  396,  11_880,  2_000_000,  80 * BUFFER_UNIT),
    Level("3",  0x33, 1620,  48_600, 15_000_000, 320 * BUFFER_UNIT),
    Level("4",  0x34, 8160, 244_800, 38_400_000, 760 * BUFFER_UNIT),
)  # fmt: skip
"""These and Core's have the usual size of a scene, and half the macroblock rate, since any may be a boundary one."""


def levels_of(object_type: int) -> tuple[Level, ...]:
    """Of the profiles that have it. Core's objects are Main's too."""
    others = {ADVANCED_SIMPLE: ADVANCED_SIMPLE_LEVELS, CORE: CORE_LEVELS + MAIN_LEVELS[1:], MAIN: MAIN_LEVELS}
    others[SIMPLE_SCALABLE] = SIMPLE_SCALABLE_LEVELS
    return others.get(object_type, SIMPLE_LEVELS)


def choose_level(format: VideoFormat, object_type: int, bitrate: int = 0, buffer_bits: int = 0) -> Level:
    """The lowest that `holds` the stream; or else the highest, which is what other encoders name for HD too."""
    levels = levels_of(object_type)
    return next((level for level in levels if level.holds(format, bitrate, buffer_bits)), levels[-1])
