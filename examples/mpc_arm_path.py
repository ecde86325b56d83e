"""MPC moves the tip of the paper's arm round an ellipse, reading the path ahead."""

import matplotlib.pyplot as plt
import numpy as np

import casatens
from casatens.controllers import NMPC

arm = casatens.prestress(casatens.load("arm").with_loads([]), min_force_density=20)
model = casatens.Model(arm, control="force_density")
x, _, z = arm.nodes.positions[arm.nodes.names.index("n10")]
period = 3.0


def angle(t):
    """One turn that starts and ends at rest."""
    return np.pi * (1 - np.cos(np.pi * np.clip(t / period, 0, 1)))


path = {
    "n10_x": lambda t: x - 0.15 * (1 - np.cos(angle(t))),
    "n10_z": lambda t: z + 0.3 * np.sin(angle(t)),
}
# Light weights on all velocities keep the other nodes calm.
weights = dict.fromkeys(model.state_names[len(model.x0) // 2 :], 10.0) | dict.fromkeys(path, 1e6)
mpc = NMPC(model, weights, effort=1e-2, dt=0.025, horizon=12, bounds=(1, 2000), reference=path)

times = np.linspace(0, period, 121)
result = casatens.simulate(model, times, controller=mpc)
miss = np.hypot(*(result.signal(name) - wanted(times) for name, wanted in path.items()))

figure, axes = plt.subplots(2, 1, figsize=(7, 5.5), height_ratios=[2, 1], layout="constrained")
casatens.plot_structure(result, axes[0], t=0.35 * period)
axes[0].plot(path["n10_x"](times), path["n10_z"](times), "k:")
axes[1].plot(times, 1e3 * miss)
axes[1].set(xlabel="time (s)", ylabel="error (mm)")
figure.savefig("mpc_arm_path.png")
