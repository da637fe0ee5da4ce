"""The stage that makes a whole frame of each field.

It takes the mean of FFmpeg's bwdif and yadif filters. The first is sharper and the second better on slanted edges, so
either alone is 2 dB behind the other on some footage.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import av

from halfpel.io.frames import avframes
from halfpel.io.source import Captured, Picture
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import OTHER_FIELD, Frame
from halfpel.stages.video.image import Image

LONE_FIELD = 0.55
"""Of a frame's usual time. One that is followed so soon, unlike the one before it, holds only one field."""


class Deinterlace:
    """Progressive frames pass. Once an interlaced one has come, each picture waits for the next.

    `rate` is that of the source's frames. Without `by_field`, only the first field of each is kept.
    """

    name = "deinterlace"

    def __init__(self, rate: Fraction, *, by_field: bool, backwards: bool = False, threads: int = 1) -> None:
        """`backwards` says that the pictures come from the last to the first."""
        self._period, self._by_field, self._backwards, self._threads = float(1 / rate), by_field, backwards, threads
        self._graph: av.filter.Graph | None = None
        self._kind: object = None
        self._waiting: deque[tuple[Captured, bool]] = deque()
        """For each frame that the filters owe: its picture, and whether it is the second field."""
        self._count, self._step = 0, 0.0

    def push(self, picture: Picture) -> Iterator[Picture]:
        if isinstance(picture, Image) or (self._graph is None and not _is_interlaced(picture)):
            yield picture
            return
        captured = avframes.captured(picture) if isinstance(picture, Frame) else picture
        frame, order = captured.frame, captured.field_order
        if order is not None:
            frame = avframes.with_field_order(frame, OTHER_FIELD[order] if self._backwards else order)
        if (kind := (frame.width, frame.height, frame.format.name)) != self._kind or self._graph is None:
            yield from self._drain()
            self._kind, self._graph = kind, self._new_graph(frame)
        frame.pts, frame.time_base, self._count = self._count, avframes.TIME_BASE, self._count + 1
        self._waiting += [(captured, False), (captured, True)][: 1 + (self._by_field and frame.interlaced_frame)]
        self._graph.vpush(frame)
        yield from self._pull(self._graph)

    def flush(self) -> Iterator[Picture]:
        if not self._count:
            notices.warning("--deinterlace has changed nothing, since the source marks no frame as interlaced")
        return self._drain()

    def _new_graph(self, model: av.VideoFrame) -> av.filter.Graph:
        options = f"mode=send_{'field' if self._by_field else 'frame'}:deint=interlaced"
        graph, entrance = avframes.new_graph(model, self._threads)
        split, mean = graph.add("split"), graph.add("blend", "all_mode=average")
        for branch, name in enumerate(("bwdif", "yadif")):
            split.link_to(node := graph.add(name, options), branch, 0)
            node.link_to(mean, 0, branch)
        entrance.link_to(split)
        mean.link_to(graph.add("buffersink"))
        try:
            graph.configure()
        except av.FFmpegError as error:
            raise HalfpelError(f"cannot deinterlace pictures of {model.width}x{model.height}") from error
        return graph

    def _drain(self) -> Iterator[Picture]:
        if self._graph is not None:
            graph, self._graph = self._graph, None
            graph.vpush(None)
            yield from self._pull(graph)

    def _pull(self, graph: av.filter.Graph) -> Iterator[Picture]:
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                frame = graph.vpull()
                picture, is_second = self._waiting.popleft()
                if is_second:
                    step = abs(self._waiting[0][0].time - picture.time) if self._waiting else self._period
                    before, self._step = self._step, step
                    if step < LONE_FIELD * self._period < before:
                        continue
                    picture = replace(picture, time=picture.time + min(step, self._period) / 2, trace=Trace())
                yield replace(picture, frame=frame, field_order="progressive")


def _is_interlaced(picture: Frame | Captured) -> bool:
    if isinstance(picture, Frame):
        return (picture.field_order or picture.format.field_order) != "progressive"
    return picture.frame.interlaced_frame if picture.field_order is None else picture.field_order != "progressive"
