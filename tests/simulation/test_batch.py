import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import build, member, node
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from casatens import CasatensError, Model, Result, SimulationError, simulate_batch

TIMES = np.linspace(0, 2, 5)
STIFFNESS = [1.0, 4.0, 9.0, 16.0, 25.0]


def oscillator(control=None):
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1.1, 0, 0, fixed="yz", mass=1)}
    spring = member("a", "b", stiffness=1, rest_length=1, tension_only=False)
    return Model(build(nodes, strings={"s": spring}), control, parameters=["s.stiffness"])


def assert_swings(result, omega, amplitude=0.1):
    assert_allclose(result.positions[:, 1, 0], 1 + amplitude * np.cos(omega * TIMES), 0, 1e-9)


def assert_sweep(**where):
    parameters = {"s.stiffness": [*STIFFNESS, -1.0]}
    *results, failed = simulate_batch(oscillator(), TIMES, parameters=parameters, **where)
    for omega, result in enumerate(results, 1):
        assert_swings(result, omega)
    assert isinstance(failed, CasatensError)
    assert "negative" in str(failed)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_sweep_keeps_its_order_and_its_failures(workers):
    assert_sweep(workers=workers)


def test_a_sweep_on_threads():
    with ThreadPoolExecutor(3) as executor:
        assert_sweep(executor=executor)


def test_a_sweep_on_a_dask_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert_sweep(executor=client.get_executor())


def test_states_pair_with_parameters():
    x0 = [[1.2, 0], [np.nan, 0], [1.3, 0]]
    first, failed, last = simulate_batch(oscillator(), TIMES, x0=x0, parameters=[[4], [4], [9]])
    assert_swings(first, 2, 0.2)
    assert "NaN" in str(failed)
    assert_swings(last, 3, 0.3)


def test_a_run_that_kills_its_process_loses_no_other():
    parent = os.getpid()

    def controller(t, x):
        if x[0] > 1.25 and os.getpid() != parent:
            os._exit(1)
        return [1.0]

    x0 = [[1.1, 0], [1.3, 0], [1.2, 0]]
    options = {"controller": controller, "dt": 0.5, "workers": 2}
    first, lost, last = simulate_batch(oscillator("rest_length"), TIMES, x0=x0, **options)
    assert isinstance(lost, SimulationError)
    assert_swings(first, 1)
    assert_swings(last, 1, 0.2)


def test_each_run_gets_a_fresh_controller():
    class Counting:
        dt, calls = 0.5, 0

        def __call__(self, t, x):
            self.calls += 1
            return [self.calls]

    options = {"controller": Counting(), "workers": 1}
    for result in simulate_batch(oscillator("rest_length"), TIMES, x0=[[1.1, 0]] * 3, **options):
        assert isinstance(result, Result)
        assert_allclose(result.inputs[:, 0], [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "x0 or parameters"),
        ({"parameters": {"s.stifness": [1, 2]}}, "did you mean 's.stiffness'"),
        ({"parameters": [[1], [2]], "x0": [[1, 0]] * 3}, "equally many"),
        ({"x0": [[1, 0]], "tolerance": 1e-6}, "unknown option"),
        ({"x0": [[1, 0]], "method": "rk"}, "unknown method"),
        ({"x0": [[1, 0]], "workers": 0}, "workers"),
    ],
)
def test_what_is_wrong_for_all_runs_is_refused(arguments, message):
    with pytest.raises(CasatensError, match=message):
        simulate_batch(oscillator(), TIMES, **arguments)
