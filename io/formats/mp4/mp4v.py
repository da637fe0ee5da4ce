"""MPEG-4 Visual as the samples of MP4 (ISO 14496-14)."""

from halfpel.io.formats.carriage import Mp4Mapping
from halfpel.io.formats.headers import mpeg4
from halfpel.io.formats.mp4 import descriptors
from halfpel.stages.errors import StreamError
from halfpel.stages.video.packet import StreamDescription


class _Packer:
    size_step = 1

    def __init__(self, first_picture: bytes) -> None:
        self.configuration = self._left_out = mpeg4.configuration(first_picture)
        if not self.configuration:
            raise StreamError("the first MPEG-4 picture of an MP4 file must come with its video object layer")
        self.codec_string = f"mp4v.20.{mpeg4.profile_and_level(self.configuration)}"

    def samples(self, picture: bytes) -> tuple[list[bytes], bool]:
        if mpeg4.configuration(picture) not in (b"", self._left_out):
            self._left_out = b""  # once changed, all stay
        return [picture.removeprefix(self._left_out)], mpeg4.is_intra(picture)


def _box(configuration: bytes, stream: StreamDescription) -> bytes:
    return descriptors.describe(descriptors.VISUAL, configuration, stream.buffer_bits // 8, stream.max_bitrate, 0)


MAPPING = Mp4Mapping(("mp4v",), "esds", _Packer, _box, lambda box: descriptors.read(box)[1])
