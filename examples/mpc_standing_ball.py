"""The ball falls over under constant force densities. MPC holds it after a push."""

import matplotlib.pyplot as plt
import numpy as np

import casatens
from casatens.controllers import NMPC

ball = casatens.prestress(casatens.load("ball").with_loads([]), min_force_density=50)
model = casatens.Model(ball, control="force_density")
positions = model.state_names[: len(model.x0) // 2]
mpc = NMPC(model, dict.fromkeys(positions, 1e5), effort=1e-2, dt=0.005, bounds=(0, 2000))

# The controller's model knows nothing of the push.
push = {"node": "n7", "force": [20, 10, 0], "signal": {"type": "doublet", "width": 0.03}}
plant = casatens.Model(ball.with_loads([push]), control="force_density")
times = np.linspace(0, 0.4, 81)
falling = casatens.simulate(plant, times, tol=1e-8)
held = casatens.simulate(plant, times, controller=mpc, tol=1e-8)

figure, (motion, effort) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for label, result in {"constant force densities": falling, "MPC": held}.items():
    distance = np.linalg.norm(result.positions - ball.nodes.positions, axis=2).max(axis=1)
    motion.semilogy(times[1:], distance[1:], label=label)
motion.set(xlabel="time (s)", ylabel="largest displacement (m)")
motion.legend()
effort.step(times, held.inputs - model.u0, where="post", linewidth=0.8)
effort.set(xlabel="time (s)", ylabel="change of force density (N/m)")
figure.savefig("mpc_standing_ball.png")
