"""What NMPC plans, and what the plant then does."""

import copy
import pickle

import casadi as ca
import numpy as np
import pytest
from cases import read, reference
from nmpc_cases import DT, EFFORT, SOLVERS, WEIGHTS, pushed
from scipy import linalg

import casatens
from casatens import CasatensWarning, Model, simulate
from casatens.controllers import NMPC


def run(mpc, samples, x0=None, plant=None):
    times = mpc.dt * np.arange(samples + 1)
    result = simulate(plant or mpc.model, times, x0, mpc, tol=1e-8, compile=False)
    assert [step.status for step in mpc.log] == ["solved"] * len(times)
    return result


def discrete_lqr(model):
    """P and K on the tangent model, with the cost summed over the samples."""
    system = casatens.linearize(model, outputs=list(WEIGHTS), realization="tangent").sample(DT)
    a, b, r = system.A, system.B, DT * EFFORT * np.eye(len(model.u0))
    p = linalg.solve_discrete_are(a, b, DT * 1e3 * system.C.T @ system.C, r)
    return p, np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)


@pytest.mark.parametrize("horizon", [1, 7, 20, 150])
@pytest.mark.parametrize("control", ["force_density", "rest_length"])
def test_near_rest_it_is_the_lqr_whatever_the_horizon(control, horizon):
    model = Model(reference("tbar_taut"), control=control)
    space, xi = casatens.tangent_space(model), 1e-6 * np.array([1.0, -2.0, 3.0, 1.0])
    wanted = -discrete_lqr(model)[1] @ xi
    found = NMPC(model, WEIGHTS, EFFORT, DT, horizon)(0, space.to_state(xi)) - model.u0
    assert found == pytest.approx(wanted, abs=1e-3 * np.abs(wanted).max())


def test_both_solvers_find_the_plan_of_an_independent_transcription(tbar):
    count, x0, limit = 8, pushed(tbar, 1.0), 3.38
    opti = ca.Opti()
    u, x, cost = opti.variable(4, count), ca.DM(x0), 0
    step = casatens.rollout(tbar, [0, DT])
    for k in range(count):
        cost += DT * (1e3 * ca.sumsqr(x[:4] - tbar.x0[:4]) + EFFORT * ca.sumsqr(u[:, k] - tbar.u0))
        x = step(x, u[:, k], [])[:, -1]
        opti.subject_to(x[0] >= limit)
    xi = casatens.tangent_space(tbar).to_tangent(x)
    opti.minimize(cost + ca.bilin(discrete_lqr(tbar)[0], xi, xi))
    opti.subject_to(opti.bounded(12, u, 40))
    opti.subject_to(opti.bounded(-6, ca.diff(ca.horzcat(tbar.u0, u), 1, 1), 6))
    opti.set_initial(u, 20)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    wanted = opti.solve().value(u).T
    assert wanted.min() == pytest.approx(12)
    assert np.abs(wanted[0] - 20).max() == pytest.approx(6)

    options = {"rates": 6 / DT, "limits": {"n3_x": (limit, None)}}
    for solver, error in ("converged", 1e-3), ("rti", 0.3):
        mpc = NMPC(tbar, WEIGHTS, EFFORT, DT, count, (12, 40), solver, **options)
        mpc(0, x0)
        assert mpc.plan.inputs == pytest.approx(wanted, abs=error)


def test_the_plan_is_what_the_plant_then_does_under_a_load_that_jumps():
    load = {"node": "n3", "force": [40, 0, 0], "signal": {"type": "step", "start": 0.3}}
    model = Model(reference("tbar_taut").with_loads([load]), control="force_density")
    mpc = NMPC(model, WEIGHTS, EFFORT, DT, solver="converged")
    mpc(0, model.x0)
    plan = mpc.plan
    assert simulate(model, plan.t, controller=plan).states == pytest.approx(plan.states, abs=1e-6)
    assert np.abs(plan.inputs[5] - model.u0).max() > 1  # it acts before the load comes


def test_the_terminal_cost_gives_a_short_horizon_the_steady_state_of_a_long_one():
    load = {"node": "n3", "force": [2, 0, 0], "signal": {"type": "step", "start": 0.1}}
    model = Model(reference("tbar_taut").with_loads([load]), control="force_density")
    ends = []
    for horizon in (1, 40):
        mpc = NMPC(model, WEIGHTS, 10.0, DT, horizon, reference={"n4_x": 0.01, "s2": 20.1})
        ends.append(run(mpc, 100).states[-1] - model.x0)
    assert ends[0] == pytest.approx(ends[1], abs=0.02 * np.abs(ends[1]).max())


@pytest.mark.parametrize("solver", SOLVERS)
def test_inputs_and_their_rates_stay_within_bounds(tbar, solver):
    mpc = NMPC(tbar, WEIGHTS, EFFORT, DT, 10, {"s3": (17, 24)}, solver, rates={"s2": 8, "s3": 30})
    inputs = run(mpc, 20, pushed(tbar, 1.0)).inputs
    rates = np.abs(np.diff(np.vstack([tbar.u0, inputs]), axis=0)).max(axis=0) / DT
    assert rates[1:3] == pytest.approx([8, 30])
    assert rates[3] > 30
    assert inputs[:, 2].min() == pytest.approx(17)
    assert inputs[:, 2].min() >= 17


