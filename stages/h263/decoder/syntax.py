"""H.263's `Syntax`, and its readers of macroblocks."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

from halfpel.stages.errors import StreamError
from halfpel.stages.h263.decoder import upper
from halfpel.stages.h263.decoder.arithmetic import ARITHMETIC
from halfpel.stages.h263.decoder.elements import ReadJob
from halfpel.stages.h263.decoder.pictures import read_picture
from halfpel.stages.h263.intra import new_edges
from halfpel.stages.h263.layers import predict
from halfpel.stages.h263.layers.headers import LayerState, UpperLayers
from halfpel.stages.h263.modes import ARITHMETIC_CODING, PB_FRAMES, PLUSPTYPE
from halfpel.stages.h263.reconstruct import VARIANT, describe
from halfpel.stages.h263.syntax.headers import (
    EI,
    EP,
    INTER,
    INTRA,
    LONGEST_HEADER,
    B,
    Options,
    PictureHeader,
    read_header,
)
from halfpel.stages.h263.syntax.supplement import LAYERS_FOLLOW, metadata_of, read_supplement
from halfpel.stages.hybrid.decoder.syntax import Header, Reading
from halfpel.stages.hybrid.picture import B_PICTURE, I_PICTURE, P_PICTURE
from halfpel.stages.jit.variant import Variant
from halfpel.stages.video.frame import VideoFormat

_PICTURE_START = re.compile(rb"\x00\x00[\x80-\x83]")
"""It always starts a byte. The end of a sequence need not, so it stays in its picture's unit."""
_AFTER_TR = 30
_MOST_KNOWN = 512
_UPPER_TYPES = {B: B_PICTURE, EI: I_PICTURE, EP: P_PICTURE}


class CodeReader:
    kernel: ClassVar[Callable[[Any], None]] = read_picture
    variant: ClassVar[Variant] = VARIANT

    @staticmethod
    def new_job(reading: Reading) -> ReadJob:
        return ReadJob(reading=reading, edges=new_edges(reading.picture))

    @staticmethod
    def set_up(job: ReadJob, header: Header) -> None:
        own, reading = header.own, job.reading
        job.modes, job.quantiser, picture = own.options.modes, own.quantiser, reading.picture
        describe(picture, own)
        picture.is_pb_frame = header.b_ticks is not None
        if header.b_ticks is not None:
            job.b_quarters, other = own.b_quarters, reading.other
            describe(other, own)
            other.overlapped, other.is_pb_frame, other.since_past, other.span = False, True, own.b_ticks, own.span


class ArithmeticReader(CodeReader):
    kernel = ARITHMETIC.of(read_picture)


class UpperReader(CodeReader):
    kernel: ClassVar[Callable[[Any], None]] = upper.KERNEL
    variant: ClassVar[Variant] = predict.VARIANT

    @staticmethod
    def set_up(job: ReadJob, header: Header) -> None:
        CodeReader.set_up(job, header)
        job.modes &= ~ARITHMETIC_CODING  # it does not apply in upper layers (5.1.4.5)
        picture = job.reading.picture
        picture.since_past, picture.span = header.own.b_ticks, header.own.span


