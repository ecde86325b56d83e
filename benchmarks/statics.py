"""Time and memory of the statics of towers of 100 to 10,000 bars.

Run ``python benchmarks/statics.py``. Each size runs in a process of its own, so that the peak
memory is its own. A dense matrix over the largest tower's coordinates would take 7 GB.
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


def measure(stages):
    defaults = {"bars": {"mass": 0.5}, "strings": {"stiffness": 2000.0}}
    small, tower = (
        casatens.tower(count, twist=np.radians(50), prestress=60.0, defaults=defaults)
        for count in (4, stages)
    )
    seconds, answers = [], {}
    for name, task in TASKS.items():
        task(small)  # loads the libraries
        start = time.process_time()
        answers[name] = task(tower)
        seconds.append(time.process_time() - start)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    left = max(
        casatens.check(answers[name]).unbalanced_force for name in ("prestress", "equilibrium")
    )
    first, _, second = answers["6 modes"].frequencies[:3]
    return seconds, gigabytes, left, second / first


if __name__ == "__main__":
    print(" bars" + "".join(f"{name:>13}" for name in TASKS) + "   memory  unbalanced  f2/f1")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for stages in (33, 333, 3333):
            seconds, gigabytes, left, ratio = pool.submit(measure, stages).result()
            times = "".join(f"{value:11.2f} s" for value in seconds)
            print(f"{3 * stages:5}{times}{gigabytes:6.2f} GB{left:10.0e} N{ratio:7.4f}", flush=True)
    print("A slender cantilever's first two bending frequencies have the ratio 6.2669.")
