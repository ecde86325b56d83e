"""Set-up time, simulation time and memory of towers of 100 to 100,000 bars. Writes scaling.png.

The aims are at most 12 times the time for 10 times the bars, and at most 8 GB.
"""

import multiprocessing
import resource
import time

import numpy as np

import casatens

STAGES = [33, 333, 3333, 33333]


def shaken_tower(stages):
    """A tower that is pushed sideways at every stage, so that its strings go slack."""
    defaults = {"bars": {"mass": 0.5}, "strings": {"stiffness": 2000, "damping": 0.5}}
    tower = casatens.tower(stages, twist=np.pi / 6, prestress=60, defaults=defaults)
    kick = {"force": [0.2, 0, 0], "signal": {"type": "sine", "omega": 30}}
    return tower.with_loads([{"node": name, **kick} for name in tower.nodes.names[3::3]])


def measure(stages):
    """Processor times for 0.1 s at default settings. Short runs are repeated, for their median."""
    casatens.simulate(casatens.Model(shaken_tower(12)), [0], compile=True)  # imports and compiles
    tower, rounds = shaken_tower(stages), []
    while np.sum(rounds) < 3:
        start = time.process_time()
        model = casatens.Model(tower)
        casatens.simulate(model, [0])
        ready = time.process_time()
        result = casatens.simulate(model, np.linspace(0, 0.1, 11))
        rounds.append([ready - start, time.process_time() - ready])
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    errors = np.abs(result.length_error).max(), np.abs(result.energy_error).max()
    return *np.median(rounds, axis=0), memory, result.stats.steps, *errors


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = np.array(pool.map(measure, STAGES, chunksize=1))
    bars = 3 * np.array(STAGES)
    times = np.c_[rows[:, :2], rows[:, :2].sum(axis=1)]
    print(
        "| Bars | Set-up | Growth | Simulation | Growth | Both | Growth | Memory | Steps | Errors |"
    )
    print("|---" * 10 + "|")
    for k, (*_, memory, steps, length, energy) in enumerate(rows):
        growths = [f"{ratio:.1f}" if k else "" for ratio in times[k] / times[k - 1]]
        cells = " | ".join(f"{t:.3g} s | {g}" for t, g in zip(times[k], growths, strict=True))
        errors = f"{length:.0e} m, {energy:.0e} J"
        print(f"| {bars[k]:,} | {cells} | {memory:.2f} GB | {steps:.0f} | {errors} |")
    _, axes = plt.subplots(figsize=(5, 3.6), layout="constrained")
    axes.loglog(bars, rows[:, :2], "o-", label=["set-up", "0.1 s simulated"])
    axes.loglog(bars, rows[0, 1] * bars / bars[0], "k:", label="in proportion")
    axes.set(xlabel="bars", ylabel="processor time (s)")
    axes.legend()
    plt.savefig("scaling.png", dpi=90)
