"""The problems that the tests of NMPC share: the T-bar's and the cable robot's."""

import numpy as np

from casatens import simulate

WEIGHTS = dict.fromkeys(["n3_x", "n3_z", "n4_x", "n4_z"], 1e3)
EFFORT, DT = 1e-2, 0.05
SOLVERS = ["rti", "converged"]
PAYLOAD = dict.fromkeys(["p_x", "p_y", "p_z"], 1e6)
CABLES = {f"c{k}_tension": (20, 500) for k in range(8)}


def pushed(model, speed):
    velocities = np.zeros((4, 3))
    velocities[2] = -speed, 0, speed
    return model.state(model.structure.nodes.positions, velocities)


def followed(mpc, duration, plant=None, *, checks=8, statuses=frozenset(["solved"]), **options):
    """The closed loop, looked at `checks` times in each sample. The log holds only `statuses`."""
    times = np.linspace(0, duration, checks * round(duration / mpc.dt) + 1)
    result = simulate(plant or mpc.model, times, controller=mpc, tol=1e-7, compile=False, **options)
    assert statuses is None or {step.status for step in mpc.log} <= statuses
    return result


def within(tensions, lower, upper):
    """Whether limits are kept within 2 %."""
    return 0.98 * lower <= tensions.min() and tensions.max() <= 1.02 * upper
