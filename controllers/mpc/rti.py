"""The real-time iteration: one Gauss-Newton step on the plan for each sample.

More steps follow, up to a fixed number, in two cases. A step that moves the nodes far outruns its
linearization, and is damped as by Levenberg and Marquardt. And where signals are limited, the first
interval is predicted again with its new input, which must keep the limits as the QP expected.
"""

from __future__ import annotations

import numpy as np

from ..planning.limits import SHARE
from .rows import Row
from .workspace import Engine, Workspace

_MOST_QPS = 10
_TRUSTED_STEP = 0.2  # of a node, in member lengths
_DIVERGING = 10.0  # of those steps, if the last QP of a sample still asks for them
_DIVERGES = "the plan diverges; raise the effort, bound the inputs or move the reference gradually"
_ROUGH = 0.2  # of that: a gap between two intervals which shows that the last step was too long
_LEAST_DAMPING, _ROUGH_DAMPING, _MOST_DAMPING = 1e-2, 1.0, 1e3  # what a typical step may cost

# Stiffnesses relative to the curvature of the cost: the least of a bound on an input, and by how
# much that exceeds a row's. Every change of input then costs a part of the same, which moves no
# optimum and keeps the Hessian regular in double precision. Bounds on rates need the second part.
_HARD, _HARDER = 1e8, 10.0
_INERTIA, _ROUNDING = (1e-12, 1e-6), 1e-13
_BY_COST = 0.1  # times the penalty: what breaking a limit by its size costs, over the plan's cost
_MOST_BY_COST, _MOST_PENALTY = 1e4, 1e9  # stiffer rows would only cost digits
_LEAST_COST = 1e-3
_SURPRISE = 0.25  # the part of its tolerance by which a limit may give more than the QP expected


