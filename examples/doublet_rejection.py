"""H∞ control of three winches rejects the paper's doublet on the T-bar with soft bars."""

import matplotlib.pyplot as plt
import numpy as np

import casatens
from casatens.controllers import HInfinity

tbar = casatens.load("tbar")
tbar = tbar.change(
    tbar.bars.names, density=960, compressible=True, youngs_modulus=1e9, poisson_ratio=0.46
)
tbar = tbar.change(tbar.strings.names, youngs_modulus=2e9, radius=1e-3, damping=100, pretension=0)
doublet = {"type": "doublet", "start": 0.5, "width": 1.0}
tbar = tbar.with_loads([{"node": "n3", "force": [0, 0, 10], "signal": doublet}])
model = casatens.Model(tbar, control="rest_length", actuated=["s2", "s3", "s4"])

robust = HInfinity(
    model,
    weights=dict.fromkeys(["n3_x", "n3_z", "n4_x", "n4_z"], 1.0),
    effort=1e-2,
    disturbances=["n3_fx", "n3_fz", "n4_fx", "n4_fz"],
    measurements=["n3_z", "n4_z"],
    noise=1e-5,
)
times = np.linspace(0, 4, 401)
passive = casatens.simulate(model, times, tol=1e-7)
active = casatens.simulate(model, times, controller=robust, tol=1e-7)

figure, (top, bottom) = plt.subplots(2, 1, figsize=(7, 5), sharex=True, layout="constrained")
for name, result in (("open loop", passive), ("H∞", active)):
    top.plot(times, 1e3 * (result.signal("n3_z") - result.signal("n3_z")[0]), label=name)
top.set(ylabel="rise of node n3 (mm)")
top.legend()
bottom.plot(times, 1e3 * (active.inputs - model.u0), label=model.input_names)
bottom.set(xlabel="time (s)", ylabel="change of rest length (mm)")
bottom.legend()
figure.savefig("doublet_rejection.png", dpi=110)
