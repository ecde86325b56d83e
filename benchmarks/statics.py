"""Time and memory of the statics of towers of 100 to 100,000 bars.

Run ``python benchmarks/statics.py``. Each size runs in a process of its own, so that the peak
memory is its own. To save time, the largest tower is only checked and settled. A dense matrix over
its coordinates would take 700 GB.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import casatens

TASKS = {
    "check": casatens.check,
    "prestress": lambda tower: casatens.prestress(tower, 10.0),
    # Three times the tension in one string near the ground tilts all that stands on it.
    "equilibrium": lambda tower: casatens.equilibrium(tower.change("s20", pretension=180.0)),
    "6 modes": lambda tower: casatens.modes(tower, count=6),
}


def measure(stages, names):
    defaults = {"bars": {"mass": 0.5}, "strings": {"stiffness": 2000.0}}
    small, tower = (
        casatens.tower(count, twist=np.radians(50), prestress=60.0, defaults=defaults)
        for count in (4, stages)
    )
    seconds, answers = {}, {}
    for name in names:
        TASKS[name](small)  # loads the libraries
        start = time.process_time()
        answers[name] = TASKS[name](tower)
        seconds[name] = time.process_time() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # All that stands above the tightened string tilts as one, by an angle that no height changes.
    below, top = answers["equilibrium"].nodes.positions[-6:].reshape(2, 3, 3).mean(axis=1)
    tilt = np.degrees(np.arctan2(np.hypot(*(top - below)[:2]), (top - below)[2]))
    rates = answers["6 modes"].frequencies if "6 modes" in names else np.full(3, np.nan)
    return seconds, gigabytes, tilt, rates[2] / rates[0]


if __name__ == "__main__":
    print("  bars" + "".join(f"{name:>13}" for name in TASKS), " growth   memory     tilt  f2/f1")
    before = np.nan
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for stages in (33, 333, 3333, 33333):
            names = list(TASKS) if stages < 10_000 else ["check", "equilibrium"]
            seconds, gigabytes, tilt, ratio = pool.submit(measure, stages, names).result()
            times = "".join(f"{seconds.get(name, np.nan):11.2f} s" for name in TASKS)
            growth, before = seconds["equilibrium"] / before, seconds["equilibrium"]
            row = f"{3 * stages:6}{times}{growth:8.1f}{gigabytes:6.2f} GB{tilt:8.4f}°{ratio:7.4f}"
            print(row.replace("nan s", "    -").replace("nan", "  -"), flush=True)
    print("The growth is that of equilibrium. The top's tilt should be the same at every size.")
    print("A slender cantilever's first two bending frequencies have the ratio 6.2669.")
