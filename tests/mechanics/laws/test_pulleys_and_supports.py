"""Cables over pulleys, and supports that move, against closed forms."""

import numpy as np
import pytest
from cases import build, member, node
from numpy.testing import assert_allclose
from scipy.integrate import fixed_quad

from casatens import Model, ModelError, SimulationError, simulate

DOWN = (0, 0, -10)
METHODS = ["explicit", "stiff", "idas"]
TIMES = np.linspace(0, 0.8, 9)


def atwood(**fields):
    nodes = {"p": node(0, 0, 0, fixed="xyz"), "q": node(1, 0, 0, fixed="xyz")}
    nodes |= {"light": node(0, 0, -2, mass=2, **fields), "heavy": node(1, 0, -2, mass=3)}
    cable = member("light", "heavy", via=["p", "q"], stiffness=1e5, pretension=24)
    return Model(build(nodes, strings={"c": cable}, gravity=DOWN))


@pytest.mark.parametrize("method", METHODS)
def test_atwood_s_machine(method):
    result = simulate(atwood(), TIMES, method=method)
    assert_allclose(result.signal("light_z"), -2 + TIMES**2, 0, 1e-8)
    assert_allclose(result.tensions, 24, 1e-4)
    assert_allclose(result.reactions[-1, :2], [[-24, 0, 24], [24, 0, 24]], 1e-4, 1e-9)


def test_a_block_and_tackle_lifts_by_a_quarter_of_what_its_winch_takes():
    nodes = {"top": node(0, 0, 3, fixed="xyz"), "hook": node(0, 0, 0, mass=40, fixed="xy")}
    cable = member(
        "top", "top", via=["hook", "top", "hook"], stiffness=1e5, damping=300, pretension=100
    )
    model = Model(build(nodes, strings={"c": cable}, gravity=DOWN), control="winch_speed")
    result = simulate(model, [0, 2], controller=lambda t, x: [-1.0], dt=2)
    assert result.signal("hook_z")[-1] == pytest.approx(0.5, abs=1e-8)
    assert result.tensions[-1, 0] == pytest.approx(100, rel=1e-6)


@pytest.mark.parametrize("aside", [0, 0.01])
def test_a_mass_that_reaches_its_pulley_goes_on_or_is_named(aside):
    try:
        result = simulate(atwood(velocity=[0, aside, 0]), np.linspace(0, 3, 31))
    except SimulationError as error:
        message, result = str(error), error.result
        assert "'light' and 'p'" in message
    assert result.t[-1] > 1.35
    assert abs(result.energy_error).max() < 1e-10


def shaken(motion):
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "p": node(1, 0, 0, fixed="yz", mass=2)}
    spring = member("a", "p", stiffness=200, damping=8, tension_only=False)
    return Model(build(nodes, strings={"s": spring}, motions=[{"nodes": ["a"], **motion}]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("omega", [4, 25])
def test_transmissibility(omega, method):
    model = shaken({"displacement": [0.01, 0, 0], "signal": {"type": "sine", "omega": omega}})
    times = np.r_[0, np.linspace(10, 11, 21)]
    result = simulate(model, times, method=method, tol=1e-9)
    ratio = (200 + 8j * omega) / (200 - 2 * omega**2 + 8j * omega)
    steady = (0.01 * ratio * np.exp(1j * omega * times[1:])).imag
    assert_allclose(result.signal("p_x")[1:], 1 + steady, 0, 1e-7)
    assert_allclose(result.signal("a_rx"), 2 * result.signal("p_ax"), 0, 1e-10)
    assert abs(result.energy_error).max() < 1e-13


def test_a_recorded_acceleration_is_integrated_exactly():
    record = {"type": "table", "times": [0, 1, 2], "values": [0, 3, 0]}
    result = simulate(shaken({"acceleration": [2, 0, 0], "signal": record}), [0, 1, 2, 30])
    assert_allclose(result.signal("a_x"), [0, 1, 6, 174], 1e-14)
    assert result.signal("p_vx")[-1] == pytest.approx(6)
    assert result.energy[-1] == pytest.approx(36)


def linkage(shift, *bars):
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1.6, 0, 0, fixed="xyz")}
    nodes["c"] = node(0.8, 0, 0.6, fixed="y", mass=1)
    motion = {"nodes": ["b"], "displacement": [shift, 0, 0], "signal": {"type": "sine", "omega": 1}}
    return Model(build(nodes, {a + b: member(a, b, mass=1) for a, b in bars}, motions=[motion]))


def test_a_support_drives_a_linkage_and_does_the_work():
    result = simulate(linkage(0.3, "ac", "bc"), np.linspace(0, 6, 13))
    half = 0.8 + 0.15 * np.sin(result.t)
    assert_allclose(result.positions[:, 2, [0, 2]].T, [half, np.sqrt(1 - half**2)], 0, 1e-13)
    assert np.ptp(result.work) > 0.01
    assert abs(result.energy_error).max() < 1e-13


def test_supports_may_not_stretch_a_rigid_bar():
    with pytest.raises(ModelError, match="would stretch rigid bar 'ab'"):
        linkage(0.1, "ac", "ab")
    with pytest.raises(SimulationError, match=r"supports.*rigid bar '[ab]c'") as failure:
        simulate(linkage(0.8, "ac", "bc"), np.linspace(0, 2, 21))
    assert failure.value.result.t[-1] == pytest.approx(0.5)


def test_a_body_that_its_supports_pull_apart_is_named():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0, fixed="xy"), "c": node(0, 0, -1)}
    motion = {"nodes": ["b"], "acceleration": [1, 0, 0]}
    body = {"nodes": list(nodes), "mass": 1, "inertia": [1, 1, 1]}
    model = Model(build(nodes, bodies={"plate": body}, motions=[motion]))
    with pytest.raises(SimulationError, match="further than body 'plate' can follow"):
        simulate(model, TIMES, tol=1e-6)


@pytest.mark.parametrize("omega", [1e-7, 0.3, 40])
def test_a_sine_of_acceleration_is_integrated_exactly_however_slow(omega):
    signal = {"type": "sine", "omega": omega, "phase": 1}
    result = simulate(shaken({"acceleration": [2, 0, 0], "signal": signal}), np.linspace(0, 2, 6))
    for t, x in zip(result.t, result.signal("a_x"), strict=True):
        exact = fixed_quad(lambda s, t=t: (t - s) * 2 * np.sin(omega * s + 1), 0, t, n=60)[0]
        assert x == pytest.approx(exact, abs=1e-13)
    assert_allclose(result.signal("a_ax"), 2 * np.sin(omega * result.t + 1), 0, 1e-13)
