"""HDPE against aluminium bars in the T-bar: mass, norms, a doublet of 10 N, and compliance."""

import matplotlib.pyplot as plt
import numpy as np

import casatens

materials = {
    "HDPE": {"density": 960, "youngs_modulus": 1e9, "poisson_ratio": 0.46},
    "aluminium": {"density": 2700, "youngs_modulus": 68e9, "poisson_ratio": 0.3},
}
nylon = {"youngs_modulus": 2e9, "radius": 0.001, "damping": 100, "rest_fraction": 1}
doublet = {"type": "doublet", "start": 0.5, "width": 1}
tbar = casatens.load("tbar").with_loads([{"node": "n3", "force": [0, 0, 10], "signal": doublet}])
tbar = tbar.change(tbar.strings.names, **nylon)
times = np.linspace(0, 10, 2001)
input_norm = 10 * np.sqrt(2 * doublet["width"])

figure, axes = plt.subplot_mosaic("AAC;BBC", figsize=(11, 4.8), layout="constrained")
table = {}
for k, (name, material) in enumerate(materials.items()):
    structure = tbar.change(tbar.bars.names, compressible=True, **material)
    model = casatens.Model(structure)
    norms = casatens.norms(casatens.linearize(model))  # every free force to every free position
    run = casatens.simulate(model, times)
    y = run.positions - run.positions[0]
    table[name] = row = {
        "mass": casatens.check(structure).mass,
        "H2": norms.h2,
        "Hinf": norms.hinf,
        "peak ratio": abs(y).max() / input_norm,
        "energy ratio": np.sqrt(np.trapezoid((y**2).sum(axis=(1, 2)), times)) / input_norm,
        "compliance": 1 / casatens.stiffness(structure).eigenvalues,
    }
    print(name, *(f"  {key}: {value}" for key, value in row.items()), run.stats, sep="\n")
    for ax, node in [(axes["A"], 2), (axes["B"], 3)]:
        ax.plot(times, 1e3 * y[:, node, 2], label=name)
        ax.set(xlabel="Time (s)", ylabel=f"n{node + 1} along z (mm)", xlim=(0, 10))
    axes["C"].bar(np.arange(4) + 0.8 + 0.4 * k, row["compliance"], 0.4, log=True)

axes["A"].legend()
axes["C"].set(xlabel="Eigenvalue", ylabel="Compliance (m/N)", xticks=[1, 2, 3, 4])
figure.savefig("paper_materials.png")
