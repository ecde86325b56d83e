"""What NMPC refuses, and how it falls back when a solve fails."""

import signal

import casadi as ca
import numpy as np
import pytest
from cases import reference
from nmpc_cases import DT, EFFORT, SOLVERS, WEIGHTS, pushed

from casatens import CasatensWarning, ControlError, Model
from casatens.controllers import NMPC


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0, 1e200])
def test_a_state_that_cannot_be_solved_gets_the_last_plan_shifted(tbar, solver, bad):
    mpc = NMPC(tbar, WEIGHTS, EFFORT, DT, 3, (0, 50), solver)
    with pytest.warns(CasatensWarning, match="NMPC failed at t = 0 s"):
        assert mpc(0, np.full(8, bad)) == pytest.approx(tbar.u0)
    mpc(0, pushed(tbar, 1.0))
    planned = mpc.plan.inputs
    with pytest.warns(CasatensWarning, match="last plan") as caught:
        inputs = [mpc(k * DT, np.full(8, bad)) for k in (1, 2, 3)]
    assert len(caught) == 1
    assert inputs == pytest.approx(planned[[1, 2, 2]])
    assert mpc(4 * DT, tbar.x0) == pytest.approx(tbar.u0, abs=1e-3)
    assert [step.status for step in mpc.log] == ["fallback", "solved", *["fallback"] * 3, "solved"]
    assert all(
        step.seconds > 0 and bool(step.reason) == (step.status != "solved") for step in mpc.log
    )


def test_nan_from_a_reference_or_a_load_reaches_no_solver_and_no_plant(tbar):
    mpc = NMPC(tbar, WEIGHTS, EFFORT, DT, reference={"n3_x": lambda t: np.nan})
    with pytest.warns(CasatensWarning, match="the reference holds NaN"):
        assert mpc(0, tbar.x0) == pytest.approx(tbar.u0)
    load = {"node": "n3", "force": lambda t, q, v: [ca.sqrt(0.5 - t), 0, 0]}
    model = Model(tbar.structure.with_loads([load]), control="force_density")
    with pytest.warns(CasatensWarning, match="not finite"):
        assert NMPC(model, WEIGHTS, EFFORT, DT, solver="converged")(0, model.x0) == pytest.approx(
            20
        )


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.parametrize("delay", [0.011, 0.017, 0.023, 0.031])
def test_ctrl_c_is_not_mistaken_for_a_failed_solve(tbar, delay):
    mpc = NMPC(tbar, WEIGHTS, EFFORT, DT, bounds=(18, 22), solver="converged")
    before = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, delay)
        with pytest.raises(KeyboardInterrupt):
            [mpc(0, pushed(tbar, 1.0)) for _ in range(500)]
    finally:
        signal.signal(signal.SIGALRM, before)
        signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": {"n3x": 1}}, "did you mean 'n3_x'"),
        ({"effort": 0}, "effort"),
        ({"dt": -1}, "dt is -1"),
        ({"dt": 1e4}, "shorten dt"),
        ({"horizon": 2.5}, "horizon is 2.5"),
        ({"horizon": 10**11}, "GB of memory"),
        ({"solver": "RTI"}, "did you mean 'rti'"),
        ({"bounds": (30, 10)}, "leave it no value"),
        ({"rates": {"s9": 1}}, "unknown name in rates 's9'"),
        ({"rates": -1}, "s1's rate is -1"),
        ({"limits": {"s2_force": (0, 1)}}, "unknown signal in limits"),
        ({"limits": {"n3_x": (2, 1)}}, "lower not above the upper"),
        ({"limits": {"n3_x": 3}}, r"give \(lower, upper\)"),
        ({"penalty": np.nan}, "penalty is nan"),
        ({"reference": {"n3_vx": 1}}, "have a weight"),
        ({"reference": {"n3_x": "up"}}, "a finite number or a function"),
        ({"reference": [3.0]}, "give a Trajectory, or a dict"),
        ({"model": Model(reference("tbar_taut"))}, "needs a model with inputs"),
    ],
)
def test_bad_options_are_refused(tbar, change, message):
    with pytest.raises(ControlError, match=message):
        NMPC(**{"model": tbar, "weights": WEIGHTS, "effort": EFFORT, "dt": DT} | change)


def test_bad_calls_are_refused(tbar):
    mpc = NMPC(tbar, WEIGHTS, EFFORT, DT)
    for t, x in (0, np.zeros(7)), (np.nan, tbar.x0), (tbar.x0, 0):
        with pytest.raises(ControlError, match="the model's 8 states"):
            mpc(t, x)
    mpc.reference = {"n3_x": lambda t: [1, 2]}
    with pytest.raises(ControlError, match="the reference of 'n3_x' failed"):
        mpc(0, tbar.x0)


def test_a_mode_that_the_inputs_cannot_stabilize_is_refused():
    undamped = reference("tbar_taut").change(["s2", "s3", "s4"], damping=0.0)
    with pytest.raises(ControlError, match=r"cannot stabilize the undamped mode at [\d.]+ Hz"):
        NMPC(Model(undamped, "force_density", ["s1"]), WEIGHTS, EFFORT, DT)
