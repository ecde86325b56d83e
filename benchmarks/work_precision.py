"""Time against error, beside MuJoCo and CasADi's own integrators. Writes speed.png."""

import json
import os
import tempfile
import time
from pathlib import Path
from unittest import mock

import casadi as ca
import matplotlib.pyplot as plt
import mujoco
import numpy as np

import casatens
from casatens.mechanics.element import Element

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
CASES = ["ball_release", "ball", "arm"]
ERRORS = 10.0 ** np.arange(-3, -10, -1)
TOLERANCES = 10.0 ** np.arange(-3, -13.1, -0.5)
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
os.environ["CASATENS_CACHE"] = tempfile.mkdtemp()  # so that a first call really compiles


def timed(run, repeats=9):
    """The least wall time of several calls, and what they return."""
    seconds = []
    while len(seconds) < repeats and sum(seconds) < 1:
        start = time.perf_counter()
        positions = run()
        seconds.append(time.perf_counter() - start)
    return min(seconds), positions


def ours(model, times, compiled):
    def prepare(tol):
        return lambda: casatens.simulate(model, times, tol=tol, compile=compiled).positions

    return prepare


def unlocated(structure, times):
    """Our compiled stepper with error control alone at the slack switches."""
    with mock.patch.object(Element, "switch", lambda self, gap, kind: gap > 0):
        model = casatens.Model(structure)
    casatens.simulate(model, times[:1], compile=True)
    return ours(model, times, True)


def casadi_integrator(model, times, plugin):
    symbols = {name: model.dae[name] for name in "tx"}
    ode = symbols | {"ode": model.ode(*symbols.values(), [], [])}
    dae = {name: model.dae[name] for name in ("t", "x", "z", "ode", "alg")}
    start = {"x0": model.x0} | ({"z0": model.z0} if plugin == "idas" else {})

    def prepare(tol):
        options = {"abstol": tol, "reltol": tol, "max_num_steps": 10**7}
        if plugin == "idas":  # the start is consistent, and IDAS's own search fails at tight tol
            rates = model.ode(0, model.x0, [], []).nonzeros()
            options |= {"suppress_algebraic": True, "calc_ic": False, "init_xdot": rates}
        problem = dae if plugin == "idas" else ode
        integrator = ca.integrator("peer", plugin, problem, 0, times, options)
        return lambda: np.array([model.positions(x) for x in integrator(**start)["xf"].full().T])

    return prepare


def mujoco_integrator(structure, times, integrator):
    with tempfile.TemporaryDirectory() as folder:
        casatens.save(structure, Path(folder, "ball.xml"))
        model = mujoco.MjModel.from_xml_path(str(Path(folder, "ball.xml")))
    model.opt.integrator = getattr(mujoco.mjtIntegrator, f"mjINT_{integrator}")
    sites, data = [model.site(name).id for name in structure.nodes.names], mujoco.MjData(model)

    def run(steps):
        model.opt.timestep = times[1] / steps
        mujoco.mj_resetData(model, data)
        positions = []
        for k in range(len(times)):
            mujoco.mj_step(model, data, steps if k else 0)
            mujoco.mj_kinematics(model, data)
            positions.append(data.site_xpos[sites])
        return np.array(positions)

    return lambda steps: lambda: run(int(steps))


def sweep(prepare, settings, exact):
    """(setting, error, seconds) for each setting, until the error is below the last target."""
    rows = []
    for setting in settings:
        try:
            seconds, positions = timed(prepare(setting))
        except RuntimeError:
            continue
        rows.append((setting, np.abs(positions - exact).max(), seconds))
        if rows[-1][1] < ERRORS[-1] or seconds > 4:
            break
    return np.array(rows)


def time_to(rows, target):
    """Interpolated between the settings either side of the target; NaN if it is never met."""
    met = np.flatnonzero(rows[:, 1] <= target)
    if not len(met) or met[0] == 0:
        return rows[0, 2] if len(met) else np.nan
    errors, seconds = np.log(rows[[met[0], met[0] - 1], 1:]).T
    return np.exp(np.interp(np.log(target), errors, seconds))


