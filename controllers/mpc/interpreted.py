"""The engine of the real-time iteration that needs no compiler: NumPy and CasADi's interpreter."""

from __future__ import annotations

import numpy as np

from casatens.runtime.buffers import Kernel

from .prediction import NOT_FINITE, Prediction
from .qp import FAILURES, BoundedQP
from .riccati_sweep import RiccatiSweep, block_length
from .workspace import Workspace

BAD_STATE = "the state holds NaN or infinity, or a bar of no length"
NEWTON_STEPS = 3  # bring a bar that is 1 % too long to rounding error


class Interpreted:
    """An `Engine`."""

    def __init__(self, work: Workspace) -> None:
        self._work, objective, stage, rates = work, work.objective, work.stage, work.rates
        (horizon, m), n = work.inputs.shape, work.states.shape[1]
        self._sweep = sweep = RiccatiSweep(
            horizon,
            inputs=m,
            states=n + rates + 1,
            costs=len(objective.names),
            rows=len(work.effort) - m,
            length=block_length(horizon, m, objective.growth),
        )
        sweep.terminal[:n, :n] = np.eye(n)
        sweep.dynamics[:, n:-1, :rates] = sweep.rows[:, :rates, :rates] = np.eye(rates)
        sweep.rows[:, :rates, m + n : -1] = -np.eye(rates)
        self._qp = BoundedQP(sweep, work.effort, work.stiffness, work.scale, work.active)
        self._metric = np.r_[np.zeros(m), work.metric, np.zeros(rates + 1)]
        self._roots, self._target = np.sqrt(objective.weights), np.zeros_like(work.planned)
        self._columns = np.r_[: m + n, -1]  # those of the inputs, the state and the constant
        self._settle = Kernel(stage.settle)
        self._weighted = Kernel(stage.weighted, horizon)
        self._predictions = {k: Prediction(stage, work.grid, k) for k in (1, horizon)}
        self._limited = {k: Kernel(stage.limited, k) for k in (1, horizon)}
        self._gradients = np.zeros((*work.checked.shape, m + n))

    def begin(self, t: float, shift: int) -> None:
        work, x, stages = self._work, self._work.states[0], np.arange(len(self._work.times))
        work.times[:] = t + work.dt * stages
        work.kept_states.take(stages + shift, 0, work.states, "clip")
        work.kept_inputs.take(stages[:-1] + shift, 0, work.inputs, "clip")
        work.active[:] = work.active.take(stages[:-1] + shift, 1, mode="clip")
        x[:] = work.measured
        for _ in range(NEWTON_STEPS):
            x[:] = self._settle(t, t, x, 0, 0, 0, 0)[0][0]
        _require_finite(x, BAD_STATE)

    def keep(self) -> None:
        work, inputs = self._work, self._work.kept_inputs
        work.kept_states[:], inputs[:] = work.states, work.inputs
        inputs[0] -= (work.wound >= 0) * (work.measured - work.states[0])[work.wound] / work.dt
        inputs.clip(*work.bounds[:, : len(work.last)], out=inputs)

    def linearize(self) -> float:
        work, sweep, planned, rates = self._work, self._sweep, self._work.planned, self._work.rates
        inputs, t, (m, n) = work.inputs, work.times[:-1, None], (len(work.last), len(work.goal))
        work.ends[:], jacobian = self._predict(len(inputs))
        sweep.dynamics[:, :n, : m + n] = jacobian
        sweep.dynamics[:, :n, -1] = work.ends - work.states[1:]
        _require_finite(sweep.dynamics, NOT_FINITE)
        middle = t + work.grid.h / 2
        values, gradients = self._weighted(t, middle, work.states[:-1], inputs, work.forces, 0, 0)
        work.signals[:] = values
        sweep.costs[:, :, : m + n] = self._roots[:, None] * gradients.mT
        sweep.costs[:, :, -1] = self._roots * (values - work.targets[:-1, :-m])
        self._end(gradients[-1].T)

        planned[:, :m] = inputs
        if rates:
            planned[0, m : 2 * m] = inputs[0] - work.last
            planned[1:, m : 2 * m] = inputs[1:] - inputs[:-1]
        if work.picked.size:
            planned[:, m + rates :] = _enclosing(work.checked)[:, *work.picked]
            sweep.rows[:, rates:, : m + n] = _enclosing(self._gradients)[:, *work.picked]
        gaps = np.abs(work.ends - work.states[1:])[1:-1, : 2 * work.size]
        gaps[:, work.size :] *= work.grid.h * work.grid.steps
        return gaps.max(initial=0)

    def solve(self, damping: float) -> float:
        work, sweep, n = self._work, self._sweep, len(self._work.goal)
        m = len(work.last)
        pulling = work.objective.effort / work.effort[:m]
        self._target[:, :m] = pulling * (work.targets[:-1, -m:] - work.inputs)
        sweep.condense(damping * self._metric if damping else None)
        work.changes[:] = self._qp.solve(self._target, work.bounds[:, None] - work.planned)
        work.steps[1:] = sweep.states()[:, :n]
        last = np.concatenate([work.changes[-1, :m], work.steps[-2], [1.0]])
        work.steps[-1] = self._last_stage @ last
        _require_finite(work.steps, FAILURES[2])
        return np.abs(work.steps[:, : work.size]).max()

    def advance(self, part: float) -> None:
        work = self._work
        work.states += part * work.steps
        work.inputs += part * work.changes[:, : len(work.last)]

    def check(self) -> None:
        work, t = self._work, self._work.times[0]
        self._predict(1)
        arguments = t, t - work.grid.h / 2, work.states[0], work.last, work.forces
        work.before[:] = self._limited[1](*arguments, 0, 0)[0][0]

    def _end(self, gradients: np.ndarray) -> None:
        """Let the QP's last state be `work.miss`. `gradients` are those of the last signals."""
        work, (m, n) = self._work, (len(self._work.last), len(self._work.goal))
        dynamics, columns = self._sweep.dynamics[-1, :n], self._columns
        self._last_stage = last = dynamics[:, columns]
        if work.objective.steering is not None and np.isnan(work.goal[0]):
            errors = np.concatenate([work.signals[-1], work.inputs[-1]]) - work.targets[-1]
            slopes = np.vstack([gradients, np.eye(m, m + n), last[:, :-1] - np.eye(n, m + n, m)])
            misses = np.concatenate([errors, work.ends[-1] - work.states[-2]])
            dynamics[:, columns] = work.objective.steering @ np.column_stack([slopes, misses])
        else:
            dynamics[:, -1] = work.ends[-1] - work.goal
            dynamics[:] = work.objective.root @ dynamics
        work.miss[:] = dynamics[:, -1]

    def _predict(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the first intervals and their Jacobians. The rows are kept on the way."""
        work, grid, m = self._work, self._work.grid, len(self._work.last)
        t, states, u = work.times[:count, None], work.states[: count + 1], work.inputs[:count]
        checked, gradients = work.checked[:count], self._gradients[:count]

        def look(check: int, time: float, middle: float, x: np.ndarray) -> np.ndarray:
            values, by_stage = self._limited[count](t + time, t + middle, x, u, work.forces, 0, 0)
            checked[:, check] = values
            return by_stage.mT

        if checked.size:
            gradients[:, 0] = look(0, 0.0, grid.h / 2, states[:-1])
        checks, rate = self._predictions[count](t, states, u, work.forces, work.rate[0])
        work.rate[0] = rate if count == len(work.inputs) else work.rate[0]
        for k, (x, jacobian) in enumerate(checks if checked.size else [], 1):
            time = k * grid.h * grid.steps / grid.checks
            direct = look(k, time, time - grid.h / 2, x)
            gradients[:, k] = direct[:, :, m:] @ jacobian
            gradients[:, k, :, :m] += direct[:, :, :m]
        return checks[-1]


def _enclosing(values: np.ndarray) -> np.ndarray:
    """Between the first and last check, the corners that enclose the values; see `Workspace`."""
    if values.shape[1] == 2:
        return values
    corners = values.copy()
    corners[:, 1:-1] += values[:, 1:-1] - (values[:, :-2] + values[:, 2:]) / 2
    return corners


def _require_finite(values: np.ndarray, message: str) -> None:
    if not np.isfinite(values.sum()):
        raise np.linalg.LinAlgError(message)
