"""Small structures that trip simulators up."""

import casadi as ca
import numpy as np
import pytest
from cases import build, member, node, reference
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from casatens import Model, simulate

METHODS = ["explicit", "stiff", "idas"]
ANCHOR = node(0, 0, 0, fixed="xyz")
EARTH = (0, 0, -9.806)


def hanging(**string):
    nodes = {"top": ANCHOR, "bob": node(0, 0, -1, mass=2)}
    return build(
        nodes, strings={"s": member("top", "bob", stiffness=1000, **string)}, gravity=EARTH
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_hanging_mass_reports_its_weight(method):
    result = simulate(Model(hanging(pretension=2 * 9.806)), np.linspace(0, 100, 51), method=method)
    assert_allclose(result.tensions, 2 * 9.806, 1e-10)


def test_a_bar_between_equal_pretensions_stays_put():
    nodes = {
        "a": ANCHOR,
        "b": node(15, 0, 0),
        "c": node(25, 0, 0),
        "d": node(40, 0, 0, fixed="xyz"),
    }
    strings = {f"s{i}": member(i, j, stiffness=1000, pretension=5000) for i, j in ("ab", "cd")}
    structure = build(nodes, {"bar": member("b", "c", mass=3)}, strings)
    result = simulate(Model(structure), np.linspace(0, 100, 11))
    assert np.abs(result.positions - structure.nodes.positions).max() < 1e-12
    assert_allclose(result.bar_forces, 5000, 1e-12)


@pytest.mark.parametrize("name", ["tbar_taut", "ball_still"])
def test_a_structure_at_rest_stays_there(name):
    result = simulate(Model(reference(name)), np.linspace(0, 5, 11))
    assert np.abs(result.positions - result.positions[0]).max() < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_a_damped_string_exactly_at_rest_length(method):
    times = np.linspace(0, 2, 21)
    result = simulate(Model(hanging(damping=8)), times, method=method)
    decay, omega = 8 / (2 * 2), np.sqrt(500 - 4)
    ringing = np.exp(-decay * times) * (
        np.cos(omega * times) + decay / omega * np.sin(omega * times)
    )
    assert_allclose(result.positions[:, 1, 2], -1 - 2 * 9.806 / 1000 * (1 - ringing), 0, 1e-9)
    assert np.abs(result.energy_error).max() < 1e-13


def test_a_mass_follows_a_winch_that_ramps():
    model = Model(hanging(pretension=2 * 9.806), "rest_length")
    times, omega = np.linspace(0, 3, 31), np.sqrt(500)
    result = simulate(model, times, controller=lambda t, x: model.u0 - 0.1 * t)
    assert_allclose(
        result.positions[:, 1, 2], -1 + 0.1 * (times - np.sin(omega * times) / omega), 0, 1e-9
    )
    assert_allclose(result.inputs[:, 0], model.u0 - 0.1 * times)
    assert np.abs(result.energy_error).max() < 1e-13


@pytest.mark.parametrize("method", METHODS)
def test_nodes_on_a_slack_string_pass_through_each_other(method):
    nodes = {
        "a": node(-1, 0, 0, mass=1, velocity=[1, 0, 0]),
        "b": node(1, 0, 0, mass=1, velocity=[-1, 0, 0]),
    }
    structure = build(
        nodes, strings={"s": member("a", "b", stiffness=50, rest_length=3, damping=1)}
    )
    times = np.linspace(0, 2, 9)
    result = simulate(Model(structure), times, method=method)
    assert_allclose(result.positions[:, 0, 0], times - 1, 0, 1e-12)
    assert not result.tensions.any()


def test_a_brief_tug_at_the_top_of_a_flight_is_not_stepped_over():
    nodes = {"a": ANCHOR, "b": node(0, 0, 0.01, mass=1, velocity=[0, 0, 10])}
    string = member("a", "b", stiffness=1e4, rest_length=5.0)
    result = simulate(Model(build(nodes, strings={"s": string}, gravity=(0, 0, -9.9))), [0, 2])
    speed, sag = np.sqrt(100 - 2 * 9.9 * 4.99), 9.9 / 1e4
    turn = (10 - speed) / 9.9 + np.arctan2(speed / 100, sag) / 100
    back = 2 * turn - 2  # the flight is symmetric about its top
    assert_allclose(result.positions[1, 1, 2], 0.01 + 10 * back - 9.9 / 2 * back**2, 0, 1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_parts_may_be_missing(method):
    times = np.array([0, 0.5, 1])
    nodes = {"a": ANCHOR, "b": node(1, 0, 0, fixed="xyz")}
    string = member("a", "b", stiffness=10, rest_length=0.5)
    pinned = build(nodes, {"bar": member("a", "b", mass=1)}, {"s": string}, EARTH)
    result = simulate(Model(pinned), times, method=method)
    assert_allclose(result.tensions, 5)
    assert not result.bar_forces.any()
    assert not result.length_error.any()
    falling = simulate(
        Model(build({"a": node(0, 0, 0, mass=1)}, gravity=EARTH)), times, method=method
    )
    assert_allclose(falling.positions[:, 0, 2], -9.806 / 2 * times**2, 1e-10)


def test_a_double_pendulum_that_starts_straight():
    nodes = {"a": ANCHOR, "b": node(1, 0, 0), "c": node(2, 0, 0)}
    bars = {"upper": member("a", "b", mass=1), "lower": member("b", "c", mass=1)}
    times = np.linspace(0, 2, 5)
    result = simulate(Model(build(nodes, bars, gravity=EARTH)), times)

    def rates(t, y):
        first, second, first_rate, second_rate = y
        cos, sin = np.cos(first - second) / 2, np.sin(first - second) / 2
        torque = [
            -sin * second_rate**2 - 1.5 * 9.806 * np.cos(first),
            sin * first_rate**2 - 0.5 * 9.806 * np.cos(second),
        ]
        return [*y[2:], *np.linalg.solve([[4 / 3, cos], [cos, 1 / 3]], torque)]

    angles = solve_ivp(rates, (0, 2), np.zeros(4), "DOP853", times, rtol=1e-12, atol=1e-12).y[:2]
    assert_allclose(result.positions[:, 2, 2], np.sin(angles).sum(axis=0), 0, 1e-8)


def braced_square(fixed="", turn=None):
    turn = np.eye(3) if turn is None else turn
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 1], [0, 0, 1]]) @ turn.T
    nodes = {
        name: node(*at.tolist(), fixed=fixed) for name, at in zip("abcd", corners, strict=True)
    }
    nodes["a"]["fixed"] = "xyz"
    bars = {i + j: member(i, j, mass=1) for i, j in ("ab", "bc", "cd", "da", "ac", "bd")}
    return build(nodes, bars, gravity=(turn @ EARTH).tolist())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("fixed", "angle"), [("y", 0), ("", 0), ("", 1)])
