"""Rigid bodies against Euler's equations and pendulums."""

import numpy as np
import pytest
from cases import build, node
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from scipy.special import ellipk

from casatens import Model, check, simulate

DOWN = (0, 0, -10)
INERTIA = np.array([1.0, 2.0, 2.8])


@pytest.mark.parametrize(("count", "flat"), [(3, True), (4, True), (7, False)])
def test_a_free_body_flips_about_its_middle_axis_and_keeps_its_angular_momentum(count, flat):
    points = np.random.default_rng(count).normal(size=(count, 3)) * [1, 1, not flat]
    spin, times = np.array([0.05, 4.0, 0.05]), np.linspace(0, 5, 11)
    nodes = {
        f"n{k}": node(*p.tolist(), velocity=np.cross(spin, p).tolist())
        for k, p in enumerate(points)
    }
    body = {"nodes": list(nodes), "mass": 3, "centre": [0, 0, 0], "inertia": INERTIA.tolist()}
    result = simulate(Model(build(nodes, bodies={"box": body})), times)
    euler = solve_ivp(
        lambda t, w: np.cross(INERTIA * w, w) / INERTIA,
        (0, 5),
        spin,
        "DOP853",
        times,
        rtol=1e-12,
        atol=1e-12,
    ).y.T
    assert euler[:, 1].min() < -3.9
    for p, v, expected in zip(result.positions, result.velocities, euler, strict=True):
        turn = Rotation.align_vectors(p, points)[0]
        assert_allclose(p, turn.apply(points), 0, 1e-8)
        assert_allclose(v, np.cross(turn.apply(expected), p), 0, 1e-6)
        assert_allclose(turn.apply(INERTIA * expected), INERTIA * spin, 0, 1e-6)
    assert abs(result.energy_error).max() < 1e-12


def period(inertia, moment):
    """Of a pendulum that is let go level."""
    return 4 * np.sqrt(inertia / moment) * ellipk(0.5)


@pytest.mark.parametrize("method", ["explicit", "stiff", "idas"])
def test_two_shared_nodes_are_a_hinge(method):
    nodes = {"h1": node(0, 0, 0), "h2": node(0, 1, 0), "edge": node(0.8, 0.3, 0)}
    nodes |= {f"f{k}": node(*p, fixed="xyz") for k, p in enumerate(np.eye(3) - 2)}
    frame = {"nodes": ["h1", "h2", "f0", "f1", "f2"], "mass": 5, "inertia": [1, 1, 1]}
    door = {"nodes": ["h1", "h2", "edge"], "mass": 2, "centre": [0.5, 0.5, 0]}
    bodies = {"frame": frame, "door": door | {"inertia": [0.2, 0.1, 0.3]}}
    model = Model(build(nodes, gravity=DOWN, bodies=bodies))
    result = simulate(model, np.array([0, 0.25, 0.5]) * period(0.6, 10), method=method)
    assert_allclose(result.positions[1:, 2], [[0, 0.3, -0.8], [-0.8, 0.3, 0]], 0, 1e-7)


def test_a_rod_carries_points_along_it():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(2, 0, 0), "c": node(0.5, 0, 0, mass=4)}
    rod = {"nodes": ["a", "b", "c"], "mass": 3, "centre": [1, 0, 0], "inertia": [0, 1, 1]}
    result = simulate(
        Model(build(nodes, gravity=DOWN, bodies={"rod": rod})), [0, period(5, 50) / 4]
    )
    assert_allclose(result.positions[-1, 1:], [[0, 0, -2], [0, 0, -0.5]], 0, 1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("digits", [6, 8])
def test_a_slanted_rod_may_be_given_in_rounded_numbers(digits):
    axis = np.sqrt([1 / 6, 2 / 6, 3 / 6])
    points = np.outer([0, 1 / 3, 0.77, 1], axis).round(digits).tolist()
    nodes = {f"n{k}": node(*p, fixed="" if k else "xyz") for k, p in enumerate(points)}
    inertia = ((np.eye(3) - np.outer(axis, axis)) / 12).round(digits + 1)
    rod = {"nodes": list(nodes), "mass": 1, "centre": axis / 2, "inertia": inertia}
    gravity = 10 * np.array([axis[1], -axis[0], 0]) / np.hypot(*axis[:2])
    model = Model(build(nodes, gravity=gravity, bodies={"rod": rod}))
    result = simulate(model, [0, period(1 / 3, 5) / 4])
    assert_allclose(result.positions[-1, -1], gravity / 10, 0, 1e-5)


@pytest.mark.parametrize("fixed", ["z", "xyz"])
@pytest.mark.parametrize("order", ["abcd", "cbda"])
def test_four_legs_share_a_load_as_equal_springs_would(fixed, order):
    corners = np.array([[1, 2, 0], [1, -2, 0], [-1, -2, 0], [-1, 2, 0]])
    nodes = {name: node(*p, fixed=fixed) for name, p in zip("abcd", corners.tolist(), strict=True)}
    table = {"nodes": list(order), "mass": 4, "centre": [0.2, 0.6, 0], "inertia": [1, 1, 2]}
    model = Model(build(nodes, gravity=DOWN, bodies={"table": table}))
    expected = 10 * (1 + 0.2 * corners[:, 0] + 0.6 * corners[:, 1] / 4)
    output = model.output([f"{name}_rz" for name in "abcd"])(0, model.x0, [], [])
    assert_allclose(output.full().ravel(), expected)
    assert_allclose(simulate(model, [0, 0.1]).reactions[:, :, 2], [expected] * 2)
    assert_allclose(check(model.structure).reactions[:, 2], expected)
