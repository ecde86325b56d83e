"""Ctrl-C ends a call wherever it lands, and leaves the process and the model as they were."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import reference

import casatens
from casatens import Model, simulate
from casatens.controllers import LQR, NMPC


@pytest.fixture(autouse=True)
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def traced(call, counts, press=None):
    """Count the frames that `counts` accepts, and press Ctrl-C as number `press` opens."""
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        if counts(frame):
            count += 1
            if count == press:
                signal.raise_signal(signal.SIGINT)

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    finally:
        sys.settrace(before)
    return count


def check_presses(call, counts, most):
    call()
    count, stderr = traced(call, counts), sys.stderr
    assert count
    for press in np.random.default_rng(0).permutation(count)[:most] + 1:
        with pytest.raises(KeyboardInterrupt):
            traced(call, counts, press)
        assert sys.stderr is stderr
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        assert sys.getprofile() is None


def called_by_casadi(frame):
    return frame.f_back.f_globals["__name__"] == "casadi.casadi"


def actuated():
    return Model(reference("tbar_taut"), control="force_density")


CALLS = {
    "simulate": lambda: simulate(actuated(), [0, 0.01], compile=False),
    "ode": lambda: actuated().ode,
    "equilibrium": lambda: casatens.equilibrium(reference("tbar")),
    "modes": lambda: casatens.modes(reference("tbar_taut")),
    "linearize": lambda: casatens.linearize(actuated()),
    "rollout": lambda: casatens.rollout(actuated(), [0, 0.01]),
    "LQR": lambda: LQR(actuated(), {"n3_x": 1, "n2_z": 1}, 1.0),
}


@pytest.mark.parametrize("name", CALLS)
def test_casadi_does_not_swallow_a_press(name):
    check_presses(CALLS[name], called_by_casadi, 8)


@pytest.mark.parametrize("method", ["explicit", "stiff", "idas"])
def test_a_press_in_a_python_controller_ends_the_run_quietly(method, capfd):
    model = actuated()

    def in_callback(frame):
        return "eval_buffer" in (frame.f_code.co_name, frame.f_back.f_code.co_name)

    def run():
        simulate(model, [0, 0.01], controller=lambda t, x: model.u0, method=method, compile=False)

    check_presses(run, in_callback, 12)
    assert capfd.readouterr() == ("", "")


def test_a_controller_is_stopped_where_it_is():
    model, reached = actuated(), []

    def controller(t, x):
        signal.raise_signal(signal.SIGINT)
        reached.append(t)
        return model.u0

    with pytest.raises(KeyboardInterrupt):
        simulate(model, [0, 1], controller=controller)
    assert not reached


def test_a_press_around_idas_gives_stderr_back():
    model = Model(reference("tbar"))

    def near_idas(frame):
        return "_quietly" in (frame.f_code.co_name, frame.f_back.f_code.co_name)

    check_presses(lambda: simulate(model, [0, 0.01], method="idas"), near_idas, 50)


def test_ipopt_stops_at_a_press_and_logs_no_failure():
    model = actuated()
    mpc = NMPC(model, {"n3_x": 1}, 1e-2, 0.05, solver="converged", reference={"n3_x": 0.1})
    with pytest.raises(KeyboardInterrupt):
        traced(lambda: mpc(0, model.x0), lambda frame: frame.f_code.co_name == "eval_buffer", 1)
    assert not mpc.log


def test_a_model_whose_set_up_was_interrupted_gives_the_same_motion():
    def run():
        return simulate(model, [0, 0.1], compile=False).states

    structure = reference("tbar")
    model = Model(structure)
    expected = run()
    model = Model(structure)
    for press in np.linspace(1, traced(run, called_by_casadi), 5, dtype=int):
        model = Model(structure)
        with pytest.raises(KeyboardInterrupt):
            traced(run, called_by_casadi, press)
        assert np.array_equal(run(), expected)


def test_a_handler_of_the_user_gets_the_press_once():
    presses = []
    signal.signal(signal.SIGINT, lambda number, frame: presses.append(number))
    traced(CALLS["linearize"], called_by_casadi, 20)
    assert presses == [signal.SIGINT]


def test_other_threads_run_unguarded():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(CALLS["simulate"]).result().t[-1] == 0.01
