"""Tells coded sound by its first bytes, and cuts those codecs into frames for which FFmpeg has no parser."""

import struct
from collections.abc import Iterator

_PCM_HEADER = 4
"""Of Blu-ray's LPCM and of SMPTE 302M: two bytes of length, and two that give the format."""
_BLU_RAY_RATES = 1, 4, 5
"""The codes of 48, 96 and 192 kHz."""
_LAST_AC3_BSID = 10
_OPUS_PREFIX = 0x3FF
_START_TRIM, _END_TRIM, _EXTENSION = 0x10, 0x08, 0x04
_OPUS_CHANNELS = {
    3: (1, (0, 2, 1)),
    4: (2, (0, 1, 2, 3)),
    5: (2, (0, 4, 1, 2, 3)),
    6: (2, (0, 4, 1, 2, 3, 5)),
    7: (3, (0, 4, 1, 2, 3, 5, 6)),
    8: (3, (0, 6, 1, 2, 3, 4, 5, 7)),
}
"""By channel_config_code, which is the number of channels: how many streams are stereo, and the channel mapping."""

AC3_SYNC = b"\x0b\x77"
FRAMED = ("pcm_bluray", "s302m", "opus")


def codec_of(data: bytes) -> str | None:
    """FFmpeg's name for the codec, if `data` starts with a frame of one that is known."""
    if len(data) < 8:
        return None
    if data.startswith(AC3_SYNC):
        return "ac3" if data[5] >> 3 <= _LAST_AC3_BSID else "eac3"
    if data.startswith(b"\x7f\xfe\x80\x01"):
        return "dts"
    if data[4:8] == b"\xf8\x72\x6f\xba":
        return "truehd"
    if aac := aac_framing(data):
        return aac
    layer, bitrate, rate = data[1] >> 1 & 3, data[2] >> 4, data[2] >> 2 & 3
    if data[0] == 0xFF and data[1] >= 0xE0 and layer and bitrate != 15 and rate != 3:
        return ("mp3", "mp2", "mp1")[layer - 1]
    is_whole_pcm = sum(map(len, _pcm_frames(data))) == len(data)
    return "pcm_bluray" if is_whole_pcm and data[2] >> 4 and (data[2] & 15) in _BLU_RAY_RATES and data[3] >> 6 else None


def aac_framing(data: bytes) -> str | None:
    """ADTS or LATM. Their sync words are short, so the frame must also end where the data does, or at another."""
    if len(data) > 5 and data[0] == 0xFF and (data[1] & 0xF6) == 0xF0:
        codec, size = "aac", int.from_bytes(data[3:6]) >> 5 & 0x1FFF
    elif len(data) > 2 and data[0] == 0x56 and data[1] >= 0xE0:
        codec, size = "aac_latm", 3 + (int.from_bytes(data[1:3]) & 0x1FFF)
    else:
        return None
    return codec if size and (size == len(data) or data[size : size + 1] == data[:1]) else None


def frames_of(codec: str, data: bytes, configuration: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The payload of a PES packet as its decoder takes it, each part with its configuration."""
    if codec == "opus":
        yield from ((frame, configuration) for frame in _opus_frames(data))
    elif codec in FRAMED:
        yield from ((frame, frame[2:_PCM_HEADER]) for frame in _pcm_frames(data))
    elif not (codec == "truehd" and data.startswith(AC3_SYNC)):  # a Blu-ray disc has the same sound as AC-3 between
        yield data, configuration


def _pcm_frames(data: bytes) -> Iterator[bytes]:
    at = 0
    while (size := int.from_bytes(data[at : at + 2])) and (end := at + _PCM_HEADER + size) <= len(data):
        yield data[at:end]
        at = end


def _opus_frames(data: bytes) -> Iterator[bytes]:
    """In a transport stream each follows a control header, whose size is a sum of bytes up to the first below 255."""
    at = 0
    while int.from_bytes(data[at : at + 2]) >> 5 == _OPUS_PREFIX:
        flags, sizes = data[at + 1], at + 2
        at = sizes + 1
        while data[at - 1 : at] == b"\xff":
            at += 1
        size = sum(data[sizes:at])
        at += 2 * bool(flags & _START_TRIM) + 2 * bool(flags & _END_TRIM)
        if flags & _EXTENSION:
            at += 1 + sum(data[at : at + 1])
        if size and at + size <= len(data):
            yield data[at : at + size]
        at += size


def opus_head(channel_config_code: int) -> bytes | None:
    """The identification header of RFC 7845. None for the rare codes that need a table of their own."""
    channels = channel_config_code or 2  # 0 is two mono channels, coded as one stereo stream
    if channels > max(_OPUS_CHANNELS):
        return None
    head = b"OpusHead" + struct.pack("<BBHIh", 1, channels, 0, 48_000, 0)
    if channels not in _OPUS_CHANNELS:
        return head + b"\0"
    stereo, mapping = _OPUS_CHANNELS[channels]
    return head + bytes((1, channels - stereo, stereo, *mapping))
