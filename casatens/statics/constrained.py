"""Linear algebra on the motions that the constraints allow, sparse and dense."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..errors import StaticsError

Sparse = Any  # a scipy.sparse matrix

# Rows of unit norm that come this close to depending on each other are taken to do so.
RANK_TOLERANCE = 1e-7

# Keeps the pivots of redundant rows away from rounding; refinement takes it out of the others.
_COMPLIANCE = 1e-12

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
    """The orthonormal `null` space of a matrix J, and its pseudo-inverse."""

    null: np.ndarray
    inverse: np.ndarray

    @classmethod
    def of(cls, jacobian: Sparse | np.ndarray) -> Split:
        rows, size = jacobian.shape
        if not (rows and size):
            return cls(np.eye(size), np.zeros((size, rows)))
        dense = jacobian if isinstance(jacobian, np.ndarray) else jacobian.toarray()
        try:
            left, values, right = linalg.svd(dense)
        except linalg.LinAlgError:  # the fast driver now and then fails to converge
            left, values, right = linalg.svd(dense, lapack_driver="gesvd")
        rank = int((values > RANK_TOLERANCE).sum())
        return cls(right[rank:].T, (right[:rank].T / values[:rank]) @ left[:, :rank].T)


def elimination_order(coupling: Sparse, jacobian: Sparse) -> np.ndarray:
    """Coordinates by minimum degree, and each multiplier just after the last that it touches.

    A factorization in this order needs no pivoting, so the signs of its pivots are its inertia.
    """
    size = jacobian.shape[1]
    touched = sparse.csr_matrix(jacobian, copy=True)
    touched.data[:] = 1
    linked = sparse.csc_matrix(coupling, copy=True)
    linked.data[:] = 1
    pattern = (linked + linked.T + touched.T @ touched + sparse.identity(size)).tocsc()
    pattern.sort_indices()
    graph = ca.Sparsity(size, size, pattern.indptr.tolist(), pattern.indices.tolist())
    rank = np.argsort(graph.amd())
    entries = touched.tocoo()
    last = np.zeros(jacobian.shape[0])
    np.maximum.at(last, entries.row, rank[entries.col])
    return np.argsort(np.concatenate([rank, last + 0.5]), kind="stable")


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
        self._order = order = elimination_order(matrix, jacobian) if order is None else order
        self._scale = float(np.abs(matrix.data).max(initial=0)) or 1.0
        # JᵀJ changes no solution, and gives a pivot to coordinates that only a constraint holds.
        corner = matrix / self._scale + jacobian.T @ jacobian
        blocks = [[corner, jacobian.T], [jacobian, -_COMPLIANCE * sparse.identity(rows)]]
        whole = sparse.bmat(blocks, format="csr")[order][:, order].tocsc()
        options = {"SymmetricMode": True, "Equil": False}
        try:
            self._lu = splu(whole, permc_spec="NATURAL", diag_pivot_thresh=0, options=options)
        except RuntimeError:  # exactly singular
            self.definite = False
            return
        symmetric = np.array_equal(self._lu.perm_r, self._lu.perm_c)
        self.definite = symmetric and int((self._lu.U.diagonal() > 0).sum()) == self._size

    def solve(self, force: np.ndarray, gap: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """x and μ with K x + Jᵀμ = `force` and J x = `gap`, for one or several columns."""
        gap = np.broadcast_to(gap, (self._jacobian.shape[0], *force.shape[1:]))
        top = force / self._scale + self._jacobian.T @ gap
        solution = np.zeros((len(self._order), *force.shape[1:]))
        for _ in range(3 if len(gap) else 1):
            right = np.concatenate([top, gap - _COMPLIANCE * solution[self._size :]])
            solution[self._order] = self._lu.solve(right[self._order])
        return solution[: self._size], solution[self._size :] * self._scale
