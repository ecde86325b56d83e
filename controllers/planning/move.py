"""The optimization of a move on one mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from casatens.mechanics import internals

from .mesh import Mesh, lay_mesh
from .pointwise import evaluate
from .program import Solution
from .setting import Setting
from .transcription import LinearRows, Transcription, Units

# The weight of missing the target by the length of the move: at first, and after a near miss.
_ARRIVAL, _INSISTENT = 1e5, 1e7
_NEAR_MISS = 3e-5, 0.1  # as parts of the move
_LARGE, _LARGE_MISS = 4_000, 2e-4  # from so many unknowns on, a smaller miss is not worth a solve
_LIMIT = 1e9  # the weight of a limit in the search for a final pose
_SMOOTHING = 0.1  # the part of the duration below which a change of input costs more than its size
_STIFF = 3, 10  # the `stiffness_ratio` below which strings count as soft, and above, as stiff
_SLOW = 1e3  # how many durations the search for a final pose takes for the move
_MODE_ROUNDS = 6
_DEGREES = 10  # in which a pose that cannot be found at once is approached
_NEGLIGIBLE = 1e-9  # beside the compliance of a free mass

# A first solve brings the guess near. It starts well inside the bounds, or it would jam at them.
_ROUGH = {
    "ipopt.min_refinement_steps": 0,
    "ipopt.max_iter": 25,
    "ipopt.tol": 1e-2,
    "ipopt.mu_init": 1e-3,
    "ipopt.bound_push": 1e-2,
    "ipopt.slack_bound_push": 1e-2,
    "ipopt.acceptable_tol": 1e20,
    "ipopt.acceptable_iter": 2,
    "ipopt.acceptable_constr_viol_tol": 2e-2,
    "ipopt.acceptable_compl_inf_tol": 1e-1,
    "ipopt.acceptable_obj_change_tol": 5e-2,
}
_FINE = {
    "ipopt.min_refinement_steps": 0,
    "ipopt.max_iter": 150,
    "ipopt.tol": 1e-6,
    "ipopt.constr_viol_tol": 1e-8,
    "ipopt.mu_init": 1e-5,
    # A plan that is feasible and has stopped improving is good enough.
    "ipopt.acceptable_tol": 1e20,
    "ipopt.acceptable_iter": 4,
    "ipopt.acceptable_constr_viol_tol": 1e-7,
    "ipopt.acceptable_compl_inf_tol": 1e-5,
    "ipopt.acceptable_obj_change_tol": 1e-4,
}


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solver's result: y and the rows of `Pointwise` at each point of a mesh.

    `missed` is the error of each signal of the target, and `unrest` that of v, a and the rates of
    w at the end, in the move's units.
    """

    mesh: Mesh
    y: np.ndarray
    rows: np.ndarray
    missed: np.ndarray
    unrest: np.ndarray
    solution: Solution

    @property
    def error(self) -> float:
        """How far it is from arriving, as a part of the move."""
        worst = np.abs(np.r_[self.missed, self.unrest]).max()
        return float(worst) if self.solution.feasible and worst < np.inf else np.inf


