"""A spine of rigid vertebrae is bent by four cables that run over pulleys on each of them."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CubicSpline

import casatens

arms = {"e": (0.1, 0, 0.07), "w": (-0.1, 0, 0.07), "n": (0, 0.1, -0.07), "s": (0, -0.1, -0.07)}
nodes, bodies, strings = {}, {}, {}
for k, (side, arm) in itertools.product(range(4), arms.items()):
    nodes[f"{side}{k}"] = {"position": np.add(arm, [0, 0, 0.1 * k]), "fixed": "" if k else "xyz"}
for k in 1, 2, 3:  # each vertebra hangs from the upper arms of the one below it
    bodies[f"v{k}"] = {"nodes": [f"{side}{k}" for side in arms], "mass": 0.2, "inertia": [1e-3] * 3}
    for upper, lower in itertools.product("ew", "ns"):
        ends = [f"{upper}{k - 1}", f"{lower}{k}"]
        strings[f"{upper}{lower}{k}"] = {"nodes": ends, "stiffness": 5e3, "damping": 20}
    for side in arms:
        ends = [f"{side}{k - 1}", f"{side}{k}"]
        strings[f"disc_{side}{k}"] = {"nodes": ends, "stiffness": 400, "damping": 5}
winch = {"stiffness": 2e4, "damping": 20, "response_time": 0.1}
for side in arms:
    strings[side] = {"nodes": [f"{side}0", f"{side}3"], "via": [f"{side}1", f"{side}2"], **winch}
drawing = {"name": "spine", "nodes": nodes, "bodies": bodies, "strings": strings}
spine = casatens.prestress(casatens.from_dict(drawing), min_force_density=150)

# The rest lengths that hold the top at nine places, and a sway that runs through them.
model = casatens.Model(spine, control="rest_length", actuated=list(arms))
places = np.linspace(-0.06, 0.06, 9)
lengths = CubicSpline(places, [casatens.trim(model, {"n3_x": x}).u for x in places])
times = np.linspace(0, 4, 201)
sway = CubicSpline([0, 1, 3, 4], [0, 0.06, -0.06, 0], bc_type="clamped")
result = casatens.simulate(
    model, times, controller=lambda t, x: lengths(sway(t)), dt=0.02, tol=1e-6
)

figure, axes = plt.subplots(1, 3, figsize=(11, 4.2), layout="constrained")
for ax, t in zip(axes, (1.2, 3), strict=False):
    view = casatens.plot_structure(result, ax, t=t)
    view.view_init(elev=8, azim=-80)
    view.set_yticks([0])
axes[2].plot(times, result.tensions[:, -4:], label=[f"cable {side}" for side in arms])
axes[2].set(xlabel="Time (s)", ylabel="Tension (N)")
axes[2].legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
figure.savefig("spine.png")
