"""Runs of length 0 within a line, as some scanners write them."""

import random

import numpy as np
import pytest
from pictures import by_libtiff

from halfpel.io.formats import tiff
from halfpel.pipeline import decode_image
from halfpel.pipeline.stills.fax import decode_tiff_page
from halfpel.stages.fax import decoder
from halfpel.stages.fax.tables import BLACK_RUNS, HORIZONTAL, MODES, PASS, VERTICAL, WHITE_RUNS

WIDTH, EOL = 60, "000000000001"


def run(length, is_black):
    return (BLACK_RUNS if is_black else WHITE_RUNS)[length]


def random_changes(chance):
    """Those of a line, with some columns several times over."""
    columns = chance.sample(range(WIDTH), chance.randrange(8))
    return [*sorted(column for column in columns for _ in range(chance.choice((1, 1, 2, 3)))), WIDTH]


def alone(changes):
    return "".join(run(b - a, index & 1) for index, (a, b) in enumerate(zip([0, *changes], changes, strict=False)))


def against(changes, above):
    """T.4's choice of modes, by a writer that takes `above` for the changing elements."""
    changes, above, a0, done, bits = [*changes, WIDTH], [*above, *[WIDTH] * 4], -1, 0, ""
    while a0 < WIDTH:
        place = next(at for at in range(done & 1, len(above), 2) if above[at] > a0)
        (b1, b2), a1 = above[place : place + 2], changes[done]
        if b2 < a1:
            bits, a0 = bits + MODES[PASS], b2
        elif abs(a1 - b1) <= 3:
            bits, a0, done = bits + MODES[VERTICAL + a1 - b1], a1, done + 1
        else:
            a2 = changes[done + 1]
            bits += MODES[HORIZONTAL] + run(a1 - max(a0, 0), done & 1) + run(a2 - a1, ~done & 1)
            a0, done = a2, done + 2
    return bits


def file_of(lines, is_group_4):
    bits = "".join(lines).replace(" ", "") + EOL
    strip = int(bits + "0" * (-len(bits) % 8), 2).to_bytes(-(-len(bits) // 8))
    compression = tiff.GROUP_4 if is_group_4 else tiff.GROUP_3
    return tiff.write([tiff.Page(WIDTH, len(lines), compression, not is_group_4, False, False, WIDTH, 99, [strip])])


def pixels_of(lines):
    return np.array([255 * (1 - np.searchsorted(line, np.arange(WIDTH), "right") % 2) for line in lines])


@pytest.mark.parametrize("is_group_4", [True, False])
def test_a_line_is_read_against_empty_runs_as_libtiff_reads_it(is_group_4, monkeypatch):
    monkeypatch.setattr(decoder, "_either_way", lambda coding, decode: decode(coding))
    compared = 0
    for seed in range(400):
        chance = random.Random(seed)
        lines = [random_changes(chance) for _ in range(3)]
        coded = [against(line, above) for line, above in zip(lines, [[], *lines], strict=False)]
        if not is_group_4:
            coded = [EOL + "1" + alone(lines[0]), *(EOL + "0" + bits for bits in coded[1:])]
        data = file_of(coded, is_group_4)
        ours = decode_tiff_page(next(tiff.directories(data)).page())
        if not ours.damaged:  # libtiff and this writer differ on a few kinds of empty run
            assert np.array_equal(ours.pixels, by_libtiff(data)[0]), seed
            compared += 1
    assert compared > 250


def test_a_line_that_is_coded_against_the_pixels_is_still_read(caplog):
    lines = [[10, 20, 30, 30, WIDTH], [10, 20, WIDTH]]
    coded = [against(lines[0], []), against(lines[1], lines[1])]
    assert np.array_equal(decode_image(file_of(coded, True)), pixels_of(lines)) and not caplog.text


def test_any_number_of_empty_runs_fits():
    lines = [[5] * 999 + [9, WIDTH], [5, 9, WIDTH]]
    assert np.array_equal(decode_image(file_of([against(lines[0], []), "1" * 999], True))[0], pixels_of(lines)[0])
