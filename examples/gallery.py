"""The README's picture: the arm and the ball under load, and a mode of a tower."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

times = np.linspace(0, 1.5, 301)
arm, ball = (
    casatens.simulate(casatens.Model(casatens.load(name)), times, tol=1e-8)
    for name in ("arm", "ball")
)
modes = casatens.modes(casatens.tower(4))

figure, axes = plt.subplot_mosaic(
    "ABC;DEE", figsize=(11, 5.8), height_ratios=(3.4, 1), layout="constrained"
)
shapes = {
    "An arm, lifted at its tip": casatens.plot_structure(arm, axes["A"]),
    "A ball, pushed until strings go slack": casatens.plot_structure(ball, axes["B"]),
    f"A tower's mode at {modes.frequencies[0]:.2f} Hz": casatens.plot_mode(modes, 0, axes["C"]),
}
for title, ax in shapes.items():
    ax.get_legend().remove()
    ax.set_axis_off()
    ax.set_title("")
    place = ax.get_subplotspec().colspan.start
    figure.text(0.18 + 0.34 * place, 0.96, title, ha="center", size=12)
    if ax.name == "3d":
        ax.set_box_aspect(ax.get_box_aspect(), zoom=1.45 if place == 1 else 1.08)
figure.get_layout_engine().set(rect=(0, 0, 1, 0.95))
casatens.plot_motion(arm, axes["D"], signals=["n5_z", "n8_z", "n10_z"]).set_title("Arm", loc="left")
casatens.plot_errors(ball, axes["E"]).set_title("Ball", loc="left")
figure.savefig("gallery.png")
