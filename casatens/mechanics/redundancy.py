"""Find out whether the constraints can lose rank, and which of them repeat the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..structure import Structure
from .element import Piece

_SHIFT = 1e-13  # added to a unit diagonal, well above its rounding


def may_lose_rank(structure: Structure, pieces: Sequence[Piece]) -> bool:
    """False if the constraints are rigid links that form trees, with at most one support each.

    Each link of such a tree brings a new node that is free to move along it, in any pose.
    """
    links = [piece.rows.links for piece in pieces if piece.rows]
    if any(pairs is None for pairs in links):
        return True
    nodes = structure.nodes
    ends = np.vstack(
        [np.zeros((0, 2), dtype=int), *(pairs for pairs in links if pairs is not None)]
    )
    touched = np.unique(ends)
    fixed, positions = nodes.fixed[touched], nodes.positions[touched]
    # The axis normal to a planar structure is no support.
    flat = fixed.all(axis=0) & (positions == positions[:1]).all(axis=0)
    ground = len(nodes)
    parent = np.where(nodes.fixed[:, ~flat].any(axis=1), ground, np.arange(ground)).tolist()
    parent.append(ground)

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = node = parent[parent[node]]
        return node

    for first, second in ends.tolist():
        first, second = root(first), root(second)
        if first == second:
            return True
        parent[first] = second
    return False


def dependent_rows(jacobian: Any) -> np.ndarray:
    """Rows of a scipy.sparse matrix, scaled near unit norm, whose removal keeps its rank.

    In a factorization of J Jᵀ + εI, the pivot of a row that repeats earlier ones is
    proportional to ε, and every other pivot hardly depends on it.
    """
    small, large = (_shifted(jacobian, shift) for shift in (_SHIFT, 10 * _SHIFT))
    return np.flatnonzero((large.U.diagonal() > 3 * small.U.diagonal())[small.perm_c])


def stay_dependent(jacobian: Any, bias: Callable[[np.ndarray], np.ndarray]) -> bool:
    """Whether dependent rows remain so in motion, as in a braced square but not a folded linkage.

    They do if J a = -γ(v) can be solved for any allowed velocity v.
    """
    factors = _shifted(jacobian, _SHIFT)

    def least_squares(target: np.ndarray) -> np.ndarray:
        return jacobian.T @ factors.solve(target)

    velocity = np.random.default_rng(0).standard_normal(jacobian.shape[1])
    for _ in range(2):
        velocity -= least_squares(jacobian @ velocity)
    target = bias(velocity)
    # The part of the target outside the range of J is the only one amplified by 1/ε.
    return bool(np.abs(_SHIFT * factors.solve(target)).max() <= 1e-7 * (1 + np.abs(target).max()))


def weakest(jacobian: Any) -> float:
    """An estimate of the least eigenvalue of J Jᵀ, by inverse iteration.

    It is small for a long truss, whose bars hardly stretch when it bends.
    """
    factors = _shifted(jacobian, _SHIFT)
    vector = np.random.default_rng(0).standard_normal(jacobian.shape[0])
    for _ in range(4):
        vector = factors.solve(vector / np.linalg.norm(vector))
    return float(1 / np.linalg.norm(vector))


def unpivoted_lu(matrix: Any, order: str = "MMD_AT_PLUS_A") -> Any:
    """SuperLU's factors of a symmetric matrix, with every pivot taken from its diagonal."""
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True, "Equil": False}
    # Narrow panels suit the thin factors of a truss, and keep the work arrays small.
    return splu(matrix.tocsc(), order, diag_pivot_thresh=0, relax=1, panel_size=4, options=options)


def _shifted(jacobian: Any, shift: float) -> Any:
    from scipy.sparse import identity

    return unpivoted_lu(jacobian @ jacobian.T + shift * identity(jacobian.shape[0]))