class Move:
    """The problem on one mesh, or without a mesh, that of the final pose.

    The final pose is found as a single implicit step, so slow that inertia and dampers play no
    part. Unlike plain statics, that leaves the feet that stick where they are.

    Unless `switching`, every switch stays as it is at the start: strings stay taut and feet stuck.
    A move needs the `pose` that it is to end near.
    """

    def __init__(
        self,
        setting: Setting,
        switching: bool,
        mesh: Mesh | None = None,
        pose: Attempt | None = None,
    ) -> None:
        self._setting, self._switching, self._posing = setting, switching, mesh is None
        task, pointwise, units = setting.task, setting.pointwise, setting.units
        if mesh is None:
            slow = lay_mesh(np.array([0, _SLOW * task.duration]), 1, 1)
            end = np.full(2, task.duration)
            mesh = replace(slow, times=end, middles=end - 1e-9 * task.dt)
            inputs = units.inputs / (_SLOW if task.model.control == "winch_speed" else 1)
            units = replace(units, time=_SLOW * units.time, inputs=inputs)
        self.mesh = mesh
        self._problem = problem = Transcription(pointwise, mesh, setting.first, units)
        self._write_cost(units)
        self._rest = self._write_arrival(pose)
        if not self._posing:
            problem.limit_inputs(task.limits.inputs, task.limits.changes)(task.first_input)
        states = task.model.state_names[pointwise.unknowns["w"]]
        problem.bounds["w"][0][:, np.char.endswith(np.array(states, str), "_rest_length")] = 0
        if task.model.control == "winch_speed" and not self._posing:
            problem.bounds["u"][:, -1] = 0  # the last input holds for ever

        margins = pointwise.rows["margin"]
        self._kept = setting.held | (not switching)
        # A bound on the tension does the work of the margin that keeps a string from pushing.
        watched = self._kept & (pointwise.kinds != "push")
        problem.kept[:, margins] = self._where(margins) & watched
        self._as_bound = (pointwise.lifted[: len(task.limits.ranges)] >= 0) & (not self._posing)
        problem.kept[:, setting.limited] = self._where(setting.limited) & ~self._as_bound
        problem.weights[:, setting.limited] = _LIMIT if self._posing else np.inf
        problem.build(setting.clock.tick)

    def allow(self, duration: float) -> None:
        """Keep the final pose to what the inputs can reach in so much time."""
        task, reach = self._setting.task, duration * self._setting.task.top_speeds
        if task.model.control == "winch_speed":
            bounds = reach / (_SLOW * task.duration)
        else:
            first = task.settings(task.start, task.first_input)
            bounds = np.clip(first + reach, *task.limits.inputs)
        self._problem.bounds["u"][:] = bounds[:, None]

    def approach(self, guess: np.ndarray) -> Attempt:
        """Move the aim towards the target by degrees, as far as the solver can follow it."""
        setting, aim = self._setting, self._problem.row_bounds[:, -1, self._setting.aimed]
        start = setting.rows_at(setting.first, np.zeros(1))[0, setting.aimed]
        found: list[Attempt] = []
        for goal in np.linspace(start, setting.goal, _DEGREES + 1)[1:]:
            aim[:] = goal
            found.append(self.solve(found[-1].y if found else guess))
            if not found[-1].solution.feasible:
                break
        return min(found, key=lambda attempt: attempt.error)

    def solve(self, guess: np.ndarray | Attempt, room: np.ndarray | float = 0) -> Attempt:
        """Solve from y at each point, or from an attempt on this mesh.

        `room` is (2, intervals, limits): how far to stay above each lower and below each upper.
        """
        attempt = self._solve(guess, room)
        weights = self._problem.weights[-1, self._setting.aimed]
        least = _NEAR_MISS[0] if len(attempt.solution.z) < _LARGE else _LARGE_MISS
        if weights[0] < _INSISTENT and least < attempt.error < _NEAR_MISS[1]:
            weights[:] = self._rest.weights[:] = _INSISTENT
            return min(attempt, self._solve(attempt, room), key=lambda found: found.error)
        return attempt

    def _solve(self, guess: np.ndarray | Attempt, room: np.ndarray | float) -> Attempt:
        setting, problem, pointwise = self._setting, self._problem, self._setting.pointwise
        flags = np.flatnonzero(internals(pointwise.model).equations.assembly.flags)
        start, y = (guess.solution, guess.y) if isinstance(guess, Attempt) else (guess, guess)
        tried: list[np.ndarray] = []
        for _ in range(_MODE_ROUNDS):
            modes = pointwise.modes(y, self.mesh.times, self.mesh.middles)
            modes[:, flags] = np.where(self._kept, self._kept_flags, modes[:, flags])
            if any(np.array_equal(modes, before) for before in tried):
                break
            tried.append(modes)
            self._write_limits(modes[:, flags], room)
            given = pointwise.given(self.mesh.times, modes, 0)
            if not isinstance(start, Solution):
                start = problem.solve(start, given, _ROUGH, exact=False)
            start = problem.solve(start, given, _FINE)
            y = problem.unpack(start)
            if not start.feasible:
                break
        assert isinstance(start, Solution)
        rows = evaluate(pointwise.values, y, given)
        missed = (rows[-1, setting.aimed] - setting.goal) / problem.row_units[setting.aimed]
        return Attempt(self.mesh, y, rows, missed, self._rest.matrix @ start.z, start)

    def is_hindered(self, attempt: Attempt) -> bool:
        """Whether a switch that need not be kept may be what keeps an attempt from arriving."""
        margins, free = self._setting.pointwise.rows["margin"], ~self._setting.held
        gaps = attempt.rows[~self.mesh.opens, margins][:, free]
        return bool(free.any() and (not attempt.solution.feasible or gaps.min() < 1e-7))

    @cached_property
    def _kept_flags(self) -> np.ndarray:
        """(points, switches): the side on which each switch is kept."""
        setting, pointwise, task = self._setting, self._setting.pointwise, self._setting.task
        equations, zero = internals(task.model).equations, np.zeros(1)
        first = pointwise.modes(setting.first[None], zero, zero)[0, equations.assembly.flags]
        flags = np.tile(np.where(setting.held, 1, first), (len(self.mesh.times), 1))
        if not self._posing:
            early = self.mesh.interval < setting.take_up
            flags[np.ix_(early, setting.slack)] = 0
        return flags

    def _where(self, part: slice) -> np.ndarray:
        """(points, rows): where these rows can be bounded."""
        return self._problem.where_free(part) & ~(self._posing & self.mesh.opens[:, None])

    def _write_limits(self, flags: np.ndarray, room: np.ndarray | float) -> None:
        setting, problem, pointwise = self._setting, self._problem, self._setting.pointwise
        task = setting.task
        ranges = task.ranges[:, None] + np.reshape([1, -1], (2, 1, 1)) * room
        shape = 2, len(task.times) - 1, len(task.limits.ranges)
        ranges = np.broadcast_to(ranges, shape)[:, self.mesh.interval]
        problem.row_bounds[:, :, setting.limited] = ranges
        tensions = problem.bounds["tensions"]
        tensions[0], tensions[1] = -np.inf, np.inf
        tensions[:, :, pointwise.lifted[: shape[2]][self._as_bound]] = ranges[..., self._as_bound]
        pushes = pointwise.switches & self._kept & (pointwise.kinds == "push")
        taut = ((flags == 0) @ pointwise.switches.T == 0) & pushes.any(axis=1)
        tensions[0, taut] = np.maximum(tensions[0, taut], 0)
        tensions[:, ~self._where(pointwise.rows["law"])] = [[-np.inf], [np.inf]]

    def _write_cost(self, units: Units) -> None:
        """Small and smooth inputs and slow nodes.

        A stiff string's tension swings with a change of input that is tiny beside the move. There
        the tensions cost too, and so do bends in the inputs.
        """
        setting, problem, task = self._setting, self._problem, self._setting.task
        count = self.mesh.interval[-1] + 1
        stiff = float(np.interp(setting.stiffness_ratio, _STIFF, [0, 1]))
        problem.penalize(problem.variable("u"), task.limits.passive, units.inputs, 1 / count)
        # The first input is compared with the one before the move, and the last stays as it is.
        padded = np.eye(count + 1)[np.r_[0, 0, 1 : count + 1, count]]
        for order, weight in () if self._posing else ((1, 1), (2, stiff)):
            changes = np.diff(padded, order, axis=0) * (_SMOOTHING * count) ** order
            before = -np.outer(changes[:, 0], task.first_input).ravel()
            matrix = problem.across(changes[:, 1:], "u")
            problem.penalize(matrix, before, units.inputs, weight / count)
        speeds = problem.variable("v")
        problem.penalize(speeds, 0, units.length / units.time, 1 / speeds.shape[0])
        # The search for a pose sets its input in one jump, whose tensions mean nothing.
        tensions = problem.at("tensions", [-1] if self._posing else slice(None))
        first = setting.pointwise.split(setting.first)["tensions"]
        problem.penalize(tensions, first, units.force, stiff / tensions.shape[0])

    def _write_arrival(self, pose: Attempt | None) -> LinearRows:
        """Arrival is soft, because rigid bars make some of its equations repeat others.

        Returns the rows that bring the structure to rest.
        """
        setting, problem, units = self._setting, self._problem, self._setting.units
        problem.kept[-1, setting.aimed] = True
        problem.row_bounds[:, -1, setting.aimed] = setting.goal
        problem.weights[-1, setting.aimed] = _ARRIVAL
        if pose is None or not setting.can_rest:
            return problem.constrain(problem.at("v", -1)[:0], 1.0)
        # An acceleration counts as the displacement that it goes on to cause. That is little in a
        # stiff mode, but a load that hangs off the vertical swings far.
        time, equations = _SMOOTHING * units.time, internals(setting.task.model).equations
        size, period = equations.size, min(time, 1 / equations.scales.frequency)
        rates = setting.linearize(setting.task.duration, pose.y[-1])
        stiffness, one = -(time**2) * rates[size : 2 * size, :size], np.eye(size)
        slow = np.linalg.lstsq(one + stiffness @ stiffness, one + stiffness)[0]
        compliance = time * period * one + time**2 * slow * (np.abs(slow) > _NEGLIGIBLE)
        parts = (
            time * problem.at("v", -1),
            sparse.csr_array(compliance) @ problem.at("a", -1),
            time * problem.at("w_rate", -1),
        )
        return problem.constrain(sparse.vstack(parts, format="csr") / units.length, 1.0, _ARRIVAL)