def headline(contenders, exact):
    """Each one's loosest setting that meets 1e-6 m, timed in turns so that noise hits all alike."""
    runs = {}
    for name, (prepare, settings) in contenders.items():
        setting = next(s for s in settings if np.abs(prepare(s)() - exact).max() <= 1e-6)
        runs[name] = setting, prepare(setting)
    rounds = [{name: timed(run, 1)[0] for name, (_, run) in runs.items()} for _ in range(31)]
    for name, (setting, run) in runs.items():
        seconds, peer = (np.array([r[key] for r in rounds]) for key in (name, "MuJoCo RK4"))
        print(
            f"  {name:12} setting {setting:.3g}, error {np.abs(run() - exact).max():.1e} m, "
            f"{np.median(seconds) * 1e3:.1f} ms, {np.median(peer / seconds):.1f} x MuJoCo"
        )


figure, panels = plt.subplots(1, 3, figsize=(12, 5), sharey=True, layout="constrained")
lines = {}
for case, axes in zip(CASES, panels, strict=True):
    structure = casatens.load(REFERENCE / f"{case}.json")
    expected = json.loads((REFERENCE / "expected_motion.json").read_text())[case]
    times = np.linspace(0, expected["times"][-1], 101)
    exact = casatens.simulate(casatens.Model(structure), times, tol=1e-14, compile=False).positions
    gap = np.abs(exact[::50] - expected["positions"]).max()
    print(f"\n{case}, {times[-1]:g} s; the yardstick is {gap:.0e} m from the independent answer")
    for label, compiled in [("interpreted", False), ("compiled", True), ("cached", True)]:
        start = time.perf_counter()
        model = casatens.Model(structure)
        casatens.simulate(model, times, tol=1e-6, compile=compiled)
        print(f"  first call, {label}: {time.perf_counter() - start:.2f} s")
    methods = {
        "compiled": (ours(model, times, True), TOLERANCES),
        "interpreted": (ours(model, times, False), TOLERANCES),
        **{p: (casadi_integrator(model, times, p), TOLERANCES) for p in ("erk", "cvodes", "idas")},
    }
    if structure.loads:  # MJCF has no loads that vary
        methods["compiled, switches not located"] = unlocated(structure, times), TOLERANCES
    else:
        steps = np.round(np.geomspace(20, 1280, 13))
        for name, more in [("RK4", 1), ("IMPLICITFAST", 4), ("EULER", 4)]:
            methods[f"MuJoCo {name}"] = mujoco_integrator(structure, times, name), more * steps
        fine = np.geomspace(1e-5, 1e-7, 41)
        contenders = {name: (methods[name][0], fine) for name in ("compiled", "interpreted")}
        headline(contenders | {"MuJoCo RK4": (methods["MuJoCo RK4"][0], range(140, 400, 2))}, exact)
    print(f"  {'ms to an error in m of':32}" + "".join(f"{target:8.0e}" for target in ERRORS))
    for name, (prepare, settings) in methods.items():
        rows = sweep(prepare, settings, exact)
        print(f"  {name:32}" + "".join(f"{time_to(rows, target) * 1e3:8.1f}" for target in ERRORS))
        (lines[name],) = axes.loglog(rows[:, 1], rows[:, 2], STYLES[name])
    axes.set(title=f"{case}, {times[-1]:g} s", xlabel="largest position error (m)")
    axes.set(xlim=(3e-3, 3e-10), ylim=(1e-3, 8))
    axes.grid(alpha=0.3)
panels[0].set_ylabel("wall time (s)")
labels = [f"casatens, {name}" if style[0] == "k" else name for name, style in STYLES.items()]
figure.legend(map(lines.get, STYLES), labels, loc="outside lower center", ncols=3, frameon=False)
figure.savefig("speed.png", dpi=90)
