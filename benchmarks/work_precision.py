"""Time against error, beside MuJoCo and CasADi's own integrators. Writes speed.png."""

import json
from functools import cache
from unittest import mock

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
from _peers import REFERENCE, ours, reference, seconds, theirs

import casatens
from casatens.mechanics.element import Element

CASES = ["ball_release", "ball", "arm"]
ERRORS = 10.0 ** np.arange(-3, -10, -1)
TOLERANCES = 10.0 ** np.arange(-3, -13.1, -1)
STYLES = {
    "compiled": "k.-",
    "interpreted": "k.--",
    "compiled, switches not located": "k.:",
    "erk": "C0.-",
    "cvodes": "C9.-",
    "idas": "C2.-",
    "MuJoCo RK4": "C3.-",
    "MuJoCo IMPLICITFAST": "C1.-",
    "MuJoCo EULER": "C4.-",
}
LONGEST = 1  # s; a sweep ends with a run that takes longer


def ready(run):
    run(1e-3)  # building and compiling are not timed
    return run


def unlocated(structure, times):
    """Our compiled stepper with error control alone at the slack switches."""
    with mock.patch.object(Element, "switch", lambda self, gap, kind: gap > 0):
        model = casatens.Model(structure)
    return ready(ours(model, times, compile=True))


def casadi_integrator(model, times, plugin):
    symbols = {name: model.dae[name] for name in "tx"}
    ode = symbols | {"ode": model.ode(*symbols.values(), [], [])}
    dae = {name: model.dae[name] for name in ("t", "x", "z", "ode", "alg")}
    start = {"x0": model.x0} | ({"z0": model.z0} if plugin == "idas" else {})

    @cache  # building an integrator is not timed
    def integrator(tol):
        options = {"abstol": tol, "reltol": tol, "max_num_steps": 10**7}
        if plugin == "idas":  # the start is consistent, and IDAS's own search fails at tight tol
            rates = model.ode(0, model.x0, [], []).nonzeros()
            options |= {"suppress_algebraic": True, "calc_ic": False, "init_xdot": rates}
        problem = dae if plugin == "idas" else ode
        return ca.integrator("peer", plugin, problem, 0, times, options)

    return lambda tol: np.array(
        [model.positions(x) for x in integrator(tol)(**start)["xf"].full().T]
    )


def sweep(run, settings, exact):
    """(setting, error, seconds) for each setting, until the error is below the last target."""
    rows = []
    for setting in settings:
        try:
            error = np.abs(run(setting) - exact).max()
        except RuntimeError:
            continue
        spent = [seconds(run, setting)]
        while sum(spent) < 0.05:
            spent.append(seconds(run, setting))
        rows.append((setting, error, min(spent)))
        if error < ERRORS[-1] or min(spent) > LONGEST:
            break
    return np.array(rows)


def time_to(rows, target):
    """Interpolated between the settings either side of the target; NaN if it is never met."""
    met = np.flatnonzero(rows[:, 1] <= target)
    if not len(met) or met[0] == 0:
        return rows[0, 2] if len(met) else np.nan
    errors, spent = np.log(rows[[met[0], met[0] - 1], 1:]).T
    return np.exp(np.interp(np.log(target), errors, spent))


figure, panels = plt.subplots(1, 3, figsize=(12, 5), sharey=True, layout="constrained")
lines = {}
for case, axes in zip(CASES, panels, strict=True):
    structure = reference(case)
    expected = json.loads((REFERENCE / "expected_motion.json").read_text())[case]
    times = np.linspace(0, expected["times"][-1], 101)
    model = casatens.Model(structure)
    exact = ours(model, times, compile=True)(1e-14)
    gap = np.abs(exact[::50] - expected["positions"]).max()
    print(f"\n{case}, {times[-1]:g} s; the yardstick is {gap:.0e} m from the independent answer")
    methods = {
        "compiled": (ours(model, times, compile=True), TOLERANCES),
        "interpreted": (ready(ours(model, times, compile=False)), TOLERANCES),
        **{p: (casadi_integrator(model, times, p), TOLERANCES) for p in ("erk", "cvodes", "idas")},
    }
    if structure.loads:  # MJCF has no loads that vary
        methods["compiled, switches not located"] = unlocated(structure, times), TOLERANCES
    else:
        steps = np.round(np.geomspace(20, 1280, 7))
        for name, more in [("RK4", 1), ("IMPLICITFAST", 4), ("EULER", 4)]:
            methods[f"MuJoCo {name}"] = theirs(structure, times, name), more * steps
    print(f"| `{case}`, ms to an error in m of |", *(f"{target:.0e} |" for target in ERRORS))
    print("|---" * (len(ERRORS) + 1) + "|")
    for name, (run, settings) in methods.items():
        rows = sweep(run, settings, exact)
        cells = (f"{time_to(rows, target) * 1e3:.1f} |".replace("nan", "–") for target in ERRORS)
        print(f"| {name} |", *cells)
        (lines[name],) = axes.loglog(rows[:, 1], rows[:, 2], STYLES[name])
    axes.set(title=f"{case}, {times[-1]:g} s", xlabel="largest position error (m)")
    axes.set(xlim=(3e-3, 3e-10), ylim=(5e-4, 3))
    axes.grid(alpha=0.3)
panels[0].set_ylabel("processor time (s)")
labels = [f"casatens, {name}" if style[0] == "k" else name for name, style in STYLES.items()]
figure.legend(map(lines.get, STYLES), labels, loc="outside lower center", ncols=3, frameon=False)
figure.savefig("speed.png", dpi=90)
