"""The encoding options: one frozen, validated dataclass, with the same names as on the command line."""

import difflib
import math
import numbers
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, Self

from halfpel.stages.errors import SettingError

if TYPE_CHECKING:  # `--help` reads this module, and must not wait for numpy
    from numpy.typing import ArrayLike

    from halfpel.stages.video.blocks.own_quantiser import Quantise
    from halfpel.stages.video.frame import Chroma
    from halfpel.stages.video.packet import Codec

Preset = Literal["fast", "medium", "slow"]
Tune = Literal["visual", "psnr", "live"]
Container = Literal["es", "ps", "ts", "mp4", "fmp4"]

CODECS = ("mpeg1", "mpeg2", "mjpeg", "h264")
PRESETS = ("fast", "medium", "slow")
TUNES = ("visual", "psnr", "live")
CHROMAS = ("420", "422")
CONTAINERS = ("es", "ps", "ts", "mp4", "fmp4")
NOT_IN_MJPEG = (
    "bframes",
    "intra_refresh",
    "search",
    "matrix",
    "roi",
    "interlaced",
    "bufsize",
    "two_pass",
    "rate_control",
)

QUANTISERS = {"mpeg1": (1, 31), "mpeg2": (1, 31), "mjpeg": (1, 31), "h264": (0, 51)}
MOST_BFRAMES = 15
LONGEST_GOP = 100_000
LONGEST_SEARCH = 1023
MOST_THREADS = 256
FRAME_RATES = (Fraction(1, 100), Fraction(1000))
BITS = (1000, 2_000_000_000)

