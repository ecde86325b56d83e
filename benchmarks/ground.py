"""Five seconds of a six-bar's landing, against MuJoCo. The aim is 1 cm in no more of its time.

The two have different laws of contact, so each error is the largest distance of a node, at any
sample, from where that program's own finest setting puts it.
"""

import numpy as np
from _peers import in_turns, ours, reference, theirs

import casatens

PEER = "MuJoCo Euler, 1 ms"
structure, times = reference("drop"), np.linspace(0, 5, 101)
model = casatens.Model(structure)
compiled, plain = (ours(model, times, compile=how) for how in (True, False))
euler, implicit, rk4 = (theirs(structure, times, name) for name in ("EULER", "IMPLICITFAST", "RK4"))
contenders = {
    **{f"casatens, tol {tol:.0e}": (compiled, tol) for tol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-10)},
    "casatens, tol 1e-06, no compiler": (plain, 1e-6),
    PEER: (euler, 50),
    "MuJoCo implicitfast, 1 ms": (implicit, 50),
    "MuJoCo RK4, 1 ms": (rk4, 50),
    "MuJoCo Euler, 0.1 ms": (euler, 500),
}
finest = {"casatens": compiled(1e-13), "MuJoCo": euler(2500)}
errors = {
    name: np.linalg.norm(run(setting) - finest[name.split()[0].strip(",")], axis=2).max()
    for name, (run, setting) in contenders.items()
}
spent = in_turns(contenders, 5)
print(f"| | Error | Time | Faster than {PEER} |", "|---" * 4 + "|", sep="\n")
for name, own in spent.items():
    ratio = np.median(spent[PEER] / own)
    print(f"| {name} | {errors[name]:.1e} m | {np.median(own) * 1e3:.1f} ms | {ratio:.2f} |")
