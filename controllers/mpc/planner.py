"""The plan that MPC carries from one sample to the next."""

from __future__ import annotations

from typing import Any

import numpy as np

from casatens.mechanics import Model
from casatens.runtime.buffers import Kernel
from casatens.sensitivity.rk4 import nearest_allowed

from ..planning.limits import Limits
from ..planning.shooting import Shooting
from .converged import Converged
from .objective import Objective
from .reference import References
from .rti import RealTimeIteration


class Planner:
    """Shifts the last plan and has a solver improve it. IPOPT starts from the real-time iteration.

    Attributes
    ----------
    plan : (times, states, inputs) or None
        The last that was found.
    """

    plan: tuple[np.ndarray, np.ndarray, np.ndarray] | None

    def __init__(
        self,
        model: Model,
        dt: float,
        horizon: int,
        objective: Objective,
        limits: Limits,
        penalty: float,
        solver: str,
    ) -> None:
        self._arguments = model, dt, horizon, objective, limits, penalty, solver
        self.solver, self._dt, self._stages = solver, dt, np.arange(horizon + 1)
        self._lower, self._upper = limits.inputs
        self.references = References(model, objective, horizon)
        self._nearest = Kernel(nearest_allowed(model))
        self._shooting = Shooting(model, dt, horizon, limits)
        self._problem = self._shooting, objective, limits, penalty
        self._rti = RealTimeIteration(*self._problem)
        self._programs: dict[int, Converged] = {}
        self.reset()
        if solver == "converged":
            self._program()

    def __reduce__(self) -> tuple[Any, ...]:
        # Functions and work arrays are built anew; what carries over between calls is kept.
        rti, shooting = self._rti, self._shooting
        state = self.plan, rti.qp.active.copy(), rti.damping, shooting.steps, shooting.covered
        return Planner, self._arguments, state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        rti, shooting = self._rti, self._shooting
        self.plan, rti.qp.active, rti.damping, shooting.steps, shooting.covered = state

    def reset(self) -> None:
        self.plan = None
        self._shooting.reset()

    def input_at(self, t: float, default: np.ndarray) -> np.ndarray:
        """What the plan holds for this time. Beyond its end, that is its last input."""
        if self.plan is None:
            return default
        times, _, inputs = self.plan
        return inputs[min(max(round((t - times[0]) / self._dt), 0), len(inputs) - 1)]

    def replan(
        self, t: float, x: np.ndarray, last: np.ndarray, reference: Any, afresh: bool
    ) -> int:
        """Replace the plan and count the iterations, or raise and leave it as it was."""
        x = self._nearest(x)[0][0] if np.isfinite(x).all() else x
        if not np.isfinite(x).all():
            raise FloatingPointError("the state holds NaN or infinity, or a bar of no length")
        rti, horizon = self._rti, len(self._stages) - 1
        times = t + self._dt * self._stages
        aim = self.references.aim(reference, times)
        shift = -1 if afresh or self.plan is None else round((t - self.plan[0][0]) / self._dt)
        if self.plan is not None and 0 <= shift <= horizon:
            index = np.minimum(self._stages + shift, horizon)
            states, index = self.plan[1][index], np.minimum(index[:-1], horizon - 1)
            states[0], inputs, iterations = x, self.plan[2][index], 0
            rti.qp.active = rti.qp.active[:, index]
        else:  # standing still is a rough guess, which gets an iteration of its own
            states, inputs = np.tile(x, (horizon + 1, 1)), np.tile(last, (horizon, 1))
            states[1:, len(x) // 2 :], rti.qp.active[:], rti.damping = 0, False, 0.0
            iterations = rti.improve(times, states, inputs, last, aim)
        self._shooting.cover(inputs)
        iterations += rti.improve(times, states, inputs, last, aim)
        if not np.isfinite(states.sum() + inputs.sum()):
            raise FloatingPointError("the plan is not finite")
        if self.solver == "converged":
            iterations = self._program().improve(times, states, inputs, last, aim)
        self.plan = times, states, np.minimum(np.maximum(inputs, self._lower), self._upper)
        return iterations

    def _program(self) -> Converged:
        steps = self._shooting.steps
        if steps not in self._programs:
            self._programs[steps] = Converged(*self._problem)
        return self._programs[steps]
