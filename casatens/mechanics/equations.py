"""The equations of motion of a whole structure, as CasADi expressions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..structure import Structure
from . import redundancy, saddle
from .assembly import Assembly, Point
from .element import AXES, Expr
from .pieces import Options, build_pieces, constrained_bars
from .scales import measure

# Up to this many members the equations are scalar code (SX), which is the fastest to run. Above it
# they are a graph of vector operations (MX), whose size does not grow with the structure.
_SCALAR_MEMBERS = 130

# Relative compliance of constraints that can lose rank. It takes over within about its square
# root, in bar lengths, of a singular pose: far above rounding, and too brief to bend the motion.
_COMPLIANCE = 1e-10
_LEAST_COMPLIANCE, _MOST_COMPLIANCE = 1e-12, 1e-4


class Equations:
    """M a + Jᵀλ = f and J a + γ = 0, over the free coordinates.

    Attributes
    ----------
    sym : type
        `casadi.SX` or `casadi.MX`: the kind of symbol that suits this structure's size.
    size : int
        The number of free coordinates.
    bars : ndarray
        The rigid bar of each of the first constraint rows. The linear constraints follow.
    row_lengths : ndarray
        The norm of each row's vector in m, which makes its residuals unitless.
    may_lose_rank : bool
        Whether some pose might make the constraints dependent.
    rows : list of int
        The rows that the dynamics enforce: all but those that repeat others in every pose.
    weakest : float
        The least eigenvalue of J Jᵀ for unit `rows`, where they may lose rank but have not.
    redundant : ndarray
        The rows that repeat others in the pose as drawn.
    """

    def __init__(self, structure: Structure, options: Options | None = None) -> None:
        self.structure = structure
        self.options = options = options or Options()
        driven = options.actuated if options.control == "force_density" else ()
        self.scales = scales = measure(structure, driven)
        self.bars = constrained_bars(structure)
        self.row_lengths = np.concatenate(
            [structure.bars.rest_length[self.bars], [scales.length] * len(structure.constraints)]
        )
        pieces = build_pieces(structure, options, scales)
        self.assembly = assembly = Assembly(structure, pieces, len(self.row_lengths))
        self.evaluate = assembly.evaluate
        self.free, self.size = assembly.free, len(assembly.free)
        self.sym = ca.SX if assembly.sizes["member"] <= _SCALAR_MEMBERS else ca.MX
        self._row_scales = assembly.reserve(1 / self.row_lengths)
        self._compliance = assembly.reserve(self.row_lengths**2 / scales.node_mass)
        self._softening = assembly.reserve(np.full(2, _COMPLIANCE)).start  # in motion; at samples
        self._parameters = [assembly.locate(*parameter) for parameter in options.parameters]
        self.q0 = structure.nodes.positions.ravel()[self.free]
        self.may_lose_rank = redundancy.may_lose_rank(structure)
        self.weakest = np.inf
        self.redundant, self.rows = self._find_redundancy()

    @property
    def singular(self) -> bool:
        """Whether `rows` lack rank in the pose as drawn."""
        return len(self.rows) + len(self.redundant) > len(self.row_lengths)

    @property
    def p0(self) -> np.ndarray:
        """The values of the parameters in the structure as given."""
        return self.assembly.data[self._parameters]

    def data(self, p: Expr = None, tol: float = 0) -> Expr:
        """Every number of the structure, with `p`, numeric or symbolic, for the parameters.

        `tol` is the error that a simulation allows in the positions.
        """
        symbolic = isinstance(p, ca.SX | ca.MX)
        data = type(p)(ca.DM(self.assembly.data)) if symbolic else self.assembly.data.copy()
        if p is not None and self._parameters:
            data[self._parameters] = p
        data[self._softening] = self._relative_compliance(tol)
        data[self._softening + 1] = self._relative_compliance(0)
        return data

    def point(self, t: Expr, x: Expr, u: Expr, data: Expr, mode: Expr = None) -> Point:
        """The point at state x = [q, v]. Without a `mode` it takes the one that x and t imply."""
        q, v = ca.vertsplit(x, [0, self.size, 2 * self.size])
        point = Point(t, q, v, u, mode, data)
        return point._replace(mode=self.evaluate(point, "mode")[0]) if mode is None else point

    def motion(self, point: Point, extra_force: Expr = 0) -> tuple[Expr, Expr]:
        """The accelerations, and the multipliers of `rows`.

        `extra_force` is added to the loads, on the free coordinates.
        """
        mass, force, jacobian, bias = self._balance(point)
        solve = self._factorize(point, mass, jacobian, self.rows, self._yield(point))
        return solve(force + extra_force, -bias[self.rows, :])

    def residual(self, point: Point, z: Expr, *, regularized: bool = False) -> Expr:
        """The algebraic part of the index-1 DAE, in z = [accelerations, multipliers of `rows`].

        With `regularized`, they stay of index 1 where the constraints lose rank.
        """
        mass, force, jacobian, bias = self._balance(point)
        jacobian = jacobian[self.rows, :]
        accelerations, multipliers = ca.vertsplit(z, [0, self.size, self.size + len(self.rows)])
        drift = jacobian @ accelerations + bias[self.rows, :]
        if regularized and self.may_lose_rank:
            drift -= self._yield(point)[self.rows, :] * multipliers
        return ca.vertcat(mass @ accelerations + jacobian.T @ multipliers - force, drift)

    def multipliers(self, point: Point) -> Expr:
        """The multipliers of all rows. Redundant ones get the least sum of squared forces."""
        mass, force, jacobian, bias = self._balance(point)
        multipliers = self.factorize(point, mass, jacobian)(force, -bias)[1]
        if len(self.redundant):  # rounding shows as a self-stress, which a softer solve takes out
            every = list(range(len(self.row_lengths)))
            solve = self._factorize(point, mass, jacobian, every, self._yield(point))
            multipliers = solve(jacobian.T @ multipliers, 0 * bias)[1]
        return multipliers

    def axial_forces(self, point: Point) -> Expr:
        """The force in each bar and then each string, positive in tension."""
        return self.evaluate(point._replace(multipliers=self.multipliers(point)), "tension")[0]

    def factorize(self, point: Point, mass: Expr, jacobian: Expr) -> saddle.Solver:
        """A solver of the saddle-point system with every row."""
        every = list(range(len(self.row_lengths)))
        return self._factorize(point, mass, jacobian, every, self._yield(point, sharp=True))

    def row_scales(self, point: Point) -> Expr:
        """1 / `row_lengths`, read from the data."""
        return ca.vec(point.data[self._row_scales])

    def numeric(self, *names: str) -> Numeric:
        """A function that gives the named quantities of `AXES` as NumPy and SciPy arrays."""
        return Numeric(self, names)

    @cached_property
    def floating_axes(self) -> list[int]:
        """The axes along which nothing keeps the whole structure from translating."""
        held = self.structure.nodes.fixed.any(axis=0)
        for constraint in self.structure.constraints:
            _, axes, coefficients = zip(*constraint.terms, strict=True)
            held = held | (np.bincount(axes, coefficients, 3) != 0)
        return np.flatnonzero(~held).tolist()

    def _balance(self, point: Point) -> list[Expr]:
        return self.evaluate(point, "mass", "force", "jacobian", "constraint_bias")

    def _yield(self, point: Point, sharp: bool = False) -> Expr:
        return point.data[self._softening + sharp] * point.data[self._compliance]

    def _relative_compliance(self, tol: float) -> float:
        """Position errors of `tol` blur the way out of a fold within √tol, so it follows `tol`.

        After one refinement it changes a regular motion by (compliance / weakest)².
        """
        harmless = self.weakest * np.sqrt(max(tol, _LEAST_COMPLIANCE))
        wanted = np.clip(30 * tol, _COMPLIANCE, _MOST_COMPLIANCE)
        return float(max(min(wanted, harmless), _LEAST_COMPLIANCE))

    def _factorize(
        self, point: Point, mass: Expr, jacobian: Expr, rows: list[int], compliance: Expr
    ) -> saddle.Solver:
        compliance = compliance[rows, :] if self.may_lose_rank and rows else None
        scales = self.row_scales(point)[rows, :]
        return saddle.factorize(mass, jacobian[rows, :], scales, compliance)

    def _find_redundancy(self) -> tuple[np.ndarray, list[int]]:
        every = np.arange(len(self.row_lengths))
        if not self.may_lose_rank:
            return every[:0], every.tolist()
        if not self.size:
            return every, []
        constraints = self.numeric("jacobian", "constraint_bias")
        jacobian = constraints(self.q0)[0].multiply(1 / self.row_lengths[:, None]).tocsr()
        redundant = redundancy.dependent_rows(jacobian)

        def bias(velocity: np.ndarray) -> np.ndarray:
            return constraints(self.q0, velocity)[1] * self.scales.length / self.row_lengths

        if len(redundant) and not redundancy.stay_dependent(jacobian, bias):
            return redundant, every.tolist()
        rows = np.setdiff1d(every, redundant).tolist()
        if rows:
            self.weakest = redundancy.weakest(jacobian[rows])
        return redundant, rows


class Numeric:
    """Evaluates quantities at numbers: vectors as 1-D arrays, matrices as scipy.sparse."""

    def __init__(self, equations: Equations, names: tuple[str, ...]) -> None:
        self._equations, self._names = equations, names
        sizes = equations.assembly.sizes
        self._sizes = {
            "t": 1,
            "q": equations.size,
            "v": equations.size,
            "u": len(equations.options.actuated),
            "mode": sizes["mode"],
            "data": len(equations.assembly.data),
            "multipliers": sizes["row"],
        }
        point = Point(**{name: ca.MX.sym(name, size) for name, size in self._sizes.items()})
        self._function = ca.Function("quantities", point, equations.evaluate(point, *names))
        self._mode = ca.Function("mode", point, equations.evaluate(point, "mode"))

    def __call__(self, q: np.ndarray, v: np.ndarray | None = None, **given: Any) -> list[Any]:
        """Take the other fields of `Point` by name.

        `data` defaults to the structure's, `mode` to what the state implies, and the rest to 0.
        """
        given = {"q": q, "v": v, "data": self._equations.assembly.data} | given
        values = {
            name: ca.DM.zeros(size) if given.get(name) is None else ca.DM(given[name])
            for name, size in self._sizes.items()
        }
        if given.get("mode") is None:
            values["mode"] = self._mode(*values.values())
        results = self._function.call(list(values.values()))
        return [
            result.full().ravel() if AXES[name][1] == "total" else result.sparse()
            for name, result in zip(self._names, results, strict=True)
        ]
