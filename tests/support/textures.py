"""Pictures whose motion is known."""

import numpy as np


def texture(height, width, grain=4, seed=0):
    """Grey blotches about `grain` pixels across, which repeat nowhere."""
    noise = np.fft.rfft2(np.random.default_rng([seed, grain]).normal(size=(height, width)))
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    field = np.fft.irfft2(noise * np.exp(-((grain * frequency) ** 2) * 2), (height, width))
    return (128 + 35 * field / field.std()).clip(20, 235).astype(np.uint8)


def pan(count, dx, dy=0, height=96, width=160, grain=4):
    """Windows that move right and down over a texture, so that a block's match in the frame before is at (dx, dy)."""
    whole = texture(height + count * abs(dy), width + count * abs(dx), grain)
    corners = [(n * dy if dy >= 0 else (n - count) * dy, n * dx if dx >= 0 else (n - count) * dx) for n in range(count)]
    return [whole[top : top + height, left : left + width].copy() for top, left in corners]


def in_colour(y):
    """A picture for the judge, with chroma that moves with its luma."""
    return y, y[::2, ::2] // 2 + 64, 191 - y[::2, ::2] // 2
