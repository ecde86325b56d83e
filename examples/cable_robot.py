"""MPC on eight winches leads a payload round a circle, with every cable between 20 and 500 N.

It measures only the cables' lengths, with noise and a delay, and the payload is 20 % too heavy.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import casatens
from casatens.controllers import NMPC

nodes, cables = {"p": {"position": [0, 0, 1.5], "mass": 10}}, {}
for k, corner in enumerate(itertools.product((-2, 2), (-1.5, 1.5), (0, 3))):
    nodes[f"a{k}"] = {"position": list(corner), "fixed": "xyz"}
    cables[f"c{k}"] = {"nodes": [f"a{k}", "p"], "stiffness": 1e5, "damping": 50}
robot = casatens.from_dict({"nodes": nodes, "strings": cables})
robot = casatens.prestress(robot, min_force_density=30)


def angle(t):
    """One turn in 4 s that starts and ends at rest."""
    return np.pi * (1 - np.cos(np.pi * np.clip(t / 4, 0, 1)))


path = {"p_x": lambda t: 0.5 * (np.cos(angle(t)) - 1), "p_y": lambda t: 0.5 * np.sin(angle(t))}
lengths, tensions = ([f"{name}_{kind}" for name in cables] for kind in ("length", "tension"))
dt = 0.02
mpc = NMPC(
    casatens.Model(robot, control="winch_speed"),
    weights=dict.fromkeys(["p_x", "p_y", "p_z"], 1e6) | dict.fromkeys(tensions, 1e-4),
    effort=1.0,
    dt=dt,
    horizon=10,
    reference=path,
    limits=dict.fromkeys(tensions, (20, 500)),
    measurements=lengths,
    noise=2e-4 * dt**0.5,
    disturbances=["p_fz"],
    delay=0.01,
)

plant = casatens.Model(robot.change("p", mass=12), control="winch_speed")
times, sensors = np.linspace(0, 4.5, 901), {"noise": dict.fromkeys(lengths, 2e-4), "seed": 0}
result = casatens.simulate(plant, times, controller=mpc, delay=0.01, tol=1e-7, **sensors)
wanted = np.column_stack([path["p_x"](times), path["p_y"](times), np.full(len(times), 1.5)])
miss = np.linalg.norm(result.positions[:, 0] - wanted, axis=1)

figure = plt.figure(figsize=(9.5, 4.2), layout="constrained")
axes = figure.subplot_mosaic("ab;ac", per_subplot_kw={"a": {"projection": "3d"}})
casatens.plot_structure(result, axes["a"], t=1.6)
axes["a"].plot(*wanted.T, "k:")
axes["b"].plot(times, 1e3 * miss)
axes["b"].set(ylabel="error (mm)")
axes["c"].plot(times, result.tensions, linewidth=0.7)
axes["c"].axhspan(20, 500, color="0.93", zorder=0)
axes["c"].set(xlabel="time (s)", ylabel="tensions (N)")
figure.savefig("cable_robot.png")
