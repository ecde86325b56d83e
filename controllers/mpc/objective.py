"""The cost that MPC minimizes: its stages, and the tangent model's cost beyond the horizon."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from casatens.errors import ControlError
from casatens.linear.derivatives import Linearization
from casatens.mechanics import Model, internals

from ..linear.design import effort_weights, quadratic_problem, signal_weights
from ..linear.riccati import Problem, missed_mode, regulate, require_stabilizable
from ..planning.limits import Limits

TYPICAL_MOTION = 0.01  # in member lengths; the cost is scaled so that this motion costs about 1
_LONGEST_REACH = 100  # samples
_FAR = 0.02  # the part of the forces that is unbalanced, far from equilibrium
_BRIEFLY, _LONG = 5, 10  # how long the terminal cost lasts where it fades: samples, and horizons


@dataclass(frozen=True, eq=False)
class Objective:
    """Σ (weights · (y - y_ref)² + effort · (u - u_ref)²) + eᵀP e + 2 slope · e,  e = x_N - centre.

    Attributes
    ----------
    names : tuple of str
        The signals y.
    values : ndarray
        Those signals in the shape as drawn, at rest.
    weights, effort, P : ndarray
        In a unit of cost that does not depend on the user's.
    centre, passive : ndarray
        The state and input of the tangent model.
    slopes : ndarray
        The map from [y_ref - values, u_ref - passive, x' at the centre] to the slope.
    input_curvature : ndarray
        The cost of changing one input for one sample by 1.
    input_reach, state_reach, signal_reach : ndarray
        How far an input, a state or a row of the limits, can be moved at a cost of 1.
    growth : float
        The factor by which the most unstable mode grows in one sample.
    """

    names: tuple[str, ...]
    values: np.ndarray
    weights: np.ndarray
    effort: np.ndarray
    P: np.ndarray
    centre: np.ndarray
    passive: np.ndarray
    slopes: np.ndarray
    input_curvature: np.ndarray
    input_reach: np.ndarray
    state_reach: np.ndarray
    signal_reach: np.ndarray
    growth: float


def design_objective(
    model: Model, weights: Any, effort: Any, dt: float, horizon: int, limits: Limits
) -> Objective:
    """Linearize about the shape as drawn, which need not be an equilibrium, with winches taut."""
    names, signal_weight = signal_weights(model, weights)
    signal_weight, input_weight = dt * signal_weight, dt * effort_weights(model, effort)
    centre = model.x0 * np.repeat([1, 0], len(model.x0) // 2)
    plant = Linearization(model, x=centre, u=limits.passive)
    if not (len(centre) and len(plant.space.projection)):
        raise ControlError("NMPC has nothing to steer: no node can move; free some")
    problem, forcing = _sampled(quadratic_problem(plant, weights, effort), dt)
    growth = float(np.abs(np.linalg.eigvals(problem.A)).max())
    fading = _fading(plant, problem, growth, horizon)
    problem = replace(problem, A=fading * problem.A, B=fading * problem.B)
    p, gain = regulate(problem, quiet=True)
    closed = problem.A - problem.B @ gain

    # The slope obeys  s = closedᵀ (s + P drift) - (C - D K)ᵀ W (y_ref - y) + Kᵀ R (u_ref - u).
    _, _, c, d = plant.matrices(model.input_names, names)
    by_signal, by_input = -(c - d @ gain).T * signal_weight, gain.T * input_weight
    by_rate = closed.T @ p @ (fading * forcing) @ plant.space.projection
    terms = np.column_stack([by_signal, by_input, by_rate])
    slopes = plant.space.projection.T @ np.linalg.solve(np.eye(len(p)) - closed.T, terms)

    curvature = problem.R + problem.B.T @ p @ problem.B
    inputs, states, signals = _reach(plant, problem, gain, curvature, horizon, limits)
    unit = (TYPICAL_MOTION * internals(model).equations.scales.length / states[0]) ** 2
    return Objective(
        names=names,
        values=plant.values(names),
        weights=signal_weight / unit,
        effort=input_weight / unit,
        P=plant.space.projection.T @ p @ plant.space.projection / unit,
        centre=centre,
        passive=limits.passive,
        slopes=slopes / unit,
        input_curvature=np.diag(curvature) / unit,
        input_reach=inputs * np.sqrt(unit),
        state_reach=states * np.sqrt(unit),
        signal_reach=signals * np.sqrt(unit),
        growth=growth,
    )


def _sampled(rates: Problem, dt: float) -> tuple[Problem, np.ndarray]:
    """The problem with MPC's stage cost, and the response in one sample to a constant x'."""
    size = len(rates.A)
    forced = Problem(rates.A, np.eye(size), *(np.zeros((size, size)),) * 3).sampled(dt)
    costs = {name: dt * getattr(rates, name) for name in "QRS"}
    return replace(forced, B=forced.B @ rates.B, **costs), forced.B


def _fading(plant: Linearization, problem: Problem, growth: float, horizon: int) -> float:
    """The factor by which motion counts less with each sample beyond the horizon.

    It keeps the cost finite where a mode drifts whatever the inputs do, as in a free structure.
    Far from equilibrium the linear model soon misleads, so there it counts only briefly.
    """
    pose, mode = plant.pose, missed_mode(problem.A, problem.B, problem.dt)
    if mode and pose.balanced and (mode.frequency or mode.grows):
        require_stabilizable(problem.A, problem.B, problem.dt)
    far = not pose.balanced and pose.unbalanced.max() > _FAR * pose.carried.max()
    if not (mode or far):
        return 1.0
    fading = np.exp(-1 / (_BRIEFLY if far else _LONG * horizon))
    return fading / max(growth, 1.0) if mode else fading


def _reach(
    plant: Linearization,
    problem: Problem,
    gain: np.ndarray,
    curvature: np.ndarray,
    horizon: int,
    limits: Limits,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far a cost of 1 moves each input, the loosest states, and each row of the limits."""
    model = plant.model
    direct, closed = np.linalg.inv(curvature), problem.A - problem.B @ gain
    spread = np.zeros_like(closed)
    for _ in range(min(horizon, _LONGEST_REACH)):
        spread = closed @ spread @ closed.T + problem.B @ direct @ problem.B.T

    def reach(c: np.ndarray, d: np.ndarray) -> np.ndarray:
        c = c - d @ gain
        return np.sqrt(np.abs(((c @ spread) * c).sum(axis=1) + ((d @ direct) * d).sum(axis=1)))

    places = internals(model).signals.outputs
    names = [name for kind in ("position", "velocity", "tension") for name in places.of_kind(kind)]
    every = reach(*plant.matrices(model.input_names, names)[2:])
    kinds = np.split(every, np.array([3, 6]) * len(model.structure.nodes))
    # A signal that no input moves in this shape, to first order, may well move in another.
    every = np.concatenate([np.maximum(kind, 0.03 * kind.max() or 1.0) for kind in kinds])
    inputs = reach(np.zeros(gain.shape), np.eye(len(gain)))
    states = np.repeat([kind.max() or 1.0 for kind in kinds[:2]], len(model.x0) // 2)
    return inputs, states, every[[places[row.name] for row in limits.rows]]
