"""MPEG pictures as the shots of random access."""

from collections.abc import Iterable

from halfpel.stages.dsp.workers import Workers
from halfpel.stages.mpeg.decoder import Reconstructor, fields_shown
from halfpel.stages.mpeg.parser import read_slices
from halfpel.stages.mpeg.picture import FRAME_PICTURE, LOST, TYPE_NAMES, CodedPicture
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import CLOCK
from halfpel.stages.video.shots import Shot, ShotDecoder


class ShotMaker:
    """Takes the pictures of a skimming parser."""

    name = "shots"

    def __init__(self) -> None:
        self._pictures: list[CodedPicture] = []
        self._has_pulldown = False

    def push(self, coded: CodedPicture) -> Iterable[Shot]:
        pictures = self._pictures
        pictures.append(coded)
        if coded.picture.structure != FRAME_PICTURE and len(pictures) == 1:
            return ()
        self._pictures = []
        first, sequence = pictures[0], coded.sequence
        self._has_pulldown |= coded.picture.repeat_first_field
        shot = Shot(
            TYPE_NAMES[first.picture.type],
            pictures,
            size=sum(picture.size for picture in pictures),
            pixels=sequence.width * sequence.height,
            rate=sequence.rate,
            fields=fields_shown(first),
            pts=first.pts,
            time_code=None if self._has_pulldown else _time_code(first),
            has_headers=first.has_sequence_header,
            damaged=first.damaged or coded.damaged,
        )
        return (shot,)

    def flush(self) -> Iterable[Shot]:
        return ()


def _time_code(coded: CodedPicture) -> int | None:
    """A group's time code is that of its frame with temporal_reference 0 (6.3.8)."""
    if coded.group is None:
        return None
    hours, minutes, seconds, frames = coded.group.time_code
    rate = coded.sequence.rate
    minutes += 60 * hours
    frames += (60 * minutes + seconds) * round(rate) + coded.picture.temporal_reference
    if coded.group.drop_frame:
        frames -= round(rate) // 15 * (minutes - minutes // 10)
    return round(frames * CLOCK / rate)


class MpegShotDecoder(ShotDecoder):
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._reconstructor = Reconstructor(workers)

    def decode(self, shot: Shot) -> Frame:
        (decoded,) = (decoded for coded in self._read(shot) for decoded in self._reconstructor.push(coded))
        shot.content = None  # the coefficients are large
        return decoded.frame

    def is_intact(self, shot: Shot) -> bool:
        return not any((coded.picture.macroblocks["mode"] == LOST).any() for coded in self._read(shot))

    def _read(self, shot: Shot) -> list[CodedPicture]:
        pictures: list[CodedPicture] = shot.content
        for coded in pictures:
            coded.picture.matrices = coded.picture.matrices.view()  # the old address does not outlive a pickle
            read_slices(coded, self._workers)
        return pictures