class H263Syntax:
    name, title = "h263", "H.263"

    def __init__(self, like: Header | None = None) -> None:
        self._latest = self._earlier = like if like and like.layering is None else None
        """The base's last two pictures."""
        self._upper = UpperLayers()
        self._known: dict[int, PictureHeader] = {}
        """Headers by their bits from TR's end to PEI, as a stream has only a few that differ."""
        self._alternates = False

    def find(self, data: bytearray, start: int, size: int) -> int:
        found = _PICTURE_START.search(data, (start + 7) >> 3, size)
        return 8 * found.start() if found else -1

    def starts_picture(self, unit: bytes, start: int) -> bool:
        return True

    def read(self, unit: bytes, start: int) -> Header | None:
        head = int.from_bytes(unit[:LONGEST_HEADER].ljust(LONGEST_HEADER, b"\0"))
        own = self._picture_header(unit, head)
        if own is None:
            return None
        position, supplement = own.length + 1, b""
        if position > 8 * len(unit):
            raise StreamError("the picture header is cut short")
        if _bits(head, own.length, position):
            supplement, position = read_supplement(unit, own.length)
        if own.type > INTER:
            return self._upper_header(own, position, supplement)
        ticks = (own.temporal_reference & ~0xFF) | _bits(head, _AFTER_TR - 8, _AFTER_TR)
        self._earlier, self._latest = self._latest, self._header(own, ticks, position, supplement)
        self._alternates |= own.rounding == 1
        return self._latest

    def guess(self, like: Header, data: bytes) -> Header | None:
        """A P picture with the same options. Encoders that use the rounding alternate it."""
        own = like.own
        if own.options.modes & PB_FRAMES or like.layering:
            return None
        own = own._replace(type=INTER, rounding=own.rounding ^ self._alternates)
        return replace(like, own=own, type=P_PICTURE, position=0, keyframe=False, metadata=None)

    def _picture_header(self, unit: bytes, head: int) -> PictureHeader | None:
        """The low bits of its temporal reference may be another picture's."""
        before: PictureHeader | None = self._latest.own if self._latest else None
        own = self._known.get(_key(head, before.length)) if before else None
        if own and before and own.options is before.options:
            return own
        own = read_header(unit, before.options if before else None)
        if own and own.type <= INTER:
            if before and own.options == before.options:
                own = own._replace(options=before.options)
            if len(self._known) == _MOST_KNOWN:
                self._known.clear()
            self._known[_key(head, own.length)] = own
        return own

    def _upper_header(self, own: PictureHeader, position: int, supplement: bytes) -> Header | None:
        """Without a base, as in a file of its own, it still tells its time."""
        latest, base = self._latest, LayerState(own.options)
        if latest is not None:
            base = LayerState(latest.own.options, ((self._earlier or latest).ticks, latest.ticks))
        if (placed := self._upper.place(own, base)) is None:
            return None
        (own, layering), options = placed, placed[0].options
        format, type, ticks = self._format(options), _UPPER_TYPES[own.type], own.temporal_reference
        header = Header(UpperReader, own, format, type, position, ticks, options.clock, options.wrap, layering=layering)
        return replace(header, metadata=metadata_of(supplement)) if supplement else header

    def _header(self, own: PictureHeader, ticks: int, position: int, supplement: bytes) -> Header:
        options, before, is_intra = own.options, self._latest, own.type == INTRA
        if own.b_ticks:
            if before and before.own.b_ticks and before.ticks == ticks:  # it is offered again
                own = own._replace(span=before.own.span)
            else:
                own = own._replace(span=max((ticks - before.ticks) % options.wrap if before else 0, own.b_ticks + 1))
        return Header(
            ArithmeticReader if options.modes & ARITHMETIC_CODING else CodeReader,
            own,
            self._format(options),
            I_PICTURE if is_intra else P_PICTURE,
            position,
            ticks,
            options.clock,
            options.wrap,
            keyframe=is_intra,
            b_ticks=own.b_ticks or None,
            metadata=metadata_of(supplement) if supplement else None,
            may_have_layers=options.modes & PLUSPTYPE != 0,
            expects_layers=supplement.endswith(LAYERS_FOLLOW),
        )

    def _format(self, options: Options) -> VideoFormat:
        before = self._latest
        if before and before.own.options is options:
            return before.format
        format = VideoFormat(options.width, options.height, options.clock, options.aspect)
        return before.format if before and before.format == format else format


def _bits(head: int, start: int, stop: int) -> int:
    return (head >> (8 * LONGEST_HEADER - stop)) & ((1 << (stop - start)) - 1)


def _key(head: int, length: int) -> int:
    return _bits(head, _AFTER_TR, length) << 8 | length
