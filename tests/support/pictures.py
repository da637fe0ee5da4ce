"""Still pictures for tests, and Pillow as their judge."""

from io import BytesIO

import av
import numpy as np
from PIL import Image, ImageCms, ImageOps, ImageSequence

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes() + bytes(range(256)) * 600


def photo(width=53, height=37, bits=8):
    """Gradients, edges in every channel, and some noise. Integer arithmetic makes it the same everywhere."""
    y, x = np.mgrid[:height, :width]
    noise = (x * 7919 + y * 104729 + x * x * y * 31) % 4001
    channels = [x * 900 + y * 300, (x // 7 + y // 5) % 2 * 30000 + y * 500, (x - 20) ** 2 * 25 + y * y * 20]
    deep = (np.stack(channels, axis=2) + noise[..., None]) % 65536
    return (deep >> (16 - bits)).astype(np.uint8 if bits <= 8 else np.uint16)


def page(width=300, height=90, seed=0):
    """Black boxes and specks on white."""
    random = np.random.default_rng(seed)
    pixels = np.full((height, width), 255, np.uint8)
    for x, y, wide, high in random.integers(0, [width, height, width // 3 + 2, 12], (height // 2 + 1, 4)):
        pixels[y : y + high, x : x + wide] ^= 255
    pixels[random.random(pixels.shape) < 0.01] ^= 255
    return pixels


def saved(image, format="JPEG", **options):
    out = BytesIO()
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(out, format, **options)
    return out.getvalue()


def by_pillow(data):
    image = ImageOps.exif_transpose(Image.open(BytesIO(data)))
    return np.asarray(image.convert("L" if image.mode in ("1", "L") else "RGB"))


def by_libtiff(data):
    return [np.asarray(image.convert("L")) for image in ImageSequence.Iterator(Image.open(BytesIO(data)))]


def by_ffmpeg(data, codec="mjpeg"):
    decoder = av.CodecContext.create(codec, "r")
    (frame,) = decoder.decode(av.Packet(data)) + decoder.decode(None)
    return frame


def psnr(a, b):
    assert a.shape == b.shape and a.dtype == b.dtype
    error = np.mean((a.astype(float) - b) ** 2)
    return 10 * np.log10(float(np.iinfo(a.dtype).max) ** 2 / error) if error else np.inf
