"""Sound files for tests."""

import wave

import numpy as np


def wav(path, samples, rate, channels=1):
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, 2, rate, 0, "NONE", ""))
        file.writeframes(np.repeat(samples, channels).astype("<i2").tobytes())
    return str(path)


def tone(path, frequency, seconds):
    return wav(path, 16000 * np.sin(2 * np.pi * frequency / 8000 * np.arange(round(8000 * seconds))), 8000)


def click(path, rate, channels):
    """Two seconds, with a burst at 0.5 s."""
    samples = np.zeros(2 * rate)
    samples[rate // 2 :][:200] = 20000
    return wav(path, samples, rate, channels)
