"""The examples of robots: a lander, a six-bar that rolls, and a spine."""

from types import SimpleNamespace

import numpy as np
from PIL import Image


def frames(name):
    with Image.open(f"{name}.gif") as film:
        return film.n_frames


def test_the_softest_landing_lies_between_striking_the_ground_and_a_stiff_mount(example):
    study = SimpleNamespace(**example("lander"))
    assert study.struck[0]
    assert not study.struck[study.softest :].any()
    assert study.peaks[study.softest] < 0.5 * min(study.peaks[[0, -1]])
    # No mount can stop a fall from a height h within a stroke s at less than h / s times g.
    run = study.runs[study.softest]
    heights = run.signal("payload_z")
    stroke = heights[run.contact_forces.any(axis=(1, 2)).argmax()] - heights.min()
    assert 1 < study.peaks[study.softest] / (heights[0] / stroke - 1) < 2.5
    assert frames("lander") > 20


def test_the_robot_rolls_to_its_goal_within_the_speed_of_its_winches(example):
    result = example("rolling_robot")["result"]
    start, end = result.positions[[0, -1], :12, :2].mean(axis=1)
    assert np.linalg.norm(start - [3, 0]) > 2.99
    assert np.linalg.norm(end - [3, 0]) < 0.35
    speeds = np.diff(result.rest_lengths, axis=0) / np.diff(result.t)[:, None]
    assert 0.19 < abs(speeds).max() < 0.201
    assert frames("rolling_robot") > 50


def test_the_spine_sways_as_far_as_its_cables_are_set_to_hold_it(example):
    result = example("spine")["result"]
    top = result.signal("n3_x")
    assert np.allclose([top.max(), top.min(), top[-1]], [0.06, -0.06, 0], atol=0.004)
    # The cable on the side that it leans to is the shorter one.
    east, west = (result.signal(f"{side}_length") for side in "ew")
    assert (west - east)[top.argmax()] > 0.03
    arms = np.linalg.norm(result.positions[:, -1] - result.positions[:, -2], axis=1)
    assert np.allclose(arms, 0.2, rtol=0, atol=1e-9)
