"""The T-bar in Cartesian coordinates, against its equations in two angles solved by SciPy."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import casatens

tbar = casatens.load("tbar")
times = np.linspace(0, 10, 1001)
result = casatens.simulate(casatens.Model(tbar), times)

# Bar b1 turns about n1 and carries n3; b2 turns about n2 and carries n4. Points are x + i z.
bars, springs = tbar.bars, tbar.strings
pivots = tbar.nodes.positions[:2] @ [1, 0, 1j]
inertia = bars.mass * (bars.rest_length**2 / 3 + bars.radius**2 / 4)


def rates(t, state):
    arms = bars.rest_length * np.exp(1j * state[:2])
    spans = np.diff(np.r_[pivots, pivots + arms][springs.nodes]).ravel()
    pulls = springs.stiffness * (1 - springs.rest_length / abs(spans)) * spans
    forces = pulls[2:] - pulls[1:3]  # s3 and s2 meet at n3; s4 and s3 at n4
    return np.r_[state[2:], (arms.conj() * forces).imag / inertia]


start = [np.pi / 4, 3 * np.pi / 4, 0, 0]
angles = solve_ivp(rates, (0, 10), start, "DOP853", times, rtol=2.3e-14, atol=1e-14).y
tip = pivots[0] + bars.rest_length[0] * np.exp(1j * angles[0])
difference = result.positions[:, 2, ::2] - np.column_stack([tip.real, tip.imag])
print(f"motion of n3 {abs(difference).max():.1e} m")
print(f"bar length   {abs(result.length_error).max():.1e} m")
print(f"energy       {abs(result.energy_error).max():.1e} J")

figure, axes = plt.subplot_mosaic("AB;AC", figsize=(10, 4.5), layout="constrained")
casatens.plot_structure(tbar, axes["A"], labels=True)
axes["B"].plot(times, difference, label=["x", "z"], linewidth=0.8)
axes["B"].set(xlim=(0, 10), ylabel="Difference at n3 (m)")
axes["B"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
casatens.plot_errors(result, axes["C"])
figure.savefig("paper_minimal_coordinates.png")
