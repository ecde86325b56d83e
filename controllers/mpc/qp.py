"""The QP of a real-time iteration: a `RiccatiSweep` with bounds on its rows y.

A bound is a one-sided spring, which adds stiffness · violation² to the cost. Hard bounds differ
from soft ones only in being so stiff that they hardly give, so every QP has a solution.
`c/qp.c` does the same in compiled code.
"""

from __future__ import annotations

import numpy as np

from .riccati_sweep import SINGULAR, RiccatiSweep

GUESSES = 8  # of the active set, before the interior-point method takes over
MOST_ITERATIONS = 60
TOLERANCE = 1e-6  # of a row's scale
LAST_GAP = 1e-10  # of the strongest force times its row's scale
HOLDING = 0.1  # a bound is active from this part of that force, over its slack in that scale
FAILURES = (
    SINGULAR,
    f"the QP did not converge in {MOST_ITERATIONS} iterations",
    "the step of the QP is not finite",
)
_SIGNS = np.array([-1.0, 1.0])[:, None, None]


class BoundedQP:
    """Adds `effort` (y - target)² and the bounds to the cost of `sweep`.

    `effort`, `stiffness` and `scale` have one entry for each row. A change of a row by its scale
    costs about 1, or matters. `stiffness` may be edited between solves.

    Attributes
    ----------
    active : (2, horizon, rows) ndarray of bool
        The lower and upper bounds that hold at the solution. It is the next solve's first guess.
    sweeps : int
        The factorizations of the last solve.
    """

    def __init__(
        self,
        sweep: RiccatiSweep,
        effort: np.ndarray,
        stiffness: np.ndarray,
        scale: np.ndarray,
        active: np.ndarray | None = None,
    ) -> None:
        self._sweep, self._effort, self._stiffness, self._scale = sweep, effort, stiffness, scale
        shape = 2, len(sweep.dynamics), len(effort)
        self.active = np.zeros(shape, dtype=bool) if active is None else active
        self.sweeps = 0

    def solve(self, target: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """y at the optimum. `bounds` is (2, horizon, rows): the lower, then the upper."""
        pull, self.sweeps = -self._effort * target, 0
        # A bound that holds with no force may count as active or not, or rounding would flip it.
        enters, leaves = TOLERANCE * self._scale, -TOLERANCE / (self._stiffness * self._scale)
        # Guessing the active set from the last solution (a semismooth Newton method) mostly needs
        # one or two sweeps, but may cycle.
        for _ in range(GUESSES):
            active = self.active.copy()
            self._factor((active[0] | active[1]) * self._stiffness)
            held = np.where(active[0], bounds[0], np.where(active[1], bounds[1], 0.0))
            values = self._sweep.solve(pull - self._stiffness * held)
            violation = _SIGNS * (values - bounds)
            np.greater(violation, np.where(active, leaves, enters), out=self.active)
            if self.active.tobytes() == active.tobytes():
                return values
        return self._interior_point(pull, bounds, violation, active)

    def _factor(self, springs: np.ndarray) -> None:
        self.sweeps += 1
        self._sweep.factor(self._effort + springs)

    def _interior_point(
        self, pull: np.ndarray, bounds: np.ndarray, violation: np.ndarray, active: np.ndarray
    ) -> np.ndarray:
        """Mehrotra's method on  ±y + slack = ±bound + force / stiffness,  slack · force = 0.

        The last guess of the active set, and its violations, tell how large both will be.
        """
        present = np.isfinite(bounds)
        side, cell = np.nonzero(present.reshape(2, -1))
        sign, row = _SIGNS.ravel()[side], cell % pull.shape[1]
        limit, scale = sign * bounds[present], self._scale[row]
        compliance = 1 / self._stiffness[row]

        def gather(entries: np.ndarray) -> np.ndarray:
            return np.bincount(cell, entries, pull.size).reshape(pull.shape)

        def newton(product: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
            """y, the changes of slack and force, and the longest step that keeps both positive."""
            offset = (product + force * (slack - limit)) / (slack + compliance * force)
            values = self._sweep.solve(pull + gather(sign * offset))
            signed = sign * values.ravel()[cell]
            pushed = springs * signed + offset
            slack_change, force_change = (
                limit + compliance * pushed - signed - slack,
                pushed - force,
            )
            shrink = -min((slack_change / slack).min(), (force_change / force).min())
            return values, slack_change, force_change, 1 / max(shrink, 1e-3)

        room = -violation[present]
        size = max((-room / scale).max(), TOLERANCE)
        strength = max((np.abs(room) * scale / compliance)[active[present]].max(initial=0), size)
        slack = np.maximum(room, 0) + size * scale
        force, infeasibility = size * strength / slack, 1.0
        for _ in range(MOST_ITERATIONS):
            springs = force / (slack + compliance * force)
            self._factor(gather(springs))
            gap = slack @ force / len(slack)
            values, slack_change, force_change, step = newton(0.0)
            strongest = max((force * scale).max(), TOLERANCE)
            if infeasibility < TOLERANCE and gap < LAST_GAP * strongest:
                self.active[:] = False
                self.active[present] = force * scale**2 > HOLDING * strongest * slack
                return values
            step = min(step, 1.0)
            reached = (slack + step * slack_change) @ (force + step * force_change) / len(slack)
            centre = gap * (reached / gap) ** 3
            _, slack_change, force_change, step = newton(centre - slack_change * force_change)
            step = min(0.995 * step, 1.0)
            slack, force = slack + step * slack_change, force + step * force_change
            infeasibility *= 1 - step
        raise np.linalg.LinAlgError(FAILURES[1])
