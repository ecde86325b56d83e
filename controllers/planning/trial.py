"""Try a plan on the simulated plant.

Collocation passes over vibrations that are too fast for its steps. The plant does not, so only its
motion tells whether the limits hold between the samples, and whether the move ends at rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from casatens.errors import SimulationError
from casatens.mechanics import internals
from casatens.simulation.simulate import simulate

from .goal import USABLE
from .move import Attempt
from .pointwise import evaluate
from .setting import Setting
from .trajectory import Trajectory

_TOLERANCE = 1e-8  # of the simulation
_LOOKS = 12, 3, 200  # at the signals: the least in an interval, in a radian of motion, and the most
_HOLD = 0.15  # the part of the duration for which the plant is watched after the move
_GROWTH = 4.0  # the exponent by which an unstable plant may amplify errors before it is restarted


@dataclass(frozen=True, eq=False)
class Trial:
    """What the plant did.

    Attributes
    ----------
    plan : Trajectory
        The inputs, with the plant's states.
    extremes : (2, intervals, limits) ndarray
        The least and the greatest value of each limited signal.
    missed : (targets,) ndarray
        The greatest error of each signal from the end of the move on, in the move's units.
    drift : float
        How far an unstable plant was from the plan when it was restarted, in the same units.
    """

    plan: Trajectory
    extremes: np.ndarray
    missed: np.ndarray
    drift: float

    @property
    def error(self) -> float:
        return max(float(self.missed.max()), self.drift)


class Plant:
    """Simulates attempts at one task."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._task, self._model = setting, setting.task, setting.task.model
        self._signals = self._model.output(setting.pointwise.names)
        frequency = internals(self._model).equations.scales.frequency
        least, each, most = _LOOKS
        self._looks = int(np.clip(each * frequency * self._task.dt, least, most))

    def run(self, attempt: Attempt) -> Trial | None:
        """The trial of an attempt, or None if the simulation fails."""
        setting, times = self._setting, attempt.mesh.times
        growth = max(self._growth(0, setting.first), self._growth(times[-1], attempt.y[-1]))
        trial = self._follow(attempt, growth)
        # Away from rest, growing modes may be passing ones, so they count only if the plant strays.
        if not trial or trial.error > USABLE:
            passing = self._growth(times[len(times) // 2], attempt.y[len(times) // 2])
            if passing > max(2 * growth, _GROWTH / times[-1]):
                return self._follow(attempt, passing)
        return trial

    def _follow(self, attempt: Attempt, growth: float) -> Trial | None:
        setting, task, model, looks = self._setting, self._task, self._model, self._looks
        pointwise, mesh, count = setting.pointwise, attempt.mesh, len(task.times) - 1
        planned = pointwise.states(attempt.y)[np.r_[0, np.flatnonzero(mesh.closes)]]
        inputs = np.clip(pointwise.split(attempt.y)["u"][mesh.opens], *task.limits.inputs)
        plan = Trajectory(model, task.times, planned, inputs)
        # An unstable plant cannot follow a plan for long without feedback, so it runs in legs.
        leg = int(np.clip(_GROWTH / max(growth * task.dt, 1e-9), 1, 2 * count))
        total = count + setting.steady * min(int(np.ceil(_HOLD * count)), leg // 2)
        times = task.dt * np.arange(total * looks + 1) / looks
        states = np.empty((len(times), len(task.start)))
        drift, size = 0.0, pointwise.unknowns["q"].stop
        for first, last in pairwise([*range(0, count, leg), total]):
            part, start = slice(first * looks, last * looks + 1), task.start
            if first:
                start = setting.project(planned[first], times[part.start], model.p0).full().ravel()
                drift = max(drift, np.abs(start - states[part.start])[:size].max())
            try:
                run = simulate(model, times[part], start, plan, tol=_TOLERANCE, progress=False)
            except SimulationError:
                return None
            states[part] = run.states

        # Each interval has both its ends, since a signal may jump with the input between them.
        index = (looks * np.arange(total)[:, None] + np.arange(looks + 1)).ravel()
        interval = np.repeat(np.arange(total), looks + 1)
        inside = np.clip(times[index], task.dt * (interval + 1e-9), task.dt * (interval + 1 - 1e-9))
        held, p = inputs[np.minimum(interval, count - 1)], model.p0[None]
        values = evaluate(self._signals, inside[:, None], states[index], held, p)
        limited, aimed = np.hsplit(values, [len(task.limits.ranges)])
        starts = (looks + 1) * np.arange(count)
        extremes = np.array([most.reduceat(limited, starts) for most in (np.minimum, np.maximum)])
        missed = np.abs(aimed[count * (looks + 1) - 1 :] - setting.goal).max(axis=0)
        missed /= setting.units.of_signals(model, list(task.target))
        plan = Trajectory(model, task.times, states[: count * looks + 1 : looks].copy(), inputs)
        return Trial(plan, extremes, missed, drift / setting.units.length)

    def _growth(self, t: float, y: np.ndarray) -> float:
        """The rate in 1/s of the fastest growing mode."""
        return float(np.linalg.eigvals(self._setting.linearize(t, y)).real.max(initial=0))
