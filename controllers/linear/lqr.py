"""The linear-quadratic regulator, with integral action and a Kalman observer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from casatens.errors import ControlError
from casatens.linear.derivatives import Linearization
from casatens.mechanics import Model, internals
from casatens.mechanics.arrays import as_array
from casatens.runtime.interrupts import interruptible

from .base import Core, LinearController, Plant, disturbance_sizes, signal_list, tangent_plant
from .design import design_plant, named_signals, positive, positive_each, quadratic_problem
from .riccati import (
    Problem,
    integrate,
    missed_mode,
    regulate,
    require_detectable,
    require_stabilizable,
)


class LQR(LinearController):
    """The feedback that holds the drawn shape at the least quadratic cost, for small motions.

    The cost is the integral of ``Σ weight * deviation² + Σ effort * (u - u0)²``.

    Parameters
    ----------
    model : Model
        With inputs, and in equilibrium as drawn.
    weights : dict
        Signals such as ``"n3_x"``, ``"n3_vx"`` or ``"s2_tension"``, and the weight of each.
    effort : float, sequence or dict
        The weight of every input, or of each.
    dt : float, optional
        A sample time in s. The input is held between samples, and the cost is the same integral.
    bounds : (lower, upper) or dict, optional
        The inputs saturate there. Each limit is None, a number or one for each input; a dict gives
        pairs by member. The design does not know of them.
    integral : dict, optional
        Signals to hold with no steady error, and the weight of each one's squared integral.
    setpoint : dict, optional
        The values at which to hold signals of `integral`, if not those of the drawn shape.
    measurements : sequence of str, optional
        Estimate the state from these signals alone, with a Kalman observer (LQG).
    noise : float, sequence or dict
        For the observer: the density of the white noise on every measurement, or on each, in its
        unit times √s.
    disturbances : sequence of str or dict, optional
        The nodal forces or members that are disturbed, and as a dict the density of each one's
        white noise, which is otherwise 1. By default the force on every free coordinate.

    Attributes
    ----------
    model : Model
    dt : float or None
    bounds : (ndarray, ndarray)
    gain : ndarray, shape (inputs, tangent states + integrals)
        ``u - u0 = -gain @ [xi, integrals]``, for the coordinates of `casatens.tangent_space`.
    system : control.StateSpace
        The controller, from the deviations of the signals that it reads to those of the inputs.
    closed_loop : control.StateSpace
        From the disturbances, in their own units, to the weighted and integrated signals and the
        inputs.

    Raises
    ------
    ControlError
        If the inputs cannot stabilize a mode, or the measurements cannot detect one.

    Warns
    -----
    CasatensWarning
        If the weights do not see an undamped mode. It is then damped faintly.
    """

    @interruptible
    def __init__(
        self,
        model: Model,
        weights: Mapping[str, float],
        effort: Any = 1.0,
        *,
        dt: float | None = None,
        bounds: Any = None,
        integral: Mapping[str, float] | None = None,
        setpoint: Mapping[str, float] | None = None,
        measurements: Iterable[str] | None = None,
        noise: Any = 1e-3,
        disturbances: Iterable[str] | Mapping[str, float] | None = None,
    ) -> None:
        point = design_plant(model, "LQR")
        dt = None if dt is None else positive("dt", dt)
        problem = quadratic_problem(point, weights, effort)
        require_stabilizable(problem.A, problem.B)
        problem = problem.sampled(dt) if dt else problem
        held = () if integral is None else tuple(named_signals(model, integral, "integral"))
        sensors = _sensors(model, measurements, held)
        sizes = disturbance_sizes(point, disturbances)
        reported = list(dict.fromkeys([*weights, *held]))
        continuous = tangent_plant(point, list(sizes), reported, sensors)
        plant = _held(continuous, dt) if dt else continuous

        if measurements is None:
            estimator = _projection(point, plant)
        else:
            levels = positive_each(sizes, tuple(sizes), "size")
            estimator = _kalman(
                continuous, plant, levels, positive_each(noise, sensors, "noise"), dt
            )
        # Rows that add the integrated signals to their integrals.
        summed = np.eye(len(sensors))[[sensors.index(name) for name in held]] * (dt or 1.0)
        if held:
            problem = _with_integrals(
                problem, plant, summed, positive_each(integral, held, "weight")
            )
            _require_holdable(problem, plant, held)
        self.gain = regulate(problem)[1]
        core = _regulator(estimator, self.gain, summed, plant.D22, dt)

        law = core.law(point, sensors, plant.D22, dt)
        if held:
            rows = slice(len(estimator.A), len(core.A))
            law.windup[rows] += _unwinding(problem, self.gain, len(held))
        if setpoint is not None:
            drift = -(dt or 1.0) * _offsets(point, setpoint, held)
            law.drift[len(estimator.A) : len(core.A)] = drift
        loop = core.closed_loop(plant), list(sizes), [*reported, *model.input_names]
        super().__init__(point, law, loop, bounds)


def _sensors(model: Model, measurements: Any, held: tuple[str, ...]) -> tuple[str, ...]:
    """The signals that the controller reads."""
    if measurements is None:
        return tuple(dict.fromkeys([*model.state_names, *held]))
    sensors = signal_list(measurements, internals(model).signals.outputs, "measurements")
    for name in held:
        if name not in sensors:
            raise ControlError(f"integral action must measure {name!r}; add it to measurements")
    return sensors


def _offsets(point: Linearization, setpoint: Any, held: tuple[str, ...]) -> np.ndarray:
    """How far each integrated signal's set point is from its value as drawn."""
    for name in named_signals(point.model, setpoint, "setpoint"):
        if name not in held:
            raise ControlError(
                f"a set point for {name!r} needs integral action; add it to integral"
            )
    drawn = point.values(held)
    wanted = [setpoint.get(name, value) for name, value in zip(held, drawn, strict=True)]
    return as_array("setpoint", wanted, drawn.shape) - drawn


