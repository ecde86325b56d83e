"""The linear-quadratic regulator, with integral action and a Kalman observer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from casatens.errors import ControlError
from casatens.linear.derivatives import Linearization
from casatens.linear.spectrum import Group
from casatens.mechanics import Model, internals
from casatens.mechanics.arrays import frozen
from casatens.runtime.interrupts import interruptible
from casatens.simulation.feedback.linear_law import LinearLaw

from .base import LinearController
from .design import (
    design_plant,
    disturbance_sizes,
    named_signals,
    positive,
    positive_each,
    quadratic_problem,
    signal_list,
    signal_weights,
)
from .neutral import Drift, with_counted_lengths
from .observers import kalman, state_reader
from .plant import Core, Plant, tangent_plant
from .riccati import (
    Problem,
    faint_weights,
    missed_mode,
    regulate,
    require_stabilizable,
    warn_unseen,
)
from .setpoint import SetPoints


class LQR(LinearController):
    """The feedback that holds an equilibrium at the least quadratic cost, for small motions.

    The cost is the integral of ``Σ weight * deviation² + Σ effort * (u - u0)²``. The drift of a
    floating structure is left alone, and deviations are counted from the drifting shape.

    Parameters
    ----------
    model : Model
        With inputs, and in equilibrium as drawn or at `x`.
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
        The first value of the attribute `setpoint`.
    measurements : sequence of str, optional
        Estimate the state from these signals alone, with a Kalman observer (LQG).
    noise : float, sequence or dict
        For the observer: the density of the white noise on every measurement, or on each, in its
        unit times √s.
    disturbances : sequence of str or dict, optional
        The nodal forces, members or base accelerations that are disturbed, and as a dict the
        density of each one's white noise, which is otherwise 1. By default the force on every free
        coordinate. With ``"base_ax"``, positions and velocities in x are relative to the supports.
    x, u : array_like, optional
        The equilibrium to hold, such as one from `casatens.trim`. By default the shape as drawn.

    Attributes
    ----------
    model : Model
    dt : float or None
    measurements : tuple of str
        The signals that the controller reads, in the order that `from_measurements` takes them.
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
        If the inputs cannot stabilize a mode, or the measurements cannot detect one, or no
        allowed inputs can hold the set point.

    Warns
    -----
    CasatensWarning
        If the weights do not see an undamped mode. It is then damped faintly, or left alone if it
        stretches no member.
    """

    _settable = ("setpoint", "bounds")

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
        setpoint: Mapping[str, Any] | None = None,
        measurements: Iterable[str] | None = None,
        noise: Any = 1e-3,
        disturbances: Iterable[str] | Mapping[str, float] | None = None,
        x: ArrayLike | None = None,
        u: ArrayLike | None = None,
    ) -> None:
        point = design_plant(model, "LQR", x, u)
        dt = None if dt is None else positive("dt", dt)
        held = () if integral is None else tuple(named_signals(model, integral, "integral"))
        names = [name for name, w in zip(*signal_weights(model, weights), strict=True) if w]
        drift = Drift(point, [*names, *held])
        problem, unseen = _shape_problem(point, drift, weights, effort, names, held)
        sensors, sizes = _sensors(model, measurements, held), disturbance_sizes(model, disturbances)
        reported = list(dict.fromkeys([*weights, *held]))
        plant = tangent_plant(point, list(sizes), reported, sensors)

        states = drift.shape  # the columns are the regulator's states, in tangent coordinates
        if measurements is None:
            plant = plant.within(states)
            estimator = state_reader(point, states, sensors)
        else:
            plant = drift.observed(plant)
            if model.control == "winch_speed":
                plant, turn = with_counted_lengths(plant, len(model.input_names))
                turn = turn[: len(problem.A), : len(problem.A)]
                problem, states = problem.within(turn), states @ turn
            levels = positive_each(sizes, tuple(sizes), "size")
            estimator = kalman(plant, levels, positive_each(noise, sensors, "noise"), dt)
        if dt:
            problem, plant = problem.sampled(dt), plant.held(dt)

        # Rows that add the integrated signals to their integrals.
        summed = np.eye(len(sensors))[[sensors.index(name) for name in held]] * (dt or 1.0)
        if held:
            problem = _with_integrals(
                problem, plant, summed, positive_each(integral, held, "weight")
            )
            _require_holdable(problem, held)
        gain = regulate(problem, quiet=True)[1]
        drift.warn_of_idle_modes()
        if unseen:
            warn_unseen(unseen[0])
        self.gain = frozen(gain @ linalg.block_diag(states.T, np.eye(len(held))))
        core = _regulator(estimator, gain, summed, plant.D22, dt)

        law = core.law(point, sensors, list(sizes), plant.D22, dt)
        if measurements is None:
            law = replace(law, align=drift.alignment(len(sensors)))
        self._integrals = slice(len(estimator.A), len(core.A))
        settled = np.zeros((len(states) + len(gain), 0))
        if held:
            law.windup[self._integrals] += _unwinding(problem, gain, len(held))
            rest = _settled(problem, gain, len(held))
            settled = np.vstack([states @ rest[: -len(held)], -gain @ rest])
        self._set_points = SetPoints(point, held, settled)
        loop = core.closed_loop(plant), list(sizes), [*reported, *model.input_names]
        super().__init__(point, law, loop, plant.D22, bounds)
        self.setpoint = setpoint

    @property
    def setpoint(self) -> dict[str, Any]:
        """Where to hold the signals of `integral`. It may be replaced or edited at any time.

        Each value is a number or a function of time. A signal that is left out is held at its
        value in the design.
        """
        return self._setpoint

    @setpoint.setter
    def setpoint(self, setpoint: Mapping[str, Any] | None) -> None:
        setpoint = {} if setpoint is None else setpoint
        self._set_points.check(setpoint, self.bounds)
        self._setpoint = dict(setpoint)

    def reset(self) -> None:
        """Forget earlier calls. The set point stays."""
        super().reset()
        self._set_points.warned = False

    @property
    def _law(self) -> LinearLaw:
        if not self._setpoint:
            return self._design
        self._set_points.check(self._setpoint, self.bounds)
        if any(map(callable, self._setpoint.values())):
            return replace(self._design, drift_at=self._drift)
        return replace(self._design, drift=self._drift(0.0))

    def _drift(self, t: float) -> np.ndarray:
        """What the set point takes from the integrals in a second, or in a sample."""
        offsets, drift = self._set_points.offsets(self._setpoint, t), np.zeros(len(self._design.A))
        if any(map(callable, self._setpoint.values())):
            self._set_points.watch(offsets, t, self.bounds)
        drift[self._integrals] = -(self.dt or 1.0) * offsets
        return drift


def _shape_problem(
    point: Linearization,
    drift: Drift,
    weights: Any,
    effort: Any,
    names: list[str],
    held: tuple[str, ...],
) -> tuple[Problem, list[Group]]:
    """The continuous problem without the drift, and the undamped modes that its cost missed.

    Those modes get a faint weight. `names` are the signals with a weight above 0.
    """
    problem = quadratic_problem(point, weights, effort).within(drift.shape)
    drift.require_shape(names, held)
    drift.require_reach(problem.A, problem.B)
    c = point.matrices([], [*names, *held])[2] @ drift.shape
    faint = faint_weights(problem.A, problem.B * np.diag(problem.R) ** -0.5, c)
    # A winch that nothing asks to move stays where it is, which is no cause for a warning.
    unseen = [m for m, _ in faint if m.frequency or point.model.control != "winch_speed"]
    return replace(problem, Q=problem.Q + sum(rows.T @ rows for _, rows in faint)), unseen


def _sensors(model: Model, measurements: Any, held: tuple[str, ...]) -> tuple[str, ...]:
    """The signals that the controller reads."""
    if measurements is None:
        return tuple(dict.fromkeys([*model.state_names, *held]))
    sensors = signal_list(measurements, internals(model).signals.outputs, "measurements")
    for name in held:
        if name not in sensors:
            raise ControlError(f"integral action must measure {name!r}; add it to measurements")
    return sensors


def _with_integrals(
    problem: Problem, plant: Plant, summed: np.ndarray, weights: np.ndarray
) -> Problem:
    count, dt = len(summed), problem.dt
    a = linalg.block_diag(problem.A, bool(dt) * np.eye(count))
    a[-count:, :-count] = summed @ plant.C2[:, : len(problem.A)]
    return Problem(
        a,
        np.vstack([problem.B, summed @ plant.D22]),
        linalg.block_diag(problem.Q, np.diag(weights) * (dt or 1.0)),
        problem.R,
        np.vstack([problem.S, np.zeros((count, len(problem.R)))]),
        dt,
    )


def _require_holdable(problem: Problem, held: tuple[str, ...]) -> None:
    shape = slice(-len(held))
    require_stabilizable(problem.A[shape, shape], problem.B[shape], problem.dt)
    if missed_mode(problem.A, problem.B, problem.dt):
        raise ControlError(
            f"the inputs cannot set {', '.join(map(repr, held))} independently at rest, so "
            "integral action would wind up (a mode at 0 Hz); integrate fewer or other signals"
        )


def _regulator(
    estimator: Core, gain: np.ndarray, summed: np.ndarray, d22: np.ndarray, dt: float | None
) -> Core:
    """The estimator, the integrals and the gain on both."""
    by_state, by_integral = np.hsplit(-gain, [gain.shape[1] - len(summed)])
    by_state = by_state @ np.eye(by_state.shape[1], len(estimator.C))  # no gain on the drift
    return Core(
        linalg.block_diag(estimator.A, bool(dt) * np.eye(len(summed))),
        np.vstack([estimator.B, summed]),
        np.hstack([by_state @ estimator.C, by_integral]),
        by_state @ estimator.D,
        np.vstack([estimator.applied, summed @ d22]),
    )


def _closed_rates(problem: Problem, gain: np.ndarray) -> np.ndarray:
    """The closed loop's change of state in a second, by its state."""
    closed = problem.A - problem.B @ gain
    return (closed - np.eye(len(closed))) / problem.dt if problem.dt else closed


def _settled(problem: Problem, gain: np.ndarray, count: int) -> np.ndarray:
    """The state at which the loop rests, for a unit offset of each integral's set point."""
    return np.linalg.solve(_closed_rates(problem, gain), np.eye(len(problem.A))[:, -count:])


def _unwinding(problem: Problem, gain: np.ndarray, count: int) -> np.ndarray:
    """Pull the integrals back while inputs saturate, twice as fast as their own loops work."""
    closed = _closed_rates(problem, gain)
    settled = np.linalg.lstsq(closed[:-count, :-count], closed[:-count, -count:])[0]
    loops = closed[-count:, -count:] - closed[-count:, :-count] @ settled
    rate = min(2 * _radius(loops), _radius(closed))
    share = -np.expm1(-rate * problem.dt) if problem.dt else rate
    return -share * np.linalg.pinv(gain[:, -count:], rcond=1e-13)


def _radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())
