"""Without the correction the T-bar drifts off its constraints, even at a tolerance of 1e-14."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

model = casatens.Model(casatens.load("tbar"))
times = np.linspace(0, 100, 1001)
benchmark = casatens.simulate(model, times, tol=1e-15)

figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
errors = {}
for correction, tol in [("none", 1e-10), ("none", 1e-14), ("energy", 1e-10)]:
    run = casatens.simulate(model, times, tol=tol, correction=correction)
    sizes = [
        abs(run.length_error).max(axis=1),
        abs(run.energy_error),
        np.linalg.norm(run.positions[:, 2] - benchmark.positions[:, 2], axis=1),
    ]
    errors[correction, tol] = worst = np.maximum.accumulate(sizes, axis=1)
    label = f'correction="{correction}", tol={tol:g}'
    for ax, error in zip(axes, worst, strict=True):
        ax.semilogy(times[1:], error[1:], label=label)
    for k in (100, 1000):
        print(label, f"by {times[k]:g} s:", "{:.1e} m, {:.1e} J, n3 {:.1e} m".format(*worst[:, k]))

for ax, name in zip(axes, ["Bar length (m)", "Energy (J)", "Motion of n3 (m)"], strict=True):
    ax.set(xlabel="Time (s)", ylabel=name, xlim=(0, 100))
    ax.grid(alpha=0.3)
figure.legend(handles=axes[0].lines[:], loc="outside lower center", ncols=3, frameon=False)
figure.suptitle("Largest error so far")
figure.savefig("paper_drift.png")
