"""Time a step of NMPC against acados and do-mpc, in closed loop after a push.

All get the same dynamics, stage cost, terminal cost, bounds and horizon, and drive the same plant.
Run it as ``python benchmarks/mpc.py``, or name cases: ``python benchmarks/mpc.py tbar mast``.
`_mpc_peers.py` says how to install acados.
"""

import importlib.util
import os
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _mpc_peers import HORIZON, Acados, Problem, acados_interface, with_do_mpc

import casatens
from casatens.controllers import NMPC

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
ROUNDS = 5  # the controllers take turns, and each sample counts with its median over the rounds
COLUMNS = (
    "Case",
    "Controller",
    "Median step (ms)",
    "Worst step (ms)",
    "Median over acados'",
    "Worst over acados'",
    "Cost over ours",
    "Set-up (s)",
    "Samples at a bound",
)


class Case(NamedTuple):
    problem: Problem
    samples: int
    push: dict
    stiff: bool = False


@cache
def reference_model(name):
    return casatens.Model(casatens.load(REFERENCE / f"{name}.json"), control="force_density")


def held(name, dt, spread):
    """All positions are weighted, and the force densities stay within `spread` times u0 of it."""
    model = reference_model(name)
    weights = dict.fromkeys(model.state_names[: len(model.x0) // 2], 1e3)
    return Problem(model, weights, 1e-2, dt, spread * model.u0)


def mast(stiffness):
    """Four stages of carbon tubes under gravity, with 3 kg on top and three winches."""
    tubes = {"radius": 0.01, "inner_radius": 0.009, "density": 1600}
    defaults = {"bars": tubes, "strings": {"stiffness": stiffness, "damping": 20}}
    tower = casatens.tower(4, radius=0.25, height=0.6, prestress=500, defaults=defaults)
    tower = tower.change(tower.nodes.names[-3:], mass=1.0).with_gravity([0, 0, -9.81])
    tower = casatens.prestress(tower, min_force_density=300)
    model = casatens.Model(tower, control="winch_speed", actuated=["s13", "s14", "s15"])
    problem = Problem(model, {"n13_x": 1e6, "n13_y": 1e6}, 1e4, 0.02, np.full(3, 0.05))
    return Case(problem, 25, {f"n{k}_vx": 0.1 for k in (13, 14, 15)}, stiff=True)


CASES = {
    "tbar": lambda: Case(held("tbar_taut", 0.05, 1.0), 40, {"n3_vx": -0.5, "n3_vz": 0.5}),
    "tbar_tight": lambda: Case(held("tbar_taut", 0.05, 0.1), 40, {"n3_vx": -1.5, "n3_vz": 1.5}),
    "ball": lambda: Case(held("ball_still", 0.005, 1.0), 30, {"n7_vx": 0.5}),
    "ball_tight": lambda: Case(held("ball_still", 0.005, 0.002), 30, {"n7_vx": 0.5}),
    "mast": lambda: mast(2e5),
    "mast_soft": lambda: mast(2e3)._replace(stiff=None),
}
built = {}  # acados' solver for each model, and the time that it took to build


def timed(job, *arguments, **options):
    started = time.perf_counter()
    return job(*arguments, **options), time.perf_counter() - started


def closed_loop(case, controller):
    """The time of each step, the cost, and the share of the samples at a bound."""
    problem, model, seconds = case.problem, case.problem.model, []

    def step(t, x):
        u, wall = timed(controller, t, x)
        seconds.append(getattr(controller, "seconds", wall))
        return u

    if hasattr(controller, "reset"):
        controller.reset()
    elif hasattr(controller, "start"):
        controller.start(problem)
    x0, space = model.x0.copy(), casatens.tangent_space(model)
    for name, speed in case.push.items():
        x0[model.state_names.index(name)] = speed
    x0 = space.to_state(space.to_tangent(x0))  # without what would stretch a bar
    times = problem.dt * np.arange(case.samples)
    options = {"dt": problem.dt, "bounds": problem.bounds, "tol": 1e-7, "compile": False}
    result = casatens.simulate(model, times, x0, step, **options)
    saturated = (np.abs(result.inputs - model.u0) > 0.999 * problem.reach).any(axis=1).mean()
    return seconds, problem.cost(result), saturated


def controllers(case, folder):
    """Each controller, with the time that it took to set up."""
    problem, model = case.problem, case.problem.model
    arguments = model, problem.weights, problem.effort, problem.dt, HORIZON, problem.bounds
    found = {
        "casatens": timed(NMPC, *arguments, compile=True),
        "casatens, no compiler": timed(NMPC, *arguments, compile=False),
    }
    if case.stiff is not None and acados_interface():
        if model not in built:
            built[model] = timed(Acados, problem, folder, implicit=case.stiff)
        found["acados"] = built[model]
    if case.stiff is False and importlib.util.find_spec("do_mpc"):
        found["do-mpc"] = timed(with_do_mpc, problem)
    return found


def compare(name, folder):
    case = CASES[name]()
    rivals = controllers(case, folder)
    runs = {label: [] for label in rivals}
    for turn in range(ROUNDS):
        for label, (controller, _) in rivals.items():
            if label != "do-mpc" or not turn:  # it is too slow to repeat
                runs[label].append(closed_loop(case, controller))
    steps = {label: np.median([run[0] for run in runs[label]], axis=0) for label in runs}
    figures = {label: np.array([np.median(s), s.max()]) for label, s in steps.items()}
    for label, (_, setup) in rivals.items():
        _, cost, saturated = runs[label][0]
        ratios = figures[label] / figures["acados"] if "acados" in figures else []
        cells = [f"{value:.3g}" for value in (*1e3 * figures[label], *ratios)] + ["", ""]
        cells[4:] = f"{cost / runs['casatens'][0][1]:.4f}", f"{setup:.2g}", f"{saturated:.0%}"
        print("|", " | ".join([name, label, *cells]), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)  # do-mpc applies NumPy to CasADi values
    acados_interface()
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    with tempfile.TemporaryDirectory() as os.environ["CASATENS_CACHE"]:
        for chosen in sys.argv[1:] or CASES:
            compare(chosen, os.environ["CASATENS_CACHE"])
