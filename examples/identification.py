"""Find three strings' properties from 1 cm noisy measurements of a T-bar that swings."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

tbar = casatens.load("tbar").change(["s1", "s2", "s3", "s4"], pretension=70.0, damping=2.0)
truth = {"s2.stiffness": 130.0, "s3.damping": 4.0, "s4.rest_length": 2.5}
model = casatens.Model(tbar, parameters=list(truth))

# The experiment: the real structure differs from the drawing, and a camera sees two coordinates.
velocities = np.zeros((4, 3))
velocities[2] = -1.0, 0, 1.0
x0 = model.state(tbar.nodes.positions, velocities)
times = np.linspace(0, 6, 121)
real = casatens.simulate(model, times, x0, parameters=truth)
rng = np.random.default_rng(1)
measured = {name: rng.normal(real.signal(name), 0.01) for name in ("n3_x", "n4_x")}

fit = casatens.identify(model, times, measured, x0=x0)
print(fit)

drawn = casatens.simulate(model, times, x0)
figure, axes = plt.subplots(2, 1, figsize=(7, 4.5), sharex=True, layout="constrained")
for ax, name, node in zip(axes, measured, (2, 3), strict=True):
    ax.plot(times, measured[name], "k.", markersize=3, label="measured")
    ax.plot(times, drawn.signal(name), "--", label="as drawn")
    ax.plot(times, fit.positions[:, node, 0], label="fitted")
    ax.set(ylabel=f"{name} (m)")
axes[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
axes[1].set(xlabel="time (s)")
figure.savefig("identification.png")
