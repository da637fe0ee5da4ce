"""The decoding options."""

import os
from dataclasses import dataclass, fields
from typing import Any, Self

from halfpel.pipeline.settings.edits import Edits
from halfpel.pipeline.settings.values import check_names, one_of, parse_frames, parse_threads, whole
from halfpel.stages.errors import SettingError


@dataclass(frozen=True, slots=True, kw_only=True)
class Playback(Edits):
    frames: int | None = None
    only: str | None = None
    layer: int | None = None
    enhancement: str | os.PathLike[str] | None = None
    reverse: bool = False
    strict: bool = False
    program: int | None = None
    threads: int = 1
    reconnect: object = None
    """As it was given, since its meaning depends on the source."""
    over: str | os.PathLike[str] | None = None
    panorama: str | os.PathLike[str] | None = None

    @classmethod
    def from_options(
        cls,
        *,
        frames: object = None,
        only: str | None = None,
        layer: object = None,
        enhancement: object = None,
        reverse: bool = False,
        strict: bool = False,
        program: object = None,
        threads: object = None,
        reconnect: object = None,
        over: object = None,
        panorama: object = None,
        **edits: Any,
    ) -> Self:
        check_names(edits, [field.name for field in fields(Edits)])
        if not isinstance(over, str | os.PathLike | None):
            raise SettingError(f"--over must be the name of a picture or a video, not {over!r:.40}")
        if not isinstance(panorama, str | os.PathLike | None):
            raise SettingError(f"--panorama must be the name of an image, not {panorama!r:.40}")
        if not isinstance(enhancement, str | os.PathLike | None):
            raise SettingError(f"--enhancement must be the name of a file, not {enhancement!r:.40}")
        kinds = only.upper() if isinstance(only, str) else only
        return cls(
            frames=parse_frames(frames),
            only=None if only is None else one_of("only", kinds, ("I", "IP")),
            layer=None if layer is None else whole("layer", layer, 0, 7),
            enhancement=enhancement,
            reverse=bool(reverse),
            strict=bool(strict),
            program=None if program is None else whole("program", program, 1, 0xFFFF),
            threads=parse_threads(threads),
            reconnect=reconnect,
            over=over,
            panorama=panorama,
            **Edits(**{name: value for name, value in edits.items() if value is not None}).parsed_edits(),
        )

    @property
    def is_plain(self) -> bool:
        """Every frame is decoded, from the first on, and has the time that the stream gives it."""
        return not (self.start or self.only or self.reverse or self.input_fps) and self.layer is None
