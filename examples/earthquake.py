"""A steel tower of 12 m carries 1.5 t through an earthquake, with and without active damping."""

import matplotlib.pyplot as plt
import numpy as np

import casatens
from casatens.controllers import HInfinity

tube = {"radius": 0.06, "inner_radius": 0.055, "density": 7850}
parts = {"bars": tube, "strings": {"stiffness": 4e6, "damping": 4e3}}
tower = casatens.tower(3, radius=2, height=4, prestress=5e4, defaults=parts)
tower = tower.change(["n10", "n11", "n12"], mass=500).with_gravity([0, 0, -9.81])
winches = ["s13", "s14", "s15"]
tower = casatens.prestress(tower, 8e3).change(winches, response_time=0.03, max_speed=0.2)

top = ["n10_ax", "n10_ay"]
model = casatens.Model(tower, control="rest_length", actuated=winches)
isolator = HInfinity(model, dict.fromkeys(top, 1), 1e4, ["base_ax", "base_ay"], top, 0.05, dt=0.01)

# A made-up record: waves of 0.5 to 8 Hz that swell and fade, with a peak of 0.2 g.
times, rng = np.linspace(0, 8, 801), np.random.default_rng(0)
waves = np.sin(2 * np.pi * (np.outer(times, np.geomspace(0.5, 8, 60)) + rng.random(60))).sum(axis=1)
record = waves * times**2 * np.exp(-times)
record *= 0.2 * 9.81 / np.abs(record).max()
signal = {"type": "table", "times": times, "values": record}
quake = {"nodes": ["n1", "n2", "n3"], "acceleration": [1, 0, 0], "signal": signal}
plant = casatens.Model(tower.with_motions([quake]), "rest_length", winches)
passive = casatens.simulate(plant, times, tol=1e-6)
active = casatens.simulate(plant, times, controller=isolator, noise=0.01, seed=0, tol=1e-6)

figure, axes = plt.subplot_mosaic(
    "ta;ts", figsize=(10, 5), width_ratios=[1, 2], layout="constrained"
)
for name, run in (("passive", passive), ("H∞", active)):
    axes["a"].plot(times, run.signal("n10_ax") / 9.81, label=name)
    axes["s"].plot(times, run.reactions[:, :, 0].sum(axis=1) / 1e3)
axes["a"].plot(times, record / 9.81, "k", linewidth=0.5, label="ground")
axes["a"].set(ylabel="acceleration of the top (g)")
figure.legend(*axes["a"].get_legend_handles_labels(), loc="outside upper right", ncols=3)
axes["s"].set(xlabel="time (s)", ylabel="shear at the base (kN)")
casatens.plot_structure(tower, axes["t"])
figure.savefig("earthquake.png", dpi=110)
