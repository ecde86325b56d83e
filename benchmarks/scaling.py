"""Set-up time, simulation time and memory of towers of 100 to 10,000 bars. Writes scaling.png."""

import multiprocessing
import resource
import time

import matplotlib.pyplot as plt
import numpy as np

import casatens

STAGES = [33, 333, 3333]


def measure(stages):
    """A tower is shaken sideways at every stage, for 0.1 s."""
    casatens.simulate(casatens.Model(casatens.tower(12)), [0])  # imports are no set-up
    defaults = {"bars": {"mass": 0.5}, "strings": {"stiffness": 2000, "damping": 0.5}}
    tower = casatens.tower(stages, twist=np.pi / 6, prestress=60, defaults=defaults)
    kick = [
        {"node": name, "force": [0.2, 0, 0], "signal": {"type": "sine", "omega": 30}}
        for name in tower.nodes.names[3::3]
    ]
    tower = tower.with_loads(kick)
    start = time.perf_counter()
    model = casatens.Model(tower)
    casatens.simulate(model, [0])
    ready = time.perf_counter()
    result = casatens.simulate(model, np.linspace(0, 0.1, 11))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    errors = np.abs(result.length_error).max(), np.abs(result.energy_error).max()
    return ready - start, time.perf_counter() - ready, memory, result.stats.steps, *errors


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = np.array(pool.map(measure, STAGES, chunksize=1))
    bars = 3 * np.array(STAGES)
    for count, (setup, run, memory, steps, length, energy) in zip(bars, rows, strict=True):
        print(
            f"{count:5} bars: set-up {setup:.2f} s, simulation {run:.2f} s, {memory:.2f} GB, "
            f"{steps:.0f} steps, errors {length:.0e} m and {energy:.0e} J"
        )
    for name, growth in zip(("set-up", "simulation"), (rows[1:] / rows[:-1]).T, strict=False):
        print(f"{name} grows {growth[0]:.1f} and {growth[1]:.1f} times")
    _, axes = plt.subplots(figsize=(5, 3.6), layout="constrained")
    axes.loglog(bars, rows[:, :2], "o-", label=["set-up", "0.1 s simulated"])
    axes.loglog(bars, rows[0, 1] * bars / bars[0], "k:", label="in proportion")
    axes.set(xlabel="bars", ylabel="wall time (s)")
    axes.legend()
    plt.savefig("scaling.png", dpi=90)
