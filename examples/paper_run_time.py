"""What 10 s of the T-bar cost at each tolerance, with the correction and without."""

import time
import timeit
from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import casatens

model = casatens.Model(casatens.load("tbar"))
simulate = partial(casatens.simulate, model, np.linspace(0, 10, 101), compile=False)
tolerances = 10.0 ** -np.arange(6, 15)
benchmark = simulate(tol=1e-15)

figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
table = {}
for correction, line in [("energy", "o-"), ("none", ".--")]:
    rows = []
    for tol in tolerances:
        call = partial(simulate, tol=tol, correction=correction)
        run, seconds = call(), min(timeit.repeat(call, timer=time.process_time, number=1))
        rows.append(
            [1e3 * seconds, run.stats.steps, abs(run.positions - benchmark.positions).max()]
        )
        print(f"{correction}, {tol:g}:", "{:.1f} ms, {} steps, {:.1e} m".format(*rows[-1]))
    table[correction] = np.transpose(rows)
    for ax, values in zip(axes, table[correction], strict=True):
        ax.semilogx(tolerances, values, line, label=f'correction="{correction}"')

for ax, name in zip(axes, ["Processor time (ms)", "Steps", "Error of the motion (m)"], strict=True):
    ax.set(xlabel="Tolerance", ylabel=name, xlim=(3e-6, 3e-15))
    ax.grid(alpha=0.3)
axes[0].set_ylim(0)
axes[0].legend()
axes[2].set_yscale("log")
figure.savefig("paper_run_time.png")
