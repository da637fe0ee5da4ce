"""The names of a recording's files."""

import os
import re
from datetime import datetime
from pathlib import Path

from halfpel.stages.errors import SettingError


class Names:
    """Made from a pattern of `strftime`. One that has been used gets a number, which sorts after it."""

    def __init__(self, pattern: str) -> None:
        parts = Path(pattern).parts
        fixed = next((place for place, part in enumerate(parts) if "%" in part), max(len(parts) - 1, 0))
        self.root = Path(*parts[:fixed]).absolute()
        """The folder in which the pattern starts to vary. Every file lies inside."""
        self.pattern = "/".join(parts[fixed:])
        """From there on."""
        self._last, self._number = Path(), 0
        try:
            name = self._at(0)
        except ValueError as error:
            raise SettingError(f"{pattern} is no pattern of strftime: {error}") from None
        if not name.name or ".." in name.parts or name.is_absolute() or pattern.endswith(("/", os.sep)):
            raise SettingError(f"cannot record to {pattern}; name a file, like videos/%Y-%m-%d/%H-%M-%S.mp4")

    def claim(self, time: float) -> Path:
        """Make an empty file where there was none, with its folders."""
        plain = self.root / self._at(time)
        plain.parent.mkdir(parents=True, exist_ok=True)
        if plain != self._last:
            self._last, self._number = plain, _highest_number(plain)
        while True:
            self._number += 1
            path = plain if self._number == 1 else plain.with_stem(f"{plain.stem}_{self._number:04}")
            try:
                path.touch(exist_ok=False)
            except FileExistsError:
                continue
            except FileNotFoundError:  # --keep has just removed the empty folder
                plain.parent.mkdir(parents=True, exist_ok=True)
                path.touch(exist_ok=False)
            return path

    def _at(self, time: float) -> Path:
        return Path(datetime.fromtimestamp(time).astimezone().strftime(self.pattern))


def _highest_number(plain: Path) -> int:
    """Lower numbers may be free again, but a new file belongs after the others."""
    numbered = re.compile(re.escape(plain.stem) + r"_([0-9]{4,5})" + re.escape(plain.suffix))
    return max((int(found[1]) for name in os.listdir(plain.parent) if (found := numbered.fullmatch(name))), default=0)