@pytest.mark.parametrize("solver", SOLVERS)
def test_soft_limits_hold_where_the_cost_would_break_them(tbar, solver):
    options = {"horizon": 10, "solver": solver, "reference": {"n3_x": 3.0}}
    free = run(NMPC(tbar, WEIGHTS, EFFORT, DT, **options), 20)
    assert free.signal("n3_x").min() < 3.3
    assert free.signal("s3_tension").max() > 150
    limits = {"n3_x": (3.35, None), "s3_tension": (None, 100)}
    held = run(NMPC(tbar, WEIGHTS, EFFORT, DT, limits=limits, **options), 20)
    assert held.signal("n3_x").min() == pytest.approx(3.35, abs=1e-3)
    assert held.signal("s3_tension").max() == pytest.approx(100, abs=0.5)


def test_limits_that_cannot_be_met_give_way(tbar):
    limits = {"n3_x": (3.6, 3.7), "n1_x": (1, 2), "s1_tension": (None, -5)}
    mpc = NMPC(tbar, WEIGHTS, EFFORT, DT, bounds=(10, 30), limits=limits)
    with pytest.warns(CasatensWarning, match="its limit of") as caught:
        result = simulate(tbar, DT * np.arange(31), controller=mpc, tol=1e-8)
    assert len(caught) == 1
    assert {step.status for step in mpc.log} == {"limit"}
    assert result.signal("n3_x")[-1] == pytest.approx(3.6, abs=1e-3)


def test_a_reference_is_replaced_or_edited_between_calls_and_read_ahead(tbar):
    mpc = NMPC(tbar, {"n3_x": 1e6, "n4_x": 1e6}, EFFORT, DT, reference={"n3_x": 3.0})
    assert run(mpc, 20).positions[-1, 2:, 0] == pytest.approx([3.0, 0], abs=1e-3)
    mpc.reference["n4_x"] = 0.3
    assert run(mpc, 20).positions[-1, 2:, 0] == pytest.approx([3.0, 0.3], abs=1e-3)
    mpc.reference = {"n4_x": lambda t: 0.2 * (1 - np.cos(3 * t))}
    result = run(mpc, 40)
    assert result.signal("n4_x") == pytest.approx(0.2 * (1 - np.cos(3 * result.t)), abs=1e-3)


