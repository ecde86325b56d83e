"""The T-bar with compressible bars against rigid ones: the gap falls as the bars stiffen."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

tbar = casatens.load("tbar")
times = np.linspace(0, 10, 1001)
rigid = casatens.simulate(casatens.Model(tbar), times, correction="none")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
gaps = {}
for modulus in (1e9, 68e9, 200e9):  # of HDPE, aluminium and steel; the mass stays the same
    soft = tbar.change(
        tbar.bars.names, compressible=True, youngs_modulus=modulus, poisson_ratio=0.3
    )
    run = casatens.simulate(casatens.Model(soft), times)
    gap = np.linalg.norm(run.positions - rigid.positions, axis=2).max(axis=1)
    gaps[modulus] = gap.max()
    print(
        f"{modulus / 1e9:g} GPa: {gap.max():.1e} m, {run.stats.method}, {run.stats.seconds:.1f} s"
    )
    right.semilogy(times[1:], gap[1:], linewidth=0.8, label=f"{modulus / 1e9:g} GPa")
    if modulus == 1e9:
        casatens.plot_motion(run, left).set_title("1 GPa", loc="left")

right.set(xlabel="Time (s)", ylabel="Distance from the rigid T-bar (m)", xlim=(0, 10))
right.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
right.grid(alpha=0.3)
figure.savefig("paper_compressible.png")
