import signal
import subprocess
import sys
import threading

import casadi as ca
import numpy as np
import pytest
from cases import build, member, node, reference
from numpy.testing import assert_allclose

from casatens import CasatensError, CasatensWarning, Model, SimulationError, simulate
from casatens.runtime import progress


def pushed(force):
    mass = {"a": node(0, 0, 0, mass=1, velocity=[1, 0, 0])}
    return Model(build(mass, loads=[{"node": "a", "force": force}]))


@pytest.mark.parametrize("method", ["auto", "stiff", "idas"])
def test_a_blow_up_gives_the_time_and_the_result_so_far(method, capfd):
    model = pushed(lambda t, q, v: [v[0, 0] ** 2, 0, 0])  # v = 1 / (1 - t)
    with pytest.raises(SimulationError, match=r"t = (1|0\.9999\d*|1\.0000\d*) s") as caught:
        simulate(model, np.arange(0, 2, 0.3), method=method)
    result = caught.value.result
    assert_allclose(result.velocities[:, 0, 0], 1 / (1 - np.arange(4) * 0.3), 1e-7)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("method", ["auto", "stiff", "idas"])
@pytest.mark.parametrize("start", [0.5, -1])
def test_a_force_that_turns_nan_never_reaches_the_result(method, start):
    model = pushed(lambda t, q, v: [ca.sqrt(start - t), 0, 0])
    with pytest.raises(SimulationError) as caught:
        simulate(model, [0, 0.25, 1], method=method)
    assert np.isfinite(caught.value.result.velocities).all()


def test_chattering_does_not_hang():
    model = pushed(lambda t, q, v: [-ca.sign(v[0, 0]), 0, 0])
    with pytest.raises(SimulationError, match="chatters") as caught:
        simulate(model, np.linspace(0, 3, 5))
    assert_allclose(caught.value.result.velocities[:, 0, 0], [1, 0.25])


def test_bars_that_lock_do_not_hang():
    """Two bars in line cannot carry a weight across them with finite forces."""
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0), "c": node(2, 0, 0, fixed="xyz")}
    bars = {i + j: member(i, j, mass=1) for i, j in ("ab", "bc")}
    with pytest.warns(CasatensWarning, match="lock"):
        result = simulate(Model(build(nodes, bars, gravity=(0, 0, -9.806))), np.linspace(0, 1, 11))
    assert np.abs(result.positions[:, 1, 2]).max() < 1e-5


def test_x0_is_projected_with_a_warning():
    model = Model(reference("pendulum"))
    with pytest.warns(CasatensWarning, match=r"0\.5 m at node 'n2' and 3 m/s at node 'n2'"):
        result = simulate(model, [2.0], x0=[5.5, 0, 0, 3, 1, 0])
    assert_allclose(result.states, [[5, 0, 0, 0, 1, 0]], 0, 1e-14)


def test_a_run_continues_from_its_last_state():
    model = Model(reference("mixed"))
    first = simulate(model, [0, 0.4])
    second = simulate(model, [0.4, 1], first.states[-1])
    assert_allclose(second.states[-1], simulate(model, [0, 1]).states[-1], 0, 1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": 10}, "linspace"),
        ({"times": []}, "shape"),
        ({"times": [0, 1, 1]}, r"times\[2\]"),
        ({"times": [0, np.inf]}, "infinity"),
        ({"times": range(10**12)}, "memory"),
        ({"x0": [1, 2]}, r"shape \(8,\)"),
        ({"x0": [np.nan] * 8}, "NaN"),
        ({"x0": [0] * 8}, "too far"),
        ({"method": "stif"}, "did you mean 'stiff'"),
        ({"correction": None}, "energy"),
        ({"compile": "yes"}, "auto"),
        ({"tol": 0}, "tol"),
        ({"threshold": np.nan}, "threshold"),
        ({"parameters": {"s1.stiffness": 3}}, r"Model\(parameters"),
        ({"model": reference("tbar")}, "Model"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(CasatensError, match=message):
        simulate(**{"model": Model(reference("tbar")), "times": [0, 1]} | arguments)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("method", ["explicit", "idas"])
def test_ctrl_c_ends_a_long_run(method):
    script = f"""
import signal, casatens
model = casatens.Model(casatens.load("tbar"))
casatens.simulate(model, [0, 1], method="{method}")
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
signal.setitimer(signal.ITIMER_REAL, 0.3)
casatens.simulate(model, [0, 1e7], method="{method}", compile=False)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert run.returncode == -signal.SIGINT
    assert run.stderr.endswith(b"KeyboardInterrupt\n")


def test_the_progress_bar_needs_a_terminal(capsys, monkeypatch):
    import tqdm

    real = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **k: real(**k | {"delay": 0, "mininterval": 0}))
    for terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        with progress.progress_bar(10, "s simulated", None) as report:
            report(4)
        assert ("4 of 10 s simulated" in capsys.readouterr().err) == terminal


def test_a_velocity_that_projects_to_nothing_warns_once():
    with pytest.warns(CasatensWarning, match="1.41421 m/s"):
        model = Model(reference("tbar").change("n3", velocity=[1, 0, 1]))
    assert np.abs(simulate(model, [0]).velocities).max() < 1e-15


@pytest.mark.parametrize("value", [1e-300, 1e-28, 1e25, 1e300])
@pytest.mark.parametrize("key", ["mass", "stiffness", "force", "velocity"])
def test_extreme_numbers_give_a_result_or_a_refusal(key, value):
    numbers = {"mass": 1, "stiffness": 1, "force": 1, "velocity": 0} | {key: value}
    bob = node(1, 0, 0, mass=numbers["mass"], velocity=[0, numbers["velocity"], 0])
    string = member("a", "b", stiffness=numbers["stiffness"], rest_length=0.5, tension_only=False)
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": bob}
    loads = [{"node": "b", "force": [0, 0, numbers["force"]]}]
    try:
        model = Model(build(nodes, strings={"s": string}, loads=loads))
        result = simulate(model, [0, 1], compile=False)
    except CasatensError as error:
        result = getattr(error, "result", None)
    assert result is None or np.isfinite(result.energy).all()


def test_idas_passes_on_what_other_threads_write_to_stderr(capsys):
    def controller(t, x):
        if t > 0 and not written:  # so the thread writes while IDAS is at work
            written.append(threading.Thread(target=lambda: print("elsewhere", file=sys.stderr)))
            written[0].start()
            written[0].join()
        return model.u0

    model, written = Model(reference("bounce"), control="rest_length"), []
    simulate(model, [0, 0.01], controller=controller, method="idas")
    assert capsys.readouterr().err == "elsewhere\n"
