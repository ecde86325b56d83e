"""Multiple shooting as a nonlinear program for IPOPT."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from casatens.mechanics import internals
from casatens.mechanics.element import Expr

from .callbacks import Blocks
from .shooting import SampledLimits, Shooting

_FEASIBLE = 1e-6
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.nlp_scaling_method": "none",
    "ipopt.bound_relax_factor": 0.0,
    # Where a passive string goes slack the optimum may lie on a kink, at which no gradient
    # vanishes. A plan that is feasible and has stopped improving then counts as a solution.
    "ipopt.acceptable_tol": 1e20,
    "ipopt.acceptable_iter": 5,
    "ipopt.acceptable_constr_viol_tol": 1e-4,
    "ipopt.acceptable_obj_change_tol": 1e-6,
}


class Solution(NamedTuple):
    """`failure` is None, or why IPOPT stopped. A plan may then still be `feasible`."""

    states: np.ndarray
    inputs: np.ndarray
    iterations: int
    failure: str | None
    feasible: bool


class Transcription:
    """The variables and constraints of a horizon. Add rows, write a cost, then `build`.

    The variables are [u, x] of each interval, the last state, and how far each soft row gives. They
    count from the model's u0 and x0, in units that suit a motion of `motion` metres.

    Attributes
    ----------
    times, states, inputs : casadi.MX
        Columns run over time. There is one more state and time than there are inputs.
    changes : casadi.MX
        Each input less the one before.
    """

    def __init__(
        self, shooting: Shooting, limits: SampledLimits, motion: float, input_unit: Any
    ) -> None:
        self._shooting, self._limits = shooting, limits
        model, count = shooting.model, shooting.count
        n, m, frequency = len(model.x0), len(model.u0), internals(model).equations.scales.frequency
        self._units = np.r_[
            input_unit * np.ones(m), np.repeat([motion, motion * frequency], n // 2)
        ]
        self._origin = np.r_[model.u0, model.x0]
        self._stages, self._final = ca.MX.sym("stages", m + n, count), ca.MX.sym("final", n)
        self.inputs = self._unscaled(self._stages[:m, :], slice(m))
        self.states = self._unscaled(ca.horzcat(self._stages[m:, :], self._final), slice(m, None))
        self.times, self._last = ca.MX.sym("times", 1, count + 1), ca.MX.sym("last", m)
        self.changes = ca.diff(ca.horzcat(self._last, self.inputs), 1, 1)
        self._rows, self._yields = [ca.MX(0, 1)], [ca.MX(0, 1)]
        self._row_bounds = np.zeros((2, n * count))
        if limits.has_rates:
            self.constrain(self.changes, limits.changes, self._units[:m])

    def constrain(
        self, rows: Expr, bounds: np.ndarray, units: np.ndarray, stiffness: float | None = None
    ) -> None:
        """Keep each column within `bounds`, (2, rows), or pay stiffness · (excess / unit)²."""
        scaled = ca.vec(ca.diag(1 / units) @ rows)
        if stiffness is not None:
            self._yields.append(ca.MX.sym("yields", scaled.numel()))
            scaled += self._yields[-1] / np.sqrt(stiffness)
        self._rows.append(scaled)
        self._row_bounds = np.hstack([self._row_bounds, np.tile(bounds / units, rows.size2())])

    def limit_signals(self, units: np.ndarray, stiffness: float | None = None) -> None:
        """Constrain the rows of the limits."""
        limits, shooting = self._limits, self._shooting
        if limits.rows:
            signals = limits.function(shooting.model, shooting.dt).map(shooting.count)
            rows = signals(self.times[:, :-1], self.states[:, :-1], self.inputs, self.states[:, 1:])
            self.constrain(rows, limits.signals, units, stiffness)

    def build(self, cost: Expr, parameters: Expr, *passes: dict[str, Any]) -> None:
        """Make a solver for each dict of options. They run in turn, each from the last one's plan.

        All but the last ignore the curvature of the constraints (the Gauss-Newton method), which
        far from a solution only misleads. The dynamics take their derivatives from `Shooting`.
        """
        shooting, (width, count), n = self._shooting, self._stages.shape, self._final.numel()
        rows, yields = ca.vertcat(*self._rows), ca.vertcat(*self._yields)
        variables = ca.veccat(self._stages, self._final, *self._yields[1:])
        given = [variables, ca.veccat(self.times, self._last, parameters)]
        cost += ca.sumsqr(yields)
        starts = self.times[:, :-1], self.states[:, :-1], self.inputs
        ends = shooting.interval().map(count)(*starts) - ca.repmat(self._origin[-n:], 1, count)
        following = ca.veccat(self._stages[-n:, 1:], self._final)
        constraints = ca.vertcat(ca.vec(ca.diag(1 / self._units[-n:]) @ ends) - following, rows)

        starts, others = tuple(map(ca.vec, starts)), variables.numel() - width * count
        sizes = [start.numel() for start in starts]
        self._jacobians = Blocks(self._scaled_jacobians, sizes, count, (n, width))
        self._hessians = Blocks(self._scaled_hessians, [*sizes, n * count], count, (width, width))
        jacobian = ca.jacobian(ca.vertcat(-following, rows), variables)
        jacobian += ca.diagcat(self._jacobians(*starts), ca.MX(rows.numel(), others))
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", constraints.numel())
        convex = ca.hessian(weight * cost, variables)[0]
        exact = convex + ca.hessian(ca.dot(multipliers[n * count :, :], rows), variables)[0]
        exact += ca.diagcat(
            self._hessians(*starts, multipliers[: n * count]), ca.MX(others, others)
        )

        problem = {"x": variables, "p": given[1], "f": cost, "g": constraints}
        shared = _OPTIONS | {"jac_g": ca.Function("jac_g", given, [constraints, jacobian])}
        self._solvers = []
        for options in passes:
            hessian = ca.triu(exact if options is passes[-1] else convex)
            hessian = ca.Function("hess_lag", [*given, weight, multipliers], [hessian])
            options = shared | options | {"hess_lag": hessian}
            self._solvers.append(ca.nlpsol("plan", "ipopt", problem, options))
        self._plan = ca.Function("plan", [variables], [self.states.T, self.inputs.T])

    def solve(
        self,
        times: np.ndarray,
        states: np.ndarray,
        inputs: np.ndarray,
        last: np.ndarray,
        parameters: np.ndarray,
    ) -> Solution:
        """Start from a guess, whose first state is fixed. `last` is the input before the first."""
        (count, m), width = inputs.shape, len(self._units)
        scaled = (np.hstack([np.vstack([inputs, last]), states]) - self._origin) / self._units
        guess = np.zeros(self._plan.numel_in())
        guess[: scaled.size - m] = np.r_[scaled[:-1].ravel(), scaled[-1, m:]]
        bounds = np.outer([-np.inf, np.inf], np.ones(len(guess)))
        stages = np.arange(count)[:, None] * width + np.arange(m)
        bounds[:, stages] = ((self._limits.inputs - self._origin[:m]) / self._units[:m])[:, None]
        bounds[:, m:width] = guess[m:width]
        given = {"p": np.r_[times, last, parameters], "lbx": bounds[0], "ubx": bounds[1]}
        given["lbg"], given["ubg"] = self._row_bounds
        found: dict[str, Any] = {"x": guess, "lam_x": 0, "lam_g": 0}
        iterations = 0
        for solver in self._solvers:
            found = solver(x0=found["x"], lam_x0=found["lam_x"], lam_g0=found["lam_g"], **given)
            stats = solver.stats()
            iterations += stats["iter_count"]
        states, inputs = (matrix.full() for matrix in self._plan(found["x"]))
        rows = found["g"].full().ravel()
        failure = None if stats["success"] else stats["return_status"].replace("_", " ").lower()
        feasible = np.abs(rows - np.clip(rows, *self._row_bounds)).max() < _FEASIBLE
        return Solution(states, inputs, iterations, failure, bool(failure is None or feasible))

    def _unscaled(self, scaled: Expr, part: slice) -> Expr:
        return ca.diag(self._units[part]) @ scaled + ca.repmat(
            self._origin[part], 1, scaled.size2()
        )

    def _scaled_jacobians(self, t: np.ndarray, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self._shooting.exact(t, x, u) * self._units / self._units[u.shape[1] :, None]

    def _scaled_hessians(
        self, t: np.ndarray, x: np.ndarray, u: np.ndarray, multipliers: np.ndarray
    ) -> np.ndarray:
        costate = multipliers / self._units[u.shape[1] :]
        return self._shooting.hessian(t, x, u, costate) * np.outer(self._units, self._units)
