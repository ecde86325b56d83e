"""The T-bar problem that the tests of NMPC share."""

import numpy as np

WEIGHTS = dict.fromkeys(["n3_x", "n3_z", "n4_x", "n4_z"], 1e3)
EFFORT, DT = 1e-2, 0.05
SOLVERS = ["rti", "converged"]


def pushed(model, speed):
    velocities = np.zeros((4, 3))
    velocities[2] = -speed, 0, speed
    return model.state(model.structure.nodes.positions, velocities)
