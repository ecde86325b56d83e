"""The real-time iteration: one Gauss-Newton step on the plan for each sample.

A step that moves the nodes far outruns its linearization. It is damped as by Levenberg and
Marquardt, and followed by further steps, up to a fixed number.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from casatens.mechanics import internals
from casatens.runtime.buffers import Kernel

from ..planning.limits import Limits
from ..planning.shooting import Shooting
from .objective import Objective
from .qp import BoundedQP
from .reference import Aim
from .riccati_sweep import RiccatiSweep, block_length

_HARD = 1e8  # the stiffness of a bound on an input, relative to that of the cost

# Every change of input costs this much, relative to the same, which keeps the Hessian regular in
# double precision however small the effort. Bounds on rates cancel digits, and need the second.
_INERTIA = 1e-12, 1e-6

_TRUSTED_STEP = 0.2  # of a node, in member lengths
_MOST_QPS = 10
_LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e3  # what a step of a typical size may cost


class RealTimeIteration:
    """Improves a plan by solving the QP of the problem linearized about it.

    The QP's state is [δx, δu of the stage before if rates are bounded, 1]. Its rows are the
    inputs, their changes if bounded, and the limits on signals.

    Attributes
    ----------
    qp : BoundedQP
    damping : float
        Of the steps. Like the active set of the QP, it carries over from call to call.
    """

    def __init__(
        self, shooting: Shooting, objective: Objective, limits: Limits, penalty: float
    ) -> None:
        self._shooting, self._objective, self._limits = shooting, objective, limits
        model, horizon = shooting.model, shooting.count
        n, m = len(model.x0), len(model.u0)
        self._rates = rates = m * limits.has_rates
        self._sweep = sweep = RiccatiSweep(
            horizon,
            inputs=m,
            states=n + rates + 1,
            costs=len(objective.names),
            rows=rates + len(limits.rows),
            length=block_length(horizon, m, objective.growth),
        )
        sweep.terminal[:n, :n] = objective.P
        sweep.dynamics[:, n:-1, :rates] = sweep.rows[:, :rates, :rates] = np.eye(rates)
        sweep.rows[:, :rates, m + n : -1] = -np.eye(rates)

        hard, reach = _HARD * objective.input_curvature, objective.input_reach
        softness = penalty / objective.signal_reach**2
        effort = objective.effort + _INERTIA[limits.has_rates] * objective.input_curvature
        self._pull = objective.effort / effort
        self.qp = BoundedQP(
            sweep,
            effort=np.r_[effort, np.zeros(sweep.rows.shape[1])],
            stiffness=np.r_[hard, hard[:rates], softness],
            scale=np.r_[reach, reach[:rates], objective.signal_reach],
        )
        self.damping = 0.0
        self._metric = np.r_[np.zeros(m), objective.state_reach**-2 / n, np.zeros(rates + 1)]
        bounds = np.hstack([limits.inputs, limits.changes[:, :rates], limits.signals])
        self._bounds = bounds[:, None]
        self._planned = np.zeros(self.qp.active.shape[1:])
        self._target = np.zeros_like(self._planned)
        self._signals = Kernel(self._signal_function(), horizon)
        self._roots = np.sqrt(objective.weights)
        self._trusted = _TRUSTED_STEP * internals(model).equations.scales.length

    def improve(
        self, times: np.ndarray, states: np.ndarray, inputs: np.ndarray, last: np.ndarray, aim: Aim
    ) -> int:
        """Update the plan in place, and count the QPs. `last` is the input now applied."""
        n, m, moved = states.shape[1], inputs.shape[1], True
        for count in range(1, _MOST_QPS + 1):
            if moved:
                self._linearize(times[:-1, None], states, inputs, last, aim)
            try:
                state_step, input_step = self._step(n, m)
                size = np.abs(state_step[:, : n // 2]).max() / self._trusted
                if not size < np.inf:
                    raise np.linalg.LinAlgError("the step of the QP is not finite")
            except np.linalg.LinAlgError:  # damping also mends the condition of the Hessian
                if count == _MOST_QPS:
                    raise
                size = np.inf
            # No damping shortens the step that a push forces, so a second try is cut to size.
            moved = size < np.inf and (size <= 1 or not moved or count == _MOST_QPS)
            if moved:
                states += state_step / max(size, 1)
                inputs += input_step / max(size, 1)
            if size > 1:
                self.damping = min((self.damping + 1) * min(2 * size, 100) - 1, _MOST_DAMPING)
                continue
            self.damping = self.damping / 4 if self.damping > _LEAST_DAMPING else 0.0
            if size < 0.5:
                break
        return count

    def _linearize(
        self, t: np.ndarray, states: np.ndarray, inputs: np.ndarray, last: np.ndarray, aim: Aim
    ) -> None:
        sweep, objective, planned = self._sweep, self._objective, self._planned
        n, m, rates = states.shape[1], inputs.shape[1], self._rates
        end, jacobian = self._shooting.linearize(t, states[:-1], inputs)
        sweep.dynamics[:, :n, : m + n] = jacobian
        sweep.dynamics[:, :n, -1] = end - states[1:]
        values, by_stage, *limited = self._signals(t, states[:-1], inputs, end)
        sweep.costs[:, :, : m + n] = self._roots[:, None] * by_stage
        sweep.costs[:, :, -1] = self._roots * (values - aim.signals)
        slope = objective.P @ (states[-1] - objective.centre) + aim.slope
        sweep.terminal[:n, -1] = sweep.terminal[-1, :n] = slope

        planned[:, :m] = inputs
        if rates:
            planned[0, m : 2 * m] = inputs[0] - last
            planned[1:, m : 2 * m] = inputs[1:] - inputs[:-1]
        if limited:
            planned[:, m + rates :], by_stage, by_end = limited
            sweep.rows[:, rates:, : m + n] = by_stage + by_end @ jacobian
        self._target[:, :m] = self._pull * (aim.inputs - inputs)

    def _step(self, n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
        """The changes of the n states and m inputs that solve the QP."""
        self._sweep.condense(self.damping * self._metric if self.damping else None)
        rows = self.qp.solve(self._target, self._bounds - self._planned)
        changes = np.zeros((len(rows) + 1, n))
        changes[1:] = self._sweep.states()[:, :n]
        return changes, rows[:, :m]

    def _signal_function(self) -> ca.Function:
        """(t, x, u, end state) -> the weighted signals and the limits' rows, with Jacobians."""
        model = self._shooting.model
        t, x, u, _ = internals(model).symbols.values()
        end, stage = type(x).sym("end", x.numel()), ca.vertcat(u, x)
        weighted = model.output(self._objective.names)(t, x, u, model.p0)
        outputs = [ca.densify(weighted), ca.jacobian(weighted, stage)]
        if self._limits.rows:
            rows = self._limits.function(model, self._shooting.dt)(t, x, u, end)
            outputs += [ca.densify(rows), ca.jacobian(rows, stage), ca.jacobian(rows, end)]
        return ca.Function("linearized_signals", [t, x, u, end], outputs, {"cse": True})
