"""Decodes mutated JPEG and fax files, and encodes odd sizes. Run it with HALFPEL_CHECKED=1: ROUNDS [FILE...]."""

import logging
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
from pictures import page, photo, saved

from halfpel.io.formats import tiff
from halfpel.pipeline import Decoder, Encoder, StreamError, decode_pages, encode_image


def seeds():
    yield from (
        path.read_bytes() for path in sorted(Path(__file__).parents[1].glob("stages/jpeg/decoder/samples/*.jpg"))
    )
    yield saved(photo(), restart_marker_blocks=2)
    yield saved(photo(), progressive=True, restart_marker_blocks=3)
    yield encode_image(photo(33, 17), chroma="422", preset="slow")
    yield encode_image(photo(1, 1), chroma="444", progressive=True)
    yield encode_image(photo(31, 9)[..., 0], quality=100, progressive=True)
    yield encode_image(photo(9, 9, 16), lossless=True)
    for coding in ("mh", "mr", "mmr"):
        yield encode_image([page(70, 20), page(1, 3)], coding=coding, strip_rows=8)
    for coding in ("mh", "mr"):
        yield encode_image([page(70, 20), page(33, 9)], format="g3", coding=coding)
    empty_runs = int("001" + "1100" + "0000110111" + "001001101010000110111" * 90 + "1" * 221, 2).to_bytes(266)
    yield tiff.write([tiff.Page(64, 24, tiff.GROUP_4, False, False, False, 64, 24, [empty_runs])])
    yield saved(page(70, 20) > 0, "TIFF", compression="tiff_ccitt")


def mutated(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 5)):
        at = random.integers(min(len(data), 400) if random.random() < 0.4 else len(data))
        kind, length = random.integers(6), random.integers(1, 30)
        if kind < 2:
            data[at] ^= 1 << random.integers(8)
        elif kind == 2:
            data[at] = random.choice([0, 1, 17, 63, 127, 255])
        elif kind == 3:
            data[at : at + length] = random.bytes(length)
        elif kind == 4:
            data[at:at] = data[at : at + length]
        else:
            del data[at + 1 : at + 1 + length if random.random() < 0.7 else None]
    return bytes(data)


def main(rounds, *paths):
    logging.disable()
    outcomes = Counter()
    for number, seed in enumerate([Path(path).read_bytes() for path in paths] or seeds()):
        random = np.random.default_rng(number)
        for _ in range(int(rounds)):
            try:
                outcomes["decoded"] += all(pixels.size for pixels in decode_pages(mutated(seed, random)))
            except StreamError:
                outcomes["refused"] += 1
    video = Encoder(53, 37, codec="mjpeg")
    stream = b"".join(video.push(photo())[0].data for _ in range(2)) + saved(photo(9, 40), subsampling=1)
    for _ in range(int(rounds)):
        with suppress(StreamError):
            decoder = Decoder()
            decoder.push(mutated(stream, random)), decoder.flush()
    print(outcomes["decoded"], outcomes["refused"])


if __name__ == "__main__":
    main(*sys.argv[1:])
