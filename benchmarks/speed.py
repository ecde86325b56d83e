"""The ball and lattices of 24 to 960 bars to 1e-6 m against MuJoCo, and the time to compile them.

Each program gets its cheapest setting that keeps every coordinate within 1e-6 m at every sample.
The aims are 30 times MuJoCo's speed on the ball and 10 times on each lattice, and compiling that
takes under 10 s at any size.
"""

import os
import tempfile
import time
from bisect import bisect_left

import numpy as np
from _peers import in_turns, lattice, ours, reference, seconds, theirs

import casatens

TARGET, SAMPLE = 1e-6, 0.02
CASES = {  # the structure, the length of the run, and MuJoCo's steps a sample to choose from
    "ball": (reference("ball_release"), 2, range(140, 204, 2)),
    **{f"{6 * cells} bars": (lattice(cells), 0.5, range(12, 20)) for cells in (4, 16, 160)},
}


def cheapest(run, settings, exact):
    """The first of the settings that meets the target, by bisection."""
    k = bisect_left(settings, True, key=lambda s: bool(np.abs(run(s) - exact).max() <= TARGET))
    if not 0 < k < len(settings):
        raise SystemExit(f"the target is not between the settings {settings[0]} and {settings[-1]}")
    return settings[k]


def first_call(structure, times, compile):
    """Wall time from the structure to the result, and the processor time of the compilers."""
    start, used = time.perf_counter(), sum(os.times()[2:4])
    casatens.simulate(casatens.Model(structure), times, tol=1e-6, compile=compile)
    return time.perf_counter() - start, sum(os.times()[2:4]) - used


casatens.simulate(casatens.Model(lattice(1)), [0], compile=False)  # imports are not timed
rows, starts, code = [], [], {}
for name, (structure, end, steps) in CASES.items():
    times = np.linspace(0, end, round(end / SAMPLE) + 1)
    with tempfile.TemporaryDirectory() as os.environ["CASATENS_CACHE"]:
        starts.append([first_call(structure, times, how) for how in (True, "auto", False)])
        code[name] = set(os.listdir(os.environ["CASATENS_CACHE"]))  # named by their sources
        model = casatens.Model(structure)
        compiled, peer = ours(model, times), theirs(structure, times, "RK4")
        exact = compiled(1e-13)
        tol, count = (
            cheapest(compiled, np.geomspace(1e-4, 1e-7, 63), exact),
            cheapest(peer, steps, exact),
        )
        spent = in_turns({"ours": (compiled, tol), "peer": (peer, count)}, 4)
    plain = ours(model, times, compile=False)
    gap = np.abs(plain(tol) - compiled(tol)).max()
    own, mujoco, slow = np.median(spent["ours"]), np.median(spent["peer"]), seconds(plain, tol)
    rows.append(
        f"| {name} | {tol:.1e} | {own * 1e3:.1f} ms | {SAMPLE / count * 1e3:.2f} ms | "
        f"{mujoco * 1e3:.0f} ms | {np.median(spent['peer'] / spent['ours']):.1f} | "
        f"{mujoco / slow:.1f} | {gap:.0e} m |"
    )

print(
    "| | `tol` | Time | MuJoCo's step | Its time | Faster by | With no compiler | Both agree to |"
)
print("|---" * 8 + "|", *rows, "", sep="\n")
print("| First call | Empty cache | Compiling | Over 24 bars | Same code | Cached | No compiler |")
print("|---" * 7 + "|")
for name, ((cold, compiling), (warm, _), (plain, _)) in zip(CASES, starts, strict=True):
    print(
        f"| {name} | {cold:.2f} s | {compiling:.2f} s | {compiling / starts[1][0][1]:.2f} | "
        f"{'yes' if code[name] == code['24 bars'] else 'no'} | {warm:.2f} s | {plain:.2f} s |"
    )
