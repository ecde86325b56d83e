"""The compressible T-bars for 10 s, against real time."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

import casatens

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
RUNS = [
    ("tbar_aluminium", {}),
    ("tbar_aluminium", {"compile": True}),
    ("tbar_aluminium", {"compile": True, "method": "stiff"}),
    ("tbar_aluminium", {"compile": False}),
    ("tbar_aluminium", {"method": "idas"}),
    ("tbar_hdpe", {}),
]

print("| Bars | Settings | First call | Second call | Faster than real time | Steps |")
print("|---" * 6 + "|")
for name, options in RUNS:
    with tempfile.TemporaryDirectory() as os.environ["CASATENS_CACHE"]:
        start = time.perf_counter()
        model = casatens.Model(casatens.load(REFERENCE / f"{name}.json"))
        seconds = []
        for _ in range(2):
            stats = casatens.simulate(model, np.linspace(0, 10, 1001), **options).stats
            seconds.append(time.perf_counter() - start)
            start = time.perf_counter()
    settings = ", ".join(f"`{key}={value!r}`" for key, value in options.items()) or "Defaults"
    steps = f"{stats.steps}, {stats.method}, {'compiled' if stats.compiled else 'interpreted'}"
    print(
        f"| `{name}` | {settings} | {seconds[0]:.2f} s | {seconds[1]:.3f} s | "
        f"{10 / seconds[0]:.0f} and {10 / seconds[1]:.0f} times | {steps} |"
    )
