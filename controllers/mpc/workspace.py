"""The numbers of one real-time iteration, and what an engine does with them."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from casatens.mechanics import Model, internals

from ..planning.limits import SHARE, Limits
from .objective import Objective
from .prediction import choose_grid
from .rows import Row
from .stage import stage_functions

_ROOM = 0.25  # the part of its tolerance by which a limit is wider between samples


class Workspace:
    """Arrays that Python and compiled code share, so none is ever replaced.

    The QP's state is [δx, δu of the stage before if rates are bounded, 1]. Its bounded values are
    the inputs, their changes if bounded, and the `picked` rows at the checks of an interval.
    Between samples it bounds 2 y - (y before + y after) / 2 in place of a row y. That is the corner
    of the triangle which encloses the parabola through the three, so no peak hides between checks.

    Attributes
    ----------
    times, states, inputs, last, forces
        The plan, the input that is applied now, and the extra forces on the free coordinates.
    measured, kept_states, kept_inputs
        The state to start from, and the last plan that was found.
    wound : (inputs,)
        The place in the state of the rest length whose speed an input is, or -1.
    targets : (horizon + 1, signals + inputs)
        The references.
    ends, signals, checked
        From `Engine.linearize`: the state that each interval ends in, the weighted signals at its
        start, and the rows at its checks, (horizon, checks + 1, rows).
    planned, changes : (horizon, bounded)
        The bounded values along the plan, and their changes at the solution of the QP.
    steps : (horizon + 1, states)
        The changes of the states at that solution.
    before : (rows,)
        From `Engine.check`: the rows at the first state under the input `last`.
    goal : (states,)
        The state to end in, or NaN where the objective's `steering` estimates it.
    miss : (states,)
        From `Engine.linearize`: the vector whose square is the terminal cost.
    rate : (1,)
        That of the fastest mode in the last prediction, in 1/s.
    bounds, active, effort, stiffness, scale
        Those of `BoundedQP`. Only the objective's part of the effort pulls towards the reference.
    metric : (states,)
        The cost of a change of each state, for each unit of damping.
    picked : (2, rows in the QP)
        The check and the row of each.
    """

    def __init__(
        self,
        model: Model,
        dt: float,
        horizon: int,
        objective: Objective,
        limits: Limits,
        rows: list[Row],
    ) -> None:
        n, m, self.size = len(model.x0), len(model.u0), internals(model).equations.size
        self.objective, self.rates = objective, m * limits.has_rates
        self.stage = stage = stage_functions(model, dt, objective.names, limits, rows)
        self.grid = choose_grid(model, stage, dt, limits.rest, limits.passive, bool(limits.ranges))
        checks, rates = self.grid.checks, self.rates

        # A row that no input changes at once is bounded at the end of the interval before.
        entries, columns = map(np.array, stage.limited.sparsity_out(1).get_triplet())
        # A winch is fastest at the start of an interval.
        wanted = np.tile([row.source != "speed" for row in rows], (checks + 1, 1)).astype(bool)
        wanted[1:-1, [row.source == "cable" for row in rows]] = False  # it changes steadily
        wanted[0] = np.isin(np.arange(len(rows)), columns[entries < m])
        self.picked = check, row = np.ascontiguousarray(np.nonzero(wanted), dtype=np.intc)
        lower, upper, sizes = np.reshape([(r.lower, r.upper, r.size) for r in rows], (-1, 3))[row].T
        room = _ROOM * SHARE * sizes * (check > 0) * (check < checks)
        soft = [lower - room, upper + room]
        self.bounds = np.hstack([limits.inputs, limits.changes[:, :rates], soft])

        bounded, reach = self.bounds.shape[1], objective.input_reach
        self.effort = np.zeros(bounded)
        self.scale = np.r_[reach, reach[:rates], np.minimum(objective.row_reach[row], sizes)]
        self.stiffness, self.metric = np.zeros(bounded), objective.state_reach**-2 / n
        self.active = np.zeros((2, horizon, bounded), dtype=bool)

        self.times, self.last, self.forces = np.zeros(horizon + 1), np.zeros(m), np.zeros(self.size)
        self.states, self.kept_states, self.steps = np.zeros((3, horizon + 1, n))
        self.inputs, self.kept_inputs = np.zeros((2, horizon, m))
        self.measured, self.ends = np.zeros(n), np.zeros((horizon, n))
        self.dt, self.wound = dt, np.full(m, -1, dtype=np.intc)
        if model.control == "winch_speed":
            self.wound[limits.winches] = limits.wound
        self.targets = np.zeros((horizon + 1, len(objective.names) + m))
        self.signals = np.zeros((horizon, len(objective.names)))
        self.checked, self.before = np.zeros((horizon, checks + 1, len(rows))), np.zeros(len(rows))
        self.planned, self.changes = np.zeros((2, horizon, bounded))
        self.goal, self.miss = np.zeros((2, n))
        self.rate = np.array([self.grid.rate])


class Engine(Protocol):
    """The arithmetic of an iteration. It raises `LinAlgError` where a result is not finite."""

    def begin(self, t: float, shift: int) -> None:
        """Start from the kept plan, `shift` samples on, and from the measured state at t.

        That state is moved onto the constraints, and the slack of winches is taken up.
        """

    def keep(self) -> None:
        """Keep the plan, with its inputs within their bounds. The first winds in that slack too."""

    def linearize(self) -> float:
        """Predict along the plan and form the QP.

        Give the largest gap between its inner intervals in m, with a velocity counted over one.
        """

    def solve(self, damping: float) -> float:
        """Solve the QP, and give the largest change of a coordinate in m."""

    def advance(self, part: float) -> None:
        """Move the plan by this part of the QP's solution."""

    def check(self) -> None:
        """Fill `checked[0]` and `before` for the plan as it is. The QP may be lost."""
