"""A nonlinear program for IPOPT whose only nonlinearity is one function, applied at many points.

    minimize  ½ zᵀH z + gᵀz    subject to    lower ≤ r(y_k, given_k) ≤ upper  at each point k,
                                             lower ≤ B z ≤ upper,        where  y = L z.

Its derivatives are those of r at the points, multiplied by constant sparse matrices. So nothing is
differentiated here, and a program on a finer mesh is built in a moment.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from casatens.runtime.interrupts import interrupt_waits

from .pointwise import Pointwise

_FEASIBLE = 1e-6
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.nlp_scaling_method": "none",
    "ipopt.bound_relax_factor": 1e-10,  # a row that cannot leave its bound still has an interior
    "ipopt.bound_mult_init_method": "mu-based",
    "ipopt.constr_mult_init_max": 0,
    # Nested dissection cuts the plan between its steps. Other orders can be thirty times slower.
    "ipopt.mumps_pivot_order": 5,
    "ipopt.mumps_permuting_scaling": 0,
}
WARM = {
    "ipopt.warm_start_init_point": "yes",
    **{f"ipopt.warm_start_{kind}bound_push": 1e-7 for kind in ("", "slack_", "mult_")},
}


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a program: those of r that are `kept`, point by point, and then those of B.

    Attributes
    ----------
    kept : (points, rows of r) ndarray
    linear : sparse array
        B.
    units, soft : ndarray
        Of each row. A soft one may leave its bounds, at a cost of weight · (excess / unit)².
    """

    kept: np.ndarray
    linear: sparse.csr_array
    units: np.ndarray
    soft: np.ndarray


class Solution(NamedTuple):
    """Where IPOPT ended. `failure` is None or the reason, and the end may still be `feasible`."""

    z: np.ndarray
    iterations: int
    failure: str | None
    feasible: bool
    warm_start: dict[str, Any]


