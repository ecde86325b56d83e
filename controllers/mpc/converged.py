"""MPC's problem, solved in full by IPOPT."""

from __future__ import annotations

import casadi as ca
import numpy as np

from casatens.mechanics import Model, internals

from ..planning.limits import Limits
from ..planning.shooting import Shooting, at_samples
from ..planning.transcription import Transcription
from .objective import TYPICAL_MOTION, Objective
from .reference import Aim

_OPTIONS = {
    "ipopt.max_iter": 100,
    "ipopt.tol": 1e-7,
    # The guess is good, and the barrier must not push it away.
    "ipopt.mu_init": 1e-5,
    "ipopt.bound_mult_init_method": "mu-based",
    "ipopt.bound_push": 1e-5,
    "ipopt.slack_bound_push": 1e-5,
}


class Converged:
    """Replaces a plan by the optimum that IPOPT finds from it."""

    def __init__(
        self, model: Model, dt: float, count: int, objective: Objective, limits: Limits
    ) -> None:
        self._arguments = model, dt, count, objective, at_samples(model, limits)
        self._program: Transcription | None = None

    def _build(self, stiffness: dict[str, float]) -> Transcription:
        model, dt, count, objective, limits = self._arguments
        motion = TYPICAL_MOTION * internals(model).equations.scales.length
        shooting = Shooting(model, dt, count, limits)
        program = Transcription(shooting, limits, motion, objective.input_reach)
        program.limit_signals(100 / np.sqrt([stiffness[row.name] for row in limits.rows]), 1e4)
        aim = Aim(
            ca.MX.sym("signals", len(objective.names), count),
            ca.MX.sym("inputs", len(model.u0), count),
            ca.MX.sym("slope", len(model.x0)),
            np.zeros(0),
            stiffness,
        )
        signals = model.output(objective.names).map(count)(
            program.times[:, :-1], program.states[:, :-1], program.inputs, model.p0
        )
        error = program.states[:, -1] - objective.centre
        cost = (
            ca.sumsqr(ca.diag(np.sqrt(objective.weights)) @ (signals - aim.signals))
            + ca.sumsqr(ca.diag(np.sqrt(objective.effort)) @ (program.inputs - aim.inputs))
            + ca.bilin(objective.P, error, error)
            + 2 * ca.dot(aim.slope, error)
        )
        program.build(cost, ca.veccat(*aim[:3]), _OPTIONS)
        return program

    def improve(
        self, times: np.ndarray, states: np.ndarray, inputs: np.ndarray, last: np.ndarray, aim: Aim
    ) -> int:
        """Update the plan in place, and count the iterations. `last` is the input now applied."""
        parameters = np.concatenate([part.ravel() for part in aim[:3]])
        self._program = self._program or self._build(aim.stiffness)
        solution = self._program.solve(times, states, inputs, last, parameters)
        if solution.failure:
            raise FloatingPointError(f"IPOPT stopped: {solution.failure}")
        states[:], inputs[:] = solution.states, solution.inputs
        return solution.iterations
