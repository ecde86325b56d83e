"""The set point of LQR, and what else may be assigned."""

import pickle

import numpy as np
import pytest
from hardware import cable_robot, hoist

import casatens
from casatens import CasatensWarning, ControlError, Model
from casatens.controllers import LQR, HInfinity


@pytest.fixture(scope="module")
def model():
    return Model(hoist(), "winch_speed")


def regulator(model, **options):
    return LQR(model, {"p_z": 1e6}, 1e4, integral={"p_z": 1e8}, **options)


def heights(model, controller, times):
    return casatens.simulate(model, times, controller=controller, tol=1e-8).signal("p_z")


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_set_point_is_followed_when_it_is_assigned_or_edited(model, dt):
    lqr = regulator(model, dt=dt)
    lqr.setpoint = {"p_z": 8.1}
    assert heights(model, lqr, [0, 3])[-1] == pytest.approx(8.1, abs=1e-6)
    lqr.setpoint["p_z"] = 7.9
    assert heights(model, pickle.loads(pickle.dumps(lqr)), [0, 3])[-1] == pytest.approx(
        7.9, abs=1e-6
    )
    lqr.setpoint = None
    assert heights(model, lqr, [0, 3])[-1] == pytest.approx(8.0, abs=1e-6)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_set_point_may_be_a_function_of_time(model, dt):
    lqr = regulator(model, dt=dt, setpoint={"p_z": lambda t: 8.1 if t < 3 else 7.95})
    assert heights(model, lqr, [0, 3, 6]) == pytest.approx([8, 8.1, 7.95], abs=1e-6)


def test_a_set_point_moves_in_a_loop_of_the_users_own(model):
    lqr, simulator = regulator(model, dt=0.01), casatens.Simulator(model, tol=1e-8)
    for goal in (8.1, 7.95):
        lqr.setpoint = {"p_z": goal}
        for _ in range(300):
            simulator.step(lqr(simulator.t, simulator.x), 0.01)
        assert simulator.signal("p_z") == pytest.approx(goal, abs=1e-6)


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize("measurements", [None, ["p_z"]])
def test_a_winch_at_its_top_speed_does_not_wind_up_the_integral(dt, measurements):
    slow = Model(hoist(response_time=0.05, max_speed=0.05), "rest_length")
    options = {"integral": {"p_z": 1e6}, "setpoint": {"p_z": 8.1}, "measurements": measurements}
    times = np.linspace(0, 4, 81)
    z = heights(slow, LQR(slow, {"p_z": 1e4}, 1e4, dt=dt, **options), times)
    assert z[:36] == pytest.approx(8 + 0.05 * times[:36], abs=2e-3)
    assert z.max() < 8.1001
    assert z[-1] == pytest.approx(8.1, abs=1e-6)


def test_a_set_point_that_no_allowed_inputs_hold_is_refused():
    lqr = regulator(Model(cable_robot(), "rest_length"))
    with pytest.raises(ControlError, match=r"set point cannot be held.*'p_z' at 3.5 m"):
        lqr.setpoint = {"p_z": 3.5}
    assert lqr.setpoint == {}
    short = Model(hoist(), "rest_length")
    lqr = regulator(short, dt=0.01, bounds=(1.99, 2.01))
    with pytest.raises(ControlError, match="set point cannot be held"):
        lqr.setpoint = {"p_z": 8.02}
    lqr.setpoint = {"p_z": lambda t: 8 + 0.02 * t}
    with pytest.warns(CasatensWarning, match=r"at t = 0.4.* input 'c' would be") as caught:
        heights(short, lqr, [0, 1])
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("setpoint", "message"),
    [
        ({"p_vz": 1.0}, "needs integral action"),
        ({"p_zz": 1.0}, "did you mean 'p_z'"),
        ({"p_z": np.nan}, "give a finite number"),
        ({"p_z": "high"}, "give a finite number"),
        (8.1, "must name at least one signal"),
    ],
)
def test_a_bad_set_point_is_refused_when_it_is_assigned(model, setpoint, message):
    with pytest.raises(ControlError, match=message):
        regulator(model).setpoint = setpoint


def test_an_assignment_that_would_change_nothing_is_refused(model):
    with pytest.raises(ControlError, match="setting 'reference' would not change this LQR"):
        regulator(model).reference = {"p_z": 8.1}
    with pytest.raises(ControlError, match="setting 'setpoint' would not change this HInfinity"):
        HInfinity(model, {"p_z": 1e6}).setpoint = {"p_z": 8.1}
    lqr = regulator(model, setpoint={"p_z": 8.1})
    lqr.bounds = (-0.01, 0.01)
    assert heights(model, lqr, [0, 2])[-1] == pytest.approx(8.02, abs=2e-4)