_RESOLVED: Any = None
"""The default of an option whose value follows from the others."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """Options may be spelt as on the command line ("4M", "640x360", "30000/1001"). They are stored parsed."""

    codec: "Codec" = "mpeg2"
    preset: Preset = _RESOLVED
    """`medium`, or `fast` when live."""
    tune: Tune = "visual"
    q: int | None = None
    crf: float | None = None
    """None, with neither `q` nor `bitrate`, means the codec's default."""
    bitrate: int | None = None
    maxrate: int | None = None
    bufsize: int | None = None
    two_pass: bool = False
    rate_control: Literal["tm5"] | None = None
    gop: int = 15
    bframes: int = _RESOLVED
    """2, or 0 when live or with intra refresh. A live encoder has B pictures only when asked, to show their cost."""
    closed_gop: bool = False
    intra_refresh: bool = False
    search: int | None = None
    """In whole pixels."""
    matrix: str | os.PathLike[str] | None = None
    roi: "str | os.PathLike[str] | ArrayLike | None" = None
    """An image or a mask, whose bright parts matter most."""
    interlaced: bool | None = None
    """None follows the source."""
    chroma: "Chroma" = "420"
    size: tuple[int, int] | None = None
    fps: Fraction | None = None
    frames: int | None = None
    threads: int = _RESOLVED
    """The usable cores."""
    quantiser: "Quantise | None" = None
    """The caller's own, in place of the codec's."""

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        """Like the constructor, but None means the default, and an unknown name is a `SettingError`."""
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            hint = "".join(f"; did you mean {match}?" for match in difflib.get_close_matches(name, known, 1))
            raise SettingError(f"there is no option {name}{hint}")
        return cls(**{name: value for name, value in options.items() if value is not None})

    @property
    def live(self) -> bool:
        return self.tune == "live"

    def __post_init__(self) -> None:
        for name, value in self._parsed().items():
            object.__setattr__(self, name, value)
        self._check_rate_options()
        self._check_structure()

    def _parsed(self) -> dict[str, object]:
        bframes = (
            self.bframes
            if self.bframes is not None
            else 0
            if self.live or self.intra_refresh or self.codec == "mjpeg"
            else 2
        )
        for name in ("two_pass", "closed_gop", "intra_refresh", "interlaced"):
            if getattr(self, name) not in (True, False, None):
                raise SettingError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if not isinstance(self.matrix, str | os.PathLike | None):
            raise SettingError(f"--matrix must be a name or a file, not {self.matrix!r}")
        quantisers = QUANTISERS[one_of("codec", self.codec, CODECS)]
        return {
            "preset": one_of("preset", self.preset or ("fast" if self.live else "medium"), PRESETS),
            "tune": one_of("tune", self.tune, TUNES),
            "chroma": one_of("chroma", str(self.chroma), CHROMAS),
            "rate_control": self.rate_control and one_of("rate-control", self.rate_control, ("tm5",)),
            "q": None if self.q is None else whole("q", self.q, *quantisers),
            "crf": None if self.crf is None else _real("crf", self.crf, *quantisers),
            "bitrate": None if self.bitrate is None else parse_bits("bitrate", self.bitrate),
            "maxrate": None if self.maxrate is None else parse_bits("maxrate", self.maxrate),
            "bufsize": None if self.bufsize is None else parse_bits("bufsize", self.bufsize),
            "gop": whole("gop", self.gop, 1, LONGEST_GOP),
            "bframes": whole("bframes", bframes, 0, MOST_BFRAMES),
            "search": None if self.search is None else whole("search", self.search, 0, LONGEST_SEARCH),
            "size": None if self.size is None else parse_size(self.size),
            "fps": None if self.fps is None else parse_rate(self.fps),
            "frames": parse_frames(self.frames),
            "threads": parse_threads(self.threads),
        }

    def _check_rate_options(self) -> None:
        modes = [f"--{name}" for name in ("q", "crf", "bitrate") if getattr(self, name) is not None]
        if len(modes) > 1:
            raise SettingError(f"{' and '.join(modes)} each decide the quality; give one of them")
        if self.q is not None and (self.maxrate or self.bufsize):
            raise SettingError("a fixed --q cannot obey --maxrate or --bufsize; use --crf")
        if self.bitrate and self.maxrate and self.maxrate < self.bitrate:
            raise SettingError("--maxrate is below --bitrate; raise it, or make them equal for a constant rate")
        if self.bitrate is None and (self.two_pass or self.rate_control):
            raise SettingError(f"{'--two-pass' if self.two_pass else '--rate-control tm5'} needs a --bitrate")
        if self.two_pass and self.rate_control:
            raise SettingError("--rate-control tm5 works in one pass; drop it or --two-pass")
        if self.two_pass and self.live:
            raise SettingError("a live stream cannot be coded twice; drop --two-pass")

    def _check_structure(self) -> None:
        for name in NOT_IN_MJPEG if self.codec == "mjpeg" else ():
            value = getattr(self, name)
            if not (value is None or (isinstance(value, int) and not value)):
                raise SettingError(f"Motion JPEG has no use for --{name.replace('_', '-')}; drop it")
        if self.intra_refresh and self.bframes:
            raise SettingError("--intra-refresh works without B pictures; drop --bframes")
        if self.codec == "mpeg1" and (self.interlaced or self.chroma != "420"):
            raise SettingError(f"MPEG-1 has no {'interlace' if self.interlaced else '4:2:2'}; use --codec mpeg2")
        if self.codec == "h264" and (self.interlaced or self.chroma != "420"):
            raise SettingError("halfpel's H.264 is progressive and 4:2:0; for interlace or 4:2:2, use --codec mpeg2")


def with_implied_codec(container: str | None, options: dict[str, Any]) -> dict[str, Any]:
    return {**options, "codec": options.get("codec") or "h264"} if container in ("mp4", "fmp4") else options


