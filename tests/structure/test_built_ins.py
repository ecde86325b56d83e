import numpy as np
import pytest
from cases import reference

import casatens


def test_the_six_bar_is_the_reference_robot_at_rest_above_the_origin():
    robot, sixbar = reference("robot"), casatens.load("sixbar")
    shift = robot.nodes.positions.mean(axis=0) * [1, 1, 0]
    np.testing.assert_allclose(sixbar.nodes.positions, robot.nodes.positions - shift, atol=2e-4)
    assert sixbar.strings == robot.strings
    assert casatens.check(sixbar).balanced


def test_halving_a_string_of_its_lowest_face_rolls_the_six_bar_half_a_metre():
    sixbar = casatens.load("sixbar")
    feet = np.flatnonzero(sixbar.ground[0].depths(sixbar.nodes) > 0)
    assert len(feet) == 3
    assert set(sixbar.strings.nodes[0]) < set(feet)
    halved = sixbar.strings.rest_length * np.r_[0.5, np.ones(23)]
    model = casatens.Model(sixbar, control="rest_length")
    run = casatens.simulate(model, [0, 2.5], controller=lambda t, x: halved, dt=2.5, tol=1e-4)
    assert np.linalg.norm(run.positions[-1].mean(axis=0)[:2]) == pytest.approx(0.5, abs=0.15)
