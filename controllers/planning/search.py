"""The search for a plan that holds on the plant: solve, simulate, and correct."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from casatens.errors import ControlError, warn
from casatens.mechanics import internals

from . import diagnosis
from .goal import MISSED, USABLE
from .mesh import Mesh, lay_mesh
from .move import Attempt, Move
from .setting import Setting
from .trajectory import Trajectory
from .trial import Plant, Trial

_STAGES = 3
_CORRECTIONS = 5  # of the limits, on one mesh
_PROGRESS = 0.6  # the most that a finer mesh may leave of the plant's error, to count as better
_WORSE = 1.5  # the growth of a limit's overshoot at which corrections are given up
_CLOSE = 6e-5  # the part of the move within which a plan is not worth improving
_NOTABLE = 3e-3  # and that by which it may miss without a warning
_SHARE = 0.01  # of a limit's size, by which the plant may pass it
_EXTRA_ROOM = 1.15  # more than the plant swung, since the next plan swings a little differently
_UNHURRIED = 1e3  # durations, in which any input can reach any pose
# The unknowns of a mesh up to which it is refined: with a good plan, a usable one, and none.
_CHEAP, _MODEST, _AFFORDABLE = 4_000, 12_000, 60_000


class Search:
    """Finds the final pose, then the move on a coarse mesh, and corrects that until it holds.

    Where the plant passes a limit, the plan keeps further from it by as much as the two differ.
    Where the plant misses the target, the mesh is refined.
    """

    def __init__(self, setting: Setting) -> None:
        self._setting, self._task, self._plant = setting, setting.task, Plant(setting)
        self._best: Trial | None = None
        self._obstacle, self._switching = "", False
        limits, ranges = self._task.limits, self._task.ranges
        sizes = setting.units.of_signals(self._task.model, list(limits.ranges))
        self._tolerances = _SHARE * np.where(ranges == 0, sizes, np.minimum(np.abs(ranges), sizes))

    def run(self) -> Trajectory:
        """The best plan that is found in time. It warns if that ends a little off the target."""
        try:
            self._improve()
        except TimeoutError as timeout:
            if not self._best:
                so_far = self._obstacle and f"so far, {self._obstacle}"
                raise ControlError(
                    f"no trajectory was found within {timeout}; "
                    f"{so_far or 'raise it, or plan fewer intervals with a longer dt'}"
                ) from None
        assert self._best
        if self._best.error > _NOTABLE:
            fault = self._fault(self._best)
            warn(f"on the simulated plant {fault}; shorten dt, allow more time, or add feedback")
        return self._best.plan

    def _improve(self) -> None:
        setting, pose = self._setting, self._final_pose()
        earlier, steps, last_fault = pose, 1, np.inf
        while True:
            move, attempt = self._solve(steps, pose, earlier)
            if attempt.error > MISSED:
                break
            size = len(attempt.solution.z)
            attempt, trial = self._keep_limits(move, attempt, pose)
            least = self._best.error if self._best else USABLE
            if trial and not self._broken(trial) and trial.error <= least:
                self._best, least = trial, trial.error
            # A finer mesh that does not bring the plant nearer shows that the mesh is not at fault.
            fault = max(trial.error / MISSED, self._overshoot(trial)) if trial else np.inf
            stalled = 1 < fault >= _PROGRESS * last_fault or (trial and self._hopeless(trial))
            most = _CHEAP if least <= MISSED or stalled else _MODEST if self._best else _AFFORDABLE
            if least <= _CLOSE or 2 * size > most:
                break
            earlier, steps, last_fault = attempt, 2 * steps, fault
        if not self._best:
            cause = self._obstacle or diagnosis.unreachable(setting, pose, attempt)
            raise ControlError(f"no trajectory was found: {cause}")

    def _keep_limits(
        self, move: Move, attempt: Attempt, pose: Attempt
    ) -> tuple[Attempt, Trial | None]:
        """Try an attempt on the plant, and give the limits room until the plant keeps them."""
        task, clock = self._task, self._setting.clock
        room, last = np.zeros((2, len(task.times) - 1, len(task.limits.ranges))), np.inf
        for corrections in range(_CORRECTIONS + 1):
            clock.enter("simulating the plan")
            trial = self._plant.run(attempt)
            if cause := self._fault(trial):
                self._obstacle = diagnosis.unsteady(self._setting, pose, cause)
            if not trial or trial.error > USABLE or not self._broken(trial):
                break
            # Room that makes things worse only drives the plan into harder steps.
            overshoot = self._overshoot(trial)
            if corrections == _CORRECTIONS or overshoot > _WORSE * last or self._hopeless(trial):
                break
            clock.enter("keeping the limits between samples")
            room, last = np.maximum(room, self._room(attempt, trial)), min(last, overshoot)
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
        """Where the move ends. A target that is out of reach is refused here, in a moment."""
        setting, task = self._setting, self._task
        setting.clock.enter("finding the final pose")
        pose, holds = self._pose_within(task.duration)
        if holds or not setting.can_rest:
            return pose
        if np.isfinite(task.top_speeds).any():
            pose, holds = self._pose_within(_UNHURRIED * task.duration)
            if holds and (cause := diagnosis.slow_input(setting, pose)):
                raise ControlError(f"no trajectory was found: {cause}")
        if holds:
            return pose
        raise diagnosis.unholdable(setting, pose)

    def _pose_within(self, duration: float) -> tuple[Attempt, bool]:
        """The best pose that the inputs reach in this time, and whether it holds the target."""
        setting, names = self._setting, self._task.model.state_names
        guess = np.tile(setting.first, (2, 1))
        placed = guess.copy()
        for name, value in self._task.target.items():
            if name in names:
                placed[1, names.index(name)] = value
        valid, invalid = {}, []
        for switching, start in (False, guess), (True, guess), (True, placed):
            move = Move(setting, switching)
            move.allow(duration)
            pose = self._checked(move.solve(start))
            if not pose.solution.feasible and start is guess:
                pose = self._checked(move.approach(start))
            limited = pose.rows[1:, setting.limited]
            if pose.error > MISSED or diagnosis.broken_limit(setting, pose.mesh.times, limited):
                invalid.append(pose)
                continue
            valid[pose] = switching
            if switching or pose.error <= _CLOSE or not move.is_hindered(pose):
                break
        if not valid:
            return min(invalid, key=lambda pose: round(pose.error, 3)), False
        pose = min(valid, key=lambda pose: max(pose.error, _CLOSE))
        self._switching = valid[pose]
        return pose, True

    def _solve(self, steps: int, pose: Attempt, earlier: Attempt) -> tuple[Move, Attempt]:
        """Solve with so many steps an interval. Switches are set free if they stand in the way."""
        jumps = internals(self._task.model).equations.jump_times
        mesh = lay_mesh(self._task.times, steps, _STAGES, jumps)
        self._setting.clock.enter(f"optimizing over {mesh.step[-1] + 1} steps")
        move = Move(self._setting, self._switching, mesh, pose)
        guess = self._guess(mesh, earlier)
        attempt = self._checked(move.solve(guess))
        if attempt.error > MISSED and not self._switching and move.is_hindered(attempt):
            free = Move(self._setting, True, mesh, pose)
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
            # Nothing moves until the winches have taken up their slack.
            wait, change = setting.take_up * self._task.dt, earlier.y[-1] - setting.first
            pace = np.pi / (self._task.duration - wait)
            phase = pace * np.maximum(mesh.times - wait, 0)
            y = setting.first + np.outer(1 - np.cos(phase), change / 2)
            speed = pace / 2 * np.sin(phase)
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
        allowed = task.ranges + np.array([[-1], [1]]) * self._tolerances
        allowed = np.tile(allowed[:, None], (1, len(task.times) - 1, 1))
        # A signal that starts outside its limits has the first interval to come within them.
        first = setting.rows_at(setting.first, np.zeros(1))[0, setting.limited]
        allowed[0, 0, first < allowed[0, 0]], allowed[1, 0, first > allowed[1, 0]] = -np.inf, np.inf
        return np.array([allowed[0] - trial.extremes[0], trial.extremes[1] - allowed[1]])

    def _overshoot(self, trial: Trial) -> float:
        """By how many times their tolerance the plant passes the limits."""
        return float(np.max(1 + self._excess(trial) / self._tolerances[:, None], initial=0))

    def _hopeless(self, trial: Trial) -> bool:
        """Whether a signal swings beyond its limits by more than lies between them."""
        return bool((self._excess(trial) > np.diff(self._task.ranges, axis=0)).any())

    def _broken(self, trial: Trial) -> str:
        """Name the limit that the plant breaks, if any."""
        beyond = self._excess(trial) > 0
        if not beyond.any():
            return ""
        within = np.clip(trial.extremes, *self._task.ranges)
        values = np.concatenate(np.where(beyond, trial.extremes, within))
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
