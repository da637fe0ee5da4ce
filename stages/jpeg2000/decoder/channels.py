"""Which components make a file's colours and its opacity (T.800, I.5.3)."""

from dataclasses import dataclass

from halfpel.stages.errors import StreamError
from halfpel.stages.jpeg2000.parameters import Coding, Size
from halfpel.stages.jpeg2000.syntax.boxes import (
    CMYK,
    COLOUR,
    EXTENDED_SYCC,
    GREY,
    OPACITY,
    PREMULTIPLIED_OPACITY,
    SRGB,
    SYCC,
    Description,
    Source,
)

_COLOURS_OF_PROFILES = {b"GRAY": 1, b"RGB ": 3, b"CMYK": 4}
_COLOURS_OF_SPACES = {GREY: 1, CMYK: 4}
_SPACE_IN_PROFILE = slice(16, 20)


@dataclass(frozen=True, slots=True)
class Channels:
    colours: list[Source]
    """One for grey, three for RGB or YCbCr, or four inks."""
    opacity: Source | None
    is_premultiplied: bool
    is_ycbcr: bool
    notices: list[str]

    @property
    def sources(self) -> list[Source]:
        return self.colours if self.opacity is None else [*self.colours, self.opacity]


def channels_of(description: Description, size: Size, coding: Coding) -> Channels:
    sources = _sources(description, size)
    count = _COLOURS_OF_PROFILES.get((description.profile or b"")[_SPACE_IN_PROFILE], 3)
    count = _COLOURS_OF_SPACES.get(description.space or SRGB, count)
    count = count if count <= len(sources) else 3 if len(sources) >= 3 else 1
    roles = [role for role in description.roles if role.channel < len(sources)]
    by_colour = {role.colour: role.channel for role in roles if role.kind == COLOUR}
    numbers = [by_colour.get(colour + 1, colour) for colour in range(count)]
    opacities = [role for role in roles if role.kind in (OPACITY, PREMULTIPLIED_OPACITY)]
    opacity = opacities[0].channel if opacities else count if not roles and len(sources) == count + 1 else None
    notices = []
    if (shown := count + (opacity is not None)) < len(sources):
        notices.append(f"has {len(sources)} channels, of which the picture takes {shown}")
    if description.space not in (None, SRGB, GREY, SYCC, EXTENDED_SYCC, CMYK):
        notices.append(f"has colour space {description.space}, which is taken for {'RGB' if count == 3 else 'grey'}")
    is_ycbcr = description.space in (SYCC, EXTENDED_SYCC)
    if description.space in (None, SRGB) and count == 3 and not (coding.has_colour_transform or description.palette):
        luma, blue, _ = ((each.dx, each.dy) for each in size.components[:3])
        is_ycbcr = luma != blue  # only chroma is ever subsampled, though some writers then say sRGB
    return Channels(
        [sources[number] for number in numbers],
        None if opacity is None else sources[opacity],
        bool(opacities) and opacities[0].kind == PREMULTIPLIED_OPACITY,
        is_ycbcr and count == 3,
        notices,
    )


def _sources(description: Description, size: Size) -> list[Source]:
    if not description.palette:
        return [Source(index) for index in range(len(size.components))]
    sources = description.sources or [Source(0, column) for column in range(len(description.palette))]
    if any(
        each.component >= len(size.components) or (each.column or 0) >= len(description.palette) for each in sources
    ):
        raise StreamError("its cmap box names a component or a column of the palette that it does not have")
    return sources
