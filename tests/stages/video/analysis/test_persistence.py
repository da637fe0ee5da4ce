"""Live H.264 quantises finely what has been copied for long."""

import numpy as np
from coding import as_frames
from lossy import FORMAT, Sender
from textures import in_colour, texture

from halfpel.stages.video.analysis.persistence import TURNS

STILL = 96
"""Pixels at the left. The rest is new in every picture."""


def half_still(count):
    background, pictures = texture(FORMAT.height, FORMAT.width), []
    for number in range(count):
        y = texture(FORMAT.height, FORMAT.width, seed=1 + number)
        y[:, :STILL] = background[:, :STILL]
        pictures.append(in_colour(y))
    return pictures


def still_steps(plan):
    """By row, relative to those of the part that changes."""
    scales = plan.scales.reshape(FORMAT.rows, -1)
    return scales[:, : STILL // 16].mean(axis=1) / scales[:, STILL // 16 :].mean(axis=1)


def test_still_rows_take_turns_at_the_finest_steps():
    plans = Sender("h264", as_frames(half_still(40), FORMAT)).send(40).plans
    steps = np.array([still_steps(plan) for plan in plans[-TURNS:]])
    assert (steps < 0.7).all()
    assert (steps < 0.45).sum(axis=0).tolist() == [1] * FORMAT.rows


def test_nothing_is_spent_on_a_future_that_the_next_keyframe_ends():
    plans = Sender("h264", as_frames(half_still(31), FORMAT), gop=30).send(31).plans
    assert still_steps(plans[29]).min() > 0.8
    assert still_steps(plans[30]).max() < 0.5
