"""The decoding options."""

from dataclasses import dataclass
from typing import Self

from halfpel.pipeline.settings.values import number_in, one_of, parse_frames, parse_threads, whole
from halfpel.stages.errors import SettingError


@dataclass(frozen=True, slots=True)
class Playback:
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
    parts = [number_in(part) for part in (value.split(":") if isinstance(value, str) else [value])]
    known = [part for part in parts if part is not None and 0 <= part < 10**9]
    if len(known) != len(parts) or len(parts) > 3:
        raise SettingError(f"--start must be seconds from the first frame, written like 12.5 or 1:02:03, not {value!r}")
    return float(sum(part * 60**place for place, part in enumerate(reversed(known))))
