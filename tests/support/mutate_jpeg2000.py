"""Decodes mutated JPEG 2000 files. Run it with HALFPEL_CHECKED=1: COUNT [FIRST_SEED] [FILE...].

Each is decoded whole on one thread, and some also on two, in part, or as components. It prints how many were decoded,
and how many refused.
"""

import faulthandler
import logging
import os
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from mutate_stills import mutated
from openjpeg import box, compressed, in_boxes, roles, space, with_packed_headers
from pictures import photo, saved

from halfpel.pipeline import SettingError, StreamError, decode_components, decode_image, encode_image
from halfpel.stages.jpeg2000.decoder import components
from halfpel.stages.video import still


def seeds():
    rgba = np.dstack([photo(70, 45), photo(70, 45)[..., 0]])
    yield encode_image(rgba, format="jp2", layers=3, tile=32, dpi=300)
    yield encode_image(photo(bits=16), format="j2k", ratio=4, layers=2)
    yield encode_image(photo(140, 70)[..., 0], format="jhc")
    yield encode_image(photo(bits=16), format="jph", ratio=3)
    yield saved(photo(), "JPEG2000", no_jp2=True, progression="CPRL", precinct_size=(32, 32), codeblock_size=(4, 8))
    yield saved(photo(), "JPEG2000", offset=(3, 5), tile_offset=(1, 2), tile_size=(21, 18), num_resolutions=3)
    palette = box(b"pclr", bytes([0, 200, 3, 7, 4, 7]), bytes(range(200)) * 3)
    mapping = box(b"cmap", bytes([0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 1, 2]))
    yield in_boxes(encode_image(photo(9, 9)[..., 0], format="j2k"), space(18), palette, mapping)
    yield in_boxes(encode_image(rgba[:9, :9], format="j2k"), space(16), roles((3, 2, 0), (0, 0, 3), (2, 0, 1)))
    if shutil.which("opj_compress"):
        yield compressed(photo(), "-n 3 -M 63 -r 9,3,1 -ROI c=0,U=3")
        yield compressed(photo(), "-n 3 -M 1 -I -TP R -POC T1=0,0,1,2,3,RLCP/T1=2,0,1,3,3,PCRL")
        for marker in 0xFF60, 0xFF61:
            yield with_packed_headers(compressed(photo(), "-n 3 -SOP -EPH -t 32,32"), marker)


def check(data, random):
    whole = decode_image(data, threads=1)
    match random.integers(8):
        case 0:
            assert np.array_equal(decode_image(data, threads=2), whole)
        case 1:
            decode_components(data, reduce=random.integers(2), threads=1)
        case 2 | 3:
            decode_image(data, reduce=random.integers(4), region=tuple(random.integers(1, 40, 4)), threads=1)


def main(count, first=0, *paths):
    assert os.environ.get("HALFPEL_CHECKED") == "1", "set HALFPEL_CHECKED=1, or no access is checked"
    logging.disable()
    # A mutated size is otherwise legal up to 268 megapixels, and so are the seconds that it takes.
    still.MOST_PIXELS = components.MOST_PIECES = 1 << 20
    originals, outcomes = [Path(path).read_bytes() for path in paths] or list(seeds()), Counter()
    for seed in range(int(first), int(first) + int(count)):
        random = np.random.default_rng(seed)
        faulthandler.dump_traceback_later(30 if outcomes["decoded"] > 50 else 600, exit=True)
        try:
            check(mutated(originals[seed % len(originals)], random), random)
            outcomes["decoded"] += 1
        except (StreamError, SettingError):
            outcomes["refused"] += 1
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    print(outcomes["decoded"], outcomes["refused"])


if __name__ == "__main__":
    main(*sys.argv[1:])
