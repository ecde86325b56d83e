"""LQR and H∞ on a structure in free flight."""

import control
import numpy as np
import pytest
from hardware import free_boom, tapped

import casatens
from casatens import ControlError, Model
from casatens.controllers import LQR, HInfinity

WINCHES = ["s13", "s14", "s15"]


@pytest.fixture(scope="module")
def boom():
    return Model(free_boom(), "rest_length", WINCHES)


@pytest.fixture(scope="module")
def weights(boom):
    return {f"{name}_tension": 1e-2 for name in boom.structure.strings.names}


def test_lqr_is_that_of_the_model_without_its_drift(boom, weights):
    plant = casatens.linearize(boom, WINCHES, list(weights))
    c, d = 0.1 * plant.C, 0.1 * plant.D
    expected = control.lqr(plant, c.T @ c, d.T @ d + 1e6 * np.eye(3), c.T @ d)[2]
    poles = LQR(boom, weights, 1e6).closed_loop.poles()
    assert np.abs(poles[:, None] / expected - 1).min(axis=0).max() < 1e-6
    assert poles.real.max() < -11


def test_each_design_calms_a_boom_that_a_push_sets_drifting(boom, weights, ringing):
    cameras = {"measurements": ["n10_x", "n10_y", "n11_x", "n1_x", "n1_y"], "noise": 1e-5}
    gauges = [f"{name}_tension" for name in WINCHES]
    pushed = tapped(boom.structure, "n10", 20)
    passive = ringing(boom, pushed, None, "s13_tension")
    for controller in (
        LQR(boom, weights, 1e6),
        LQR(boom, weights, 1e6, dt=0.002, **cameras),
        HInfinity(boom, weights, 1e6, ["n10_fx", "n10_fy"], gauges, 1.0, dt=0.002),
    ):
        assert ringing(boom, pushed, controller, "s13_tension") < passive / 30


@pytest.mark.parametrize("seed", range(3))
def test_the_inputs_do_not_depend_on_where_the_boom_floats(boom, weights, seed):
    rng, lqr = np.random.default_rng(seed), LQR(boom, weights, 1e6)
    space = casatens.tangent_space(boom)
    x = space.to_state(1e-4 * rng.normal(size=len(space.projection)))
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    turn *= np.linalg.det(turn)
    positions, velocities = (
        part(x) @ turn + rng.normal(size=3) for part in (boom.positions, boom.velocities)
    )
    change = lqr(0, x) - boom.u0
    assert np.abs(change).max() > 1e-5
    assert lqr(0, boom.state(positions, velocities)) - boom.u0 == pytest.approx(change, abs=1e-10)


def test_a_signal_that_only_the_drift_decides_is_refused(boom, weights):
    with pytest.raises(ControlError, match=r"drifts freely.*'n10_x'; ask for tensions or lengths"):
        HInfinity(boom, {"n10_x": 1e6})
    with pytest.raises(ControlError, match=r"drifts freely.*'n10_z'"):
        LQR(boom, weights, 1e6, integral={"n10_z": 1})
