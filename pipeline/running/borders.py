"""Where a user's stage meets halfpel's. Whatever it gives is checked there, before a kernel can see it."""

import numbers
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

from halfpel.stages.errors import SettingError
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

LATEST_STAMP = 1 << 62


class WrongItem(Exception):
    """Its message goes on from "the stage NAME"."""


class Border:
    """Shows one user's stage its items, and takes its results. This one lets anything pass."""

    def __init__(self, show: Callable[[Any], Any] = lambda item: item) -> None:
        self._show = show

    def show(self, item: Any) -> Any:
        return self._show(item)

    def hide(self) -> None:
        """The items come from another of the user's stages, and are shown as they are."""
        self._show = lambda item: item

    def take(self, result: Any) -> Any:
        """The item for the next stage. Raises `WrongItem`."""
        return result

    def finish(self) -> None:
        """The stage has been flushed. Raises `WrongItem` if it still owes something."""


class Sealed(Border):
    """For items that later pictures depend on: each must be passed on, as it came and in order."""

    def __init__(self, show: Callable[[Any], Any], what: str) -> None:
        super().__init__(show)
        self._what = what
        self._due: deque[tuple[Any, Any]] = deque()

    def show(self, item: Any) -> Any:
        self._due.append((self._show(item), item))
        return self._due[-1][0]

    def take(self, result: Any) -> Any:
        if not self._due or result is not self._due[0][0]:
            raise WrongItem(
                f"must pass on each {self._what} that it gets, once and in order, and gave {kind_of(result)}"
            )
        return self._due.popleft()[1]

    def finish(self) -> None:
        if self._due:
            raise WrongItem(f"must pass on each {self._what} that it gets, and has kept {len(self._due)}")


class Unmakeable(Border):
    """For a stage that replaces one whose items only the codec can make."""

    def __init__(self, show: Callable[[Any], Any], replaced: str, following: str, advice: str = "") -> None:
        super().__init__(show)
        self._message = (
            f"which {following} cannot take: only halfpel's {replaced} makes its items, so replace both{advice}"
        )

    def take(self, result: Any) -> Any:
        raise WrongItem(f"gave {kind_of(result)}, {self._message}")


class Packets(Border):
    def take(self, result: Any) -> Packet:
        if not isinstance(result, Packet):
            raise WrongItem(f"must give a Packet, not {kind_of(result)}")
        if not isinstance(result.data, bytes | bytearray | memoryview):
            raise WrongItem(f"gave a Packet whose data is {kind_of(result.data)}, not bytes")
        if fault := stamp_fault(result):
            raise WrongItem(f"gave a Packet whose {fault}")
        if not (result.type is None or (isinstance(result.type, str) and result.type in ("I", "P", "B"))):
            raise WrongItem(f"gave a Packet whose type is {result.type!r:.20}, not I, P, B or None")
        pts, dts = (None if stamp is None else int(stamp) for stamp in (result.pts, result.dts))
        trace = result.trace if isinstance(result.trace, Trace) else Trace()
        packet = Packet(bytes(result.data), pts, dts, result.type, bool(result.keyframe), trace)
        packet.after_loss, packet.ends_picture = bool(result.after_loss), bool(result.ends_picture)
        packet.layer = result.layer if isinstance(result.layer, int) and result.layer in range(8) else 0
        packet.rate, packet.is_hidden = (
            result.rate if isinstance(result.rate, Fraction) and result.rate > 0 else None,
            bool(result.is_hidden),
        )
        return packet


def stamp_fault(packet: Packet) -> str | None:
    for name, stamp in (("pts", packet.pts), ("dts", packet.dts)):
        if not (stamp is None or (isinstance(stamp, numbers.Integral) and abs(int(stamp)) < LATEST_STAMP)):
            return f"{name} must be a whole number of 90 kHz ticks or None, not {stamp!r:.30}"
    return None


def kind_of(thing: object) -> str:
    name = type(thing).__name__
    return "None" if thing is None else f"{'an' if name[0] in 'AEIOUaeiou' or name == 'ndarray' else 'a'} {name}"


class Guarded:
    """A user's stage behind its border."""

    def __init__(self, stage: Any, name: str, border: Border) -> None:
        self.name, self._stage, self._border = name, stage, border

    def push(self, item: Any) -> Iterator[Any]:
        return self._taken("push", self._stage.push(self._border.show(item)))

    def flush(self) -> Iterator[Any]:
        results = self._stage.flush()
        yield from self._taken("flush", () if results is None else results)
        self._checked(self._border.finish)

    def _taken(self, method: str, results: object) -> Iterator[Any]:
        if not isinstance(results, Iterable):
            raise SettingError(
                f"the stage {self.name} must return a list of items from {method}, not {kind_of(results)}"
            )
        for result in results:
            yield self._checked(self._border.take, result)

    def _checked(self, check: Callable[..., Any], *arguments: object) -> Any:
        try:
            return check(*arguments)
        except WrongItem as fault:
            raise SettingError(f"the stage {self.name} {fault}") from None
