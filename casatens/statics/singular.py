"""The motions that constraints truly allow in a pose where they lose rank.

A flat frame of rigid bars can warp without stretching a bar to first order, yet not at all to
second order. Dependent constraints have a self-stress s, with Jᵀs = 0, and a true motion d has
dᵀ (Σ s ∂²R/∂q²) d = 0 beside J d = 0. Where that form has one sign, it forbids the motions on which
it is not 0, as further rows of J would. Where it has both, as in a folded linkage, the true motions
branch, and no linear model describes them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import StaticsError
from ..mechanics.redundancy import dependent_rows, stay_dependent
from .constrained import RANK_TOLERANCE, Saddle, Sparse, Split
from .frame import Frame, listing
from .shares import CONSTRAINT_STIFFNESS, CURVATURE

_MOST_STRESSES = 200  # each takes dense algebra on its nodes
_MOST_COORDINATES = 600

# Rows count as dependent in a frame that is bent by 1e-6, whose forms then vanish only that far.
_LENIENCE = 1e-3

_REMEDY = "make a rigid part one of the structure's `bodies`, or draw it out of this pose"


class Freedom:
    """Finds out whether a pose is singular. `evaluate` is the pose's."""

    def __init__(self, frame: Frame, jacobian: Sparse, evaluate: Callable[..., list[Any]]) -> None:
        self._frame, self._jacobian, self._evaluate = frame, jacobian, evaluate

    @cached_property
    def singular(self) -> bool:
        """Whether the constraints forbid a motion that `jacobian` allows."""
        return len(self._dependent) > 0 and not self._can_move(self._jacobian)

    @cached_property
    def rows(self) -> Sparse:
        """The Jacobian, and below it rows for what it overlooks. True motions are their null space.

        Raises
        ------
        StaticsError
            If the true motions are no linear space.
        """
        if not self.singular:
            return self._jacobian
        rows = sparse.vstack([self._jacobian, *map(self._forbidden, self.stresses.T)], format="csr")
        if not self._can_move(rows):
            raise StaticsError(
                f"{self._cause}, and small motions there depend on which way it folds, so that no "
                f"stiffness, mode or linear model describes them; {_REMEDY}"
            )
        return rows

    @cached_property
    def stresses(self) -> np.ndarray:
        """A column of constraint forces in balance for each dependent row, on few other rows."""
        jacobian, dependent = self._jacobian, self._dependent[:_MOST_STRESSES]
        kept = np.setdiff1d(np.arange(jacobian.shape[0]), self._dependent)
        stresses = np.zeros((jacobian.shape[0], len(dependent)))
        stresses[dependent, np.arange(len(dependent))] = 1
        if len(kept):
            saddle = Saddle(sparse.identity(jacobian.shape[1]), jacobian[kept])
            stresses[kept] = -saddle.solve(jacobian[dependent].T.toarray())[1]
        stresses /= np.abs(stresses).max(axis=0)
        return np.where(np.abs(stresses) > 100 * RANK_TOLERANCE, stresses, 0)

    @property
    def hint(self) -> str:
        """A sentence for a refusal that a singular pose may have caused."""
        if not self.singular:
            return ""
        return f". Besides, {self._cause}, where no finite forces carry a load across it; {_REMEDY}"

    def require_regular(self, purpose: str) -> None:
        if self.singular:
            raise StaticsError(f"{purpose} does not exist here: {self._cause}; {_REMEDY}")

    def refuse_forces(self, names: Sequence[str], by_multiplier: Sparse) -> None:
        """Refuse signals that show a self-stress of a singular pose, which has no bound."""
        if self.singular:
            units = sparse.diags(1 / self._frame.equations.row_lengths)
            shown = np.abs(by_multiplier @ (units @ self.stresses)).max(axis=1)
            for k in np.flatnonzero(shown > 100 * RANK_TOLERANCE).tolist():
                raise StaticsError(
                    f"{names[k]!r} has no linear model: {self._cause}, where the least load across "
                    f"it takes forces without bound; {_REMEDY}"
                )

    @cached_property
    def _dependent(self) -> np.ndarray:
        if not (self._frame.equations.may_lose_rank and min(self._jacobian.shape)):
            return np.zeros(0, dtype=int)
        return dependent_rows(self._jacobian)

    @property
    def _cause(self) -> str:
        involved = abs(self._jacobian).sign().T @ np.abs(self.stresses).sum(axis=1)
        nodes = np.flatnonzero(self._frame.spread(involved).any(axis=1))
        names = listing(self._frame.structure.nodes.names[i] for i in nodes)
        where = f" at {names}" if names else ""
        return f"the rigid bars and constraints{where} lose rank, as in a flat or folded frame"

    def _can_move(self, rows: Sparse) -> bool:
        """Whether a random motion in the null space of `rows` keeps them all to second order."""
        equations = self._frame.equations
        project = Saddle(sparse.identity(equations.size), rows).solve

        def curvature(motion: np.ndarray) -> np.ndarray:
            bends = self._evaluate(CURVATURE, v=project(motion)[0])[0]
            return _LENIENCE * bends * equations.scales.length / equations.row_lengths

        return stay_dependent(self._jacobian, curvature)

    def _forbidden(self, stress: np.ndarray) -> Sparse:
        """The rows that one self-stress adds: none unless its form has one sign."""
        equations = self._frame.equations
        form = self._evaluate(CONSTRAINT_STIFFNESS, multipliers=stress / equations.row_lengths)[0]
        own = self._jacobian[stress != 0]
        local = np.union1d(own.indices, form.nonzero()[0])
        rows = np.zeros((0, equations.size))
        if len(local) <= _MOST_COORDINATES:
            null, block = Split.of(own[:, local]).null, form.tocsr()[local][:, local].toarray()
            values, vectors = np.linalg.eigh(null.T @ block @ null)
            bent = np.abs(values) > 1e3 * RANK_TOLERANCE * np.abs(block).max(initial=0)
            if abs(np.sign(values[bent]).sum()) == bent.sum():
                rows = np.zeros((bent.sum(), equations.size))
                rows[:, local] = (null @ vectors[:, bent]).T
        return sparse.csr_matrix(rows)
