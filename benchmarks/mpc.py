"""Time a step of NMPC against do-mpc with its defaults, in closed loop after a push.

Both get the same dynamics, stage cost, terminal cost, bounds and horizon, and drive the same plant.
Run it as ``python benchmarks/mpc.py``, or name cases: ``python benchmarks/mpc.py tbar``.
"""

import json
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

import casatens
from casatens.controllers import NMPC

with warnings.catch_warnings(action="ignore"):  # it lists its optional features on import
    import do_mpc

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
HORIZON, WEIGHT, EFFORT = 20, 1e3, 1e-2


@dataclass(frozen=True)
class Case:
    structure: str
    dt: float
    samples: int
    runs: int  # short runs are repeated in turns, so that a busy moment hits both alike
    push: dict
    spread: float  # the inputs stay within this part of u0


CASES = {
    "tbar": Case("tbar_taut", 0.05, 40, 5, {"n3_vx": -0.5, "n3_vz": 0.5}, 1.0),
    "tbar_tight": Case("tbar_taut", 0.05, 40, 5, {"n3_vx": -1.5, "n3_vz": 1.5}, 0.1),
    "ball": Case("ball_still", 0.005, 30, 1, {"n7_vx": 0.5}, 1.0),
    "ball_tight": Case("ball_still", 0.005, 30, 1, {"n7_vx": 0.5}, 0.002),
}


def positions(model):
    return model.state_names[: len(model.x0) // 2]


def ours(model, dt, bounds):
    weights = dict.fromkeys(positions(model), WEIGHT)
    return NMPC(model, weights, EFFORT, dt, HORIZON, bounds)


def peer(model, dt, bounds, terminal):
    plant = do_mpc.model.Model("continuous")
    x = plant.set_variable("_x", "x", (len(model.x0), 1))
    u = plant.set_variable("_u", "u", (len(model.u0), 1))
    plant.set_rhs("x", model.ode(0, x, u, model.p0))
    plant.setup()
    error = plant.x["x"] - model.x0
    stage = WEIGHT * ca.sumsqr(error[: len(model.x0) // 2])
    stage += EFFORT * ca.sumsqr(plant.u["u"] - model.u0)
    mpc = do_mpc.controller.MPC(plant)
    mpc.settings.n_horizon, mpc.settings.t_step = HORIZON, dt
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=stage, mterm=ca.bilin(terminal / dt, error, error))
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = bounds
    mpc.setup()
    mpc.x0, mpc.u0 = model.x0.copy(), model.u0.copy()
    mpc.set_initial_guess()
    return lambda t, state: mpc.make_step(state[:, None]).ravel()


def terminal_cost(model, dt):
    """The cost to go of the sampled LQR, in the model's state. NMPC uses the same."""
    system = casatens.linearize(model, outputs=positions(model), realization="tangent").sample(dt)
    weights = dt * WEIGHT * system.C.T @ system.C, dt * EFFORT * np.eye(len(model.u0))
    projection = casatens.tangent_space(model).projection
    return projection.T @ solve_discrete_are(system.A, system.B, *weights) @ projection


def measure(case, model, bounds, build):
    """The time of set-up and of each step, the cost, and the share of samples at a bound."""
    started = time.perf_counter()
    controller = build()
    setup, seconds = time.perf_counter() - started, []

    def timed(t, x):
        started = time.perf_counter()
        u = controller(t, x)
        seconds.append(time.perf_counter() - started)
        return u

    x0 = model.x0.copy()
    for name, speed in case.push.items():
        x0[model.state_names.index(name)] = speed
    space = casatens.tangent_space(model)
    x0 = space.to_state(space.to_tangent(x0))  # without what would stretch a bar
    times = case.dt * np.arange(case.samples)
    result = casatens.simulate(model, times, x0, timed, dt=case.dt, bounds=bounds)
    errors = (result.states - model.x0)[:, : len(x0) // 2]
    changes = result.inputs - model.u0
    cost = case.dt * (WEIGHT * np.sum(errors**2) + EFFORT * np.sum(changes**2))
    saturated = (np.abs(changes) > 0.999 * case.spread * model.u0).any(axis=1).mean()
    return setup, np.array(seconds), cost, saturated


def compare(name):
    case = CASES[name]
    structure = casatens.from_dict(json.loads((REFERENCE / f"{case.structure}.json").read_text()))
    model = casatens.Model(structure, control="force_density")
    bounds = (1 - case.spread) * model.u0, (1 + case.spread) * model.u0
    terminal = terminal_cost(model, case.dt)
    builders = {
        "do-mpc": lambda: peer(model, case.dt, bounds, terminal),
        "RTI": lambda: ours(model, case.dt, bounds),
    }
    runs = [[measure(case, model, bounds, b) for b in builders.values()] for _ in range(case.runs)]
    rows = {}
    for label, results in zip(builders, zip(*runs, strict=True), strict=True):
        setups, seconds, costs, saturated = zip(*results, strict=True)
        rows[label] = np.median(setups), np.concatenate(seconds), costs[0], saturated[0]
    _, peer_seconds, peer_cost, _ = rows["do-mpc"]
    for label, (setup, seconds, cost, saturated) in rows.items():
        print(
            f"| {name} | {label} | {1e3 * np.median(seconds):.3g} | {1e3 * seconds.max():.3g} "
            f"| {setup:.2f} | {np.median(peer_seconds) / np.median(seconds):.1f} "
            f"| {cost / peer_cost:.4f} | {saturated:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    print(
        "| Case | Controller | Median step (ms) | Worst step (ms) | Set-up (s) | Speed-up ", end=""
    )
    print("| Cost, relative | Samples at a bound |\n" + "|---" * 8 + "|")
    warnings.simplefilter("ignore", FutureWarning)  # do-mpc applies NumPy to CasADi values
    for chosen in sys.argv[1:] or CASES:
        compare(chosen)