def test_a_square_with_both_diagonals_swings_as_one_body(method, fixed, angle):
    turn, times = Rotation.from_rotvec([0, 0, angle]).as_matrix(), np.linspace(0, 2, 5)
    model = Model(braced_square(fixed, turn))
    result = simulate(model, times, method=method)
    inertia = 2 / 3 + 2 * 4 / 3 + 2 * (2 / 12 + 1 / 2)

    def rates(t, y):
        return [y[1], -6 * 9.806 * np.sqrt(0.5) * np.cos(y[0]) / inertia]

    swing = solve_ivp(rates, (0, 2), [np.pi / 4, 0], "DOP853", times, rtol=1e-12, atol=1e-12).y[0]
    assert_allclose(result.positions[:, 2, 2], np.sqrt(2) * np.sin(swing), 0, 1e-7)
    assert np.abs(result.length_error).max() < 1e-13
    self_stress = np.array([1, 1, 1, 1, -np.sqrt(2), -np.sqrt(2)])
    assert np.abs(result.bar_forces @ self_stress).max() < 1e-4  # the least squares choice


@pytest.mark.parametrize("fixed", ["y", ""])
def test_the_dae_of_redundant_bars_integrates(fixed):
    model = Model(braced_square(fixed))
    end = ca.integrator("step", "idas", model.dae, 0, 0.5)(x0=model.x0, z0=model.z0)["xf"]
    assert_allclose(model.positions(end), simulate(model, [0, 0.5]).positions[1], 0, 1e-4)