def test_it_reaches_a_far_set_point_and_recovers_from_a_violent_push(tbar):
    mpc = NMPC(tbar, {"n3_x": 1e6, "n4_x": 1e6}, 1.0, DT, reference={"n3_x": 0.5, "n4_x": -1.0})
    assert run(mpc, 50).positions[-1, 2:, 0] == pytest.approx([0.5, -1.0], abs=0.01)
    result = run(NMPC(tbar, WEIGHTS, EFFORT, DT, bounds=(0, 50)), 60, pushed(tbar, 10))
    assert np.abs(result.states - tbar.x0)[:, :4].max() > 2
    assert result.states[-1] == pytest.approx(tbar.x0, abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_winches_take_up_slack_and_never_count_on_pushing(solver):
    slack = reference("tbar_taut").change(["s2", "s3", "s4"], rest_fraction=1.1)
    model = Model(slack, control="rest_length", actuated=["s2", "s3", "s4"])
    mpc = NMPC(model, WEIGHTS, EFFORT, DT, 8, solver=solver)
    x0 = pushed(model, 1.0)
    assert run(mpc, 15, x0).states[-1, :4] == pytest.approx(model.x0[:4], abs=1e-4)
    mpc.reset()
    mpc(0, x0)
    replay = simulate(model, mpc.plan.t, x0, mpc.plan)
    assert replay.positions == pytest.approx(mpc.plan.positions, abs=2e-3)


def test_nothing_depends_on_the_units(tbar):
    def inputs(length, mass):
        small = read("tbar_taut")
        for node in small["nodes"].values():
            node["position"] = [length * value for value in node["position"]]
        for bar in small["bars"].values():
            bar.update(radius=0.05 * length, density=500 * mass / length**3)
        for string in small["strings"].values():
            string.update(stiffness=100 * mass, damping=5 * mass)
            string["rest_length"] *= length
        model = Model(casatens.from_dict(small), control="force_density")
        weights = {name: 1e-9 * weight / length**2 for name, weight in WEIGHTS.items()}
        options = {"rates": 50 * mass, "limits": {"s3_tension": (60 * length * mass, None)}}
        mpc = NMPC(model, weights, 1e-11 / mass**2, DT, 10, (15 * mass, 25 * mass), **options)
        return run(mpc, 10, pushed(model, 2 * length)).inputs / mass

    assert inputs(1e-3, 1e-6) == pytest.approx(inputs(1, 1), abs=1e-4)


def test_it_stops_a_mass_that_starts_out_of_equilibrium():
    model = Model(reference("bounce"), control="rest_length")
    result = run(NMPC(model, {"n2_z": 1e3}, EFFORT, DT), 20)
    assert result.signal("n2_z")[-1] == pytest.approx(-0.5, abs=1e-4)
    assert result.tensions[-1] == pytest.approx(9.806, rel=1e-3)


def test_it_catches_a_mechanism_that_is_drawn_far_from_any_equilibrium():
    model = Model(reference("mixed"), control="force_density")
    size = len(model.x0) // 2
    caught = run(NMPC(model, dict.fromkeys(model.state_names[:size], 1e3), EFFORT, DT), 16)
    falling = simulate(model, caught.t, tol=1e-8)
    drops = [np.abs(result.states[-1] - model.x0)[:size].max() for result in (caught, falling)]
    assert drops[0] < drops[1] / 4


def test_it_resolves_the_vibration_of_compressible_bars():
    model = Model(reference("tbar_hdpe"), control="rest_length")
    controlled = run(NMPC(model, dict.fromkeys(WEIGHTS, 1e6), 1.0, 0.02, 5), 40)
    passive = simulate(model, controlled.t, tol=1e-8)
    assert np.ptp(controlled.signal("n3_x")) < 0.02 * np.ptp(passive.signal("n3_x"))


def test_it_calms_a_prism_that_floats_freely():
    prism = casatens.prism(defaults={"strings": {"damping": 0.0}})
    model = Model(prism.change(prism.strings.names[0], pretension=20.0), control="force_density")
    weights = dict.fromkeys(model.state_names[len(model.x0) // 2 :], 1e2)
    controlled = run(NMPC(model, weights, EFFORT, 0.02, 10), 40)
    passive = simulate(model, controlled.t, tol=1e-8)
    assert np.abs(controlled.velocities[-5:]).max() < 0.05 * np.abs(passive.velocities[-5:]).max()


def test_it_holds_the_arm_against_its_load_with_steps_that_follow_the_stiffening():
    model = Model(reference("arm"), control="force_density")
    weights = dict.fromkeys(model.state_names[: len(model.x0) // 2], 1e5)
    result = run(NMPC(model, weights, 1e-4, 0.04, 4), 40)
    assert result.inputs.max() > 5 * model.u0.max()
    assert np.abs(result.positions - result.positions[0]).max() < 0.02


def test_a_noisy_state_is_brought_back_to_the_bars_lengths(tbar):
    mpc = NMPC(tbar, WEIGHTS, EFFORT, DT)
    along_the_bar = 0.01 * np.array([1, 1, 0, 0, 1, 1, 0, 0])
    assert mpc(0, tbar.x0 + along_the_bar) == pytest.approx(tbar.u0, abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_second_run_starts_afresh_and_a_copy_carries_on(tbar, solver):
    mpc = NMPC(tbar, WEIGHTS, EFFORT, DT, 5, (15, 25), solver, rates=40, reference={"n4_x": 0.1})
    first, second = (run(mpc, 4, pushed(tbar, 1.0)) for _ in range(2))
    assert np.array_equal(first.inputs, second.inputs)
    twins = pickle.loads(pickle.dumps(mpc)), copy.deepcopy(mpc), mpc
    inputs = [twin(5 * DT, first.states[-1]) for twin in twins]
    assert np.ptp(inputs, axis=0).max() == 0
    assert [len(twin.log) for twin in twins] == [6, 6, 6]


def test_force_densities_drive_a_plant_with_winches_and_no_compiler(tbar, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    plant = Model(tbar.structure, control="rest_length")
    result = run(NMPC(tbar, WEIGHTS, EFFORT, DT, bounds=(0, 50)), 30, pushed(tbar, 1.0), plant)
    assert result.states[-1] == pytest.approx(tbar.x0, abs=1e-4)


def test_it_holds_the_standing_ball_after_a_push(example):
    names = example("mpc_standing_ball")
    drawn = names["ball"].nodes.positions
    assert drawn == pytest.approx(reference("ball_still").nodes.positions)
    assert np.abs(names["falling"].positions - drawn).max() > 0.3
    assert np.abs(names["held"].positions - drawn).max() < 0.03
    assert np.abs(names["held"].positions[-1] - drawn).max() < 1e-4


def test_it_respects_tight_bounds_at_a_lower_cost_than_clipped_lqr(example):
    names = example("mpc_tight_bounds")
    assert names["costs"]["MPC"] < 0.85 * names["costs"]["clipped LQR"]
    planned = names["controllers"]["MPC"]
    planned.reset()
    planned(0, names["pushed"])
    assert np.abs(planned.plan.inputs / names["model"].u0 - 1).max() == pytest.approx(0.1)


def test_it_moves_the_arms_tip_along_a_path(example):
    names = example("mpc_arm_path")
    assert np.ptp(names["result"].signal("n10_z")) == pytest.approx(0.6, abs=2e-3)
    assert names["miss"].max() < 1e-3
