"""What all attempts at one move share: its equations, its units and its clock."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from casatens.mechanics import internals
from casatens.mechanics.scales import member_column

from .goal import Task
from .limits import TYPICAL_MOTION
from .pointwise import Pointwise, evaluate
from .transcription import Units, unit_of

_TAKE_UP = 0.2  # the part of the duration in which a winch takes up its slack


class Clock:
    """Keeps the search within `allowed` seconds of wall time, and shows how far it has come."""

    def __init__(self, allowed: float, show: Callable[[str], None]) -> None:
        self._began, self._allowed, self._show = time.perf_counter(), allowed, show
        self._stage, self._iterations = "", 0

    def enter(self, stage: str) -> None:
        """Begin the next stage of the search, or raise `TimeoutError` if no time is left."""
        self._stage, self._iterations = stage, 0
        self.check()

    def check(self) -> None:
        """Raise `TimeoutError` if no time is left."""
        if self._is_over(self._stage):
            raise TimeoutError(
                f"the time_limit of {self._allowed:g} s, which ran out while {self._stage}"
            )

    def tick(self) -> bool:
        """Count an iteration of the solver, and tell whether it has to stop."""
        self._iterations += 1
        return self._is_over(f"{self._stage}, iteration {self._iterations}")

    def _is_over(self, doing: str) -> bool:
        used = time.perf_counter() - self._began
        limit = f" of at most {self._allowed:g}" if self._allowed < np.inf else ""
        self._show(f"Planning, {used:.0f} s{limit}: {doing}")
        return used > self._allowed


class Setting:
    """What all attempts at a task share.

    Attributes
    ----------
    pointwise : Pointwise
        Its signals are the limited ones and then those of the target.
    first : ndarray
        y at the start.
    units : Units
    held : (switches,) ndarray
        The switches that are kept on: those of winches, and of strings with a least tension.
    slack : (switches,) ndarray
        Those of the winches that start with slack.
    take_up : int
        The intervals that they have to take it up.
    project : casadi.Function
        (x, t, p) -> the nearest state that keeps the constraints.
    clock : Clock
    """

    def __init__(self, task: Task, project: ca.Function, clock: Clock) -> None:
        self.task, self.clock, model = task, clock, task.model
        self.pointwise = pointwise = Pointwise(model, [*task.limits.ranges, *task.target])
        signals, count = pointwise.rows["signal"], len(task.limits.ranges)
        self.limited = slice(signals.start, signals.start + count)
        self.aimed = slice(signals.start + count, signals.stop)
        self.goal = np.array([*task.target.values()])
        self.first = pointwise.complete(np.zeros(1), task.start[None], task.first_input[None])[0]
        lifted = pointwise.lifted[:count]
        taut = np.r_[
            pointwise.strings_of(task.limits.winches), lifted[(lifted >= 0) & (task.ranges[0] > 0)]
        ]
        self.held = pointwise.switches[taut].any(axis=0) | (pointwise.kinds == "speed")
        self.units, self.slack = self._measure(), self._find_slack()
        self.take_up = int(np.ceil(_TAKE_UP * (len(task.times) - 1))) * bool(self.slack.any())
        self.project = project
        t, x, u, p = model.ode.mx_in()
        self._slopes = ca.Function("slopes", [t, x, u, p], [ca.jacobian(model.ode(t, x, u, p), x)])

    def linearize(self, t: float, y: np.ndarray) -> np.ndarray:
        """The derivative of x' in x."""
        p, pointwise = self.task.model.p0, self.pointwise
        x = self.project(pointwise.states(y), t, p)
        return np.nan_to_num(self._slopes(t, x, pointwise.split(y)["u"], p).full())

    def rows_at(self, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The rows at one y and several times, in the mode that they imply."""
        pointwise, y = self.pointwise, np.tile(y, (len(times), 1))
        given = pointwise.given(times, pointwise.modes(y, times, times), 0)
        return evaluate(pointwise.values, y, given)

    @cached_property
    def steady(self) -> bool:
        """Whether loads and supports stay as they are for a while after the move."""
        later = self.task.duration * (1 + np.r_[-1e-9, 0.013, 0.047, 0.1, 0.2])
        rows = self.rows_at(self.first, later)[:, : self.pointwise.rows["margin"].start]
        return bool(np.ptp(rows, axis=0).max() <= 1e-6 * self.units.force)

    @property
    def can_rest(self) -> bool:
        """Whether the move must end at rest, which supports that still move do not allow."""
        return self.steady or not internals(self.task.model).equations.assembly.moving

    @property
    def stiffness_ratio(self) -> float:
        """The tension of a winch's string that is stretched by the whole move, in its `units`."""
        model = self.task.model
        if model.control == "force_density":
            return 0.0
        actuated = list(internals(model).equations.options.actuated)
        stiffness = member_column(model.structure, "stiffness")[actuated].max()
        return float(stiffness * self.units.length / self.units.force)

    def _find_slack(self) -> np.ndarray:
        model, pointwise, zero = self.task.model, self.pointwise, np.zeros(1)
        wound = [f"{name}_rest_length" in model.state_names for name in model.input_names]
        winches = pointwise.strings_of(np.flatnonzero(wound).tolist())
        slack = pointwise.switches[winches].any(axis=0) & (pointwise.kinds == "slack")
        flags = internals(model).equations.assembly.flags
        slack &= pointwise.modes(self.first[None], zero, zero)[0, flags] == 0
        return slack & (self.rows_at(self.first, zero)[0, pointwise.rows["margin"]] > 1e-9)

    def _measure(self) -> Units:
        task, model = self.task, self.task.model
        scales, duration = internals(model).equations.scales, task.duration
        gaps = np.abs(self.goal - self.rows_at(self.first, np.zeros(1))[0, self.aimed])
        kinds = np.array([unit_of(model, name) for name in task.target])
        move = gaps[kinds == "m"].max(initial=TYPICAL_MOTION * scales.length)
        pace = (2 * np.pi / duration) ** 2
        tensions = np.abs(self.pointwise.split(self.first)["tensions"])
        weight = scales.node_mass * np.linalg.norm(model.structure.gravity)
        force = max(tensions.mean(), weight) + scales.node_mass * pace * move
        inputs = {
            "rest_length": move,
            "winch_speed": move / duration,
            "force_density": (np.abs(model.u0).mean() + scales.node_mass * pace)
            * move
            / scales.length,
        }
        force = gaps[kinds == "N"].max(initial=force)
        return Units(move, duration, force, inputs[str(model.control)])
