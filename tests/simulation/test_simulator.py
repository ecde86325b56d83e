"""`Simulator` against closed forms and against `simulate`."""

import copy
import pickle

import numpy as np
import pytest
from cases import build, member, node, reference
from numpy.testing import assert_allclose

import casatens
from casatens import Model, Simulator


def hoist(control, **options):
    nodes = {"a": node(0, 0, 2, fixed="xyz"), "p": node(0, 0, 0, fixed="xy", mass=10)}
    cable = member("a", "p", stiffness=1e5, damping=200, pretension=100, max_speed=1)
    if control != "winch_speed":
        del cable["max_speed"]
    return Model(build(nodes, strings={"c": cable}, gravity=(0, 0, -10)), control, **options)


@pytest.mark.parametrize("method", ["auto", "stiff", "idas"])
def test_steps_follow_a_sampled_controller(method):
    model = Model(reference("tbar_taut"), control="rest_length")

    def control(t, x):
        return model.u0 * (1 + 0.05 * np.sin(3 * t + np.arange(len(model.u0))))

    result = casatens.simulate(model, np.arange(21) * 0.05, controller=control, dt=0.05)
    simulator = Simulator(model, 1e-9, method=method)
    states = [simulator.step(control(simulator.t, simulator.x), 0.05) for _ in range(20)]
    assert simulator.t == 1
    assert_allclose(states, result.states[1:], 0, 1e-5)
    assert simulator.signal("n3_x") == pytest.approx(result.signal("n3_x")[-1], abs=1e-6)


def test_a_winch_saturates_and_reports_the_weight():
    simulator = Simulator(hoist("winch_speed", parameters=["p.mass"]), 1e-9)
    for mass in (10, 12):
        simulator.reset(t=5, parameters={"p.mass": mass})
        simulator.step([3.0], 1)
        simulator.step(None, 2)
        assert (simulator.t, simulator.u.tolist()) == (8, [1])
        expected = 10 * mass, -1, 10 * mass
        assert_allclose(simulator.signal(["c_tension", "p_vz", "a_rz"]), expected, 1e-6)


def test_a_copy_goes_on_alone():
    simulator = Simulator(hoist("rest_length"))
    simulator.step([1.9985], 0.01)
    copies = [copy.deepcopy(simulator), pickle.loads(pickle.dumps(simulator))]
    ahead = [other.step(None, 0.1) for other in copies]
    assert simulator.t == 0.01
    assert_allclose(ahead, [simulator.step(None, 0.1)] * 2, 0, 1e-8)


def test_a_failed_step_leaves_the_state_before_it():
    simulator = Simulator(hoist("winch_speed"), 1e-6)
    before = simulator.step([-1.0], 1.5)
    with pytest.raises(casatens.SimulationError, match=r"near t = 1\.999 s: the winch of 'c'"):
        simulator.step([-1.0], 1)
    assert (simulator.t, simulator.x.tolist()) == (1.5, before.tolist())
    assert simulator.step([1.0], 1.5)[-1] == pytest.approx(1.999)


def test_a_model_with_no_inputs_takes_none():
    simulator = Simulator(Model(build({"p": node(0, 0, 0, mass=1)}, gravity=(0, 0, -10))))
    assert_allclose(simulator.step(None, 3), [0, 0, -45, 0, 0, -30], 1e-12)


@pytest.mark.parametrize(
    ("u", "dt", "message"),
    [
        ([1, 2], 0.1, "give 1 finite"),
        ([np.nan], 0.1, "give 1 finite"),
        ([2], 0, "dt is 0"),
        ([2], "1", "dt is '1'"),
        ([2], np.inf, "dt is inf"),
    ],
)
def test_a_bad_step_is_refused(u, dt, message):
    with pytest.raises(casatens.CasatensError, match=message):
        Simulator(hoist("rest_length")).step(u, dt)


def test_changing_what_it_returns_changes_nothing():
    simulator = Simulator(hoist("winch_speed"))
    for array in (simulator.step([0.0], 0.01), simulator.x, simulator.u):
        array += 1
    assert simulator.signal("p_z") == pytest.approx(0, abs=1e-12)
    assert simulator.step(None, 0.1)[0] == pytest.approx(0, abs=1e-12)
    with pytest.raises(casatens.CasatensError, match="unknown output 3"):
        simulator.signal(3)
