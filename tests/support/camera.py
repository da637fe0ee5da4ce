"""Clips of a camera that moves over a made-up scene."""

from functools import cache

import numpy as np
from PIL import Image

from halfpel.pipeline import Decoder, Encoder
from halfpel.stages.dsp.homography import product, shift, zoom

SIZE = 96, 80
_SCENE, _FINE = (400, 240), 3


@cache
def scene(seed):
    """Coloured noise of several sizes, drawn finer than any frame."""
    chance, size = np.random.default_rng(seed), [_FINE * side for side in _SCENE]
    layers = [
        Image.fromarray(chance.integers(0, 256, (_SCENE[1] // grain, _SCENE[0] // grain, 3), np.uint8))
        for grain in (3, 8, 24)
    ]
    mean = np.mean([np.asarray(layer.resize(size, Image.Resampling.BICUBIC)) for layer in layers], axis=0)
    return Image.fromarray((2 * mean - 128).clip(0, 255).astype(np.uint8))


def view(matrix, size=SIZE, seed=0):
    """The map takes the frame's pixels to the scene's."""
    fine = product(zoom(_FINE), shift(0.5, 0.5), matrix, shift(-0.5, -0.5))
    terms = (fine / fine[2, 2]).ravel()[:8].tolist()
    return np.array(scene(seed).transform(size, Image.Transform.PERSPECTIVE, terms, Image.Resampling.BILINEAR))


def pan(number):
    return shift(20 + 2.37 * number, 30 + 0.61 * number)


def hand_held(number):
    """It pans, turns, tilts and zooms."""
    angle = 0.04 * np.sin(number / 5)
    turn = np.array(
        [[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [2e-4 * np.sin(number / 7), 0, 1]]
    )
    return product(shift(90 + 3.3 * number, 110 + 6 * np.sin(number / 3)), turn, zoom(1.004**number), shift(-48, -40))


def zoom_in(number):
    return product(shift(200, 120), zoom(1.2 * 0.985**number), shift(-48, -40))


def clip(path, count, size=SIZE, seed=0, noise=0):
    chance, images = np.random.default_rng(seed), [view(path(number), size, seed) for number in range(count)]
    return [(each + chance.normal(0.5, noise, (*each.shape[:2], 1))).clip(0, 255).astype(np.uint8) for each in images]


def with_foreground(images, share):
    """An ellipse of another scene, which covers that share and moves by itself. Its mask is a fourth channel."""
    (height, width), result = images[0].shape[:2], []
    y, x = np.ogrid[:height, :width]
    for number, image in enumerate(images):
        mask = ((x - number) / width - 0.4) ** 2 + (y / height - 0.5) ** 2 < share / np.pi
        front = view(shift(100 - number, 50), (width, height), seed=99)
        result.append(np.dstack([np.where(mask[..., None], front, image), mask * np.uint8(255)]))
    return result


def packets_of(images, **options):
    height, width = images[0].shape[:2]
    encoder = Encoder(width, height, **{"codec": "mpeg4", "threads": 1, **options})
    return [packet for image in images for packet in encoder.push(image)] + encoder.flush()


def stream_of(images, **options):
    return b"".join(packet.data for packet in packets_of(images, **options))


def frames_in(data, strict=True):
    decoder = Decoder(threads=1, strict=strict)
    return decoder.push(data) + decoder.flush()


def small_streams():
    """For the fuzzer: two sprites in a row, one in packets, and one behind an object."""
    images = clip(hand_held, 4, (32, 32))
    alone = [stream_of(images, sprite=True, q=20, **more) for more in ({"gop": 2}, {"resilience": "rvlc"})]
    return [*alone, stream_of(with_foreground(images, 0.2), sprite=True, alpha="binary", q=20, gop=3)]
