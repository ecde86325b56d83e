"""MPC from a few noisy signals, on plants that differ from the model."""

import pickle

import numpy as np
import pytest
from hardware import cable_robot, hoist, mast

import casatens
from casatens import ControlError, Model
from casatens.controllers import NMPC
from casatens.controllers.mpc.estimator import Estimator
from casatens.controllers.planning.limits import check_limits

PAYLOAD, NOISE = dict.fromkeys(["p_x", "p_y", "p_z"], 1e6), 2e-4


def lengths(model):
    return [f"{name}_length" for name in model.structure.strings.names]


def estimator(model, measurements, disturbances, dt=0.02):
    limits = check_limits(model, dt, None, None, None)
    return Estimator(model, dt, limits, measurements, NOISE * dt**0.5, disturbances)


def settled_error(kind, effort, disturbances):
    """The payload's errors in the last second of a move of 5 cm, with 12 kg in place of 10."""
    model, goal = Model(cable_robot(), kind), {"p_x": 0.05, "p_y": 0, "p_z": 1.5}
    sensing = {"measurements": lengths(model), "noise": NOISE, "disturbances": disturbances}
    mpc = NMPC(model, PAYLOAD, effort, 0.02, 10, reference=goal, compile=False, **sensing)
    plant, times = Model(cable_robot(12.0), kind), np.linspace(0, 2, 101)
    result = casatens.simulate(plant, times, controller=mpc, noise=NOISE, seed=0, tol=1e-7)
    assert {step.status for step in mpc.log} == {"solved"}
    return np.linalg.norm(result.positions[-50:, 0] - list(goal.values()), axis=1), mpc.estimates


@pytest.mark.parametrize(("kind", "effort"), [("force_density", 1e-2), ("winch_speed", 1e2)])
def test_cable_lengths_alone_place_a_payload_that_is_a_fifth_too_heavy(kind, effort):
    errors, estimates = settled_error(kind, effort, ["p_fz"])
    assert errors.mean() < 3e-4
    # Stiff winches show the weight only by a sag of 0.1 mm, which is less than the noise.
    spread = 0.02 if kind == "force_density" else 0.4
    assert estimates["p_fz"] == pytest.approx(-2 * 9.81, rel=spread)


def test_a_weight_that_is_not_named_leaves_an_offset():
    errors, estimates = settled_error("force_density", 1e-2, None)
    assert errors.min() > 1e-3
    assert estimates == {}


@pytest.fixture(scope="module")
def tower():
    return Model(mast(2), "force_density")


def test_a_mast_leans_into_a_wind_that_it_finds_from_its_cables(tower):
    goal = tower.structure.nodes.positions[6, 0] + 0.01
    sensing = {"measurements": lengths(tower), "noise": 1e-6, "disturbances": ["n7_fx", "n7_fy"]}
    weights = dict.fromkeys(["n7_x", "n7_y", "n7_z"], 1e6)
    mpc = NMPC(tower, weights, 1e-4, 0.02, 8, reference={"n7_x": goal}, compile=False, **sensing)
    windy = tower.structure.with_loads([{"node": "n7", "force": [15, -5, 0]}])
    result = casatens.simulate(Model(windy, "force_density"), [0, 1.5], controller=mpc, tol=1e-7)
    assert list(mpc.estimates.values()) == pytest.approx([15, -5], abs=0.05)
    assert result.signal("n7_x")[-1] == pytest.approx(goal, abs=5e-5)


def test_a_measured_signal_is_held_within_the_noise_of_its_sensor():
    """Stiff strings join the nodes that are seen, so their noise must not be taken for forces."""
    model = Model(mast(2), "winch_speed", ["s7", "s8", "s9"])
    top = [f"n{k}_{axis}" for k in (7, 8, 9) for axis in "xy"]
    sensing = {"measurements": top, "noise": 1e-4 * 0.02**0.5, "disturbances": ["n7_fx", "n7_fy"]}
    mpc = NMPC(model, {"n7_x": 1e6, "n7_y": 1e6}, 1e4, 0.02, 5, compile=False, **sensing)
    times = np.linspace(0, 1.2, 61)
    run = casatens.simulate(model, times, None, mpc, tol=1e-6, compile=False, noise=1e-4, seed=0)
    sway = run.signal("n7_x")
    assert np.sqrt(np.mean((sway[30:] - sway[0]) ** 2)) < 1e-4


def test_estimates_keep_the_bars_at_their_lengths_whatever_is_read(tower):
    names, rng = ["n7_x", "n7_y", "n7_z", "n4_x", "n4_y", "n4_z"], np.random.default_rng(0)
    filter_, bars = estimator(tower, names, ["n7_fx"]), tower.structure.bars.nodes
    drawn = tower.structure.nodes.positions
    for k in range(10):
        reading = drawn[[6, 3]].ravel() + rng.normal(0, 2e-3, 6)
        x = filter_.update(0.02 * k, reading, tower.u0).x
        spans, rates, given = (
            np.diff(nodes[bars], axis=1)[:, 0]
            for nodes in (tower.positions(x), tower.velocities(x), drawn)
        )
        assert np.abs(x - tower.x0).max() > 1e-4
        assert (spans**2).sum(axis=1) == pytest.approx((given**2).sum(axis=1), abs=1e-10)
        assert (spans * rates).sum(axis=1) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "sensor", "reading", "expected"),
    [
        ("p_fz", "c_length", 2.001, -100),  # a sag of 1 mm on 1e5 N/m
        ("p_fz", "c_tension", 118.1, -20),
        ("c", "c_length", 2.001, 1e-3),
    ],
)
def test_a_steady_reading_gives_the_disturbance_of_statics(name, sensor, reading, expected):
    model = Model(hoist(), "rest_length")
    filter_ = estimator(model, [sensor], [name])
    for k in range(150):
        filter_.update(0.02 * k, np.array([reading]), model.u0)
    assert filter_.estimates[name] == pytest.approx(expected, rel=1e-3)


def test_a_missing_reading_is_left_out_and_a_copy_carries_on():
    model = Model(hoist(), "rest_length")
    both, one = (
        estimator(model, names, ["p_fz"]) for names in (["c_length", "p_vz"], ["c_length"])
    )
    for k in range(6):
        x = both.update(0.02 * k, both.read({"p_vz": np.nan, "c_length": 2.001}), model.u0).x
        assert one.update(0.02 * k, one.read([2.001]), model.u0).x == pytest.approx(x, abs=1e-12)
        one = pickle.loads(pickle.dumps(one)) if k == 2 else one
    assert x[0] < 7.9995
    with pytest.raises(ControlError, match="one number for each of the 2 measurements"):
        both.read([2.0])
