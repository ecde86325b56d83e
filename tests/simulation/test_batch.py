import multiprocessing
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from cases import build, member, node
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from casatens import CasatensError, Model, Result, SimulationError, simulate, simulate_batch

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


@pytest.fixture(scope="module")
def dask():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.fixture(params=["forked", "spawned", "threads", "process pool", "dask"])
def where(request, monkeypatch):
    """The keywords that choose each kind of worker."""
    if request.param == "dask":
        yield {"executor": request.getfixturevalue("dask")}
    elif request.param in ("threads", "process pool"):
        with (ThreadPoolExecutor if request.param == "threads" else ProcessPoolExecutor)(2) as pool:
            yield {"executor": pool}
    else:
        if request.param == "spawned":
            monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none: "spawn")
        yield {"workers": 2}


def test_a_sweep_on_a_dask_cluster(dask):
    assert_sweep(executor=dask)


def gambler():
    """A controller that draws, call by call, from each place where randomness can hide."""
    enclosed, legacy = np.random.default_rng(1), np.random.RandomState(2)

    class Gambler:
        dt = 0.4

        def __init__(self):
            self.parts = {"sensor": np.random.default_rng(3), "other": random.Random(4)}

        def __call__(self, t, x):
            time.sleep(0.002)  # lets another thread in
            sources = [np.random, random, enclosed, legacy, *self.parts.values()]
            return [1 + 0.1 * sources[round(t / self.dt)].random()]

    return Gambler()


def draws(controller=None, **options):
    model, times = oscillator("rest_length"), 0.4 * np.arange(6)
    options |= {"controller": controller or gambler(), "compile": False}
    runs = simulate_batch(model, times, runs=8, **options)
    return np.array([run.inputs[:, 0] for run in runs])


def test_every_run_has_its_own_random_numbers_and_a_seed_repeats_them_anywhere(where):
    expected = draws(seed=7, workers=1)
    assert len(np.unique(expected)) == expected.size
    assert_array_equal(draws(seed=7, **where), expected)


def test_every_run_has_its_own_sensor_noise_which_simulate_repeats_alone(where):
    """The controller passes on what it reads of a position that it hardly moves."""
    model, times = oscillator("rest_length"), np.linspace(0, 1e-3, 101)
    options = {"controller": lambda t, x: x[:1], "dt": 1e-5, "noise": 0.01, "compile": False}
    runs = simulate_batch(model, times, runs=6, seed=3, **options, **where)
    errors = np.array([run.inputs[:, 0] - run.signal("b_x") for run in runs])
    assert errors.std() == pytest.approx(0.01, rel=0.1)
    assert abs(np.corrcoef(errors) - np.eye(6)).max() < 0.4
    alone = simulate(model, times, seed=np.random.SeedSequence(3).spawn(6)[4], **options)
    assert_array_equal(alone.inputs, runs[4].inputs)


def test_batches_differ_unless_their_seeds_are_equal():
    seeds = [None, None, 0, 1, np.random.default_rng(0), np.random.SeedSequence(0)]
    *different, again = (draws(seed=seed, workers=1) for seed in seeds)
    assert len(np.unique(different)) == np.size(different)
    assert (again == different[2]).all()


def test_equal_runs_on_dask_are_not_merged(dask):
    unseeded = draws(lambda t, x: [1 + np.random.default_rng().random()], dt=0.4, executor=dask)
    assert len(np.unique(unseeded)) == unseeded.size


def test_a_notebooks_generator_gives_each_run_other_numbers_and_is_left_as_it_was():
    notebook = {"__name__": "__main__", "rng": np.random.default_rng(5), "random": random}
    exec("def noise(): return rng.random() + random.random()", notebook)
    exec("def controller(t, x): return [1 + noise()]", notebook)
    before = random.getstate()
    here, forked = (draws(notebook["controller"], dt=0.4, seed=1, workers=n) for n in (1, 2))
    assert (here == forked).all()
    assert len(np.unique(here)) == here.size
    assert (notebook["rng"].random(), random.getstate()) == (
        np.random.default_rng(5).random(),
        before,
    )


def test_lambdas_serve_as_load_and_controller(where):
    """A push of 0.4 N and a rest length of 0.9 m leave the mass swinging about 1 m."""
    structure = oscillator().structure
    structure = structure.with_loads([{"node": "b", "force": lambda t, q, v: [0.4, 0, 0]}])
    model = Model(structure, "rest_length", parameters=["s.stiffness"])
    options = {"parameters": [[4]], "controller": lambda t, x: [0.9], "dt": 0.5, **where}
    results = simulate_batch(model, TIMES, x0=[[1.1, 0], [1.2, 0]], **options)
    for result, amplitude in zip(results, (0.1, 0.2), strict=True):
        assert_swings(result, 2, amplitude)
        assert result.structure is structure


def test_a_failed_run_brings_its_samples_back():
    def controller(t, x):
        return [np.nan if t > 1.2 else 1.0]

    model = oscillator("rest_length")
    for error in simulate_batch(model, TIMES, controller=controller, dt=0.5, runs=2, workers=2):
        assert error.result.t.tolist() == [0, 0.5, 1]
        assert error.result.structure is model.structure


def test_a_controller_that_cannot_be_sent_is_refused_once():
    lock = threading.Lock()
    with ProcessPoolExecutor(1) as pool, pytest.raises(CasatensError, match="workers=1"):
        draws(lambda t, x: [1 + lock.locked()], dt=0.4, executor=pool)
    with pytest.raises(CasatensError, match="executor that is running"):
        draws(executor=pool)


UNGUARDED = """
import concurrent.futures, multiprocessing, numpy, casatens
multiprocessing.set_start_method("spawn", force=True)
model = casatens.Model(casatens.load("tbar"))
times = numpy.linspace(0, 0.1, 10_000)  # more than a pipe holds
runs = casatens.simulate_batch(model, times, runs=2, compile=False, {})
print([len(run.t) for run in runs])
"""


def run_script(folder, keyword):
    (folder / "script.py").write_text(UNGUARDED.format(keyword))
    command = [sys.executable, folder / "script.py"]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


def test_a_script_needs_no_main_guard_where_workers_are_spawned(tmp_path):
    script = run_script(tmp_path, "workers=2")
    assert (script.stdout, script.stderr) == ("[10000, 10000]\n", "")


def test_a_script_whose_own_pool_needs_a_main_guard_gets_one_error(tmp_path):
    script = run_script(tmp_path, "executor=concurrent.futures.ProcessPoolExecutor(2)")
    assert script.stderr.count("Traceback") == script.returncode == 1
    assert script.stderr.count('if __name__ == "__main__":') == 1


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
        ({"x0": [[1, 0]] * 3, "runs": 2}, "equally many"),
        ({"runs": 2.5}, "runs is 2.5"),
        ({"runs": 2, "seed": -1}, "seed is -1"),
    ],
)
def test_what_is_wrong_for_all_runs_is_refused(arguments, message):
    with pytest.raises(CasatensError, match=message):
        simulate_batch(oscillator(), TIMES, **arguments)
