"""OpenJPEG as the judge of JPEG 2000, and the means to take its files apart and put them together."""

import re
import shutil
import struct
import subprocess
import tempfile
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from halfpel.stages.jpeg2000.syntax.boxes import SIGNATURE

SOT, SOP, EPH, SOD = b"\xff\x90\x00\x0a", b"\xff\x91\x00\x04", b"\xff\x92", b"\xff\x93"


def by_pillow(data):
    return np.asarray(Image.open(BytesIO(data)))


def _run(program, data, names, options):
    """The files that it has written, in the order of their names."""
    path = shutil.which(program) or pytest.skip(f"{program} is not installed; .ci/run names the package")
    with tempfile.TemporaryDirectory() as folder:
        source, result = (Path(folder, name) for name in names)
        source.write_bytes(data)
        done = subprocess.run([path, "-i", source, "-o", result, *options.split()], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return [each.read_bytes() for each in sorted(Path(folder).glob("out*"))]


def compressed(planes, options="", depth=8, sampling=None):
    """A codestream from opj_compress. `planes` is a picture, or a list of components."""
    planes = list(np.moveaxis(np.atleast_3d(planes), 2, 0)) if isinstance(planes, np.ndarray) else planes
    shape = f"{planes[0].shape[1]},{len(planes[0])},{len(planes)},{depth},{planes[0].dtype.kind.replace('i', 's')}"
    raw = b"".join(plane.astype(plane.dtype.newbyteorder("<")).tobytes() for plane in planes)
    return _run("opj_compress", raw, ("in.rawl", "out.j2k"), f"-F {shape}{f'@{sampling}' * bool(sampling)} {options}")[
        0
    ]


def decompressed(data, options=""):
    """The components, from opj_decompress."""
    name = "in.jp2" if data.startswith(SIGNATURE) else "in.j2k"
    return [pgx(each) for each in _run("opj_decompress", data, (name, "out.pgx"), options)]


def pgx(data):
    """The format of the conformance suite's references."""
    head, _, body = data.partition(b"\n")
    order, sign, depth, width, height = re.match(rb"PG\s+(ML|LM)\s*([+-]?)\s*(\d+)\s+(\d+)\s+(\d+)", head).groups()
    kind = f"{'i' if sign == b'-' else 'u'}{1 if int(depth) <= 8 else 2}"
    return np.frombuffer(body, (">" if order == b"ML" else "<") + kind).reshape(int(height), int(width)).astype(kind)


def box(kind, *bodies):
    return struct.pack(">I4s", 8 + sum(map(len, bodies)), kind) + b"".join(bodies)


def space(number):
    return box(b"colr", struct.pack(">3BI", 1, 0, 0, number))


def roles(*rows):
    return box(b"cdef", len(rows).to_bytes(2), *(struct.pack(">3H", *row) for row in rows))


def in_boxes(codestream, *header):
    width, height = struct.unpack_from(">II", codestream, 8)
    ihdr = box(b"ihdr", struct.pack(">II", height, width), codestream[40:43], bytes([7, 0, 0]))
    return SIGNATURE + box(b"ftyp", b"jp2 \0\0\0\0jp2 ") + box(b"jp2h", ihdr, *header) + box(b"jp2c", codestream)


def segment(marker, body):
    return struct.pack(">HH", marker, len(body) + 2) + body


def tile_part(number, packets, header=b""):
    return SOT + struct.pack(">HIBB", number, 14 + len(header) + len(packets), 0, 1) + header + SOD + packets


def with_packed_headers(codestream, marker):
    """Moves the packet headers, which lie between SOP and EPH, into small PPM or PPT segments."""
    main, *tiles = codestream[:-2].split(SOT)
    parts, all_headers = [], b""

    def segments(data):
        return b"".join(segment(marker, bytes([at // 97]) + data[at : at + 97]) for at in range(0, len(data), 97))

    for number, tile in enumerate(tiles):
        packets = [packet.partition(EPH) for packet in tile.split(SOP)[1:]]
        headers = b"".join(head[2:] + EPH for head, _, _ in packets)
        bodies = b"".join(SOP + head[:2] + body for head, _, body in packets)
        all_headers += len(headers).to_bytes(4) + headers
        parts.append(tile_part(number, bodies, segments(headers) if marker == 0xFF61 else b""))
    if marker == 0xFF60:  # OpenJPEG wants each tile-part's length within one segment
        main += segment(marker, b"\0" + all_headers)
    return main + b"".join(parts) + codestream[-2:]
