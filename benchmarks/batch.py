"""A sweep of the released ball on all cores, against the same sweep on one.

Cores slow each other, so the speed-up stays below their number whatever the batch does. To tell
that loss from ours, each run is also timed where it runs. The ceiling is the sum of those times
divided by the number of cores: the same runs, perfectly shared, with no cost for starting workers
or sending results. No batch can be faster than its ceiling.
"""

import os
import time
from pathlib import Path

import numpy as np

import casatens

ROUNDS = 7
ball = casatens.load(Path(__file__).parents[1] / "tests/reference/ball_release.json")
model = casatens.Model(ball, parameters=["n13.mass"])
times, masses = np.linspace(0, 2, 101), np.linspace(0.5, 2, 128)
cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def sweep(workers):
    """The seconds that the batch took, and the least in which its runs could have been done."""
    start = time.perf_counter()
    runs = casatens.simulate_batch(model, times, parameters={"n13.mass": masses}, workers=workers)
    return time.perf_counter() - start, sum(run.stats.seconds for run in runs) / workers


if __name__ == "__main__":
    casatens.simulate(model, times, compile=True)
    rounds = np.array([[sweep(1)[0], *sweep(cores)] for _ in range(ROUNDS)])
    for name, measured in zip(("one core", f"{cores} cores", "ceiling"), rounds.T, strict=True):
        least, median, most = np.quantile(rounds[:, 0] / measured, [0, 0.5, 1])
        print(
            f"{name:10} {np.median(measured):.2f} s, {median:.2f} times faster "
            f"({least:.2f} to {most:.2f} over {ROUNDS} rounds)"
        )
