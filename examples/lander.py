"""A lander with a payload is dropped. A batch over string stiffness finds the softest landing."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

shell = casatens.icosahedron(prestress=300, defaults={"strings": {"stiffness": 1e4, "damping": 40}})
drawing = casatens.to_dict(shell) | {"name": "lander"}
hangers = {f"h{k}": [node, "payload"] for k, node in enumerate(drawing["nodes"])}
drawing["nodes"]["payload"] = {"position": [0, 0, 0], "mass": 3, "radius": 0.08}
for name, ends in hangers.items():
    drawing["strings"][name] = {"nodes": ends, "stiffness": 1, "rest_fraction": 0.97, "damping": 15}
lander = casatens.from_dict(drawing).turned([1, -1, 0], np.arccos(3**-0.5))  # a face down
lander = lander.with_gravity([0, 0, -9.81]).moved([0, 0, 2.4]).with_ground({})

names = [f"{name}.stiffness" for name in hangers]
model = casatens.Model(lander, parameters=names)
stiffnesses, times = np.geomspace(40, 1e4, 12), np.linspace(0, 1.5, 751)
runs = casatens.simulate_batch(model, times, parameters=dict.fromkeys(names, stiffnesses), tol=1e-4)
peaks = np.array([np.linalg.norm(run.accelerations[:, -1], axis=1).max() / 9.81 for run in runs])
struck = np.array([run.contact_forces[:, -1].any() for run in runs])
softest = np.where(struck, np.inf, peaks).argmin()
print(f"Hangers of {stiffnesses[softest]:.0f} N/m land the payload at {peaks[softest]:.0f} g.")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")
left.semilogx(stiffnesses, peaks, "o-")
left.semilogx(stiffnesses[struck], peaks[struck], "o", label="the payload strikes the ground")
left.set(xlabel="Stiffness of the hangers (N/m)", ylabel="Peak acceleration of the payload (g)")
left.legend()
casatens.plot_structure(runs[softest], right, t=times[runs[softest].signal("payload_z").argmin()])
figure.savefig("lander.png")
casatens.animate(runs[softest], "lander.gif", duration=3, fps=20)
