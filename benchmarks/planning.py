"""Time `optimize_trajectory` on structures with real cables, and check each plan on the plant.

Run it as ``python benchmarks/planning.py``, or name cases: ``python benchmarks/planning.py robot``.
Each is also planned with cables thirty times softer, which shows what stiffness costs.
"""

import sys
import time
from pathlib import Path

import numpy as np

import casatens
from casatens.controllers import optimize_trajectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from hardware import boom, cable_robot, mast

DT = 0.05
LEAN = {"n10_x": mast().nodes.positions[9, 0] + 0.2}
WINCHES = ["top0", "bot0"]
# The structure, its control and actuated strings, the target, the duration and the tensions' range.
CASES = {
    "robot": (cable_robot(), "winch_speed", None, {"p_x": 1, "p_y": 0.5, "p_z": 2}, 2, (20, 500)),
    "boom": (boom(), "winch_speed", WINCHES, {"t3_z": 0.32}, 1, None),
    "boom_held": (boom(), "rest_length", WINCHES, {"t3_z": 0.32}, 1, None),
    "mast": (mast(stiffness=1e5), "force_density", None, LEAN, 1, (20, 2000)),
    "mast_winches": (mast(stiffness=1e5), "winch_speed", None, LEAN, 1, (20, 2000)),
}


def softened(structure):
    """The same shape and tensions, on strings thirty times softer."""
    strings, forces = (
        structure.strings,
        casatens.simulate(casatens.Model(structure), [0]).tensions[0],
    )
    for name, stiffness, force in zip(strings.names, strings.stiffness, forces, strict=True):
        structure = structure.change(name, stiffness=stiffness / 30, pretension=force)
    return structure


def measure(structure, control, actuated, target, duration, allowed):
    """The processor time, the plant's error at the end, and its least and greatest tension."""
    limits = allowed and {f"{name}_tension": allowed for name in structure.strings.names}
    start = time.process_time()
    model = casatens.Model(structure, control, actuated)
    plan = optimize_trajectory(model, target, duration, DT, limits=limits)
    seconds = time.process_time() - start
    result = casatens.simulate(model, np.linspace(0, duration, 4001), controller=plan)
    error = np.linalg.norm([result.signal(name)[-1] - value for name, value in target.items()])
    return seconds, error, result.tensions.min(), result.tensions.max()


if __name__ == "__main__":
    measure(*CASES["boom"])  # loads IPOPT
    print("case             plan    end error      tensions    softer  ratio")
    for name in sys.argv[1:] or CASES:
        structure, *task = CASES[name]
        seconds, error, least, most = measure(structure, *task)
        soft = measure(softened(structure), *task)[0]
        print(
            f"{name:13}{seconds:6.1f} s{1e3 * error:10.4f} mm{least:6.0f} to {most:3.0f} N"
            f"{soft:7.1f} s{seconds / soft:7.1f}",
            flush=True,
        )
