#!/bin/sh
# Makes the files here, of kinds that Pillow cannot write, from `photo` in tests/support/pictures.py.
# It needs Debian's libjpeg-turbo-progs (cjpeg) and libjpeg-tools (jpeg, the JPEG committee's reference software).
set -e
cd "$(dirname "$0")"
PYTHONPATH=../../../support "${PYTHON:-python}" -B - <<'END'
from pictures import photo
for bits in (5, 8, 12, 16):
    pixels = photo(27, 21, bits)
    head = f"P6\n27 21\n{2**bits - 1}\n".encode()
    open(f"{bits}.ppm", "wb").write(head + pixels.astype(f">u{pixels.itemsize}").tobytes())
END
cjpeg -arithmetic -restart 1B 8.ppm > arithmetic.jpg
cjpeg -arithmetic -progressive -quality 95 8.ppm > arithmetic_progressive.jpg
cjpeg -optimize -sample 1x2 8.ppm > sampled_1x2.jpg
cjpeg -optimize -sample 3x2 -progressive 8.ppm > sampled_3x2.jpg
cjpeg -optimize -sample 2x2,2x1,1x2 8.ppm > sampled_mixed.jpg
jpeg -q 95 -h 12.ppm deep_sequential.jpg
jpeg -q 95 -v 12.ppm deep_progressive.jpg
jpeg -q 95 -a 12.ppm deep_arithmetic.jpg
jpeg -p -c -h 5.ppm lossless_5.jpg
jpeg -p -c -h -z 54 -n 12.ppm lossless_12.jpg
jpeg -p -c -a -z 81 8.ppm lossless_arithmetic_8.jpg
jpeg -p -c -a 16.ppm lossless_arithmetic_16.jpg
rm ./*.ppm
