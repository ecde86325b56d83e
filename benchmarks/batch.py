"""A sweep of the released ball on all cores, against the same sweep on one."""

import time
from pathlib import Path

import numpy as np

import casatens

if __name__ == "__main__":
    ball = casatens.load(Path(__file__).parents[1] / "tests/reference/ball_release.json")
    model = casatens.Model(ball, parameters=["n13.mass"])
    times, masses = np.linspace(0, 2, 101), {"n13.mass": np.linspace(0.5, 2, 128)}
    casatens.simulate(model, times, compile=True)
    seconds = {1: [], None: []}
    for _ in range(3):
        for workers, measured in seconds.items():
            start = time.perf_counter()
            casatens.simulate_batch(model, times, parameters=masses, workers=workers)
            measured.append(time.perf_counter() - start)
    one, every = min(seconds[1]), min(seconds[None])
    print(
        f"128 runs: {one:.2f} s on one core, {every:.2f} s on all, {one / every:.2f} times faster"
    )