class Program:
    """IPOPT sees z as its change from `origin` in `units`, followed by how far each soft row gives.

    `watch` is called at each iteration, and stops the solver by returning True.
    """

    def __init__(
        self,
        pointwise: Pointwise,
        lift: sparse.csr_array,
        origin: np.ndarray,
        units: np.ndarray,
        rows: Rows,
        curvature: sparse.csr_array,
        watch: Callable[[], bool] = bool,
    ) -> None:
        self._origin, self._units, self._rows, self._curvature = origin, units, rows, curvature
        soft, (points, height) = np.flatnonzero(rows.soft), rows.kept.shape
        self._size = size = len(origin) + len(soft)
        unscale = sparse.diags_array(units, shape=(len(units), size))
        scale, count = sparse.diags_array(1 / rows.units), int(rows.kept.sum())
        kept = sparse.eye_array(points * height, format="csr")[rows.kept.ravel()]
        kept = scale @ sparse.eye_array(len(rows.units), count) @ kept
        linear = scale @ sparse.vstack([sparse.csr_array((count, len(units))), rows.linear])
        hessian = unscale.T @ curvature @ unscale
        hessian += sparse.diags_array(2.0 * (np.arange(size) >= len(origin)))
        select, to_points, direct, quadratic = (
            _matrix(m) for m in (kept, lift @ unscale, linear @ unscale, hessian)
        )

        z, gradient = ca.MX.sym("z", size), ca.MX.sym("gradient", size)
        given = ca.MX.sym("given", pointwise.values.numel_in(1), points)
        compliance, columns = ca.MX.sym("compliance", len(soft)), range(len(origin), size)
        yields = ca.Sparsity.triplet(len(rows.units), size, soft.tolist(), list(columns))
        direct += ca.sparsity_cast(compliance, yields)
        y = ca.reshape(to_points @ z + lift @ origin, -1, points)
        g = select @ ca.vec(pointwise.values.map(points)(y, given)) + direct @ z + linear @ origin
        jacobian = select @ _diagonal(pointwise.jacobian, y, given) @ to_points + direct
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", g.numel())
        costates = ca.reshape(ca.densify(select.T @ multipliers), height, points)
        bending = to_points.T @ (_diagonal(pointwise.hessian, y, given, costates) @ to_points)

        p = ca.veccat(given, gradient, compliance)
        cost = ca.bilin(quadratic, z, z) / 2 + ca.dot(gradient, z)
        self._problem = {"x": z, "p": p, "f": cost, "g": g}
        self._watch = _Watch(watch, size, g.numel(), p.numel())
        self._shared = _OPTIONS | {
            "jac_g": ca.Function("jac_g", [z, p], [g, jacobian]),
            "iteration_callback": self._watch,
        }
        self._hessians = [
            ca.Function("hess_lag", [z, p, weight, multipliers], [ca.triu(matrix)])
            for matrix in (weight * quadratic, weight * quadratic + bending)
        ]
        self._solvers: dict[tuple[Any, ...], ca.Function] = {}

    def solve(
        self,
        guess: np.ndarray | Solution,
        given: np.ndarray,
        gradient: np.ndarray,
        bounds: np.ndarray,
        row_bounds: np.ndarray,
        weights: np.ndarray,
        options: dict[str, Any],
        exact: bool = True,
    ) -> Solution:
        """Solve from a guess of z, or from an earlier solution and its multipliers.

        Unless `exact`, the curvature of the rows is left out (the Gauss-Newton method), which far
        from a solution only misleads.
        """
        spare = self._size - len(self._origin)
        if isinstance(guess, Solution):
            start, options = guess.warm_start, options | WARM
        else:
            start = {"x0": np.pad((guess - self._origin) / self._units, (0, spare))}
        key = exact, *options.items()
        if key not in self._solvers:
            options = self._shared | options | {"hess_lag": self._hessians[exact]}
            self._solvers[key] = ca.nlpsol("plan", "ipopt", self._problem, options)
        solver = self._solvers[key]
        slope = (gradient + self._curvature @ self._origin) * self._units
        lbx, ubx = np.hstack(
            [(bounds - self._origin) / self._units, np.outer([-np.inf, np.inf], np.ones(spare))]
        )
        lbg, ubg = row_bounds / self._rows.units
        p = np.r_[given.ravel(), slope, np.zeros(spare), weights[self._rows.soft] ** -0.5]
        found = solver(p=p, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg, **start)
        stats, rows = solver.stats(), found["g"].full().ravel()
        failure = None if stats["success"] else stats["return_status"].replace("_", " ").lower()
        if stats["return_status"] == "Invalid_Number_Detected":
            failure = "the predicted motion is not finite"
        feasible = failure is None or np.abs(rows - np.clip(rows, lbg, ubg)).max() < _FEASIBLE
        z = self._origin + self._units * found["x"].full().ravel()[: len(self._origin)]
        warm_start = {f"{name}0": found[name] for name in ("x", "lam_x", "lam_g")}
        return Solution(
            np.clip(z, *bounds), stats["iter_count"], failure, bool(feasible), warm_start
        )


class _Watch(ca.Callback):
    """Stops IPOPT after an iteration if `watch` says so, or once Ctrl-C is pressed."""

    def __init__(self, watch: Callable[[], bool], size: int, rows: int, parameters: int) -> None:
        super().__init__()
        self._watch = watch
        sizes = {"x": size, "f": 1, "g": rows, "lam_x": size, "lam_g": rows, "lam_p": parameters}
        self._sizes = [sizes[name] for name in ca.nlpsol_out()]
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[i])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[memoryview], results: list[memoryview]) -> int:
        np.frombuffer(results[0])[0] = interrupt_waits() or self._watch()
        return 0


def _matrix(matrix: Any) -> ca.DM:
    matrix = sparse.csc_matrix(matrix)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return ca.DM(matrix)


def _diagonal(function: ca.Function, *arguments: ca.MX) -> ca.MX:
    """The block-diagonal matrix of the function's values at each column of the arguments."""
    count = arguments[0].size2()
    pattern = ca.diagcat(*[function.sparsity_out(0)] * count)
    return ca.sparsity_cast(function.map(count)(*arguments), pattern)
