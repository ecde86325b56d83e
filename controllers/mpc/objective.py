"""The cost that MPC minimizes: its stages, and the tangent model's cost beyond the horizon."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from casatens.errors import ControlError
from casatens.linear.derivatives import Linearization
from casatens.mechanics import Model, internals
from casatens.structure import Load

from ..linear.design import effort_weights, quadratic_problem, signal_weights
from ..linear.riccati import Problem, missed_mode, regulate, require_stabilizable
from ..planning.limits import TYPICAL_MOTION, Limits
from .rows import Row

_LONGEST_REACH = 100  # samples
_LONGEST_SAMPLE = 5000  # rad of the slowest mode
_FAR = 0.02  # the part of the forces that is unbalanced, far from equilibrium
_BRIEFLY, _LONG = 5, 10  # how long the terminal cost lasts where it fades: samples, and horizons
_WEIGHTLESS = 1e-11  # an eigenvalue of P, relative to the largest, that counts as 0
_LEAST_EFFECT = 1e-6  # on the cost, relative to its effort, of an input that is to carry a force


@dataclass(frozen=True, eq=False)
class Objective:
    """Σ (weights · (y - y_ref)² + effort · (u - u_ref)²) + |root e|².

    e is the last state less the one that it should be. Unless a trajectory gives that, the tangent
    model estimates it in one of two ways. Under force densities, which act alike in any shape, it
    looks from the shape as drawn, by `aiming`. Rest lengths that suit one shape would overstretch
    stiff cables in another, so there it looks from the plan's last interval, by `steering`. That
    estimate is exact at any rest that meets the reference.

    The unit of cost does not depend on the user's: a motion of `TYPICAL_MOTION` costs about 1.

    Attributes
    ----------
    names : tuple of str
        The signals y.
    values : ndarray
        Those signals in the shape as drawn, at rest.
    weights, effort : ndarray
    root : (states, states) ndarray
        Of the terminal cost's matrix `P`, which rounding makes indefinite on stiff structures.
    centre, passive : ndarray
        The state and input of the tangent model.
    at_rest : bool
        Whether those are an equilibrium at all times.
    aiming : ndarray
        The map to that state less `centre`, from [y_ref - `values`, u_ref - `passive`, x' there].
    steering : ndarray or None
        The map to `root` e from [y - y_ref, u - u_ref, the change of x] in the last interval.
    carrying : (inputs, free coordinates) ndarray
        The change of the inputs that holds the signals against an extra force.
    input_curvature : ndarray
        The cost of changing one input for one sample by 1.
    input_reach, state_reach, row_reach : ndarray
        How far an input, a state or a row can be moved at a cost of 1.
    growth : float
        The factor by which the most unstable mode grows in one sample.
    """

    names: tuple[str, ...]
    values: np.ndarray
    weights: np.ndarray
    effort: np.ndarray
    root: np.ndarray
    centre: np.ndarray
    passive: np.ndarray
    at_rest: bool
    aiming: np.ndarray
    steering: np.ndarray | None
    carrying: np.ndarray
    input_curvature: np.ndarray
    input_reach: np.ndarray
    state_reach: np.ndarray
    row_reach: np.ndarray
    growth: float

    @property
    def P(self) -> np.ndarray:
        return self.root.T @ self.root


def design_objective(
    model: Model,
    weights: Any,
    effort: Any,
    dt: float,
    horizon: int,
    limits: Limits,
    rows: list[Row],
) -> Objective:
    """Linearize about the shape as drawn, which need not be an equilibrium, with winches taut."""
    names, signal_weight = signal_weights(model, weights)
    signal_weight, input_weight = dt * signal_weight, dt * effort_weights(model, effort)
    equations, structure = internals(model).equations, model.structure
    plant = Linearization(model, x=limits.rest, u=limits.passive)
    if not (equations.size and len(plant.space.projection)):
        raise ControlError("NMPC has nothing to steer: no node can move; free some")
    sampled, forcing = _sampled(quadratic_problem(plant, weights, effort), dt)
    growth = float(np.abs(np.linalg.eigvals(sampled.A)).max())
    pose = plant.pose
    far = not pose.balanced and pose.unbalanced.max() > _FAR * pose.carried.max()
    fading = _fading(plant, sampled, growth, horizon, far)
    problem = replace(sampled, A=fading * sampled.A, B=fading * sampled.B)
    p, gain = regulate(problem, quiet=True)
    closed = fading * (problem.A - problem.B @ gain)

    # The slope obeys  s = closedᵀ (s + P drift) - (C - D K)ᵀ W (y_ref - y) + Kᵀ R (u_ref - u).
    pushes = np.array(internals(model).signals.coordinates("f"))[equations.free].tolist()
    _, b, c, d = plant.matrices([*model.input_names, *pushes], names)
    m, projection = len(model.u0), plant.space.projection
    terms = [-(c - d[:, :m] @ gain).T * signal_weight, gain.T * input_weight, closed.T @ p]
    by_signal, by_input, by_drift = (np.linalg.solve(np.eye(len(p)) - closed.T, t) for t in terms)

    # The cost to go from x is least at a distance of P⁺ s.
    root, inverse = _roots(p)
    slope = np.hstack([by_signal, by_input, by_drift @ forcing @ projection])
    aiming = -plant.space.basis @ inverse.T @ (inverse @ slope)
    steering = inverse @ np.hstack([-by_signal, -by_input, (by_drift + p) @ projection])
    rows_of_root = np.eye(len(model.x0), len(root))

    # At rest under a force, the inputs that the feedback settles on must be their own reference.
    curvature, drift = problem.R + problem.B.T @ p @ problem.B, forcing @ b[:, m:]
    ahead = np.hstack([by_input, (by_drift + p) @ drift])
    steady = np.linalg.solve(
        curvature, np.eye(m, ahead.shape[1]) * input_weight[:, None] - fading * problem.B.T @ ahead
    )
    pushed = fading * (sampled.B @ steady + np.hstack([0 * sampled.B, drift]))
    steady -= gain @ np.linalg.solve(np.eye(len(p)) - closed / fading, pushed)
    carrying = np.linalg.solve((1 + _LEAST_EFFECT) * np.eye(m) - steady[:, :m], steady[:, m:])

    inputs, states, reach = _reach(plant, problem, gain, curvature, horizon, rows)
    unit = (TYPICAL_MOTION * equations.scales.length / states[0]) ** 2
    steered = not far and model.control != "force_density"
    constant = all(isinstance(load, Load) and load.signal is None for load in structure.loads)
    return Objective(
        names=names,
        values=plant.values(names),
        weights=signal_weight / unit,
        effort=input_weight / unit,
        root=rows_of_root @ root @ projection / np.sqrt(unit),
        centre=limits.rest,
        passive=limits.passive,
        at_rest=bool(plant.pose.balanced and constant and not structure.motions),
        aiming=aiming,
        steering=rows_of_root @ steering / np.sqrt(unit) if steered else None,
        carrying=carrying * (model.control != "winch_speed"),
        input_curvature=np.diag(curvature) / unit,
        input_reach=inputs * np.sqrt(unit),
        state_reach=states * np.sqrt(unit),
        row_reach=reach * np.sqrt(unit),
        growth=growth,
    )


def _roots(p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L and M with LᵀL = P, MᵀM = P⁺ and L Mᵀ = I, without the directions that cost nothing."""
    scale = np.sqrt(np.where(np.diag(p) > 0, np.diag(p), 1.0))
    sizes, axes = np.linalg.eigh(p / np.outer(scale, scale))
    kept = sizes > _WEIGHTLESS * max(sizes.max(), 0)
    roots, axes = np.sqrt(sizes[kept, None]), axes.T[kept]
    return roots * axes * scale, axes / roots / scale


def _sampled(rates: Problem, dt: float) -> tuple[Problem, np.ndarray]:
    """The problem with MPC's stage cost, and the response in one sample to a constant x'."""
    size, speeds = len(rates.A), np.abs(np.linalg.eigvals(rates.A))
    slowest = min(speeds[speeds > 1e-6 * speeds.max()], default=0.0)
    if slowest * dt > _LONGEST_SAMPLE:
        raise ControlError(
            f"even the slowest mode, at {slowest / (2 * np.pi):.3g} Hz, turns through "
            f"{slowest * dt:.3g} rad in dt = {dt:g} s; shorten dt"
        )
    forced = Problem(rates.A, np.eye(size), *(np.zeros((size, size)),) * 3).sampled(dt)
    costs = {name: dt * getattr(rates, name) for name in "QRS"}
    return replace(forced, B=forced.B @ rates.B, **costs), forced.B


def _fading(
    plant: Linearization, problem: Problem, growth: float, horizon: int, far: bool
) -> float:
    """The factor by which motion counts less with each sample beyond the horizon.

    It keeps the cost finite where a mode drifts whatever the inputs do, as in a free structure.
    Far from equilibrium the linear model soon misleads, so there it counts only briefly.
    """
    pose, mode = plant.pose, missed_mode(problem.A, problem.B, problem.dt)
    if mode and pose.balanced and (mode.frequency or mode.grows):
        require_stabilizable(problem.A, problem.B, problem.dt)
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
    rows: list[Row],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far a cost of 1 moves each input, the loosest position and velocity, and each row."""
    model = plant.model
    direct, closed = np.linalg.inv(curvature), problem.A - problem.B @ gain
    spread = np.zeros_like(closed)
    for _ in range(min(horizon, _LONGEST_REACH)):
        spread = closed @ spread @ closed.T + problem.B @ direct @ problem.B.T

    def reach(c: np.ndarray, d: np.ndarray) -> np.ndarray:
        c = c - d @ gain
        return np.sqrt(np.abs(((c @ spread) * c).sum(axis=1) + ((d @ direct) * d).sum(axis=1)))

    table, equations = internals(model).signals.outputs, internals(model).equations
    wanted = [table.locate(row.name)[0] for row in rows]
    moved: dict[str, float] = {}
    loosest = {}
    for kind in dict.fromkeys(["position", "velocity", *wanted]):
        names = table.of_kind(kind)
        own = reach(*plant.matrices(model.input_names, names)[2:])
        loosest[kind] = own.max() or 1.0
        # A signal that no input moves in this shape, to first order, may well move in another.
        moved |= dict(zip(names, np.maximum(own, 0.03 * loosest[kind]), strict=True))
    states = np.repeat(
        [loosest["position"], loosest["velocity"], np.inf],
        [equations.size] * 2 + [equations.states],
    )
    per_time = [1 / problem.dt if row.source == "speed" and problem.dt else 1 for row in rows]
    limited = np.array([moved[row.name] for row in rows]) * per_time
    return reach(np.zeros(gain.shape), np.eye(len(gain))), states, limited
