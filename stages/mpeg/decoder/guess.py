"""Finds the header of slices that have lost theirs, by trying likely ones: under a wrong one they make no sense."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from halfpel.stages.mpeg.decoder.runs import Run, count_fitting
from halfpel.stages.mpeg.picture import B_PICTURE, I_PICTURE, P_PICTURE, Picture, allocate_macroblocks

MOST_SLICES = 24
MOST_BYTES = 64 << 10
"""The evidence that is waited for, unless the picture ends sooner."""
_F_CODES = range(1, 8)


def guess_header(
    run: Run, starts: list[int], models: list[Picture], expects_b: bool, first_field: Picture | None
) -> Picture | None:
    """`starts` are those of the units in `run` and the end of the last. `models` are past headers, the latest first."""
    if not models:
        return None
    largest = Picture.from_buffer_copy(max(models, key=lambda model: model.rows))
    allocate_macroblocks(largest)
    if first_field is not None:
        expects_b, models = first_field.type == B_PICTURE, [first_field, *models]
    places = np.array(starts, np.int64)
    best, best_score = None, 0
    for candidate in _candidates(models, expects_b):
        candidate.macroblocks, candidate.coefficients = largest.macroblocks, largest.coefficients
        if (score := count_fitting(run, candidate, places, len(starts) - 1)) > best_score:
            best, best_score = candidate, score
    return None if best is None else Picture.from_buffer_copy(best)


def _candidates(models: list[Picture], expects_b: bool) -> Iterator[Picture]:
    """The likeliest first: headers that have been seen, and then those with other ranges for their vectors."""
    types = (B_PICTURE, P_PICTURE, I_PICTURE) if expects_b else (P_PICTURE, I_PICTURE, B_PICTURE)
    for model in sorted(models, key=lambda model: model.type != types[0]):
        yield Picture.from_buffer_copy(model)
    for type in types:
        model = next((model for model in models if model.type == type), models[0])
        forward_codes, backward_codes = _F_CODES if type != I_PICTURE else [1], _F_CODES if type == B_PICTURE else [1]
        for forward, backward in product(forward_codes, backward_codes):
            candidate = Picture.from_buffer_copy(model)
            candidate.type = type
            candidate.f_code[:] = forward, forward, backward, backward
            yield candidate
