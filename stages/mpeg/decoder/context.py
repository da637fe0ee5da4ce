"""What the headers so far say about the next picture."""

import numpy as np

from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.mpeg.picture import CodedPicture, Picture
from halfpel.stages.mpeg.syntax import headers, user_data
from halfpel.stages.mpeg.syntax.sequence import Group, Sequence
from halfpel.stages.video.frame import MAX_PIXELS
from halfpel.stages.video.metadata import LABEL

LOSS = "some bytes were lost on the way"
MOST_MODELS = 32
_TYPE_AND_F_CODES = 0x38_0007F8
"""Of the first five bytes of a picture header: all but temporal_reference and vbv_delay."""


class Context:
    """Takes headers as they come, and acts on them when a picture's first slice shows that no more belong to it."""

    def __init__(self, sequence: Sequence | None = None) -> None:
        self.sequence = sequence
        self.matrices = np.frombuffer(sequence.matrices if sequence else b"", np.uint8)
        self.models: dict[tuple[int, bytes], Picture] = {}
        """The distinct picture headers of late, the latest last. A stream has few, so each is read only once."""
        self._next_sequence: Sequence | None = None
        self._sequence_is_open = False
        self._has_sequence_header = False
        self._refusal: UnsupportedError | None = None
        self._has_benefit_of_doubt = False
        self._group: Group | None = None
        self._header: bytes | None = None
        self._extension = b""
        self._sections: list[bytes] = []
        """Of the picture's metadata."""

    @property
    def has_picture_header(self) -> bool:
        return self._header is not None

    def read(self, code: int, data: bytes) -> None:
        """Take any unit but a slice. Raises `StreamError` if it is damaged."""
        if code == headers.EXTENSION:
            if data:
                self._read_extension(data)
        elif code == headers.USER_DATA:
            if data.startswith(LABEL) and self._header is not None and len(self._sections) < user_data.MOST_SECTIONS:
                self._sections.append(data)
        else:
            self._sections = []
            if self._sequence_is_open and code == headers.SEQUENCE_ERROR and self.sequence is not None:
                self._next_sequence = None  # its extensions may be missing, and the last one will do
            self._sequence_is_open = False
            self._read_header(code, data)

    def _read_header(self, code: int, data: bytes) -> None:
        if code == headers.SEQUENCE_ERROR:
            self._header = self._header if self._extension else None
            raise StreamError(LOSS)
        unused, self._header, self._extension = self._header, None, b""
        if code == headers.PICTURE:
            self._header = data
        elif code == headers.GROUP:
            self._group = headers.read_group(data)
        elif code == headers.SEQUENCE_HEADER:
            self._next_sequence, self._sequence_is_open = headers.read_sequence_header(data), True
        elif code == headers.SEQUENCE_END:
            self._has_benefit_of_doubt = False
        else:
            raise StreamError(f"start code {code:#04x} has no place in video")
        if unused is not None:
            raise StreamError("a picture has no slices")

    def _read_extension(self, data: bytes) -> None:
        if self._sequence_is_open and self._next_sequence is not None:
            try:
                self._next_sequence = headers.read_sequence_extension(data, self._next_sequence)
            except UnsupportedError as refusal:
                self._refusal = refusal
        elif self._header is not None and (data[0] >> 4) == headers.CODING_EXTENSION:
            self._extension = data[:5]
        elif self._extension and (data[0] >> 4) == headers.MATRIX_EXTENSION:
            self.adopt_sequence()
            if self.sequence is not None:
                matrices = headers.read_matrix_extension(data, self.matrices.tobytes())
                self.matrices = np.frombuffer(matrices, np.uint8)

    def adopt_sequence(self) -> None:
        """Put the latest sequence header in force. A single odd one in mid-stream is taken for damage."""
        sequence, refusal = self._next_sequence, self._refusal
        if sequence is None:
            return
        self._next_sequence = self._refusal = None
        if sequence.width * sequence.height > MAX_PIXELS:
            size = f"{sequence.width}x{sequence.height}"
            refusal = UnsupportedError(f"the stream's pictures are {size}, past the limit of {MAX_PIXELS:,} pixels")
        if refusal is not None and not self._has_benefit_of_doubt:
            raise refusal
        self._has_benefit_of_doubt = refusal is None
        if refusal is not None:
            raise StreamError(str(refusal))
        if not sequence.width or not sequence.height:
            raise StreamError("the sequence header gives no size")
        if len(self._extension) == 5 and not sequence.mpeg2:
            raise StreamError("the sequence header lacks its extension")
        if sequence is not self.sequence and sequence != self.sequence:
            if self.sequence is None or _layout(sequence) != _layout(self.sequence):
                self.models.clear()
            self.sequence = sequence
        self.matrices, self._has_sequence_header = np.frombuffer(sequence.matrices, np.uint8), True

    def take_picture(self) -> CodedPicture | None:
        """The picture whose header has come, or None before the first sequence header."""
        header, self._header = self._header, None
        if header is None or self.sequence is None:
            self._group = None
            return None
        bits = int.from_bytes(header[:5].ljust(5, b"\0"))
        key = bits & _TYPE_AND_F_CODES, self._extension
        model = self.models.pop(key, None) or self._read_model(header, self.sequence)
        self.models[key] = model
        picture = Picture.from_buffer_copy(model)
        picture.temporal_reference, picture.vbv_delay = bits >> 30, (bits >> 11) & 0xFFFF
        return self.coded(picture)

    def coded(self, picture: Picture) -> CodedPicture:
        """`picture` with all that came before its own header."""
        assert self.sequence is not None
        picture.matrices = self.matrices
        coded = CodedPicture(self.sequence, picture, self._group, self._has_sequence_header)
        if self._sections:
            coded.metadata, self._sections = user_data.joined(self._sections), []
        self._group, self._has_sequence_header, self._extension = None, False, b""
        return coded

    def _read_model(self, header: bytes, sequence: Sequence) -> Picture:
        picture = headers.read_picture_header(header, sequence)
        if sequence.mpeg2:
            headers.read_coding_extension(self._extension, picture, sequence)
        if len(self.models) == MOST_MODELS:
            del self.models[next(iter(self.models))]
        return picture


def _layout(sequence: Sequence) -> object:
    return sequence.width, sequence.height, sequence.chroma, sequence.mpeg2, sequence.progressive