def _held(plant: Plant, dt: float) -> Plant:
    """The plant from sample to sample, with w and u held."""
    b = np.hstack([plant.B1, plant.B2])
    states, inputs = b.shape
    free = Problem(plant.A, b, np.zeros((states, states)), np.zeros((inputs, inputs)), 0 * b)
    sampled = free.sampled(dt)
    b1, b2 = np.hsplit(sampled.B, [plant.B1.shape[1]])
    return replace(plant, A=sampled.A, B1=b1, B2=b2)


def _projection(point: Linearization, plant: Plant) -> Core:
    """The tangent state, from the whole state."""
    projection, (sensors, inputs) = point.space.projection, plant.D22.shape
    d = np.hstack([projection, np.zeros((len(projection), sensors - projection.shape[1]))])
    return Core(np.zeros((0, 0)), np.zeros((0, sensors)), d[:, :0], d, np.zeros((0, inputs)))


def _kalman(
    continuous: Plant, plant: Plant, levels: np.ndarray, noise: np.ndarray, dt: float | None
) -> Core:
    """The estimate of the tangent state. A sampled one uses the present sample too."""
    a, c, identity = plant.A, plant.C2, np.eye(len(plant.A))
    require_detectable(continuous.A, c)
    pushes, shocks = continuous.B1 * levels, continuous.D21 * levels
    q, r = pushes @ pushes.T, np.diag(noise**2) + shocks @ shocks.T
    if not dt:
        gain = regulate(Problem(a.T, c.T, q, r, pushes @ shocks.T), quiet=True)[1].T
        return Core(a - gain @ c, gain, identity, 0 * gain, plant.B2)
    require_detectable(a, c, dt)
    q, r = integrate(continuous.A.T, q, dt)[1], r / dt
    covariance = regulate(Problem(a.T, c.T, q, r, 0 * c.T, dt), quiet=True)[0]
    gain = np.linalg.solve(c @ covariance @ c.T + r, c @ covariance).T
    kept = identity - gain @ c
    return Core(a @ kept, a @ gain, kept, gain, plant.B2)


def _with_integrals(
    problem: Problem, plant: Plant, summed: np.ndarray, weights: np.ndarray
) -> Problem:
    count, dt = len(summed), problem.dt
    a = linalg.block_diag(problem.A, bool(dt) * np.eye(count))
    a[-count:, :-count] = summed @ plant.C2
    return Problem(
        a,
        np.vstack([problem.B, summed @ plant.D22]),
        linalg.block_diag(problem.Q, np.diag(weights) * (dt or 1.0)),
        problem.R,
        np.vstack([problem.S, np.zeros((count, len(problem.R)))]),
        dt,
    )


def _require_holdable(problem: Problem, plant: Plant, held: tuple[str, ...]) -> None:
    require_stabilizable(plant.A, plant.B2, problem.dt)
    if missed_mode(problem.A, problem.B, problem.dt):
        raise ControlError(
            f"the inputs cannot set {', '.join(map(repr, held))} independently at rest, so "
            "integral action would wind up (a mode at 0 Hz); integrate fewer or other signals"
        )


def _regulator(
    estimator: Core, gain: np.ndarray, summed: np.ndarray, d22: np.ndarray, dt: float | None
) -> Core:
    """The estimator, the integrals and the gain on both."""
    by_state, by_integral = np.hsplit(-gain, [len(estimator.C)])
    return Core(
        linalg.block_diag(estimator.A, bool(dt) * np.eye(len(summed))),
        np.vstack([estimator.B, summed]),
        np.hstack([by_state @ estimator.C, by_integral]),
        by_state @ estimator.D,
        np.vstack([estimator.applied, summed @ d22]),
    )


def _unwinding(problem: Problem, gain: np.ndarray, count: int) -> np.ndarray:
    """Pull the integrals back while inputs saturate, twice as fast as their own loops work."""
    closed = problem.A - problem.B @ gain
    closed = (closed - np.eye(len(closed))) / problem.dt if problem.dt else closed
    settled = np.linalg.lstsq(closed[:-count, :-count], closed[:-count, -count:])[0]
    loops = closed[-count:, -count:] - closed[-count:, :-count] @ settled
    rate = min(2 * _radius(loops), _radius(closed))
    share = -np.expm1(-rate * problem.dt) if problem.dt else rate
    return -share * np.linalg.pinv(gain[:, -count:], rcond=1e-13)


def _radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())
