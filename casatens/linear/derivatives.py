"""The derivatives of a model's DAE and signals at one operating point."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ..errors import ModelError
from ..mechanics import Model, internals
from ..mechanics.arrays import as_array, is_symbolic
from ..mechanics.assembly import Point
from ..mechanics.element import Expr
from ..mechanics.numeric import symbolic_point
from ..mechanics.signals import Signals
from ..statics.constrained import Sparse, refuse_dense
from ..statics.vibration import Vibration
from .names import direct_terms, input_maps
from .operating import operating_pose, require_rest
from .tangent import TangentSpace

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

# A product this far below its factors is the rounding error of an exact 0.
_CANCELLED = 1e-13


class _Columns(NamedTuple):
    """What each state and then each input changes."""

    changes: np.ndarray  # [q, v, w, u]
    applied: np.ndarray  # the forces on all 3 n coordinates
    base: np.ndarray  # the acceleration of the supports


class Linearization:
    """A model about the state x, the input u and the time t.

    With r = M a + Jᵀλ - f and c = J a + γ, any change z of state or input moves the accelerations
    and multipliers by

        M δa + Jᵀ δλ = -(∂r/∂z) z,    J δa = -(∂c/∂z) z.

    The states are positions, velocities and the `kept` ones of w. With `at_rest`, the velocities
    of x count as 0.
    """

    def __init__(
        self,
        model: Model,
        x: ArrayLike | None = None,
        u: ArrayLike | None = None,
        t: float | None = None,
        parameters: Mapping[str, float] | ArrayLike | None = None,
        *,
        at_rest: bool = False,
    ) -> None:
        self.model, inner = model, internals(model)
        refuse_dense(
            inner.equations.size, "a linear model", "casatens.modes(count=...) stays sparse"
        )
        if any(map(is_symbolic, (x, u, parameters))):
            raise ModelError("a model is linearized about numbers, not CasADi symbols")
        if t is not None and not (isinstance(t, Real) and np.isfinite(t)):
            raise ModelError(f"t is {t!r}; give a time in s")
        self.p = p = inner.parameter_values(parameters)
        q, v, w = inner.equations.split(model.x0 if x is None else as_array("x", x, model.x0.shape))
        if x is None:
            w = inner.starting_states(p)
            # Supports that start with a velocity pass it on to x0, but here they stand still.
            at_rest |= t is None and not model.structure.nodes.velocities.any()
        self.x = np.concatenate([q, 0 * v if at_rest else v, w])
        self.u = inner.passive_inputs(p) if u is None else as_array("u", u, model.u0.shape)
        self.pose = operating_pose(model, self.x, self.u, t, p, drawn=x is None)
        self._signals = Signals(self.pose.equations)
        self._functions: dict[Any, ca.Function] = {}

    def require_rest(self, purpose: str, remedy: str = "") -> None:
        """Refuse a state that moves, breaks a constraint or is out of balance."""
        require_rest(self.model, self.pose, purpose, remedy)

    @cached_property
    def kept(self) -> np.ndarray:
        """The places in w of the states that the linear model keeps.

        It needs none that follows the positions, as the shear of a stuck contact does, and no shear
        of a contact without friction or in the air.
        """
        pose, contacts = self.pose, self.pose.frame.contacts
        if not pose.equations.states:
            return np.zeros(0, dtype=int)
        kept = ~pose.states.follows
        kept[contacts.states[~pose.switched_on[contacts.touch] | (pose.friction == 0)]] = False
        return np.flatnonzero(kept)

    @property
    def kept_names(self) -> list[str]:
        return [self.pose.equations.assembly.state_names[k] for k in self.kept]

    @cached_property
    def space(self) -> TangentSpace:
        """Modal coordinates, scaled so that each is a root-mean-square displacement."""
        shapes, point = self._modes[1], self.pose.point
        modal = (self._vibration.mass @ shapes).T / self._unit
        projection = linalg.block_diag(modal, modal, self._placing.T)
        rest = np.concatenate([point.q, 0 * point.v, point.w])
        return TangentSpace(self.model, rest, self._basis(shapes * self._unit), projection)

    def values(self, outputs: Sequence[str]) -> np.ndarray:
        """The named signals at the equilibrium."""
        symbols, still = self._symbols, 0 * self.pose.point.v
        function = ca.Function("values", symbols, [self._express(symbols, outputs)])
        point = self.pose.point._replace(v=still, accelerations=still)
        return np.ravel(function(*point._replace(multipliers=self.pose.multipliers)).full())

    def matrices(self, inputs: Sequence[str], outputs: Sequence[str]) -> Matrices:
        """A, B, C and D of the tangent model."""
        (squares, shapes), vibration, pose = self._modes, self._vibration, self.pose
        point = pose.point._replace(accelerations=0 * pose.force, multipliers=pose.multipliers)
        imbalance, _, rates = self._dynamics(point)
        columns = self._columns(shapes * self._unit, inputs)
        forces = columns.applied[pose.equations.free] - _product(imbalance, columns.changes)
        modal, count = _product(shapes.T, forces) / self._unit, len(squares)
        # The stiffness is diagonal, and exactly 0 for a rigid-body mode. Loads may add a skew part.
        skew = (vibration.stiffness - vibration.stiffness.T) / 2
        modal[:, :count] = -np.diag(squares)
        if abs(skew).sum() > _CANCELLED * abs(vibration.stiffness).sum():
            modal[:, :count] -= shapes.T @ (skew @ shapes)

        def accelerations() -> np.ndarray:
            return _product(shapes * self._unit, modal)

        signals = self._outputs(point, outputs, columns, forces, accelerations)
        return _partition(modal, _product(rates, columns.changes), signals)

    def cartesian(self, inputs: Sequence[str], outputs: Sequence[str]) -> Matrices:
        """A, B, C and D in the model's own positions and velocities."""
        pose, mass, split = self.pose, self._vibration.mass, self._vibration.split
        if pose.point.v.any() or not pose.balanced:
            pose.freedom.require_regular("a linear model away from equilibrium")
        lengths = pose.equations.row_lengths
        reduced, inverse = split.null.T @ (mass @ split.null), split.inverse[:, : len(lengths)]

        def accelerate(force: np.ndarray, gap: np.ndarray) -> np.ndarray:
            across = inverse @ (gap / lengths[:, None])
            along = np.linalg.solve(reduced, _product(split.null.T, force - mass @ across))
            return across + split.null @ along

        a = accelerate(pose.force[:, None], -pose.evaluate("constraint_bias")[0][:, None]).ravel()
        multipliers = inverse.T @ (pose.force - mass @ a) / lengths
        point = pose.point._replace(accelerations=a, multipliers=multipliers)
        imbalance, drift, rates = self._dynamics(point)
        columns = self._columns(np.eye(len(a)), inputs)
        forces = columns.applied[pose.equations.free] - imbalance @ columns.changes
        accelerations = accelerate(forces, -(drift @ columns.changes))
        signals = self._outputs(point, outputs, columns, forces, lambda: accelerations)
        return _partition(accelerations, rates @ columns.changes, signals)

    @cached_property
    def _vibration(self) -> Vibration:
        return Vibration(self.pose, relaxed=False)

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        return self._vibration.every_mode()

    @property
    def _unit(self) -> float:
        return float(np.sqrt(self.pose.equations.scales.mass))

    @cached_property
    def _symbols(self) -> Point:
        return symbolic_point(self.pose.equations.assembly)

    @cached_property
    def _placing(self) -> np.ndarray:
        """The map from the kept states to w."""
        return np.asarray(np.arange(self.pose.equations.states)[:, None] == self.kept, dtype=float)

    def _basis(self, motions: np.ndarray) -> np.ndarray:
        """The change of x for each of these motions, for their rates and for each kept state."""
        basis = linalg.block_diag(motions, motions, self._placing)
        if self.pose.equations.states:
            basis[2 * len(motions) :, : motions.shape[1]] = self.pose.states.following @ motions
        return basis

    def _columns(self, motions: np.ndarray, inputs: Sequence[str]) -> _Columns:
        """Supports that accelerate act, seen from them, like a gravity the other way."""
        members, forces, base = input_maps(self.model, inputs)
        if base.nnz:
            forces = forces - self.pose.evaluate("base_inertia")[0] @ base
        basis = self._basis(motions)
        padded = (np.pad(m.toarray(), [(0, 0), (basis.shape[1], 0)]) for m in (forces, base))
        return _Columns(linalg.block_diag(basis, members.toarray()), *padded)

    def _express(self, point: Point, outputs: Sequence[str]) -> Expr:
        return self._signals.express(
            point, outputs, motion=(point.accelerations, point.multipliers)
        )

    def _differentiate(
        self, key: Any, pairs: Callable[[Point, Expr], list[tuple[Expr, Expr]]], point: Point
    ) -> list[Sparse]:
        """The Jacobian at a point of each (values, symbols) in `pairs(symbols, [q, v, w, u])`."""
        if key not in self._functions:
            at = self._symbols
            jacobians = [
                ca.jacobian(*pair) for pair in pairs(at, ca.vertcat(at.q, at.v, at.w, at.u))
            ]
            self._functions[key] = ca.Function("derivatives", at, jacobians)
        return [matrix.sparse().tocsr() for matrix in self._functions[key].call(list(point))]

    def _dynamics(self, point: Point) -> list[Sparse]:
        """The derivatives of r, of c and of the rates of the kept states in [q, v, w, u]."""

        def pairs(at: Point, z: Expr) -> list[tuple[Expr, Expr]]:
            names = "mass", "force", "jacobian", "constraint_bias", "state_rate"
            mass, force, jacobian, bias, rates = self.pose.equations.evaluate(at, *names)
            imbalance = mass @ at.accelerations + jacobian.T @ at.multipliers - force
            return [(imbalance, z), (jacobian @ at.accelerations + bias, z), (rates, z)]

        imbalance, drift, rates = self._differentiate(None, pairs, point)
        self.pose.require_finite(imbalance.sum(axis=1))
        return [imbalance, drift, rates[self.kept]]

    def _outputs(
        self,
        point: Point,
        outputs: Sequence[str],
        columns: _Columns,
        forces: np.ndarray,
        accelerations: Callable[[], np.ndarray],
    ) -> np.ndarray:
        """[C D]. The constraints carry the part of the `forces` that the inertia does not."""

        def pairs(at: Point, z: Expr) -> list[tuple[Expr, Expr]]:
            signals = self._express(at, outputs)
            return [(signals, symbols) for symbols in (z, at.accelerations, at.multipliers)]

        direct, by_acceleration, by_multiplier = self._differentiate(tuple(outputs), pairs, point)
        by_force, by_base = direct_terms(self.model, outputs)
        terms = [(direct, columns.changes), (by_force, columns.applied), (by_base, columns.base)]
        if by_acceleration.nnz or by_multiplier.nnz:
            moved, lengths = accelerations(), self.pose.equations.row_lengths
            self.pose.freedom.refuse_forces(outputs, by_multiplier)
            inverse = self._vibration.split.inverse[:, : len(lengths)]
            carried = by_multiplier @ (inverse.T / lengths[:, None])
            inertia = self._vibration.mass @ moved
            terms += [(by_acceleration, moved), (carried, forces), (carried, -inertia)]
        return _product(*terms[0], *terms[1:])


def _product(left: Any, right: np.ndarray, *more: tuple[Any, np.ndarray]) -> np.ndarray:
    """A product or a sum of them, with its rounding set to 0, lest noise seem to reach a mode."""
    total, bound = np.zeros((2, left.shape[0], right.shape[1]))
    for first, second in [(left, right), *more]:
        if not sparse.issparse(first):
            bound += np.outer(np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=0))
        elif first.nnz:
            bound += abs(first) @ np.abs(second)
        else:
            continue
        total += first @ second
    total[np.abs(total) <= _CANCELLED * bound] = 0
    return total


def _partition(accelerations: np.ndarray, rates: np.ndarray, signals: np.ndarray) -> Matrices:
    """First-order matrices from the rows of second derivatives, of other rates and of signals."""
    count, columns = accelerations.shape
    rates = np.vstack([np.eye(count, columns, count), accelerations, rates])
    states = len(rates)
    return rates[:, :states], rates[:, states:], signals[:, :states], signals[:, states:]
