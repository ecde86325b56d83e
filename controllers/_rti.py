"""The real-time iteration: one Gauss-Newton step on the plan for each sample."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ._kernels import Kernel
from ._limits import Limits
from ._objective import Objective
from ._qp import BoundedQP
from ._reference import Aim
from ._riccati_sweep import RiccatiSweep, block_length
from ._shooting import Shooting

_HARD = 1e8  # the stiffness of a bound on an input, relative to that of the cost

# A step that moves a node by more than this many member lengths has outrun its linearization.
# It is cut to this size and followed by another.
_TRUSTED = 0.2
_MOST_ITERATIONS = 12


class RealTimeIteration:
    """Improves a plan by solving the QP of the problem linearized about it.

    The QP's state is [δx, δu of the stage before if rates are bounded, 1]. Its rows are the
    inputs, their changes if bounded, and the limits on signals.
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
        self.qp = BoundedQP(
            sweep,
            effort=np.r_[objective.effort, np.zeros(sweep.rows.shape[1])],
            stiffness=np.r_[hard, hard[:rates], penalty / objective.signal_reach**2],
            scale=np.r_[reach, reach[:rates], objective.signal_reach],
        )
        self._bounds = np.hstack([limits.inputs, limits.changes[:, :rates], limits.signals])[
            :, None
        ]
        self._planned = np.zeros(self.qp.active.shape[1:])
        self._target = np.zeros_like(self._planned)
        self._signals = Kernel(self._signal_function(), horizon)
        self._roots = np.sqrt(objective.weights)
        self._radius = _TRUSTED * model._equations.scales.length

    def _signal_function(self) -> ca.Function:
        """(t, x, u, end state, p) -> the weighted signals and the limits' rows, with Jacobians."""
        model = self._shooting.model
        t, x, u, p = model._symbols.values()
        end, stage = type(x).sym("end", x.numel()), ca.vertcat(u, x)
        weighted = model.output(self._objective.names)(t, x, u, p)
        outputs = [weighted, ca.jacobian(weighted, stage)]
        if self._limits.rows:
            rows = self._limits.function(model, self._shooting.dt)(t, x, u, end)
            outputs += [rows, ca.jacobian(rows, stage), ca.jacobian(rows, end)]
        return ca.Function("linearized_signals", [t, x, u, end, p], outputs, {"cse": True})

    def improve(
        self, times: np.ndarray, states: np.ndarray, inputs: np.ndarray, last: np.ndarray, aim: Aim
    ) -> int:
        """Update the plan in place, and count the iterations. `last` is the input now applied."""
        for iteration in range(1, _MOST_ITERATIONS + 1):
            state_step, input_step = self._step(times[:-1, None], states, inputs, last, aim)
            motion = np.abs(state_step[:, : states.shape[1] // 2]).max()
            if motion <= self._radius:
                states[1:] += state_step
                inputs += input_step
                return iteration
            if not np.isfinite(motion):
                raise FloatingPointError("the plan is not finite")
            states[1:] += self._radius / motion * state_step
            inputs += self._radius / motion * input_step
        return _MOST_ITERATIONS

    def _step(
        self, t: np.ndarray, states: np.ndarray, inputs: np.ndarray, last: np.ndarray, aim: Aim
    ) -> tuple[np.ndarray, np.ndarray]:
        sweep, objective, planned = self._sweep, self._objective, self._planned
        n, m, rates = states.shape[1], inputs.shape[1], self._rates
        end, jacobian = self._shooting.linearize(t, states[:-1], inputs)
        sweep.dynamics[:, :n, : m + n] = jacobian
        sweep.dynamics[:, :n, -1] = end - states[1:]
        values, by_stage, *limited = self._signals(
            t, states[:-1], inputs, end, self._shooting.model.p0
        )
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
        self._target[:, :m] = aim.inputs - inputs
        rows = self.qp.solve(self._target, self._bounds - planned)
        return sweep.states()[:, :n], rows[:, :m]
