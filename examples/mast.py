"""A mast of 2.4 m sways in gusts. Three small winches calm it, from accelerometers at its tip."""

import matplotlib.pyplot as plt
import numpy as np

import casatens
from casatens.controllers import LQR, HInfinity

tube = {"radius": 0.01, "inner_radius": 0.009, "density": 1600}
parts = {"bars": tube, "strings": {"stiffness": 2e5, "damping": 20}}
mast = casatens.tower(4, radius=0.25, height=0.6, prestress=500, defaults=parts)
mast = mast.change(["n13", "n14", "n15"], mass=1.0).with_gravity([0, 0, -9.81])
winches = ["s13", "s14", "s15"]
mast = casatens.prestress(mast, 300).change(winches, response_time=0.02, max_speed=0.1)
model = casatens.Model(mast, control="rest_length", actuated=winches)

weights = {"n13_x": 1e6, "n13_y": 1e6}  # 1 mm at the tip costs as much as 0.3 mm at a winch
sensing = {"measurements": ["n13_ax", "n13_ay"], "disturbances": ["n13_fx", "n13_fy"], "dt": 0.005}
controllers = {
    "passive": None,
    "LQG": LQR(model, weights, effort=1e7, noise=0.02 * 0.005**0.5, **sensing),  # a density
    "H∞": HInfinity(model, weights, effort=1e7, noise=0.02, **sensing),
}

gusts = {"type": "table", "times": np.arange(41) / 20}
gusts["values"] = np.pad(np.random.default_rng(1).normal(size=39), 1)
windy = mast.with_loads([{"node": "n13", "force": [3, 1, 0], "signal": gusts}])
plant, times = casatens.Model(windy, "rest_length", winches), np.linspace(0, 3, 601)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4), width_ratios=[1, 2], layout="constrained"
)
results = {}
for name, controller in controllers.items():
    hardware = {"noise": 0.02, "seed": 0, "delay": 0.002} if controller else {}
    results[name] = run = casatens.simulate(plant, times, None, controller, tol=1e-6, **hardware)
    right.plot(times, 1e3 * (run.signal("n13_x") - run.signal("n13_x")[0]), label=name)
right.set(xlabel="time (s)", ylabel="sway of the tip (mm)")
right.legend()
casatens.plot_structure(mast, left)
figure.savefig("mast.png", dpi=110)
