"""A sweep of the released ball on all cores, against the same sweep on one.

Cores slow each other, so it also times the ceiling: processes that split the sweep in advance and
send nothing back.
"""

import multiprocessing
import os
import time
from pathlib import Path

import numpy as np

import casatens

ball = casatens.load(Path(__file__).parents[1] / "tests/reference/ball_release.json")
model = casatens.Model(ball, parameters=["n13.mass"])
times, masses = np.linspace(0, 2, 101), np.linspace(0.5, 2, 128)


def sweep(masses=masses, workers=None):
    casatens.simulate_batch(model, times, parameters={"n13.mass": masses}, workers=workers)


def ceiling():
    fork, cores = multiprocessing.get_context("fork"), os.cpu_count()
    processes = [fork.Process(target=sweep, args=(masses[k::cores], 1)) for k in range(cores)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


if __name__ == "__main__":
    casatens.simulate(model, times, compile=True)
    actions = {"one core": lambda: sweep(workers=1), "all cores": sweep, "ceiling": ceiling}
    rounds = np.array([[seconds(action) for action in actions.values()] for _ in range(15)])
    for name, measured in zip(actions, rounds.T, strict=True):
        least, median, most = np.quantile(rounds[:, 0] / measured, [0, 0.5, 1])
        print(
            f"{name:10} {np.median(measured):.2f} s, {median:.2f} times faster "
            f"({least:.2f} to {most:.2f} over {len(rounds)} rounds)"
        )
