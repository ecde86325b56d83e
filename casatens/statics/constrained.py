"""Linear algebra on the motions that the constraints allow, sparse and dense."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import linalg, sparse

from ..errors import StaticsError
from ..mechanics.redundancy import unpivoted_lu
from ..mechanics.saddle import elimination_order

Sparse = Any  # a scipy.sparse matrix

# Rows of unit norm that come this close to depending on each other are taken to do so.
RANK_TOLERANCE = 1e-7

# Keeps the pivots of redundant rows away from rounding; refinement takes it out of the others.
_COMPLIANCE = 1e-12

_ROUNDS = 40  # of conjugate gradients

_DENSE_LIMIT = 6000  # a dense matrix of this size takes 0.3 GB, and its decompositions minutes


def refuse_dense(size: int, what: str, remedy: str) -> None:
    """Refuse at once what would exhaust the memory."""
    if size > _DENSE_LIMIT:
        raise StaticsError(
            f"{what} would take dense matrices of size {size:,}, and the limit is "
            f"{_DENSE_LIMIT:,}; {remedy}"
        )


@dataclass(frozen=True)
class Split:
    """Orthonormal columns for the `null` space and the `span` of a matrix; its pseudo-inverse."""

    null: np.ndarray
    span: np.ndarray
    inverse: np.ndarray

    @classmethod
    def of(cls, matrix: Sparse | np.ndarray) -> Split:
        """Singular values up to `RANK_TOLERANCE` count as 0, so the entries should be near 1."""
        rows, size = matrix.shape
        if not (rows and size):
            return cls(np.eye(size), np.zeros((rows, 0)), np.zeros((size, rows)))
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        try:
            left, values, right = linalg.svd(dense, rows < size)
        except linalg.LinAlgError:  # the fast driver now and then fails to converge
            left, values, right = linalg.svd(dense, rows < size, lapack_driver="gesvd")
        rank = int((values > RANK_TOLERANCE).sum())
        span = left[:, :rank]
        return cls(right[rank:].T, span, (right[:rank].T / values[:rank]) @ span.T)


def sparse_order(jacobian: Sparse, *couplings: Sparse) -> np.ndarray:
    """`elimination_order` for SciPy's matrices. Entries that are stored count, even if 0."""
    coupling = sparse.identity(jacobian.shape[1], format="csc")
    for m in map(sparse.csc_matrix, couplings):
        coupling += sparse.csc_matrix((np.ones(m.nnz), m.indices, m.indptr), m.shape)
    patterns = (sparse.csc_matrix(matrix).sorted_indices() for matrix in (coupling, jacobian))
    return elimination_order(
        *(ca.Sparsity(*m.shape, m.indptr.tolist(), m.indices.tolist()) for m in patterns)
    )


class Saddle:
    """The sparse factors of [K Jᵀ; J 0], for a symmetric K and rows of J near unit norm.

    Attributes
    ----------
    definite : bool
        Whether K is positive definite on the null space of J.
    """

    def __init__(self, matrix: Sparse, jacobian: Sparse, order: np.ndarray | None = None) -> None:
        self._jacobian = jacobian
        rows, self._size = jacobian.shape
        self._order = order = sparse_order(jacobian, matrix) if order is None else order
        self._scale = float(np.abs(matrix.data).max(initial=0)) or 1.0
        # JᵀJ changes no solution, and gives a pivot to coordinates that only a constraint holds.
        self._transpose = jacobian.T
        corner = (matrix / self._scale + self._transpose @ jacobian).tocoo()
        # Listing the entries in their new order is several times quicker than `sparse.bmat`.
        place, side = np.empty(len(order), np.int32), jacobian.tocoo()
        place[order] = np.arange(len(order))
        last = place[self._size :]
        i = np.concatenate([place[corner.row], last[side.row], place[side.col], last])
        j = np.concatenate([place[corner.col], place[side.col], last[side.row], last])
        values = np.concatenate([corner.data, side.data, side.data, np.full(rows, -_COMPLIANCE)])
        whole = sparse.csc_matrix((values, (i, j)), (len(order), len(order)))
        try:
            self._lu = unpivoted_lu(whole, "NATURAL")
        except RuntimeError:  # exactly singular
            self.definite = False
            return
        symmetric = np.array_equal(self._lu.perm_r, self._lu.perm_c)
        self.definite = symmetric and int((self._lu.U.diagonal() > 0).sum()) == self._size

    def solve(self, force: np.ndarray, gap: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """x and μ with K x + Jᵀμ = `force` and J x = `gap`, for one or several columns."""
        gap = np.broadcast_to(gap, (self._jacobian.shape[0], *force.shape[1:]))
        top = force / self._scale + self._transpose @ gap
        solution = np.zeros((len(self._order), *force.shape[1:]))
        for _ in range(3 if len(gap) else 1):
            yielded = _COMPLIANCE * solution[self._size :]
            right = np.concatenate([top, gap - yielded])
            solution[self._order] = self._lu.solve(right[self._order])
            miss = np.abs(_COMPLIANCE * solution[self._size :] - yielded).max(axis=0, initial=0)
            if (miss <= 1e-17 * np.abs(solution[: self._size]).max(axis=0, initial=0)).all():
                break
        return solution[: self._size], solution[self._size :] * self._scale

    def iterate(
        self, apply: Callable[[np.ndarray], np.ndarray], force: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        """Improve x for a K near this one, which `apply` multiplies by, and keep J x as it is.

        These are conjugate gradients. They take about one round for each mode in which the two
        matrices differ, and stop at a motion that meets no stiffness.
        """
        x, left, direction = start, force - apply(start), np.zeros_like(start)
        gained, before = 0.0, np.inf
        for _ in range(_ROUNDS):
            guess, multipliers = self.solve(left)
            left = left - self._transpose @ multipliers
            size = left @ guess
            direction, before = guess + size / before * direction, size
            response = apply(direction)
            curvature = direction @ response
            if not (size > 0 and curvature > 0):
                break
            x, left = x + size / curvature * direction, left - size / curvature * response
            gained += size**2 / curvature
            if size**2 / curvature < 1e-6 * gained:
                break
        return x
