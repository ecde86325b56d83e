"""Trajectory optimization: inputs that take a structure from one shape to another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from casatens.errors import ControlError, unknown
from casatens.mechanics import Model, internals
from casatens.mechanics.arrays import as_array
from casatens.runtime.buffers import one_thread
from casatens.runtime.interrupts import interruptible
from casatens.sensitivity.rk4 import nearest_allowed, stage_point
from casatens.structure import Structure

from ..linear.design import positive, require_inputs
from .limits import check_limits, refuse_oversized
from .shooting import SampledLimits, Shooting, at_samples
from .trajectory import Trajectory
from .transcription import Solution, Transcription

_ARRIVAL = 1e6  # the weight of missing the target by the length of the move
_MISSED = 1e-3  # the part of the move by which the target may be missed
_SMOOTHING = 0.1  # the part of the duration below which a change of input costs more than its size
_LEAST_MOVE = 0.01  # in member lengths
_REMEDY = "allow more time, widen the bounds and limits, or choose a shape that the inputs can hold"

_ROUGH = {"ipopt.max_iter": 20, "ipopt.tol": 1e-3, "ipopt.mu_init": 1e-3}
_FINE = {
    "ipopt.max_iter": 200,
    "ipopt.tol": 1e-7,
    "ipopt.mu_init": 1e-5,
    "ipopt.warm_start_init_point": "yes",
    **{f"ipopt.warm_start_{kind}bound_push": 1e-6 for kind in ("", "slack_", "mult_")},
}


@interruptible
def optimize_trajectory(
    model: Model,
    target: Structure | Mapping[str, float] | ArrayLike,
    duration: float,
    dt: float,
    *,
    x0: ArrayLike | None = None,
    bounds: Any = None,
    rates: ArrayLike | Mapping[str, float] | None = None,
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
) -> Trajectory:
    """Plan inputs that bring a structure to rest in another shape, and hold it there.

    The plan starts at t = 0. Starting from a direct move, IPOPT minimizes the mean squares of
    u - u0, of the inputs' rates and of the nodes' speeds, each relative to what a move of this
    length and duration takes. Strings on winches stay taut.

    Parameters
    ----------
    model : Model
        With inputs.
    target : Structure, (nodes, 3) array_like or dict
        The final shape in m, or only some of its coordinates, such as ``{"n3_x": 3.0}``.
    duration : float
        In s; a whole number of `dt`.
    dt : float
        How long each input is held, in s.
    x0 : array_like, optional
        The starting state, by default `model.x0`.
    bounds, rates : optional
        On the inputs and how fast they change, as for `NMPC`.
    limits : dict, optional
        Hard bounds on signals at the sample times, such as ``{"s2_tension": (5, 200)}``.

    Returns
    -------
    Trajectory

    Raises
    ------
    ControlError
        If no plan is found. The message names what stands in the way.
    """
    require_inputs(model, "optimize_trajectory")
    duration, dt = positive("duration", duration), positive("dt", dt)
    count = round(duration / dt)
    if count < 2 or abs(count * dt - duration) > 1e-6 * dt:
        raise ControlError(
            f"the duration, {duration:g} s, must be a whole number of dt = {dt:g} s, 2 or more"
        )
    refuse_oversized(model, count)
    project = nearest_allowed(model)
    start = project(model.x0 if x0 is None else as_array("x0", x0, model.x0.shape)).full().ravel()
    if not np.isfinite(start).all():
        raise ControlError("x0 gives a rigid bar no length; start from a state near a valid one")
    index, goal = _goal(model, target)
    checked = at_samples(model, check_limits(model, dt, bounds, rates, limits))
    move = max(
        np.abs(goal - start[index]).max(), _LEAST_MOVE * internals(model).equations.scales.length
    )
    input_unit, row_units = _units(model, checked, move, duration)
    arrival = _arrival(model, checked, index, goal, _SMOOTHING * duration)
    shooting = Shooting(model, dt, count, checked)

    def solve(states: np.ndarray, inputs: np.ndarray) -> Solution:
        program = Transcription(shooting, checked, move, input_unit)
        program.limit_signals(row_units)
        # Arrival is a soft constraint, because the rigid bars make its equations redundant.
        miss = arrival(duration, duration - dt / 2, program.states[:, -1], program.inputs[:, -1])
        program.constrain(miss, np.zeros((2, miss.numel())), np.full(miss.numel(), move), _ARRIVAL)
        offsets = program.inputs - ca.repmat(checked.passive, 1, count)
        effort = ca.sumsqr(offsets) + ca.sumsqr(_SMOOTHING * count * program.changes)
        speeds = program.states[len(start) // 2 :, :] * duration / move
        cost = effort / (count * input_unit**2) + ca.sumsqr(speeds) / speeds.numel()
        program.build(cost, ca.MX(0, 1), _ROUGH, _FINE)
        return program.solve(times, states, inputs, last, np.zeros(0))

    times, last = dt * np.arange(count + 1), np.clip(model.u0, *checked.inputs)
    guess = _direct_move(project, start, index, goal, times)
    with one_thread(), np.errstate(all="ignore"):
        found = solve(guess, last + _following_lengths(model, guess[:-1]))
        while found.feasible and shooting.cover(found.inputs):
            found = solve(found.states, found.inputs)
    # Faced with a target out of reach, IPOPT may stretch the bars through the integrator's error.
    states = project.map(count + 1)(found.states.T).full().T
    plan = Trajectory(model, times, states, np.clip(found.inputs, *checked.inputs))
    miss = arrival(duration, duration - dt / 2, plan.states[-1], plan.inputs[-1]).full().ravel()
    cause = "" if found.feasible else _broken_limit(plan, checked, row_units)
    if not cause and not np.abs(miss).max() <= _MISSED * move:
        cause = _shortfall(model, index, miss, _MISSED * move)
    if cause or not found.feasible:
        cause = cause or f"IPOPT stopped ({found.failure})"
        raise ControlError(f"no trajectory was found: {cause}; {_REMEDY}")
    return plan


def _goal(model: Model, target: Any) -> tuple[list[int], np.ndarray]:
    """The entries of x that the target sets, and their values."""
    structure, names = model.structure, internals(model).signals.coordinates()
    if isinstance(target, Structure):
        if target.nodes.names != structure.nodes.names:
            raise ControlError("the target has other nodes than the model; give the same structure")
        target = target.nodes.positions
    if isinstance(target, Mapping):
        for name in target:
            if name not in names:
                raise ControlError(unknown("coordinate in the target", name, names))
        values = as_array("the target", [*target.values()], (len(target),))
        wanted = dict(zip(target, values, strict=True))
    else:
        values = as_array("the target", target, structure.nodes.positions.shape)
        wanted = dict(zip(names, values.ravel(), strict=True))
    free = {name: k for k, name in enumerate(model.state_names)}
    for name, drawn in zip(names, structure.nodes.positions.ravel(), strict=True):
        gap = abs(wanted.get(name, drawn) - drawn)
        if name not in free and gap > 1e-6 * internals(model).equations.scales.length:
            raise ControlError(f"the target moves {name}, which is fixed; leave it at {drawn:g} m")
    moving = [name for name in wanted if name in free]
    if not moving:
        raise ControlError("the target sets no free coordinate; give one, as in {'n3_x': 3.0}")
    return [free[name] for name in moving], np.array([wanted[name] for name in moving])


def _arrival(
    model: Model, limits: SampledLimits, index: list[int], goal: np.ndarray, time: float
) -> ca.Function:
    """(t, middle, x, u) -> the errors of position, velocity and acceleration, each in m."""
    (t, middle, x, u, p), point = stage_point(model, limits.winches)
    # The acceleration counts as the displacement that the fastest mode would take from it.
    frequency = max(internals(model).equations.scales.frequency, 1 / time)
    accelerations = internals(model).equations.motion(point)[0] * time / frequency
    errors = ca.vertcat(x[index, :] - goal, point.v * time, accelerations)
    errors = ca.substitute(errors, p, type(p)(ca.DM(model.p0)))
    return ca.Function("arrival", [t, middle, x, u], [errors], {"cse": True})


def _units(
    model: Model, limits: SampledLimits, move: float, duration: float
) -> tuple[float, np.ndarray]:
    """How much an input, and each row of the limits, changes in a move of `move` metres."""
    scales, count = internals(model).equations.scales, 3 * len(model.structure.nodes)
    stiffness = scales.node_mass * scales.frequency**2
    rows = move * np.array([1, scales.frequency, stiffness])
    kinds = [min(internals(model).signals.outputs[row.name] // count, 2) for row in limits.rows]
    if model.control == "rest_length":
        return move, rows[kinds]
    force_density = np.abs(model.u0).mean() + scales.node_mass * (2 * np.pi / duration) ** 2
    return force_density * move / scales.length, rows[kinds]


def _direct_move(
    project: ca.Function, start: np.ndarray, index: list[int], goal: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """States that ease towards the goal and keep the constraints, as a first guess."""
    states, size = np.tile(start, (len(times), 1)), len(start) // 2
    for k, part in enumerate((1 - np.cos(np.pi * times[1:] / times[-1])) / 2, 1):
        states[k] = states[k - 1]
        states[k, index] = start[index] + part * (goal - start[index])
        nearest = project(states[k]).full().ravel()
        states[k] = nearest if np.isfinite(nearest).all() else states[k - 1]
    states[1:, size:] = np.gradient(states[:, :size], times, axis=0)[1:]
    return states


def _following_lengths(model: Model, states: np.ndarray) -> np.ndarray:
    """The changes of rest length that keep each member's stretch through these states."""
    if model.control != "rest_length":
        return np.zeros((len(states), len(model.u0)))
    measure = internals(model).equations.numeric("length")
    lengths = np.array([measure(q)[0] for q in np.hsplit(states, 2)[0]])
    return (lengths - lengths[0])[:, list(internals(model).equations.options.actuated)]


