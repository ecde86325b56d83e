import pickle

import numpy as np
import pytest
from cases import reference

import casatens
from casatens import CasatensError, Model, simulate
from casatens.controllers import NMPC, optimize_trajectory

STRINGS = ["s2", "s3", "s4"]
TARGET = {"n3_x": 2.5, "n4_x": 0.3}


@pytest.fixture(scope="module")
def tbar():
    return Model(reference("tbar_taut"), "force_density", STRINGS)


@pytest.mark.parametrize("control", ["force_density", "rest_length"])
def test_the_planned_inputs_bring_the_plant_to_rest_at_the_target_and_hold_it(control):
    model = Model(reference("tbar_taut"), control, STRINGS)
    plan = optimize_trajectory(model, TARGET, 2.0, 0.05)
    result = simulate(model, np.linspace(0, 4, 81), controller=plan)
    assert result.positions[:41] == pytest.approx(plan.positions, abs=1e-4)
    assert result.tensions[:41] == pytest.approx(plan.tensions, abs=1e-2)
    assert np.abs(result.positions[40:, 2:, 0] - [2.5, 0.3]).max() < 1e-4


def test_bounds_rates_and_limits_all_bind_and_hold(tbar):
    free = optimize_trajectory(tbar, TARGET, 2.0, 0.05)
    assert free.inputs.min() < 14
    assert free.tensions[:, 2].max() > 78
    limits = {"s3_tension": (None, 76)}
    plan = optimize_trajectory(tbar, TARGET, 2.0, 0.05, bounds=(14, 30), rates=15, limits=limits)
    result = simulate(tbar, plan.t, controller=plan)
    assert plan.inputs.min() == pytest.approx(14, abs=1e-3)
    assert np.abs(np.diff(np.vstack([tbar.u0, plan.inputs]), axis=0)).max() == pytest.approx(
        0.75, abs=1e-4
    )
    assert result.signal("s3_tension").max() == pytest.approx(76, abs=1e-2)
    assert result.positions[-1, 2:, 0] == pytest.approx([2.5, 0.3], abs=1e-4)


def test_it_moves_a_prism_between_two_equilibria_from_a_given_state():
    prism = casatens.prism(fixed=True, prestress=100.0)
    model = Model(prism, control="rest_length")
    name, length = prism.strings.names[-1], prism.strings.rest_length[-1]
    leaning = casatens.equilibrium(prism.change(name, rest_length=0.95 * length))
    assert np.abs(leaning.nodes.positions - prism.nodes.positions).max() > 0.02
    x0 = model.state(leaning.nodes.positions, leaning.nodes.velocities)
    plan = optimize_trajectory(model, prism.nodes.positions, 1.0, 0.05, x0=x0)
    result = simulate(model, plan.t, x0, pickle.loads(pickle.dumps(plan)))
    assert result.positions[-1] == pytest.approx(prism.nodes.positions, abs=1e-3)


def test_a_fast_move_gets_the_integration_steps_that_its_force_densities_need(tbar):
    plan = optimize_trajectory(tbar, {"n3_x": 3.0}, 0.1, 0.025)
    assert plan.inputs.max() > 20 * tbar.u0.max()
    result = simulate(tbar, plan.t, controller=plan)
    assert result.positions == pytest.approx(plan.positions, abs=5e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": {"n3_x": 6.0}}, "misses n3_x by 1"),
        ({"target": {"n3_x": 5.02}, "duration": 2.0, "dt": 0.05}, "misses n3_x by"),
        ({"bounds": (19, 21)}, "the best plan misses"),
        ({"bounds": (1, 30), "limits": {"s2_tension": (500, 600)}}, "s2_tension is .* outside 500"),
        ({"target": {"n3_X": 3.0}}, "did you mean 'n3_x'"),
        ({"target": {"n1_x": 1.0}}, "n1_x, which is fixed"),
        ({"target": {}}, "no free coordinate"),
        ({"target": {"n3_x": np.nan}}, "NaN"),
        ({"target": np.zeros((3, 3))}, r"shape \(4, 3\)"),
        ({"target": reference("pendulum")}, "other nodes"),
        ({"duration": 1.03}, "whole number of dt"),
        ({"dt": 1e-11}, "whole number of dt|GB of memory"),
        ({"x0": np.zeros(8)}, "no length"),
    ],
)
def test_what_cannot_be_planned_is_refused(tbar, change, message):
    with pytest.raises(CasatensError, match=message):
        optimize_trajectory(tbar, **{"target": TARGET, "duration": 1.0, "dt": 0.2} | change)


def test_mpc_refuses_a_plan_for_other_inputs(tbar):
    plan = optimize_trajectory(tbar, TARGET, 1.0, 0.2)
    with pytest.raises(CasatensError, match="other states or inputs"):
        NMPC(Model(tbar.structure, "rest_length", STRINGS), {"n3_x": 1}, 1, 0.2, reference=plan)


def test_mpc_tracks_the_plan_on_a_heavier_plant(example):
    names = example("trajectory_tracking")
    plan, goal = names["plan"], names["shape"].nodes.positions
    assert plan.positions[-1] == pytest.approx(goal, abs=1e-4)
    assert (plan.tensions[:, 1:].min(), plan.tensions[:, 1:].max()) == pytest.approx(
        (50, 90), abs=1
    )
    errors = {
        k: np.abs(names[k].positions[:51] - plan.positions).max() for k in ("blind", "tracked")
    }
    assert errors["tracked"] < min(0.01, errors["blind"] / 5)
    assert names["tracked"].positions[-1] == pytest.approx(goal, abs=1e-4)
