"""The aluminium T-bar for 10 s at default settings, against real time."""

import time
from pathlib import Path

import numpy as np

import casatens

structure = casatens.load(Path(__file__).parents[1] / "tests/reference/tbar_aluminium.json")
for options in [{}, {"compile": True}, {"method": "stiff"}, {"method": "idas"}]:
    start = time.perf_counter()
    model = casatens.Model(structure)
    seconds = []
    for _ in range(2):
        stats = casatens.simulate(model, np.linspace(0, 10, 1001), **options).stats
        seconds.append(time.perf_counter() - start)
        start = time.perf_counter()
    print(
        f"{options or 'defaults'}: first call {seconds[0]:.2f} s ({10 / seconds[0]:.0f} x real "
        f"time), second {seconds[1]:.3f} s ({10 / seconds[1]:.0f} x); {stats.method}, "
        f"{stats.steps} steps, {'compiled' if stats.compiled else 'interpreted'}"
    )
