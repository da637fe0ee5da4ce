"""`--inject`: stages that take longer than they need."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from halfpel.io.portal import sleep_until
from halfpel.pipeline.running.loop import AnyStage, Chain
from halfpel.pipeline.running.runner import Sender
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.playback.arriving import Arriving


class _SlowStage:
    def __init__(self, stage: AnyStage, seconds: float) -> None:
        self.name, self._stage, self._seconds = stage.name, stage, seconds

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stage, name)

    def push(self, item: Any) -> Iterable[Any]:
        if not (isinstance(item, Arriving) or getattr(item, "is_unfinished", False)):  # once for each picture
            time.sleep(self._seconds)
        return self._stage.push(item)

    def flush(self) -> Iterable[Any]:
        return self._stage.flush()


class _SlowSender:
    def __init__(self, link: Sender, seconds: float) -> None:
        self.name, self._link, self._seconds = link.name, link, seconds

    async def send(self, packet: Packet, /) -> None:
        if packet.type is not None:  # or a picture would also queue behind the clock references before it
            await sleep_until(time.perf_counter() + self._seconds)
        await self._link.send(packet)


class Capture:
    """Stands for the work of a camera's driver, since a source is no stage that could be slowed."""

    name = "capture"

    def push(self, item: Any) -> Iterable[Any]:
        return (item,)

    def flush(self) -> Iterable[Any]:
        return ()


def slowed(stage: AnyStage, delays: Mapping[str, float]) -> AnyStage:
    """`delays` are seconds for each item, by the names of stages and of the steps in them."""
    if isinstance(stage, Chain):
        return stage.wrapped(lambda step: slowed(step, delays))
    return _SlowStage(stage, delays[stage.name]) if stage.name in delays else stage


def slowed_sender(link: Sender, delays: Mapping[str, float]) -> Sender:
    return _SlowSender(link, delays[link.name]) if link.name in delays else link