def _broken_limit(plan: Trajectory, limits: SampledLimits, units: np.ndarray) -> str:
    """Name the limit that the last attempt breaks most, if any."""
    if not limits.rows:
        return ""
    rows = limits.function(plan.model, plan.dt).map(len(plan.inputs))
    values = rows(plan.t[None, :-1], plan.states[:-1].T, plan.inputs.T, plan.states[1:].T).full().T
    excess = np.abs(values - np.clip(values, *limits.signals)) / units
    k, worst = np.unravel_index(excess.argmax(), excess.shape)
    if not excess[k, worst] > 1e-6:
        return ""
    row = limits.rows[worst]
    return (
        f"{row.name} is {values[k, worst]:.4g} at t = {plan.t[k + row.at_end]:g} s, outside "
        f"{row.lower:g} to {row.upper:g}"
    )


def _shortfall(model: Model, index: list[int], miss: np.ndarray, allowed: float) -> str:
    """Say how the best plan fails to arrive."""
    errors, motion = np.abs(miss[: len(index)]), np.abs(miss[len(index) :])
    if errors.max() > allowed:
        name = model.state_names[index[errors.argmax()]]
        return f"the best plan misses {name} by {errors.max():.3g} m"
    name = model.state_names[motion.argmax() % (len(motion) // 2)]
    return f"the inputs cannot bring {name} to rest at the target and hold it there"
