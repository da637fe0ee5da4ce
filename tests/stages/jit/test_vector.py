"""Each operation, compiled, against its numpy definition: the same function runs both ways."""

import numpy as np
import pytest

from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.machine import (
    bit_length,
    choose,
    claim,
    publish,
    read_word,
    scratch,
    top_bits,
    trailing_zeros,
    wait_for,
    write_word,
)
from halfpel.stages.jit.structs import F32, I16, I32, I64, U8
from halfpel.stages.jit.vector import (
    add_pairs,
    average,
    bitmask,
    convert,
    distances,
    dot_bytes,
    dot_pairs,
    every,
    high_half,
    interleave,
    join,
    largest,
    load,
    lookup,
    low_half,
    maximum,
    minimum,
    reinterpret,
    rounded,
    saturate,
    scale,
    slide,
    splat,
    store,
    total,
    where,
    zip_high,
    zip_low,
)


@kernel
def on_bytes(pixels: U8, out: U8, words: I16, sums: I64) -> None:
    a, b = load(pixels, 0, 32), load(pixels, 33, 32)
    store(out, 0, average(a, b) ^ slide(a, b, 5) ^ lookup(low_half(a), b))
    store(out, 32, minimum(a, b) ^ maximum(a, 100))
    store(out, 64, interleave(low_half(a), high_half(b)))
    store(out, 96, every(load(pixels, 0, 48), 1, 3))
    store(out, 112, where(a > b, a >> 1, b))
    store(words, 0, add_pairs(a))
    store(words, 16, add_pairs(low_half(b)))
    store(words, 24, reinterpret(a, np.int16))
    store(words, 40, dot_bytes(lookup(a, b), reinterpret(b, np.int8) >> 1))
    store(words, 56, dot_bytes(low_half(a), reinterpret(high_half(b), np.int8) >> 1))
    sums[0] = total(distances(a, b))
    sums[1] = total(distances(low_half(a), high_half(b)))
    sums[2] = bitmask(a <= b)
    publish(sums, 3, largest(a) + total(distances(lookup(high_half(a), low_half(b)), low_half(a))))
    wait_for(sums, 3, 1)
    sums[4] = read_word(pixels, 3)
    write_word(out, 150, read_word(pixels, 5))


@kernel
def on_words(words: I16, out: I16, wide: I32, narrow: U8) -> None:
    a, b = load(words, 0, 16), load(words, 16, 16)
    store(out, 0, scale(a, b))
    store(out, 16, scale(low_half(a), 23170))
    store(out, 24, join(zip_low(a, b, 1), zip_high(a, b, 2)))
    store(out, 56, abs(a) - (b >> 3) * 5 + (-a << 2) + splat(7, np.int16, 16))
    store(out, 72, zip_high(a, b, 4) & (3 - b) | a)
    store(out, 88, saturate(dot_pairs(a >> 6, b >> 6), np.int16))
    store(wide, 0, dot_pairs(a, b))
    store(wide, 8, convert(a, np.int32))
    store(narrow, 0, saturate(a >> 6, np.uint8))


@kernel
def on_floats(values: F32, out: F32, whole: I32) -> None:
    a, b = load(values, 0, 8), load(values, 8, 8)
    store(out, 0, a * b + a * 0.3 - b / 7)
    store(out, 8, maximum(abs(a), b))
    store(whole, 0, rounded(a))
    store(whole, 8, convert(b, np.int32))


@kernel
def on_scalars(value: int, out: I64) -> None:
    counter = scratch(np.int64, 1)
    counter[0] = 41
    out[0] = top_bits(value, 7)
    out[1] = bit_length(value)
    out[2] = trailing_zeros(value)
    out[3] = choose(value > 5, min(value, 9), max(value >> 1, -4))
    out[4] = int(float(abs(value >> 20)) / 3)
    out[5] = claim(counter) + claim(counter)


def assert_matches_definition(compiled, argument, *dtypes):
    results = [[np.zeros(160, dtype) for dtype in dtypes] for _ in range(2)]
    compiled(argument, *results[0])
    compiled.function(argument, *results[1])
    for found, expected in zip(*results, strict=True):
        assert expected.any()
        np.testing.assert_array_equal(found, expected)


def samples(dtype, count):
    random, limits = np.random.default_rng(1), np.iinfo(dtype)
    for _ in range(50):
        yield random.integers(limits.min, limits.max, count, dtype, endpoint=True)
        yield random.choice(np.array([limits.min, limits.max, 0, 1], dtype), count)


def test_byte_operations():
    for pixels in samples(np.uint8, 80):
        assert_matches_definition(on_bytes, pixels, np.uint8, np.int16, np.int64)


def test_word_operations():
    for words in samples(np.int16, 32):
        words[0] = 900
        assert_matches_definition(on_words, words, np.int16, np.int32, np.uint8)


def test_float_operations():
    for words in samples(np.int16, 16):
        assert_matches_definition(on_floats, (words / 2).astype(np.float32), np.float32, np.int32)


@pytest.mark.parametrize("value", [0, 1, -1, 96, 1 << 62, -(1 << 63), 0x123456789ABCDEF0])
def test_scalar_operations(value):
    assert_matches_definition(on_scalars, value, np.int64)
