"""The standing ball falls over under constant force densities. LQR and H∞ each hold it."""

import matplotlib.pyplot as plt
import numpy as np

import casatens
from casatens.controllers import LQR, HInfinity

ball = casatens.prestress(casatens.load("ball").with_loads([]), min_force_density=50.0)
push = {"node": "n7", "force": [20, 10, 0], "signal": {"type": "doublet", "width": 0.03}}
model = casatens.Model(ball.with_loads([push]), control="force_density")

positions = model.state_names[: len(model.x0) // 2]
weights = dict.fromkeys(positions, 1e5)
controllers = {
    "constant force densities": None,
    "LQR, whole state": LQR(model, weights, effort=1e-2),
    "H∞, positions only": HInfinity(model, weights, effort=1e-2, noise=1e-4),
}

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
results, drift = {}, {}
for name, controller in controllers.items():
    results[name] = result = casatens.simulate(
        model, np.linspace(0, 0.6, 241), controller=controller, tol=1e-8
    )
    drift[name] = np.linalg.norm(result.positions - ball.nodes.positions, axis=2).max(axis=1)
    left.semilogy(result.t[1:], drift[name][1:], label=name)
left.set(xlabel="time (s)", ylabel="largest displacement of a node (m)")
left.legend()
casatens.plot_structure(results["constant force densities"], right, t=0.16)
figure.savefig("standing_ball.png", dpi=110)
