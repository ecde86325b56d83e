"""The equations of motion of a whole structure, as CasADi expressions."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from ..errors import ModelError, unknown
from ..structure import Structure
from . import redundancy, saddle
from .assembly import Assembly, Point
from .element import Expr
from .laws import KINDS, Context, Options
from .laws.member_pieces import constrained_bars
from .numeric import Numeric
from .quantities import Derived, Quantity
from .reactions import Sharing
from .scales import measure

# Up to this many members the equations are scalar code (SX), which is the fastest to run. Above it
# they are a graph of vector operations (MX), whose size does not grow with the structure.
_SCALAR_MEMBERS = 130
_CARRIED_WEIGHT = 3  # a coordinate that a rigid body carries takes the code of this many members

# Relative compliance of constraints that can lose rank. It takes over within about its square
# root, in bar lengths, of a singular pose: far above rounding, and too brief to bend the motion.
_COMPLIANCE = 1e-10
_LEAST_COMPLIANCE, _MOST_COMPLIANCE = 1e-12, 1e-4


def _response(value: str, symbols: str, rows: str) -> Quantity:
    """The change of an attribute of `Derived` as its q or its v is shifted along each axis."""

    def formula(d: Derived) -> Expr:
        changed, shifted = getattr(d, value), getattr(d, symbols)
        return ca.hcat([d.along(changed, shifted, d.translation(axis)) for axis in range(3)])

    return Quantity(rows, "axis", formula)


_RESPONSES = (
    _response("force", "q", "coordinate"),
    _response("constraint", "q", "row"),
    _response("state_rate", "q", "state"),
    _response("state_rate", "v", "state"),
)


class Equations:
    """M a + Jᵀλ = f and J a + γ = 0 over the free coordinates, and w' for the elements' states.

    Attributes
    ----------
    sym : type
        `casadi.SX` or `casadi.MX`: the kind of symbol that suits this structure's size.
    weight : int
        That size, in members. The nodes that rigid bodies carry count as several each.
    size, states : int
        The number of free coordinates q, and of states w. The whole state is x = [q, v, w].
    q0, w0 : ndarray
        Their values as drawn.
    driven : bool
        Whether supports move or constraints depend on time, and so can do work.
    jump_times : ndarray
        The times, ascending, at which a load or a motion jumps or bends.
    bars : ndarray
        The rigid bar of each of the first constraint rows. Other constraints follow.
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
        self.scales = scales = measure(structure, options.control, options.actuated)
        self.bars = constrained_bars(structure)
        context = Context(structure, options, scales)
        kinds = [list(builder(context)) for builder in KINDS]
        self.assembly = assembly = Assembly(structure, kinds, len(options.actuated))
        self.row_lengths, self.w0 = assembly.row_lengths, assembly.state_starts
        self.states = len(self.w0)
        self.driven = assembly.moving or assembly.has("constraint_power")
        self.jump_times = np.unique(np.concatenate([[], *(p.piece.jumps for p in assembly.placed)]))
        self.evaluate = assembly.evaluate
        self.free, self.size = assembly.free, len(assembly.free)
        carried = np.count_nonzero(assembly.carried >= 0)
        self.weight = assembly.sizes["member"] + _CARRIED_WEIGHT * carried
        self.sym = ca.SX if self.weight <= _SCALAR_MEMBERS else ca.MX
        self._row_scales = assembly.reserve(1 / self.row_lengths)
        self._compliance = assembly.reserve(self.row_lengths**2 / scales.node_mass)
        self._softening = assembly.reserve(np.full(2, _COMPLIANCE)).start  # in motion; at samples
        self._parameters = [self._locate(*parameter) for parameter in options.parameters]
        self.q0 = structure.nodes.positions.ravel()[self.free]
        self.may_lose_rank = redundancy.may_lose_rank(structure, [p.piece for p in assembly.placed])
        self.weakest = np.inf
        self.redundant, self.rows = self._find_redundancy()

    @property
    def singular(self) -> bool:
        """Whether `rows` lack rank in the pose as drawn."""
        return len(self.rows) + len(self.redundant) > len(self.row_lengths)

    @property
    def p0(self) -> np.ndarray:
        """The values of the parameters in the structure as given."""
        return self.assembly.data[[places[0] for places in self._parameters]]

    def data(self, p: Expr = None, tol: float = 0) -> Expr:
        """Every number of the structure, with `p`, numeric or symbolic, for the parameters.

        `tol` is the error that a simulation allows in the positions.
        """
        symbolic = isinstance(p, ca.SX | ca.MX)
        data = type(p)(ca.DM(self.assembly.data)) if symbolic else self.assembly.data.copy()
        if p is not None and self._parameters:
            which = np.repeat(np.arange(len(self._parameters)), list(map(len, self._parameters)))
            data[np.concatenate(self._parameters).tolist()] = p[which.tolist()]
        data[self._softening] = self._relative_compliance(tol)
        data[self._softening + 1] = self._relative_compliance(0)
        return data

    def split(self, x: Expr) -> list[Expr]:
        """q, v and w of a state, which is numbers or symbols."""
        ends = [0, self.size, 2 * self.size, 2 * self.size + self.states]
        return np.split(x, ends[1:-1]) if isinstance(x, np.ndarray) else ca.vertsplit(x, ends)

    def point(self, t: Expr, x: Expr, u: Expr, data: Expr, mode: Expr = None) -> Point:
        """The point at a state. Without a `mode` it takes the one that x and t imply."""
        q, v, w = self.split(x)
        point = Point(t, q, v, u, mode, data, w=w)
        return point._replace(mode=self.evaluate(point, "mode")[0]) if mode is None else point

    def rates(self, point: Point, extra_force: Expr = 0, *, accelerations: Expr = None) -> Expr:
        """x'. The accelerations are solved for, unless they are given."""
        if accelerations is None:
            accelerations = self.motion(point, extra_force)[0]
        return ca.vertcat(point.v, accelerations, self.evaluate(point, "state_rate")[0])

    def power(self, point: Point, z: Expr) -> Expr:
        """The rate of the work W, given z = [accelerations, multipliers of `rows`]."""
        if not self.driven:
            return self.evaluate(point, "power")[0]
        multipliers = type(z).zeros(len(self.row_lengths))
        if self.rows:
            multipliers[self.rows] = z[self.size :]
        point = point._replace(accelerations=z[: self.size, :], multipliers=multipliers)
        own, imposed, held = self.evaluate(point, "power", "constraint_power", "anchor_force")
        return own + imposed + ca.dot(held, self.assembly.anchor_motion(point).velocities)

    def motion(
        self, point: Point, extra_force: Expr = 0, *, restoring: float = 0
    ) -> tuple[Expr, Expr]:
        """The accelerations, and the multipliers of `rows`.

        `extra_force` is added to the loads, on the free coordinates. An error in a constraint dies
        away at the rate `restoring`, in 1/s, as in Baumgarte's method.
        """
        mass, force, jacobian, bias = self._balance(point, restoring)
        solve = self._factorize(point, mass, jacobian, self.rows, self.compliance(point.data))
        return solve(force + extra_force, -bias[self.rows, :])

    def residual(
        self,
        point: Point,
        z: Expr,
        extra_force: Expr = 0,
        *,
        regularized: bool = False,
        restoring: float = 0,
    ) -> Expr:
        """The algebraic part of the index-1 DAE, in z = [accelerations, multipliers of `rows`].

        With `regularized`, they stay of index 1 where the constraints lose rank.
        """
        mass, force, jacobian, bias = self._balance(point, restoring)
        jacobian = jacobian[self.rows, :]
        accelerations, multipliers = ca.vertsplit(z, [0, self.size, self.size + len(self.rows)])
        drift = jacobian @ accelerations + bias[self.rows, :]
        if regularized and self.may_lose_rank:
            drift -= self.compliance(point.data)[self.rows, :] * multipliers
        return ca.vertcat(
            mass @ accelerations + jacobian.T @ multipliers - force - extra_force, drift
        )

    def solved(self, point: Point, extra_force: Expr = 0) -> Point:
        """The point with its accelerations, and the multipliers of all rows.

        Redundant rows get the least sum of squared forces.
        """
        mass, force, jacobian, bias = self._balance(point)
        solve = self.factorize(point, mass, jacobian)
        accelerations, multipliers = solve(force + extra_force, -bias)
        if len(self.redundant):  # rounding shows as a self-stress, which a softer solve takes out
            every = list(range(len(self.row_lengths)))
            solve = self._factorize(point, mass, jacobian, every, self.compliance(point.data))
            multipliers = solve(jacobian.T @ multipliers, 0 * bias)[1]
        return point._replace(accelerations=accelerations, multipliers=multipliers)

    def onto_constraints(self, point: Point, solve: saddle.Solver, step: Expr = None) -> Point:
        """One Newton step to the constraints of position and then of velocity.

        `solve` is from `factorize`. The step is the least in the metric of the mass, like an
        impact, so it keeps the centre of mass and the momentum. `step` replaces the change of q.
        """
        no_force = type(point.q).zeros(self.size)
        if step is None:
            step = solve(no_force, -self.evaluate(point, "constraint")[0])[0]
        point = point._replace(q=point.q + step)
        step = solve(no_force, -self.evaluate(point, "constraint_rate")[0])[0]
        return point._replace(v=point.v + step)

    def factorize(self, point: Point, mass: Expr, jacobian: Expr) -> saddle.Solver:
        """A solver of the saddle-point system with every row."""
        every = list(range(len(self.row_lengths)))
        return self._factorize(
            point, mass, jacobian, every, self.compliance(point.data, sharp=True)
        )

    def compliance(self, data: Expr, sharp: bool = False) -> Expr:
        """That of each row, if the constraints may lose rank: in motion, or `sharp` at samples."""
        return data[self._softening + sharp] * data[self._compliance]

    def row_scales(self, point: Point) -> Expr:
        """1 / `row_lengths`, read from the data."""
        return ca.vec(point.data[self._row_scales])

    def numeric(self, *names: str | Quantity) -> Numeric:
        """A function that gives quantities as NumPy and SciPy arrays."""
        return Numeric(self.assembly, names)

    @cached_property
    def sharing(self) -> Sharing:
        """Evens out the reactions of bodies that have more supports than they need."""
        return Sharing(self.structure)

    @cached_property
    def floating_axes(self) -> list[int]:
        """The axes along which no law resists a translation of the whole structure."""
        held = self.structure.nodes.fixed.any(axis=0)
        responses = [r for r in _RESPONSES if not held.all() and self.assembly.has(r)]
        if responses and self.size:
            # Every switch is on, so that ground counts before it is touched. The terms of a
            # linear constraint may cancel, so they are added up first.
            nudged = self.q0 + 1e-3 * self.scales.length * np.cos(np.arange(self.size))
            mode = np.where(self.assembly.flags, 1, self.numeric("mode")(nudged)[0])
            for response in self.numeric(*responses)(nudged, mode=mode):
                held = held | response.toarray().any(axis=0)
        return np.flatnonzero(~held).tolist()

    def _locate(self, part: str, key: str) -> np.ndarray:
        """Where a parameter stands in the data, once for each element that has it."""
        offering = [placed for placed in self.assembly.placed if key in placed.piece.parameters]
        found = [placed for placed in offering if part in placed.piece.names]
        name = f"{part}.{key}" if part else key
        if len({placed.kind for placed in found}) > 1:
            raise ModelError(f"parameter {name!r} fits parts of two kinds; rename one")
        if not found:
            valid = [f"{node}.mass" for node in self.structure.nodes.names]
            for piece in (placed.piece for placed in self.assembly.placed):
                valid += [f"{n}.{k}" for n in piece.names for k in piece.parameters]
            raise ModelError(unknown("parameter", name, dict.fromkeys(valid)))
        columns = (p.properties[:, list(p.piece.properties).index(key)] for p in found)
        chosen = (np.array(p.piece.names) == part for p in found)
        return np.concatenate([column[own] for column, own in zip(columns, chosen, strict=True)])

    def _balance(self, point: Point, restoring: float = 0) -> list[Expr]:
        terms = self.evaluate(point, "mass", "force", "jacobian", "constraint_bias")
        if restoring:
            error, rate = self.evaluate(point, "constraint", "constraint_rate")
            terms[-1] += restoring * (2 * rate + restoring * error)
        return terms

    def _relative_compliance(self, tol: float) -> float:
        """Position errors of `tol` blur the way out of a fold within √tol, so it follows `tol`.

        After one refinement it changes a regular motion by (compliance / weakest)².
        """
        harmless = self.weakest * np.sqrt(max(tol, _LEAST_COMPLIANCE))
        wanted = min(max(30 * tol, _COMPLIANCE), _MOST_COMPLIANCE)
        return float(max(min(wanted, harmless), _LEAST_COMPLIANCE))

    def _factorize(
        self, point: Point, mass: Expr, jacobian: Expr, rows: list[int], compliance: Expr
    ) -> saddle.Solver:
        compliance = compliance[rows, :] if self.may_lose_rank and rows else None
        scales = self.row_scales(point)[rows, :]
        return saddle.factorize(
            mass, jacobian[rows, :], scales, compliance, self.assembly.carried[rows]
        )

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
