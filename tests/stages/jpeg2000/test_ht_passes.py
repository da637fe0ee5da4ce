"""What our HT encoder never writes: refinement passes, placeholder passes, and blocks of both coders in one codestream.

Any bytes are valid SigProp and MagRef passes, so random ones follow a cleanup pass of ours, in a picture of one block.
"""

import struct

import numpy as np
import pytest
from openjpeg import by_pillow, compressed, segment, tile_part
from pictures import by_ffmpeg

from halfpel.pipeline import decode_image
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import U8
from halfpel.stages.jpeg2000.ht.write_cleanup import write_cleanup
from halfpel.stages.jpeg2000.parameters import CAUSAL, HT, MIXED
from halfpel.stages.jpeg2000.quantised import Quantised

PLANES = 9
PASS_COUNTS = {1: "0", 2: "10", 3: "1100", 4: "1101", 5: "1110", 6: "111100000"}


@kernel
def _cleanup(block: Quantised, plane: int, out: U8) -> int:
    return write_cleanup(block, plane, out)


def cleanup(values, plane):
    block, out = Quantised(width=values.shape[1], height=len(values)), np.zeros(1 << 15, np.uint8)
    padded = np.pad(np.abs(values) | (values < 0) << 31, ((0, 0), (0, -values.shape[1] % 8)))
    block.samples[: padded.size] = padded.ravel().astype(np.int32)
    return out[: _cleanup(block, plane, out)].tobytes()


def packet(bits, *segments):
    header = b""
    while bits or header.endswith(b"\xff"):
        count = 7 if header.endswith(b"\xff") else 8
        header, bits = header + bytes([int(bits[:count].ljust(count, "0"), 2)]), bits[count:]
    return header + b"".join(segments)


def first_packet(zero_planes, *segments):
    """Each segment is its passes and its bytes. Lblock becomes 14."""
    bits = "11" + "0" * zero_planes + "1" + PASS_COUNTS[sum(passes for passes, _ in segments)] + "1" * 11 + "0"
    lengths = "".join(f"{len(data):0{13 + passes.bit_length()}b}" for passes, data in segments)
    return packet(bits + lengths, *(data for _, data in segments))


def codestream(shape, style, *packets):
    siz = struct.pack(">H8IH3B", 1 << 14, *shape[::-1], 0, 0, *shape[::-1], 0, 0, 1, 7, 1, 1)
    cap = struct.pack(">IH", 1 << 17, 0xC001 if style & MIXED else 1)
    cod = struct.pack(">BBHB5B", 0, 0, len(packets), 0, 0, 4, 4, style, 1)
    segments = (0xFF51, siz), (0xFF50, cap), (0xFF52, cod), (0xFF5C, bytes([2 << 5, 8 << 3]))
    return b"\xff\x4f" + b"".join(segment(*each) for each in segments) + tile_part(0, b"".join(packets)) + b"\xff\xd9"


def sparse(random, shape):
    return random.integers(-100, 100, shape) * (random.random(shape) < 0.2)


def refinement(random):
    data = random.choice([255, 127, 143, *range(0, 256, 5)], 900).astype(np.uint8)
    data[1:][data[:-1] == 255] &= 127
    data[:-1][(data[:-1] == 255) & (data[1:] > 143)] = 127
    return data.tobytes() + b"\1"


@pytest.mark.parametrize("shape", [(64, 64), (37, 21), (6, 13), (1, 60)])
@pytest.mark.parametrize("style", [HT, HT | CAUSAL])
@pytest.mark.parametrize("passes", [1, 2])
def test_refinement_passes_are_read_as_openjpeg_reads_them(shape, style, passes):
    random = np.random.default_rng(shape)
    coarse = cleanup(sparse(random, shape), 2)
    data = codestream(shape, style, first_packet(PLANES - 3, (1, coarse), (passes, refinement(random))))
    assert np.array_equal(decode_image(data), by_pillow(data))
    assert not np.array_equal(decode_image(data), decode_image(codestream(shape, style, first_packet(6, (1, coarse)))))


@pytest.mark.parametrize("style", [HT, HT | MIXED])
def test_placeholder_passes_lower_the_plane(style):
    values = sparse(np.random.default_rng(0), (20, 20))
    exact = cleanup(values, 0)
    together = [first_packet(PLANES - 2, (4, exact))]
    apart = [first_packet(PLANES - 2, (2, b"")), packet("11" + PASS_COUNTS[2] + "0" + f"{len(exact):015b}", exact)]
    for packets in together, apart:
        data = codestream(values.shape, style, *packets)
        assert np.array_equal(decode_image(data), values + 128)
        assert np.array_equal(by_ffmpeg(data, "jpeg2000").to_ndarray(), values + 128)


def test_the_last_cleanup_pass_counts():
    values = sparse(np.random.default_rng(0), (20, 20))
    exact = cleanup(values, 0)
    second = packet("11" + PASS_COUNTS[3] + "0" + "0" * 15 + f"{len(exact):014b}", exact)
    data = codestream(values.shape, HT, first_packet(PLANES - 2, (1, cleanup(values, 1))), second)
    assert np.array_equal(decode_image(data), values + 128)


def test_a_block_of_part_1_in_a_mixed_codestream():
    pixels = (sparse(np.random.default_rng(0), (20, 20)) + 128).astype(np.uint8)
    data = bytearray(compressed(pixels, "-n 1"))
    data[data.index(b"\xff\x52") + 12] = HT | MIXED
    assert np.array_equal(decode_image(data), pixels)
