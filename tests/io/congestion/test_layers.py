"""The choice of layers, on a link that is only arithmetic."""

from collections import deque

import pytest

from halfpel.io.congestion.layers import LayerChoice

FPS, PATTERN, SIZES = 30, (0, 2, 1, 2), (3200, 1400, 2700)
RATE = sum(SIZES[layer] for layer in PATTERN) * FPS / len(PATTERN)


def simulate(share_at, seconds=60, keyframe=0):
    """For each second: the pictures that were sent, and the longest wait. The link has a share of the stream's rate."""
    choice, writes, written, delivered, results = LayerChoice(), deque(), 0, 0, []
    for number in range(seconds * FPS):
        now, layer, is_keyframe = number / FPS, PATTERN[number % 4], keyframe and number % 120 == 0
        delivered = min(delivered + int(share_at(now) * RATE / FPS), written)
        while writes and writes[0][1] <= delivered:
            writes.popleft()
        wait, size = now - writes[0][0] if writes else 0, keyframe if is_keyframe else SIZES[layer]
        choice.observe(delivered, wait, now)
        if not layer:
            choice.choose()
        choice.count(layer, size * (not is_keyframe))
        if is_sent := choice.top is None or layer <= choice.top:
            writes.append((now, written := written + size))
        results.append((is_sent, wait))
    return [
        (sum(sent for sent, _ in each), max(wait for _, wait in each))
        for each in zip(*[iter(results)] * FPS, strict=True)
    ]


@pytest.mark.parametrize("keyframe", [0, 12_000])
@pytest.mark.parametrize(("share", "counts"), [(3, {30}), (1.1, {30}), (0.52, {15}), (0.38, {7, 8})])
def test_a_link_gets_the_layers_that_fit_it_steadily(share, counts, keyframe):
    seconds = simulate(lambda _: share, keyframe=keyframe)[3:]
    assert {count for count, _ in seconds} == counts and max(wait for _, wait in seconds[10:]) < 0.7


def test_a_layer_that_does_not_fit_is_tried_ever_more_seldom():
    seconds = simulate(lambda _: 0.8, 240)
    assert min(count for count, _ in seconds) == 15 and max(wait for _, wait in seconds) < 0.5
    assert sum(count > 15 for count, _ in seconds[120:]) <= 16


def test_all_layers_come_back_with_the_link():
    seconds = simulate(lambda now: 0.38 if now < 10 else 3, 24)
    assert seconds[9][0] <= 8 and {count for count, _ in seconds[19:]} == {30}
