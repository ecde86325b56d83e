"""The derivatives of a model's DAE and signals at one operating point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ..errors import ModelError, StaticsError
from ..mechanics import Model, internals
from ..mechanics.arrays import as_array, is_symbolic
from ..mechanics.equations import Equations
from ..mechanics.start import largest_at_node
from ..statics.constrained import Sparse, Split, refuse_dense
from ..statics.pose import Frame, Pose, without_signals
from ..statics.vibration import Vibration
from .names import input_maps, output_rows
from .tangent import TangentSpace

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

# A product this far below its factors is the rounding error of an exact 0.
_CANCELLED = 1e-13


class Linearization:
    """A model about the state x, the input u and the time t.

    With r = M a + Jᵀλ - f and c = J a + γ, any change z of state or input moves the accelerations
    and multipliers by

        M δa + Jᵀ δλ = -(∂r/∂z) z,    J δa = -(∂c/∂z) z.
    """

    def __init__(
        self,
        model: Model,
        x: ArrayLike | None = None,
        u: ArrayLike | None = None,
        t: float | None = None,
        parameters: Mapping[str, float] | ArrayLike | None = None,
    ) -> None:
        self.model = model
        equations = internals(model).equations
        refuse_dense(equations.size, "a linear model", "casatens.modes(count=...) stays sparse")
        if any(map(is_symbolic, (x, u, parameters))):
            raise ModelError("a model is linearized about numbers, not CasADi symbols")
        if t is not None and not (isinstance(t, Real) and np.isfinite(t)):
            raise ModelError(f"t is {t!r}; give a time in s")
        self.p = p = internals(model).parameter_values(parameters)
        self.x = model.x0 if x is None else as_array("x", x, model.x0.shape)
        self.u = (
            internals(model).passive_inputs(p) if u is None else as_array("u", u, model.u0.shape)
        )
        q, v = np.split(self.x, 2)
        self.pose = Pose(Frame(equations), q, v=v, u=self.u, t=t or 0.0, p=p)
        static = without_signals(model.structure)
        if t is None and len(static.loads) < len(model.structure.loads) and not self.pose.balanced:
            # A step that starts at 0 is a disturbance, not a part of the equilibrium.
            unloaded = Pose(Frame(Equations(static, equations.options)), q, v=v, u=self.u, p=p)
            self.pose = unloaded if unloaded.balanced else self.pose

    def require_rest(self, purpose: str, remedy: str = "") -> None:
        """Refuse a state that moves, breaks a constraint or is out of balance."""
        equations, point = self.pose.equations, self.pose.point
        scales = equations.scales
        node, speed = largest_at_node(equations, point.v)
        if speed > 1e-9 * scales.length * scales.frequency:
            raise StaticsError(
                f"{purpose} needs an equilibrium, but node {node!r} moves at {speed:.4g} m/s; "
                f"give a state at rest{remedy}"
            )
        gaps = self.pose.evaluate("constraint")[0] / equations.row_lengths
        if np.abs(gaps).max(initial=0) > 1e-7 * scales.length:
            node, _ = largest_at_node(equations, self.pose.jacobian.T @ gaps)
            raise StaticsError(
                f"{purpose} needs an equilibrium, but x breaks a rigid bar or a constraint at node "
                f"{node!r} by {np.abs(gaps).max():.4g} m; give a state that keeps them{remedy}"
            )
        self.pose.require_balance(purpose, remedy)

    @cached_property
    def space(self) -> TangentSpace:
        """Modal coordinates, scaled so that each is a root-mean-square displacement."""
        shapes, unit = self._modes[1], np.sqrt(self.pose.equations.scales.mass)
        basis, projection = shapes * unit, (self._vibration.mass @ shapes).T / unit
        blocks = (linalg.block_diag(matrix, matrix) for matrix in (basis, projection))
        rest = np.concatenate([self.pose.point.q, np.zeros(len(shapes))])
        return TangentSpace(self.model, rest, *blocks)

    def values(self, outputs: Sequence[str]) -> np.ndarray:
        """The named signals at the equilibrium."""
        pose = self.pose
        every = np.concatenate([pose.positions.ravel(), 0 * pose.positions.ravel(), pose.tensions])
        return every[output_rows(self.model, outputs)]

    def matrices(self, inputs: Sequence[str], outputs: Sequence[str]) -> Matrices:
        """A, B, C and D of the tangent model."""
        squares, shapes = self._modes
        count, unit = len(squares), np.sqrt(self.pose.equations.scales.mass)
        vibration, rows = self._vibration, output_rows(self.model, outputs)
        imbalance, _, tension, by_multiplier = self._derivatives(
            np.zeros(len(shapes)), self.pose.multipliers
        )
        changes, forces = self._columns(shapes * unit, inputs)
        forces -= _product(imbalance, changes)
        accelerations = _product(shapes.T, forces) / unit
        # The stiffness is diagonal, and exactly 0 for a rigid-body mode. Loads may add a skew part.
        skew = (vibration.stiffness - vibration.stiffness.T) / 2
        accelerations[:, :count] = -np.diag(squares)
        if abs(skew).sum() > _CANCELLED * abs(vibration.stiffness).sum():
            accelerations[:, :count] -= shapes.T @ (skew @ shapes)
        inertia = vibration.mass @ (shapes @ accelerations) * unit
        signals = self._signals(rows, changes, tension, by_multiplier, forces, inertia)
        return _partition(accelerations, signals)

    def cartesian(self, inputs: Sequence[str], outputs: Sequence[str]) -> Matrices:
        """A, B, C and D in the model's own state."""
        pose, rows = self.pose, output_rows(self.model, outputs)
        mass, bias = pose.evaluate("mass", "constraint_bias")
        split, lengths = self._split, pose.equations.row_lengths
        reduced = split.null.T @ (mass @ split.null)

        def accelerate(force: np.ndarray, gap: np.ndarray) -> np.ndarray:
            across = split.inverse @ gap
            along = np.linalg.solve(reduced, _product(split.null.T, force - mass @ across))
            return across + split.null @ along

        a = accelerate(pose.force[:, None], -(bias / lengths)[:, None]).ravel()
        multipliers = split.inverse.T @ (pose.force - mass @ a) / lengths
        imbalance, drift, tension, by_multiplier = self._derivatives(a, multipliers)
        changes, forces = self._columns(np.eye(len(a)), inputs)
        forces -= imbalance @ changes
        accelerations = accelerate(forces, -(drift @ changes) / lengths[:, None])
        inertia = mass @ accelerations
        signals = self._signals(rows, changes, tension, by_multiplier, forces, inertia)
        return _partition(accelerations, signals)

    @cached_property
    def _vibration(self) -> Vibration:
        return Vibration(self.pose)

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        return self._vibration.every_mode()

    @property
    def _split(self) -> Split:
        return self._vibration.split

    @cached_property
    def _jacobians(self) -> ca.Function:
        point, equations = self.pose.symbols(), self.pose.equations
        a = ca.MX.sym("a", equations.size)
        mass, force, jacobian, bias, tension = equations.evaluate(
            point, "mass", "force", "jacobian", "constraint_bias", "tension"
        )
        changes = ca.vertcat(point.q, point.v, point.u)
        values = mass @ a + jacobian.T @ point.multipliers - force, jacobian @ a + bias, tension
        derivatives = [ca.jacobian(value, changes) for value in values]
        derivatives.append(ca.jacobian(tension, point.multipliers))
        return ca.Function("derivatives", [*point, a], derivatives)

    def _derivatives(self, a: np.ndarray, multipliers: np.ndarray) -> list[Sparse]:
        """Those of r, c and the tensions in [q, v, u], and that of the tensions in λ."""
        point = self.pose.point._replace(multipliers=multipliers)
        derivatives = [matrix.sparse().tocsr() for matrix in self._jacobians(*point, a)]
        self.pose.require_finite(derivatives[0].sum(axis=1))
        return derivatives

    def _columns(self, basis: np.ndarray, inputs: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The change of [q, v, u], and of the nodal forces, for each state and then each input."""
        members, forces = input_maps(self.model, inputs)
        changes = linalg.block_diag(basis, basis, members.toarray())
        return changes, np.hstack([0 * basis, 0 * basis, forces.toarray()])

    def _signals(
        self,
        rows: np.ndarray,
        changes: np.ndarray,
        tension: Sparse,
        by_multiplier: Sparse,
        forces: np.ndarray,
        inertia: np.ndarray,
    ) -> np.ndarray:
        """[C D]. The constraints carry the part of the `forces` that the `inertia` does not."""
        equations, every = self.pose.equations, self.pose.positions.size
        states = np.concatenate([equations.free, every + equations.free])
        entries = np.ones(len(states)), (states, np.arange(len(states)))
        direct = sparse.vstack([sparse.csr_matrix(entries, (2 * every, len(changes))), tension])
        signals = _product(direct.tocsr()[rows], changes)
        members = rows >= 2 * every
        carried = by_multiplier[rows[members] - 2 * every] @ (
            self._split.inverse.T / equations.row_lengths[:, None]
        )
        signals[members] += _product(np.hstack([carried, -carried]), np.vstack([forces, inertia]))
        return signals


def _product(left: Any, right: np.ndarray) -> np.ndarray:
    """The product with its rounding noise set to 0, lest noise seem to reach a mode."""
    product = left @ right
    if sparse.issparse(left):
        bound = abs(left) @ np.abs(right)
    else:
        bound = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0))
    product[np.abs(product) <= _CANCELLED * bound] = 0
    return product


def _partition(accelerations: np.ndarray, signals: np.ndarray) -> Matrices:
    """First-order matrices from the rows that give second derivatives and signals."""
    count, columns = accelerations.shape
    rates = np.vstack([np.eye(count, columns, count), accelerations])
    states = 2 * count
    return rates[:, :states], rates[:, states:], signals[:, :states], signals[:, states:]
