"""Reads program streams, MPEG-1 system streams and DVD VOB files."""

import re

from halfpel.io.formats import pes
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.ps import codes as ps
from halfpel.io.formats.ps.sound import FirstSound
from halfpel.stages.errors import StreamError

_SYSTEM_CODE = re.compile(rb"\x00\x00\x01[\xb9-\xff]")


class ProgramDemuxer:
    """Follows the first video stream and the first sound stream that it meets."""

    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces
        self._held = b""
        self._video_left = 0
        self._video_stream: int | None = None
        self._sound = FirstSound(pieces)

    def push(self, data: bytes) -> None:
        data, at = self._held + data, 0
        while at < len(data):
            if self._video_left:
                payload = data[at : at + self._video_left]
                self._pieces.video(payload)
                self._video_left -= len(payload)
                at += len(payload)
                continue
            # Whatever lies between packets is skipped: a Video CD's sector headers, padding, or damage.
            found = _SYSTEM_CODE.search(data, at)
            if not found:
                at = max(at, len(data) - len(pes.START_CODE))
                break
            at = found.start()
            size = self._read(data, at)
            if size is None:
                break
            at += size
        self._held = data[at:]

    def flush(self) -> None:
        self._pieces.finish()
        if not self._pieces.has_video:
            raise StreamError("the program stream holds no video")

    def _read(self, data: bytes, at: int) -> int | None:
        """Read what starts at a start code, and say how many bytes that took, or None if more are needed."""
        stream = data[at + 3]
        if stream in (ps.PACK, ps.END):
            return 4  # marker bits keep a pack header from looking like a start code
        if stream in pes.VIDEO_STREAMS and self._video_stream in (None, stream):
            return self._start_video(data, at)
        size = pes.FIXED_HEADER + int.from_bytes(data[at + 4 : at + 6])
        if at + size > len(data):
            return None
        if self._pieces.wants_sound and (stream in pes.AUDIO_STREAMS or stream == pes.PRIVATE_STREAM):
            self._sound.read(data[at : at + size])
        elif stream == ps.STREAM_MAP:
            self._sound.read_map(data[at : at + size])
        return size

    def _start_video(self, data: bytes, at: int) -> int | None:
        try:
            header = pes.parse_header(data, at)
        except StreamError:
            self._pieces.lose()
            return 4
        if header is None:
            return None
        if header.scrambled:
            self._pieces.skip_scrambled()
        else:
            self._video_stream = data[at + 3]
            self._pieces.start(header.pts, header.dts)
            self._video_left = header.payload_size or 0
        return header.size
