"""The encoder's one stage for `--sprite`: it gathers frames into shots, and gives each a sprite and its warps."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from halfpel.stages.errors import SettingError, notices
from halfpel.stages.mpeg4.sprite.stitching import Stitched, new_shot, stitch
from halfpel.stages.mpeg4.sprite.verdict import MOST_SHORT_SHOTS, SHORT_SHOT, complaint, no_fit
from halfpel.stages.mpeg4.sprite.writer import SpriteWriter, Weaver
from halfpel.stages.stage import Stage
from halfpel.stages.video.camera.shot import Shot
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.steering import Steering

MOST_FRAME_BYTES = 512 << 20
"""Of a shot."""
MOST_HELD_BYTES = 256 << 20
"""Packets wait for the end, so that nothing has been written if a later shot is refused."""
USUAL_IMPORTANCE, LEAST_IMPORTANCE = 1.5, 1 / 16
"""Of a macroblock that is seen as often as most, and of one that is not seen. The first gives about the SSIM that the
same `--crf` gives without a sprite."""

CodeSprite = Callable[[Frame, Fraction], bytes]
"""Gives the I-VOP of a sprite that serves for so many seconds."""


class SpriteEncoder:
    name = "sprite"

    def __init__(
        self,
        writer: SpriteWriter,
        code: CodeSprite,
        most_frames: int,
        controls: Controls,
        foreground: Stage[Frame, Packet] | None = None,
    ) -> None:
        self._writer, self._code, self._most_frames, self._controls = writer, code, most_frames, controls
        self._foreground, self._weaver = foreground, Weaver()
        self._shot: Shot | None = None
        self._short_shots: list[Frame] = []
        """The first frames of the latest ones in a row."""
        self._held: list[Packet] = []
        self._held_bytes, self._complaint = 0, ""

    def push(self, frame: Frame) -> Iterable[Packet]:
        shot, is_keyframe = self._shot, self._is_keyframe(frame)
        if shot is not None and not is_keyframe and self._has_room(shot):
            if shot.take(frame):
                return ()
            self._note_loss(shot, frame)
        if shot is not None:
            self._finish(shot)
        self._shot = new_shot(frame)
        return self._release() if self._held_bytes > MOST_HELD_BYTES else ()

    def flush(self) -> Iterable[Packet]:
        shot, self._shot = self._shot, None
        if shot is not None:
            self._finish(shot)
        if self._foreground is not None:
            self._held += map(self._weaver.woven, self._foreground.flush())
        if self._complaint:
            notices.warning(self._complaint)
        return self._release()

    def _is_keyframe(self, frame: Frame) -> bool:
        steering = frame.steering or Steering()
        for name in ("q_map", "importance", "motion", "search") if self._foreground is None else ():
            if getattr(steering, name) is not None:
                raise SettingError(f"a sprite's frames have no macroblocks for {name.replace('search', 'motion')}")
        if self._foreground is not None and self._shot is None and frame.alpha is None:
            raise SettingError("--sprite --alpha needs a source whose alpha marks the foreground, and this has none")
        return self._controls.take_keyframe_request(frame.time) or steering.keyframe

    def _has_room(self, shot: Shot) -> bool:
        first = shot.frames[0]
        size = first.y.size * (3 if first.alpha is None else 5) // 2
        return len(shot.frames) < min(self._most_frames, MOST_FRAME_BYTES // size)

    def _note_loss(self, shot: Shot, frame: Frame) -> None:
        self._short_shots = [*self._short_shots, shot.frames[0]] if len(shot.frames) < SHORT_SHOT else []
        if len(self._short_shots) >= MOST_SHORT_SHOTS:
            raise no_fit(self._short_shots[0], frame, "every few frames, the camera is lost or leaves its sprite")

    def _finish(self, shot: Shot) -> None:
        frames, stitched = shot.frames, stitch(shot)
        said = complaint(frames, stitched.fits)
        self._complaint = self._complaint or said or ""
        coded = self._code(_weighted(stitched), len(frames) / frames[0].format.rate)
        packets = self._writer.packets(frames, stitched, coded)
        if self._foreground is not None:
            self._weaver.background += packets
            packets = list(self._with_foreground(self._foreground, frames))
        self._held += packets
        self._held_bytes += sum(len(packet.data) for packet in packets)

    def _with_foreground(self, foreground: Stage[Frame, Packet], frames: list[Frame]) -> Iterator[Packet]:
        frames[0].steering = replace(frames[0].steering or Steering(), keyframe=True)
        for frame in frames:
            yield from map(self._weaver.woven, foreground.push(frame))

    def _release(self) -> list[Packet]:
        held, self._held, self._held_bytes = self._held, [], 0
        return held


def _weighted(stitched: Stitched) -> Frame:
    """An error in the sprite counts once for every frame that shows it."""
    views = stitched.views.ravel().astype(np.float64)
    usual = max((views * views).sum(), 1) / max(views.sum(), 1)
    importance = (USUAL_IMPORTANCE * views / usual).clip(LEAST_IMPORTANCE, 1 / LEAST_IMPORTANCE)
    return replace(stitched.sprite, steering=Steering(importance=importance.astype(np.float32)))