class RealTimeIteration:
    """Improves the plan in a `Workspace` by solving the QP of the problem linearized about it.

    Attributes
    ----------
    engine : Engine
    damping : float
        Of the steps. Like the active set of the QP, it carries over from call to call.
    given : (rows,) ndarray
        By how many tolerances each row gave way in the last QP, at least 1. It carries over too.
    stiffness : (rows,) ndarray
        Of the rows in the last QP.
    """

    def __init__(
        self, work: Workspace, engine: Engine, rows: list[Row], penalty: float, length: float
    ) -> None:
        self._work, self.engine, self._trusted = work, engine, _TRUSTED_STEP * length
        objective, m = work.objective, len(work.last)
        self._asked, self._soft = sum(row.asked for row in rows), slice(m + work.rates, None)
        sizes = np.array([row.size for row in rows])
        self._limits = np.reshape([(row.lower, row.upper) for row in rows], (-1, 2)).T
        spans = np.maximum(np.nan_to_num(np.ptp(self._limits, axis=0), posinf=0), sizes)
        self._tolerances, self._by_cost = (
            SHARE * sizes,
            min(_BY_COST * penalty, _MOST_BY_COST) / (sizes * spans),
        )
        self._weights = np.r_[objective.weights, objective.effort]
        self.stiffness = self._least = min(penalty, _MOST_PENALTY) / objective.row_reach**2
        guards = np.array([row.guard for row in rows], dtype=bool)[work.picked[1]]
        self._guards, self._guarded = (
            self._soft.start + np.flatnonzero(guards),
            work.picked[1, guards],
        )
        self._reserves = work.bounds[0, self._guards]
        self._harden(0.0)
        self.reset()

    def reset(self, *, wary: bool = False) -> None:
        """Forget what carries over. A `wary` start, after a failure, takes short steps at first."""
        self.damping, self.given = _MOST_DAMPING * wary, np.ones(len(self._tolerances))
        self._work.active[:], self._work.rate[0] = False, self._work.grid.rate

    def improve(self, *, last: bool = True) -> int:
        """Update the plan and count the QPs.

        Unless this is the `last` improvement of a sample, the limits are not verified.
        """
        engine, moved = self.engine, True
        for count in range(1, _MOST_QPS + 1):
            if moved and self.linearize() > _ROUGH * self._trusted:
                self.damping = min(max(8 * self.damping, _ROUGH_DAMPING), _MOST_DAMPING)
            try:
                size = engine.solve(self.damping) / self._trusted
            except np.linalg.LinAlgError:  # damping also mends the condition of the Hessian
                if count == _MOST_QPS:
                    raise
                size = np.inf
            # No damping shortens the step that a push forces, so a second try is cut to size.
            moved = size < np.inf and (size <= 1 or not moved or count == _MOST_QPS)
            if moved:
                engine.advance(1 / max(size, 1))
            if size > 1:
                self.damping = min((self.damping + 1) * min(2 * size, 100) - 1, _MOST_DAMPING)
                continue
            self.damping = self.damping / 4 if self.damping > _LEAST_DAMPING else 0.0
            expected = self._note_violations() if len(self.given) else None
            if size < 0.5 and not (last and self._asked and self._surprised(expected)):
                return count
        if size > _DIVERGING:
            raise np.linalg.LinAlgError(_DIVERGES)
        if self._asked:
            engine.check()
        return count

    def linearize(self) -> float:
        """Form the QP about the plan, and tell its largest gap in m."""
        gap = self.engine.linearize()
        if len(self.given):
            self._stiffen()
        if len(self._guards):  # it is too late to guard what has already come loose
            work = self._work
            holding = work.checked[0, 0, self._guarded] > 0
            work.bounds[0, self._guards] = np.where(holding, self._reserves, -np.inf)
            work.active[:, :, self._guards[~holding]] = False
        return gap

    def _stiffen(self) -> None:
        """Make the rows as stiff as the cost that pulls against them demands.

        A row that gave way all the same is softened in proportion. Its force is then bounded, and
        a limit that is out of reach does not break those that can be kept.
        """
        work, objective = self._work, self._work.objective
        errors = np.hstack([work.signals, work.inputs]) - work.targets[:-1]
        cost = (errors * errors).sum(axis=0) @ self._weights + work.miss @ work.miss
        self.stiffness = np.maximum((cost + _LEAST_COST) * self._by_cost / self.given, self._least)
        work.stiffness[self._soft] = self.stiffness[work.picked[1]]
        self._harden(_HARDER * (self.stiffness * objective.row_reach**2).max())

    def _harden(self, relative: float) -> None:
        """Give the inputs' bounds at least this stiffness, relative to the cost."""
        work, objective, m = self._work, self._work.objective, len(self._work.last)
        curvature, stiffness = objective.input_curvature, relative / objective.input_reach**2
        work.stiffness[:m] = np.maximum(_HARD * curvature, stiffness)
        work.stiffness[m : m + work.rates] = work.stiffness[: work.rates]
        inertia = _INERTIA[bool(work.rates)] * curvature + _ROUNDING * stiffness
        work.effort[:m] = objective.effort + inertia

    def _note_violations(self) -> np.ndarray:
        """Update `given`, and tell the same for the first interval alone."""
        work, soft, row = self._work, self._soft, self._work.picked[1]
        values = work.planned[:, soft] + work.changes[:, soft]
        excess = np.maximum(work.bounds[0, soft] - values, values - work.bounds[1, soft])
        excess /= self._tolerances[row]
        self.given, first = np.ones(len(self.given)), np.zeros(len(self.given))
        np.maximum.at(self.given, row, excess.max(axis=0))
        np.maximum.at(first, row, excess[0])
        return first

    def _surprised(self, expected: np.ndarray | None) -> bool:
        """Whether the first interval breaks a limit by more than the QP expected."""
        work, (lower, upper) = self._work, self._limits
        self.engine.check()
        values, row = work.checked[0][*work.picked], work.picked[1]
        excess = np.maximum(lower[row] - values, values - upper[row]) / self._tolerances[row]
        assert expected is not None
        return bool(((excess > 1.1 * expected[row] + 2 * _SURPRISE) & (row < self._asked)).any())
