"""Winches and driven strings against closed forms."""

import numpy as np
import pytest
from cases import build, member, node
from numpy.testing import assert_allclose

from casatens import CasatensWarning, Model, SimulationError, simulate

METHODS = ["explicit", "stiff", "idas"]


def hoist(control, **fields):
    nodes = {"a": node(0, 0, 10, fixed="xyz"), "p": node(0, 0, 8, fixed="xy", mass=10)}
    cable = member("a", "p", stiffness=1e5, damping=200, pretension=98.06, **fields)
    return Model(build(nodes, strings={"c": cable}, gravity=(0, 0, -9.806)), control=control)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("control", "speed"), [("winch_speed", 1.0), ("rest_length", -0.5)])
def test_a_mass_moved_at_a_steady_speed_reports_its_weight(control, speed, method):
    model = hoist(control, response_time=0.05)

    def command(t, x):
        return [speed] if control == "winch_speed" else model.u0 + speed * t

    result = simulate(model, [0, 3], controller=command, method=method, tol=1e-10)
    assert result.tensions[-1, 0] == pytest.approx(98.06, rel=1e-6)
    stretch = result.signal("c_length") - result.signal("c_rest_length")
    assert stretch[-1] == pytest.approx(98.06e-5, rel=1e-6)
    assert abs(result.energy_error).max() < 1e-11


@pytest.mark.parametrize("method", METHODS)
def test_a_winch_runs_at_its_top_speed_and_then_closes_in(method):
    model, times = hoist("rest_length", response_time=0.1, max_speed=0.5), np.linspace(0, 1, 21)
    result = simulate(model, times, controller=lambda t, x: model.u0 + 0.3, dt=1, method=method)
    left = np.where(times < 0.5, 0.3 - 0.5 * times, 0.05 * np.exp((0.5 - times) / 0.1))
    assert_allclose(result.signal("c_rest_length"), model.u0 + 0.3 - left, 0, 1e-8)
    assert model.state_names[-1] == "c_rest_length"


@pytest.mark.parametrize("control", ["force_density", "rest_length", "winch_speed"])
def test_a_driven_string_never_pushes(control):
    nodes = {"a": node(0, 0, 0, fixed="xyz")}
    nodes["p"] = node(1, 0, 0, fixed="yz", mass=1, velocity=[-1, 0, 0])
    thrown = build(nodes, strings={"s": member("a", "p", stiffness=100, damping=5)})
    result = simulate(Model(thrown, control=control), [0, 0.1, 0.5])
    assert_allclose(result.signal("p_x"), 1 - result.t, 0, 1e-12)
    assert not result.tensions.any()


@pytest.mark.parametrize("times", [[0, 5], np.linspace(0, 5, 501)])
def test_an_empty_winch_ends_the_run(times):
    with pytest.raises(SimulationError, match=r"t = 3\.998 s: the winch of 'c'") as failure:
        simulate(hoist("winch_speed"), times, controller=lambda t, x: [-0.5], dt=10, tol=1e-6)
    assert failure.value.result.rest_lengths.min() > 0


def test_a_speed_limit_that_cannot_act_is_reported():
    with pytest.warns(CasatensWarning, match="'c' has a max_speed but no response_time"):
        hoist("rest_length", max_speed=1)


def test_a_winch_that_runs_out_between_two_samples_ends_the_run():
    nodes = {"a": node(0, 0, 2, fixed="xyz"), "p": node(0, 0, 0, mass=10)}
    cable = member("a", "p", stiffness=100, rest_length=1, damping=20)
    model = Model(build(nodes, strings={"c": cable}, gravity=(0, 0, -10)), "winch_speed")
    # The rest length is 0.48 + 0.52 cos t, which is 0 at 2.747 s and whole again at the end.
    with pytest.raises(SimulationError, match=r"near t = 2\.74\d s: the winch of 'c'"):
        simulate(model, [0, 2 * np.pi], controller=lambda t, x: [-0.52 * np.sin(t)])
