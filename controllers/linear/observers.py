"""Estimates of the tangent state: from the whole state, or from a few noisy signals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from casatens.linear.derivatives import Linearization

from .plant import Core, Plant
from .riccati import Problem, faint_weights, integrate, regulate, require_detectable


def state_reader(point: Linearization, states: np.ndarray, sensors: Sequence[str]) -> Core:
    """The parts along the columns `states`, from `sensors` that name the model's state."""
    picked = np.equal.outer(np.array(point.model.state_names), np.array(sensors))
    d = states.T @ point.space.projection @ picked
    none, inputs = np.zeros((0, len(sensors))), len(point.model.input_names)
    return Core(none[:, :0], none, d[:, :0], d, np.zeros((0, inputs)))


def kalman(plant: Plant, levels: np.ndarray, noise: np.ndarray, dt: float | None) -> Core:
    """The Kalman filter of a continuous plant. A sampled one uses the present sample too.

    `levels` and `noise` are the densities of the white disturbances and of the sensors' noise.
    """
    unknown = plant.but(plant.counted)
    reduced, identity = plant.within(unknown), np.eye(len(plant.A))
    a, c = reduced.A, reduced.C2
    require_detectable(a, c)
    pushes, shocks = reduced.B1 * levels, reduced.D21 * levels
    q, r = pushes @ pushes.T, np.diag(noise**2) + shocks @ shocks.T
    faint = faint_weights(a.T, c.T * np.diag(r) ** -0.5, reduced.B1.T)
    q = q + sum(rows.T @ rows for _, rows in faint)
    if not dt:
        gain = unknown @ regulate(Problem(a.T, c.T, q, r, pushes @ shocks.T), quiet=True)[1].T
        return Core(plant.A - gain @ plant.C2, gain, identity, 0 * gain, plant.B2)
    (step, q), r, sampled = integrate(a.T, q, dt), r / dt, plant.held(dt)
    require_detectable(step.T, c, dt)
    # What a disturbance adds to a reading at once also tells how it moves the state until the next.
    shared = unknown.T @ sampled.B1 * levels @ shocks.T / dt
    covariance, ahead = regulate(Problem(step, c.T, q, r, shared, dt), quiet=True)
    gain = unknown @ np.linalg.solve(c @ covariance @ c.T + r, c @ covariance).T
    ahead = sampled.A @ gain + unknown @ (ahead.T - step.T @ unknown.T @ gain)
    return Core(sampled.A - ahead @ plant.C2, ahead, identity - gain @ plant.C2, gain, sampled.B2)
