"""Solve the saddle-point systems [M Jᵀ; J 0] [x; λ] = [f; g] by one sparse factorization."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from .element import Expr

Solver = Callable[[Expr, Expr], tuple[Expr, Expr]]


def factorize(mass: Expr, jacobian: Expr, row_scales: Expr, compliance: Expr | None) -> Solver:
    """Return (f, g) -> (x, λ).

    `row_scales` brings each row of J near unit norm. `compliance` is a tiny positive number for
    each row. It goes on the diagonal as -compliance, which keeps the matrix regular where J loses
    rank, and one refinement takes its effect out of every direction but those.
    """
    size, rows = mass.size1(), jacobian.size1()
    if not size:
        return lambda top, bottom: (top, type(mass).zeros(bottom.shape))
    corner = type(mass)(rows, rows) if compliance is None else -ca.diag(compliance)
    matrix = ca.vertcat(ca.horzcat(mass, jacobian.T), ca.horzcat(jacobian, corner))
    if isinstance(matrix, ca.SX):
        inverse = _scalar_ldl(
            matrix, elimination_order(mass.sparsity(), jacobian.sparsity()).tolist()
        )
    else:
        # The LDL of an MX graph always takes its own order, in which a pivot may be zero.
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


def elimination_order(coupling: ca.Sparsity, jacobian: ca.Sparsity) -> np.ndarray:
    """Coordinates by minimum degree, and each multiplier just after the last that it touches.

    In this order an LDL factorization meets no zero pivot while J has full rank. It so needs no
    pivoting, and the signs of its pivots tell the inertia. `coupling` is the pattern of M.
    """
    touched = ca.DM(jacobian, 1)
    graph = coupling + coupling.T + (touched.T @ touched).sparsity()
    rank = np.argsort((graph + ca.Sparsity.diag(coupling.size1())).amd())
    rows, columns = (np.array(index, dtype=int) for index in jacobian.get_triplet())
    last = np.zeros(jacobian.size1())
    np.maximum.at(last, rows, rank[columns])
    return np.argsort(np.concatenate([rank, last + 0.5]), kind="stable")


def _scalar_ldl(matrix: ca.SX, order: list[int]) -> Callable[[ca.SX], ca.SX]:
    identity = ca.SX.eye(len(order))
    matrix = ca.project(matrix, matrix.sparsity() + identity.sparsity())
    pivots, upper, _ = ca.ldl(matrix[order, order], False)
    upper += identity
    # Most pivots are constant in a run, so their reciprocals are computed once. Written as
    # 1 / pivots, CasADi would turn each product back into a division.
    reciprocals = ca.diag(0.25 / (pivots / 4))
    restore = np.argsort(order).tolist()
    return lambda b: ca.solve(upper, reciprocals @ ca.solve(upper.T, b[order, :]))[restore, :]
