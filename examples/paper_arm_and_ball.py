"""The arm and the ball for 20 s, under loads of 300 sin(t) N."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

signals = {
    "arm": (["n5_z", "n8_z", "n10_z"], ["n4_x", "n7_x", "n12_x", "n14_x"]),
    "ball": (["n4_x", "n7_y", "n8_z"], ["n13_x", "n13_y", "n13_z"]),
}
figure = plt.figure(figsize=(12, 11), layout="constrained")
results = {}
for name, half in zip(signals, figure.subfigures(2), strict=True):
    model = casatens.Model(casatens.load(name))
    results[name] = result = casatens.simulate(model, np.linspace(0, 20, 4001))
    travel = np.linalg.norm(result.positions - result.positions[0], axis=2).max()
    print(f"{name}: nodes move up to {travel:.2f} m, with {result.stats.switches} slack switches")
    print(f"  bar length {abs(result.length_error).max():.1e} m")
    print(f"  energy     {abs(result.energy_error).max():.1e} J")

    axes = half.subplot_mosaic("AB;AC;AD")
    casatens.plot_structure(result, axes["A"], t=np.pi / 2)
    casatens.plot_motion(result, axes["B"], signals=signals[name][0]).set_xlabel("")
    casatens.plot_motion(result, axes["C"], signals=signals[name][1]).set_xlabel("")
    casatens.plot_errors(result, axes["D"])
figure.savefig("paper_arm_and_ball.png")
