"""Plan a T-bar's move within limits on tension. MPC tracks the plan on a heavier real structure."""

import matplotlib.pyplot as plt
import numpy as np

import casatens
from casatens.controllers import NMPC, optimize_trajectory

strings = ["s2", "s3", "s4"]
tbar = casatens.load("tbar").change(strings, pretension=70.0, damping=2.0)
model = casatens.Model(tbar, control="rest_length", actuated=strings)
shape = casatens.equilibrium(tbar.change("s3", rest_length=1.2).change("s2", rest_length=3.4))

allowed = {"bounds": (1.0, 4.0), "limits": {f"{name}_tension": (50, 90) for name in strings}}
plan = optimize_trajectory(model, shape, duration=2.5, dt=0.05, **allowed)

weights = dict.fromkeys(["n3_x", "n3_z", "n4_x", "n4_z"], 1e3)
mpc = NMPC(model, weights, effort=1.0, dt=0.05, bounds=allowed["bounds"], reference=plan)
plant = casatens.Model(tbar.change(["n3", "n4"], mass=3.0), "rest_length", strings)
times = np.linspace(0, 4, 81)
blind = casatens.simulate(plant, times, controller=plan)
tracked = casatens.simulate(plant, times, controller=mpc)

figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
casatens.plot_structure(tracked, axes[0])
axes[1].plot(times, blind.signal("n3_x"), label="the plan's inputs alone")
axes[1].plot(times, tracked.signal("n3_x"), label="MPC")
axes[1].plot(plan.t, plan.positions[:, 2, 0], "k:", label="plan")
axes[1].set(xlabel="time (s)", ylabel="n3_x (m)")
axes[1].legend()
axes[2].step(plan.t, plan.tensions[:, 1:], where="post", label=strings)
axes[2].axhspan(50, 90, color="0.93")
axes[2].set(xlabel="time (s)", ylabel="planned tension (N)")
axes[2].legend()
figure.savefig("trajectory_tracking.png")
