"""The T-bar with the energy correction on and off, at two tolerances and three rest lengths."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

tbar = casatens.load("tbar")
times = np.linspace(0, 10, 501)

figure, axes = plt.subplots(2, 3, figsize=(11, 6), sharex=True, layout="constrained")
errors = {}
for fraction, colour in [(0.5, "C0"), (0.7, "C1"), (0.9, "C2")]:
    model = casatens.Model(tbar.change(["s2", "s4"], rest_fraction=fraction))
    benchmark = casatens.simulate(model, times, tol=1e-14)
    for tol, row in zip((1e-6, 1e-10), axes, strict=True):
        for correction, state, line in [("energy", "on", "-"), ("constraints", "off", "--")]:
            run = casatens.simulate(model, times, tol=tol, correction=correction)
            sizes = [
                np.linalg.norm(run.positions[:, 2] - benchmark.positions[:, 2], axis=1),
                abs(run.energy_error),
                abs(run.length_error).max(axis=1),
            ]
            worst = np.maximum.accumulate(sizes, axis=1)
            errors[fraction, tol, state] = worst[:, -1]
            label = f"{fraction:.0%}, {state}"
            print(f"tol {tol:g}, {label}:", "n3 {:.1e} m, {:.1e} J, {:.1e} m".format(*worst[:, -1]))
            for ax, error in zip(row, worst, strict=True):
                ax.semilogy(times[1:], error[1:], line, color=colour, label=label)
                ax.set_title(f"tol = {tol:g}", loc="left", size=10)

for ax, name in zip(
    axes.flat, 2 * ["Motion of n3 (m)", "Energy (J)", "Bar length (m)"], strict=True
):
    ax.set(ylabel=name, xlim=(0, 10))
    ax.grid(alpha=0.3)
plt.setp(axes[1], xlabel="Time (s)")
plt.setp(axes[:, 2], ylim=(1e-16, 1e-12))
figure.legend(handles=axes[0, 0].lines[:], loc="outside lower center", ncols=6, frameon=False)
figure.suptitle("Largest error so far, by rest length and energy correction")
figure.savefig("paper_energy_correction.png")
