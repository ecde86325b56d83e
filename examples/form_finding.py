"""An untwisted prism settles at a twist of 30 degrees. Then its softest mode, and its gain."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

ring = np.array([[np.cos(a), np.sin(a), 0.0] for a in np.radians([0, 120, 240])]) / 2
guess = casatens.from_matrices(
    np.vstack([ring, ring + np.array([0, 0, 1.0])]).T,
    np.array([[0, 4], [1, 5], [2, 3]]),
    np.array([[3, 4], [4, 5], [5, 3], [0, 3], [1, 4], [2, 5]]),
    fixed=dict.fromkeys(range(3), "xyz"),
    gravity=(0, 0, 0),
    name="as drawn",
    defaults={
        "bars": {"mass": 1.0},
        "strings": {"stiffness": 1000.0, "damping": 2.0, "rest_fraction": 0.8},
    },
)
prism = casatens.equilibrium(guess)
x, y, _ = prism.nodes.positions[3]
twist = np.degrees(np.arctan2(y, x))

system = casatens.linearize(prism, inputs=["n4_fx"], outputs=["n4_x"])
norms = casatens.norms(system)
frequencies = np.sort([*np.geomspace(1, 30, 500), norms.peak_frequency])

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
casatens.plot_structure(guess, axes[0])
casatens.plot_mode(casatens.modes(prism), 0, axes[1])
axes[2].loglog(frequencies, np.abs(system(2j * np.pi * frequencies)))
axes[2].plot(norms.peak_frequency, norms.hinf, "o", label="H∞ norm")
axes[2].set(xlabel="frequency (Hz)", ylabel="gain from n4_fx to n4_x (m/N)")
axes[2].legend()
figure.savefig("form_finding.png", dpi=110)
