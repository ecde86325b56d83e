"""With weak actuators, MPC plans around their bounds. An LQR that is clipped to them costs more."""

import matplotlib.pyplot as plt
import numpy as np

import casatens
from casatens.controllers import LQR, NMPC

tbar = casatens.load("tbar").change(["s1", "s2", "s3", "s4"], pretension=70.0, damping=1.0)
model = casatens.Model(tbar, control="force_density", actuated=["s2", "s3", "s4"])
weights, effort, dt = dict.fromkeys(["n3_x", "n3_z", "n4_x", "n4_z"], 1e3), 1e-2, 0.05
bounds = 0.9 * model.u0, 1.1 * model.u0
controllers = {
    "clipped LQR": LQR(model, weights, effort, dt=dt, bounds=bounds),
    "MPC": NMPC(model, weights, effort, dt, horizon=20, bounds=bounds),
}

velocities = np.zeros((4, 3))
velocities[2] = -1.0, 0, 1.0
pushed = model.state(tbar.nodes.positions, velocities)
times = dt * np.arange(81)
results, costs = {}, {}
figure, axes = plt.subplots(3, 1, figsize=(7, 6), sharex=True, layout="constrained")
for label, controller in controllers.items():
    results[label] = result = casatens.simulate(model, times, pushed, controller)
    errors = result.positions - tbar.nodes.positions
    rate = 1e3 * (errors**2).sum(axis=(1, 2)) + effort * ((result.inputs - model.u0) ** 2).sum(1)
    costs[label] = dt * rate.sum()
    axes[0].plot(times, errors[:, 2, 0], label=f"{label}, cost {costs[label]:.0f}")
    axes[1].step(times, result.signal("s3"), where="post")
    axes[2].plot(times, dt * rate.cumsum())
axes[0].set(ylabel="change of n3_x (m)")
axes[0].legend()
axes[1].set(ylabel="s3 (N/m)")
axes[2].set(xlabel="time (s)", ylabel="cost so far")
figure.savefig("mpc_tight_bounds.png")
