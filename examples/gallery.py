"""The README's picture: a six-bar robot that lands, an arm under load, and a mode of a tower."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

thrown = casatens.load("sixbar").moved([0, 0, 0.9]).turned("x", 0.3)
thrown = thrown.with_state(velocities=np.tile([2.0, 1.0, 0], (12, 1)))
robot, arm = (
    casatens.simulate(casatens.Model(structure), np.linspace(0, 1.5, 751), tol=1e-8)
    for structure in (thrown, casatens.load("arm"))
)
modes = casatens.modes(casatens.tower(4))

figure, axes = plt.subplot_mosaic(
    "ABC;DEE", figsize=(11, 5.8), height_ratios=(3.4, 1), layout="constrained"
)
shapes = {
    "A six-bar robot, thrown": casatens.plot_structure(robot, axes["A"]),
    "An arm, lifted at its tip": casatens.plot_structure(arm, axes["B"]),
    f"A tower's mode at {modes.frequencies[0]:.2f} Hz": casatens.plot_mode(modes, 0, axes["C"]),
}
for place, (title, ax) in enumerate(shapes.items()):
    ax.get_legend().remove()
    ax.set_axis_off()
    ax.set_title("")
    figure.text(0.2 + 0.33 * place, 0.96, title, ha="center", size=12)
    if ax.name == "3d":
        ax.set_box_aspect(ax.get_box_aspect(), zoom=1.25 if place == 0 else 1.08)
        for artist in [*ax.collections, *ax.lines]:
            artist.set(clip_on=False, in_layout=False)
figure.get_layout_engine().set(rect=(0, 0, 1, 0.95))
hardest = np.argsort(-robot.contact_forces[:, :, 2].max(axis=0))[:3]
feet = [f"{thrown.nodes.names[k]}_rz" for k in hardest]
casatens.plot_motion(robot, axes["D"], signals=feet).set_title("Feet", loc="left")
casatens.plot_errors(robot, axes["E"]).set_title("The robot's errors", loc="left")
figure.savefig("gallery.png")
