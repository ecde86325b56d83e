"""Sparse linear programs: the least cost · x with matrix @ x = target, between bounds."""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .constrained import Sparse

# The simplex method takes a time that grows as the square of the size, and an interior-point
# method in proportion to it.
_SIMPLEX_ROWS = 2000

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "mehrotra_algorithm": "yes",
    "jac_c_constant": "yes",
    "hessian_constant": "yes",
    "bound_relax_factor": 0,
    "tol": 1e-10,
    "max_iter": 60,
}


def minimize(
    cost: np.ndarray,
    matrix: Sparse,
    target: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    *,
    insist: bool = False,
) -> np.ndarray | None:
    """The solution, or None. Tolerances are absolute, so x should be near 1.

    If the interior-point method fails on a large program, `insist` goes on to the simplex method.
    """
    if (lower > upper).any():
        return None
    if not matrix.nnz:
        return None if target.any() else np.maximum(lower, 0)
    if _SIMPLEX_ROWS < len(target) < len(cost):
        x, entries = ca.MX.sym("x", len(cost)), sparse.csc_matrix(matrix).sorted_indices()
        # CasADi reads lists many times faster than it reads arrays.
        pattern = ca.Sparsity(*entries.shape, entries.indptr.tolist(), entries.indices.tolist())
        rows = ca.DM(pattern, entries.data.tolist())
        jacobian = ca.Function("jacobian", [x, ca.MX.sym("p", 0)], [rows @ x, ca.MX(rows)])
        problem = {"x": x, "f": ca.dot(ca.DM(cost.tolist()), x), "g": rows @ x}
        options = {"jac_g": jacobian, "print_time": False, "ipopt": _IPOPT}
        solver = ca.nlpsol("program", "ipopt", problem, options)
        limits = {"lbg": target, "ubg": target, "lbx": lower, "ubx": upper}
        found = solver(**{name: values.tolist() for name, values in limits.items()})["x"]
        if solver.stats()["return_status"] == "Solve_Succeeded":
            return found.full().ravel()
        if not insist:
            return None
    bounds = np.column_stack([lower, upper])
    for method in ("highs-ds", "highs-ipm"):
        result = linprog(cost, A_eq=matrix, b_eq=target, bounds=bounds, method=method)
        if result.status in (0, 2):  # solved, or proved infeasible
            break
    return result.x if result.status == 0 else None
