"""Solve the saddle-point systems [M Jᵀ; J 0] [x; λ] = [f; g] by one sparse factorization."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import casadi as ca
import numpy as np

from .element import Expr

Solver = Callable[[Expr, Expr], tuple[Expr, Expr]]

_MOST_OPERATIONS = 1e6  # of a factorization in scalar code, within a graph of vector operations


def factorize(
    mass: Expr, jacobian: Expr, row_scales: Expr, compliance: Expr | None, carried: np.ndarray
) -> Solver:
    """Return (f, g) -> (x, λ).

    `row_scales` brings each row of J near unit norm. `compliance` is a tiny positive number for
    each row. It goes on the diagonal as -compliance, which keeps the matrix regular where J loses
    rank, and one refinement takes its effect out of every direction but those. `carried` is as for
    `elimination_order`.
    """
    size, rows = mass.size1(), jacobian.size1()
    if not size:
        return lambda top, bottom: (top, type(mass).zeros(bottom.shape))
    corner = type(mass)(rows, rows) if compliance is None else -ca.diag(compliance)
    matrix = ca.vertcat(ca.horzcat(mass, jacobian.T), ca.horzcat(jacobian, corner))
    inverse = None
    if isinstance(matrix, ca.SX) or (carried >= 0).any():
        order = elimination_order(mass.sparsity(), jacobian.sparsity(), carried).tolist()
        inverse = _ldl(matrix, order)
    if inverse is None:  # The LDL of an MX graph takes its own order, in which a pivot may be zero.
        inverse = scaled_qr(
            matrix, ca.vertcat(1 / ca.diag(mass), row_scales), reuse=compliance is not None
        )

    def solve(top: Expr, bottom: Expr) -> tuple[Expr, Expr]:
        def once(bottom: Expr) -> list[Expr]:
            return ca.vertsplit(
                inverse(ca.densify(ca.vertcat(top, bottom))), [0, size, size + rows]
            )

        x, multipliers = once(bottom)
        if compliance is not None:
            x, multipliers = once(bottom + corner @ multipliers)
        return x, multipliers

    return solve


def scaled_qr(matrix: ca.MX, row_scales: Expr, *, reuse: bool) -> Callable[[ca.MX], ca.MX]:
    """A solver by sparse QR of the matrix with its rows brought to one unit.

    With `reuse`, it keeps its last factors, which pays if it is called more than once.
    """
    pattern, row_scales = matrix.sparsity(), ca.densify(row_scales)
    scaled = matrix * ca.sparsity_cast(row_scales[pattern.row(), :], pattern)
    solver = ca.Linsol("qr", "qr", pattern, {"eps": 0, "cache": int(reuse)})
    a, b = ca.MX.sym("a", pattern), ca.MX.sym("b", pattern.size1())
    solve = ca.Function("solve", [a, b], [solver.solve(a, b)])
    return lambda right: solve(scaled, row_scales * right)


def elimination_order(
    coupling: ca.Sparsity, jacobian: ca.Sparsity, carried: np.ndarray | None = None
) -> np.ndarray:
    """Coordinates by minimum degree, and each multiplier just after the last that it touches.

    In this order an LDL factorization meets no zero pivot while J has full rank. It so needs no
    pivoting, and the signs of its pivots tell the inertia. `coupling` is the pattern of M.

    `carried` names for each row a coordinate whose entry in J is never 0, or -1. If no other row
    touches that coordinate, the multiplier comes just after it. Otherwise all the rows of a rigid
    body would wait for its base, and fill a dense block.
    """
    touched = ca.DM(jacobian, 1)
    graph = coupling + coupling.T + (touched.T @ touched).sparsity()
    rank = np.argsort((graph + ca.Sparsity.diag(coupling.size1())).amd())
    rows, columns = (np.array(index, dtype=int) for index in jacobian.get_triplet())
    last = np.zeros(jacobian.size1())
    np.maximum.at(last, rows, rank[columns])
    if carried is not None:
        alone = np.r_[np.bincount(columns, minlength=len(rank)) == 1, False][carried]
        last[alone] = rank[carried[alone]]
    return np.argsort(np.concatenate([rank, last + 0.5]), kind="stable")


def _ldl(matrix: Expr, order: list[int]) -> Callable[[Expr], Expr] | None:
    """A solver in scalar code. An MX graph calls that code, and gets None if it is too long."""
    matrix = ca.project(matrix, matrix.sparsity() + ca.Sparsity.diag(len(order)))[order, order]
    restore = np.argsort(order).tolist()
    if isinstance(matrix, ca.SX):
        factors, substitute = _factors(matrix), _substitute
    elif functions := _scalar_functions(matrix.sparsity().serialize()):
        factors, substitute = functions[0](matrix), functions[1]
    else:
        return None
    return lambda right: substitute(*factors, right[order, :])[restore, :]


def _factors(matrix: ca.SX) -> tuple[ca.SX, ca.SX]:
    pivots, upper, _ = ca.ldl(matrix, False)
    # Most pivots are constant in a run, so their reciprocals are computed once. Written as
    # 1 / pivots, CasADi would turn each product back into a division.
    return 0.25 / (pivots / 4), upper


def _substitute(reciprocals: ca.SX, upper: ca.SX, right: ca.SX) -> ca.SX:
    upper = upper + ca.SX.eye(upper.size1())
    return ca.solve(upper, ca.diag(reciprocals) @ ca.solve(upper.T, right))


@lru_cache(maxsize=4)
def _scalar_functions(serialized: str) -> tuple[ca.Function, ca.Function] | None:
    """`_factors` and `_substitute` for a pattern."""
    pattern = ca.Sparsity.deserialize(serialized)
    upper = pattern.ldl(False)[0]
    if np.sum(np.bincount(np.array(upper.row(), dtype=int)) ** 2) > _MOST_OPERATIONS:
        return None
    matrix, size = ca.SX.sym("matrix", pattern), pattern.size1()
    given = [ca.SX.sym("reciprocals", size), ca.SX.sym("upper", upper), ca.SX.sym("right", size)]
    return (
        ca.Function("factors", [matrix], list(_factors(matrix))),
        ca.Function("substitute", given, [_substitute(*given)]),
    )