def rhombus(half_angle, rate=0.0, fixed=""):
    c, s = np.cos(half_angle), np.sin(half_angle)
    nodes = {
        "a": ANCHOR,
        "b": node(c, -s, 0, velocity=[-s * rate, -c * rate, 0], fixed=fixed),
        "c": node(2 * c, 0, 0, velocity=[-2 * s * rate, 0, 0], fixed=fixed),
        "d": node(c, s, 0, velocity=[-s * rate, c * rate, 0], fixed=fixed),
    }
    bars = {i + j: member(i, j, mass=1) for i, j in ("ab", "bc", "cd", "da")}
    strings = {
        "across": member("b", "d", stiffness=100, rest_length=1.0),
        "along": member("a", "c", stiffness=100, rest_length=0.5),
    }
    if half_angle == 0:  # a string cannot be drawn with no length
        strings.pop("across")
    return build(nodes, bars, strings)


def rhombus_angle(start, rate, times):
    """The half angle φ, from T = (5/3 - cos 2φ) φ'²."""

    def rates(t, y):
        c, s = np.cos(y[0]), np.sin(y[0])
        across = max(2 * abs(s) - 1, 0) * 2 * np.sign(s) * c * (start != 0)
        along = max(2 * abs(c) - 0.5, 0) * -2 * np.sign(c) * s
        torque = -100 * (across + along) - 2 * np.sin(2 * y[0]) * y[1] ** 2
        return [y[1], torque / (2 * (5 / 3 - np.cos(2 * y[0])))]

    options = {"rtol": 1e-12, "atol": 1e-12, "max_step": 0.01}
    return solve_ivp(rates, times[[0, -1]], [start, rate], "DOP853", times, **options).y[0]


@pytest.mark.parametrize(
    ("start", "rate", "fixed", "method", "tol"),
    [
        (np.pi / 4, 0, "", "auto", 1e-10),
        (np.pi / 4, 0, "z", "auto", 1e-6),
        (np.pi / 4, 0, "z", "auto", 1e-12),
        (np.pi / 4, 0, "z", "stiff", 1e-10),
        (np.pi / 4, 0, "z", "idas", 1e-10),
        (0.6, 9, "z", "auto", 1e-10),
        (0, 3, "z", "auto", 1e-10),
    ],
)
def test_a_linkage_carries_on_through_its_folds(start, rate, fixed, method, tol):
    times = np.linspace(0, 5, 16)
    result = simulate(Model(rhombus(start, rate, fixed)), times, method=method, tol=tol)
    angle = rhombus_angle(start, rate, times)
    assert np.abs(np.diff(np.sign(np.sin(2 * angle)))).sum() > 4  # it does fold, again and again
    assert_allclose(result.positions[:, 2, 0], 2 * np.cos(angle), 0, max(1e-5, 1e3 * tol))
    assert np.abs(result.length_error).max() < 1e-12
    assert np.abs(result.energy_error).max() < 1e-11