def one_of(option: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise SettingError(f"--{option} must be one of {', '.join(choices)}, not {value!r}")
    return value


def whole(option: str, value: object, least: int, most: int | None = None) -> int:
    number = _number(value)
    if number is None or number.denominator != 1 or number < least or (most is not None and number > most):
        span = f"from {least} to {most}" if most is not None else f"of {least} or more"
        raise SettingError(f"--{option} must be a whole number {span}, not {value!r}")
    return int(number)


def _real(option: str, value: object, least: int, most: int) -> float:
    number = _number(value)
    if number is None or not least <= number <= most:
        raise SettingError(f"--{option} must be a number from {least} to {most}, not {value!r}")
    return float(number)


def _number(value: object) -> Fraction | None:
    if isinstance(value, str):
        is_number = re.fullmatch(r"-?(\d{1,18}(\.\d{0,18})?|\.\d{1,18}|\d{1,18}/[1-9]\d{0,17})", value.strip())
        return Fraction(value) if is_number else None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return Fraction(float(value)) if math.isfinite(value) else None


def parse_bits(option: str, value: object) -> int:
    """A number of bits, with `k` or `M` in either case."""
    scale, digits = 1, value
    if isinstance(value, str) and (suffix := value.strip()[-1:].lower()) in ("k", "m"):
        scale, digits = 1000 if suffix == "k" else 1_000_000, value.strip()[:-1]
    number = _number(digits)
    if number is None or not BITS[0] <= number * scale <= BITS[1]:
        raise SettingError(f"--{option} must be from 1k to 2000M bits, written like 800k or 4M, not {value!r}")
    return round(number * scale)


def parse_size(value: object) -> tuple[int, int]:
    """`WxH`, or a pair of width and height."""
    parts = value.lower().split("x") if isinstance(value, str) else value
    if isinstance(parts, list | tuple) and len(parts) == 2:
        width, height = map(_number, parts)
        if width and height and min(width, height) > 0 and width.denominator == height.denominator == 1:
            return int(width), int(height)
    raise SettingError(f"--size must be a width and a height in pixels, like 640x360, not {value!r}")


def parse_rate(value: object) -> Fraction:
    """Frames a second. 29.97 and its kin stand for the exact NTSC rates."""
    rate = _number(value)
    if rate is None or not FRAME_RATES[0] <= rate <= FRAME_RATES[1]:
        raise SettingError(f"--fps must be from 0.01 to 1000, written like 25, 29.97 or 30000/1001, not {value!r}")
    ntsc = Fraction(round(rate) * 1000, 1001)
    return ntsc if round(rate) % 6 == 0 and abs(rate - ntsc) < rate / 5000 else rate.limit_denominator(1001)


def parse_frames(value: object) -> int | None:
    return None if value is None else whole("frames", value, 1)


def parse_threads(value: object) -> int:
    """None means the cores that this process may use."""
    if value is not None:
        return whole("threads", value, 1, MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_THREADS)


@dataclass(frozen=True, slots=True)
class Playback:
    """The options of decoding."""

    start: float | None = None
    frames: int | None = None
    only: str | None = None
    reverse: bool = False
    strict: bool = False
    program: int | None = None
    threads: int = 1

    @classmethod
    def from_options(
        cls,
        *,
        start: object = None,
        frames: object = None,
        only: str | None = None,
        reverse: bool = False,
        strict: bool = False,
        program: object = None,
        threads: object = None,
    ) -> Self:
        return cls(
            None if start is None else _seconds(start),
            parse_frames(frames),
            None if only is None else one_of("only", only.upper() if isinstance(only, str) else only, ("I", "IP")),
            bool(reverse),
            bool(strict),
            None if program is None else whole("program", program, 1, 0xFFFF),
            parse_threads(threads),
        )

    @property
    def is_plain(self) -> bool:
        """Every frame is decoded, from the first on."""
        return not (self.start or self.only or self.reverse)


def _seconds(value: object) -> float:
    """Seconds, or minutes and hours before them, as in 1:02:03.5."""
    parts = [_number(part) for part in (value.split(":") if isinstance(value, str) else [value])]
    known = [part for part in parts if part is not None and 0 <= part < 10**9]
    if len(known) != len(parts) or len(parts) > 3:
        raise SettingError(f"--start must be seconds from the first frame, written like 12.5 or 1:02:03, not {value!r}")
    return float(sum(part * 60**place for place, part in enumerate(reversed(known))))
