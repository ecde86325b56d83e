"""The search for a plan that holds on the plant: solve, simulate, and correct."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from casatens.mechanics import internals

from . import diagnosis
from .goal import MISSED
from .mesh import Mesh, lay_mesh
from .move import Attempt, Move
from .setting import Setting
from .trajectory import Trajectory
from .trial import Plant, Trial

_STAGES = 3
_CORRECTIONS = 5  # of the limits, on one mesh
_PROGRESS = 0.6  # the most that a finer mesh may leave of the plant's error, to count as better
_CLOSE = 3e-5  # the part of the move within which a plan is not worth improving
_SHARE = 0.01  # of a limit's size, by which the plant may pass it
_EXTRA_ROOM = 1.15  # more than the plant swung, since the next plan swings a little differently
# The unknowns of a mesh up to which it is refined for a better plan, and for a valid one.
_CHEAP, _AFFORDABLE = 4_000, 60_000


class Search:
    """Finds the final pose, then the move on a coarse mesh, and corrects that until it holds.

    Where the plant passes a limit, the plan keeps further from it by as much as the two differ.
    Where the plant misses the target, the mesh is refined.

    Attributes
    ----------
    best : Trajectory or None
        The most accurate valid plan so far.
    """

    def __init__(self, setting: Setting) -> None:
        self._setting, self._task, self._plant = setting, setting.task, Plant(setting)
        self.best: Trajectory | None = None
        self._switching = False

    def run(self) -> Trajectory:
        """The plan. Raises `ControlError` if there is none, and `TimeoutError` if time runs out."""
        setting, pose = self._setting, self._final_pose()
        earlier, steps, least, last_error, cause = pose, 1, MISSED, np.inf, ""
        while True:
            move, attempt = self._solve(steps, earlier)
            if attempt.error > MISSED:
                break
            size = len(attempt.solution.z)
            attempt, trial = self._keep_limits(move, attempt)
            error = trial.error if trial else np.inf
            cause = self._fault(trial)
            if trial and not cause and error <= least:
                self.best, least = trial.plan, error
            # A finer mesh that does not bring the plant nearer shows that the mesh is not at fault.
            stalled = MISSED < error >= _PROGRESS * last_error
            most = _CHEAP if self.best is not None or stalled else _AFFORDABLE
            if least <= _CLOSE or 2 * size > most:
                break
            earlier, steps, last_error = attempt, 2 * steps, error
        if self.best is not None:
            return self.best
        if cause:
            raise diagnosis.unsteady(setting, pose, cause)
        raise diagnosis.unreachable(setting, pose, attempt)

    def _keep_limits(self, move: Move, attempt: Attempt) -> tuple[Attempt, Trial | None]:
        """Try an attempt on the plant, and give the limits room until the plant keeps them."""
        task, clock = self._task, self._setting.clock
        room = np.zeros((2, len(task.times) - 1, len(task.limits.ranges)))
        for corrections in range(_CORRECTIONS + 1):
            clock.enter("simulating the plan")
            trial = self._plant.run(attempt)
            if not trial or trial.error > MISSED or not self._broken(trial):
                break
            if corrections < _CORRECTIONS:
                clock.enter("keeping the limits between samples")
                room = np.maximum(room, self._room(attempt, trial))
                corrected = self._checked(move.solve(attempt, room))
                if corrected.error > MISSED:
                    break
                attempt = corrected
        return attempt, trial

    def _fault(self, trial: Trial | None) -> str:
        """Say how a plan fails on the plant, if it does."""
        if trial is None:
            return "the motion cannot be integrated"
        if broken := self._broken(trial):
            return broken
        if trial.missed.max() > MISSED:
            return f"the best plan {diagnosis.missed_target(self._setting, trial.missed)}"
        stray = trial.drift * self._setting.units.length
        return f"the motion strays from the plan by {stray:.3g} m" if trial.drift > MISSED else ""

    def _final_pose(self) -> Attempt:
        """Where the move ends. A target that cannot be held is refused here, in a moment."""
        setting = self._setting
        setting.clock.enter("finding the final pose")
        guess = np.tile(setting.first, (2, 1))
        names = self._task.model.state_names
        placed = guess.copy()
        for name, value in self._task.target.items():
            if name in names:
                placed[1, names.index(name)] = value
        poses = []
        for switching, start in (False, guess), (True, guess), (True, placed):
            pose = self._checked(Move(setting, None, switching).solve(start))
            limited = pose.rows[1:, setting.limited]
            if pose.error <= MISSED and not diagnosis.broken_limit(
                setting, pose.mesh.times, limited
            ):
                self._switching = switching
                return pose
            poses.append(pose)
        if setting.can_rest:
            raise diagnosis.unholdable(setting, min(poses, key=lambda pose: round(pose.error, 3)))
        return poses[0]

    def _solve(self, steps: int, earlier: Attempt) -> tuple[Move, Attempt]:
        """Solve with so many steps an interval. Switches are set free if they stand in the way."""
        jumps = internals(self._task.model).equations.jump_times
        mesh = lay_mesh(self._task.times, steps, _STAGES, jumps)
        self._setting.clock.enter(f"optimizing over {mesh.step[-1] + 1} steps")
        move = Move(self._setting, mesh, self._switching)
        guess = self._guess(mesh, earlier)
        attempt = self._checked(move.solve(guess))
        if attempt.error > MISSED and not self._switching and move.is_hindered(attempt):
            free = Move(self._setting, mesh, True)
            other = self._checked(free.solve(guess))
            if other.error < attempt.error:
                self._switching = True
                return free, other
        return move, attempt

    def _guess(self, mesh: Mesh, earlier: Attempt) -> np.ndarray:
        """y on a mesh: eased from the start to the final pose, or from an attempt on another."""
        setting, known = self._setting, earlier.mesh
        if len(known.times) > 2:
            times = known.times + 1e-9 * self._task.dt * known.opens
            at = mesh.times + 2e-9 * self._task.dt * mesh.opens
            y = np.column_stack([np.interp(at, times, column) for column in earlier.y.T])
        else:
            phase, change = np.pi * mesh.times / self._task.duration, earlier.y[-1] - setting.first
            y = setting.first + np.outer(1 - np.cos(phase), change / 2)
            speed = np.pi / 2 / self._task.duration * np.sin(phase)
            setting.pointwise.split(y)["v"][:] = np.outer(
                speed, setting.pointwise.split(change)["q"]
            )
        setting.pointwise.states(y)[0] = self._task.start
        return y

    def _checked(self, attempt: Attempt) -> Attempt:
        self._setting.clock.check()
        return attempt

    def _excess(self, trial: Trial) -> np.ndarray:
        """(2, intervals, limits): how far the plant is beyond what each limit allows."""
        setting, task = self._setting, self._task
        sizes = setting.units.of_signals(task.model, list(task.limits.ranges))
        sizes = np.where(task.ranges == 0, sizes, np.minimum(np.abs(task.ranges), sizes))
        allowed = np.tile(
            (task.ranges + [[-1], [1]] * (_SHARE * sizes))[:, None], (1, len(task.times) - 1, 1)
        )
        # A signal that starts outside its limits has the first interval to come within them.
        first = setting.rows_at(setting.first, np.zeros(1))[0, setting.limited]
        allowed[0, 0, first < allowed[0, 0]], allowed[1, 0, first > allowed[1, 0]] = -np.inf, np.inf
        return np.array([allowed[0] - trial.extremes[0], trial.extremes[1] - allowed[1]])

    def _broken(self, trial: Trial) -> str:
        """Name the limit that the plant breaks, if any."""
        beyond = self._excess(trial) > 0
        if not beyond.any():
            return ""
        within = np.clip(trial.extremes, *self._task.ranges)
        values = np.vstack(np.where(beyond, trial.extremes, within))
        return diagnosis.broken_limit(self._setting, np.tile(self._task.times[:-1], 2), values, 0)

    def _room(self, attempt: Attempt, trial: Trial) -> np.ndarray:
        """How much further than planned the plant swings, in each interval or a neighbour."""
        values, starts = attempt.rows[:, self._setting.limited], np.flatnonzero(attempt.mesh.opens)
        # Signals that read the accelerations or the multipliers have no value at an opening.
        values = np.where(attempt.mesh.opens[:, None], np.roll(values, -1, axis=0), values)
        lowest, highest = (most.reduceat(values, starts) for most in (np.minimum, np.maximum))
        swings = np.array([lowest - trial.extremes[0], trial.extremes[1] - highest])
        swings[np.isinf(self._excess(trial))] = 0
        room = _EXTRA_ROOM * maximum_filter1d(swings.clip(0), 3, axis=1)
        return np.minimum(room, 0.45 * np.diff(self._task.ranges, axis=0))
