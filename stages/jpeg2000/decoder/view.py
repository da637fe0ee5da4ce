"""Which samples of each component a reduction and a region ask for."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import gcd

from halfpel.stages.errors import SettingError
from halfpel.stages.jpeg2000.parameters import Area, Size


@dataclass(frozen=True, slots=True)
class View:
    size: Size
    reduce: int
    unit: tuple[int, int]
    """The size of a pixel on the reference grid, before the reduction: the most that divides every component's."""
    pixels: Area
    """After the reduction."""

    @classmethod
    def of(cls, size: Size, components: Sequence[int], reduce: int, region: Area | None) -> "View":
        """`region` is in pixels of the whole picture, and is cut to it."""
        chosen = [size.components[index] for index in components]
        unit = gcd(*(each.dx for each in chosen)), gcd(*(each.dy for each in chosen))
        whole = area = size.image.sampled(*unit)
        if region is not None:
            x, y = whole.x0, whole.y0
            area = Area(x + region.x0, y + region.y0, x + region.x1, y + region.y1).within(whole)
            if min(area.width, area.height) <= 0:
                raise SettingError(f"--region lies outside the picture, which is {whole.width}x{whole.height}")
        scale = 1 << reduce
        return cls(size, reduce, unit, _at_least_one(area.sampled(scale, scale), whole.sampled(scale, scale)))

    def pixels_per_sample(self, component: int) -> tuple[int, int]:
        sampling = self.size.components[component]
        return sampling.dx // self.unit[0], sampling.dy // self.unit[1]

    def bounds(self, component: int) -> Area:
        sampling = self.size.components[component]
        return self.size.image.sampled(sampling.dx << self.reduce, sampling.dy << self.reduce)

    def window(self, component: int) -> Area:
        """The samples that the pixels lie in."""
        (across, down), pixels = self.pixels_per_sample(component), self.pixels
        covering = pixels.sampled(across, down)._replace(x0=pixels.x0 // across, y0=pixels.y0 // down)
        return _at_least_one(covering, self.bounds(component))

    def tiles(self, components: Sequence[int]) -> list[int]:
        """Those that hold any sample of the windows."""
        corners = []
        for index in components:
            window, sampling = self.window(index), self.size.components[index]
            dx, dy = sampling.dx << self.reduce, sampling.dy << self.reduce
            corners.append((window.x0 * dx, window.y0 * dy, (window.x1 - 1) * dx + 1, (window.y1 - 1) * dy + 1))
        x0, y0, x1, y1 = zip(*corners, strict=True)
        return self.size.tiles_in(Area(min(x0), min(y0), max(x1), max(y1)))


def _at_least_one(area: Area, bounds: Area) -> Area:
    """Cut to the bounds. Where that leaves nothing, it has the nearest sample."""
    x0, y0 = max(min(area.x0, bounds.x1 - 1), bounds.x0), max(min(area.y0, bounds.y1 - 1), bounds.y0)
    return Area(x0, y0, max(min(area.x1, bounds.x1), x0 + 1), max(min(area.y1, bounds.y1), y0 + 1))
