"""The options that say how a live stream is delivered, beside those that say how it is coded."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from datetime import timedelta
from typing import Any, Self

from halfpel.io.files import Location
from halfpel.io.formats.carriage import Container


@dataclass(frozen=True, slots=True, kw_only=True)
class Delivery:
    format: Container | None = None
    overwrite: bool = False
    sdp: Location | None = None
    allow_origin: Collection[str] = ()
    jsmpeg: Location | None = None
    script: Location | None = None
    max_viewers: int | None = None
    stun: str | None = None
    password: str | None = field(default=None, repr=False)
    cert: Location | None = None
    key: Location | None = None
    record: Location | None = None
    segment: str | float | timedelta | None = None
    keep: str | timedelta | None = None

    @classmethod
    def is_asked_for(cls, options: Mapping[str, Any]) -> bool:
        return any(_is_given(options.get(field.name)) for field in fields(cls))

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Self:
        """Its own are removed from the `options`. None means the default."""
        given = {field.name: options.pop(field.name, None) for field in fields(cls)}
        return cls(**{name: value for name, value in given.items() if value is not None})


def _is_given(value: object) -> bool:
    """A zero or an empty name is a mistake, which must not pass unseen."""
    return value is not None and value is not False and value not in ((), [])