def test_three_parallel_cranks_turn_together():
    """The third crank is redundant on the linkage's path, though not beside it."""
    pivots = np.array([[0, 0, 0], [2, 0, 0], [1, 0, 0.7]])
    nodes = {f"p{i}": node(*at.tolist(), fixed="xyz") for i, at in enumerate(pivots)}
    nodes |= {
        f"e{i}": node(x, y, z + 1, fixed="y", velocity=[2, 0, 0])
        for i, (x, y, z) in enumerate(pivots.tolist())
    }
    bars = {f"crank{i}": member(f"p{i}", f"e{i}", mass=1) for i in range(3)}
    bars |= {f"rim{i}": member(f"e{i}", f"e{(i + 1) % 3}", mass=1) for i in range(3)}
    times = np.linspace(0, 5, 11)
    result = simulate(Model(build(nodes, bars)), times)
    assert_allclose(result.positions[:, 3, 0], np.sin(2 * times), 0, 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("signal", "impulse"),
    [
        ({"type": "step", "start": 0.3}, 0.7),
        ({"type": "doublet", "start": 0.9, "width": 0.07}, 0.07 - 0.03),
        ({"type": "doublet", "start": 0.4, "width": 1e-6}, 0),
        ({"type": "table", "times": [0.2, 0.4, 0.4, 0.8], "values": [1, 3, -1, 0]}, 0.4),
        (
            {"type": "table", "times": np.linspace(0, 1, 41).tolist(), "values": [0, 1] * 20 + [0]},
            0.5,
        ),
    ],
)
def test_steps_end_on_the_jumps_of_loads(method, signal, impulse):
    load = {"node": "a", "force": [6, 0, 0], "signal": signal}
    result = simulate(
        Model(build({"a": node(0, 0, 0, mass=2)}, loads=[load])), [0, 1], method=method
    )
    assert_allclose(result.velocities[1, 0, 0], 3 * impulse, 0, 1e-11)
    assert result.stats.rejected == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_load_may_be_a_function_of_the_state(method):
    drag = {"node": "a", "force": lambda t, q, v: -0.5 * v[0, :] * ca.fabs(v[0, 0])}
    structure = build({"a": node(0, 0, 0, mass=1, velocity=[4, 0, 0])}, loads=[drag])
    times = np.linspace(0, 3, 7)
    result = simulate(Model(structure), times, method=method)
    assert_allclose(result.velocities[:, 0, 0], 4 / (1 + 2 * times), 1e-8)
    assert_allclose(result.work, result.velocities[:, 0, 0] ** 2 / 2 - 8, 0, 1e-13)


def test_a_slender_rigid_truss_carries_its_weight():
    bays = 40
    nodes = {
        f"{row}{i}": node(i, 0, z, fixed="y" if i else "xyz")
        for i in range(bays + 1)
        for row, z in (("low", 0), ("top", 1))
    }
    bars = {}
    for i in range(bays):
        low, top, next_low, next_top = (f"{r}{k}" for k in (i, i + 1) for r in ("low", "top"))
        for ends in [(low, next_low), (top, next_top), (low, next_top), (next_low, next_top)]:
            bars["-".join(ends)] = member(*ends, mass=1)
    result = simulate(Model(build(nodes, bars, gravity=(0, 0, -10))), [0, 1])
    moment = 10 * sum(3 * (i + 0.5) + i + 1 for i in range(bays))  # about the lower support
    assert_allclose(result.bar_forces[:, 1], moment, 1e-9)
    assert np.abs(result.velocities).max() < 1e-10
    assert result.stats.steps < 500


@pytest.mark.parametrize(("links", "offset"), [(200, 0), (3, 1e6)])
def test_rounding_is_not_taken_for_error_in_a_hanging_chain(links, offset):
    down = np.array([0.6, 0, -0.8])
    nodes = {f"n{i}": node(*(offset + i * down).tolist()) for i in range(links + 1)}
    nodes["n0"]["fixed"] = "xyz"
    bars = {f"b{i}": member(f"n{i}", f"n{i + 1}", mass=1) for i in range(links)}
    result = simulate(Model(build(nodes, bars, gravity=(10 * down).tolist())), [0, 1])
    assert_allclose(result.bar_forces[1], 10 * (np.arange(links)[::-1] + 0.5), 1e-7)
    assert result.stats.steps < 100
