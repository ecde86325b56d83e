"""The forces on a structure that stands still in one pose, and whether they balance."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ..errors import CasatensWarning, StaticsError
from ..mechanics import Model
from ..mechanics.assembly import Point
from ..mechanics.equations import Equations
from ..mechanics.scales import member_column
from ..structure import Load, Structure
from .constrained import Saddle, Sparse

EPS = float(np.finfo(float).eps)

# A node is balanced if what is left is this fraction of the forces that meet there.
_BALANCED = 1e-6


def without_signals(structure: Structure) -> Structure:
    """The structure under the loads that count in statics: all but those with a signal."""
    loads = [x for x in structure.loads if not isinstance(x, Load) or x.signal is None]
    return replace(structure, loads=tuple(loads))


def drawn_pose(source: Structure | Model) -> Pose:
    """A structure as drawn, under gravity and constant loads."""
    if isinstance(source, Model):
        equations = Equations(without_signals(source.structure), source._equations.options)
        return Pose(equations, equations.q0, u=source.u0)
    equations = Equations(without_signals(checked(source)))
    return Pose(equations, equations.q0)


def checked(structure: Any) -> Structure:
    if not isinstance(structure, Structure):
        raise StaticsError(
            f"expected a Structure, not a {type(structure).__name__}; get one from casatens.load "
            "or casatens.from_dict, or use model.structure"
        )
    return structure


def listing(names: Any, most: int = 6) -> str:
    """Quote some names, and count the rest."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest


def unit_rows(equations: Equations, jacobian: Sparse) -> Sparse:
    """Scale the constraints so that their multipliers are forces in N."""
    return sparse.csr_matrix(sparse.diags(1 / equations.row_lengths) @ jacobian)


class Pose:
    """The equations at the free coordinates `q`. A string at its rest length counts as taut."""

    def __init__(
        self,
        equations: Equations,
        q: np.ndarray,
        *,
        v: np.ndarray | None = None,
        u: np.ndarray | None = None,
        t: float = 0.0,
        p: np.ndarray | None = None,
    ) -> None:
        self.equations, self.structure = equations, equations.structure
        self.positions = self.structure.nodes.positions + self.spread(q - equations.q0)
        self._ends = member_column(self.structure, "nodes")
        self.vectors = self.positions[self._ends[:, 1]] - self.positions[self._ends[:, 0]]
        self.lengths = np.linalg.norm(self.vectors, axis=1)
        # How far the rounding of its nodes' coordinates moves each member's length.
        self._blur = 4 * EPS * np.abs(self.positions).max(axis=1)[self._ends].max(axis=1, initial=0)
        v, u = np.zeros_like(q) if v is None else v, np.zeros(0) if u is None else u
        self.point = Point(t, q, v, u, None, equations.data(p))
        self._margin = 1e-11 + 4 * np.max(self._blur / (self.lengths + self._blur), initial=0)
        self.point = self.point._replace(mode=self._enlarged(1 + self._margin, "mode"))
        self.force, jacobian = self.evaluate("force", "jacobian")
        self.jacobian = unit_rows(equations, jacobian)
        if not np.isfinite(self.force).all():
            node = self.structure.nodes.names[equations.free[~np.isfinite(self.force)][0] // 3]
            raise StaticsError(f"the force on node {node!r} is not finite; check its loads")

    def evaluate(self, *names: str, **changes: Any) -> list[Any]:
        """Quantities of `AXES` here, with some fields of the point changed."""
        return self.equations.numeric(*names)(**self.point._replace(**changes)._asdict())

    def symbols(self) -> Point:
        """A point of MX symbols, for derivatives that `AXES` does not list."""
        values = self.point._replace(multipliers=self.equations.row_lengths)._asdict()
        return Point(**{name: ca.MX.sym(name, np.size(value)) for name, value in values.items()})

    def spread(self, values: np.ndarray) -> np.ndarray:
        """(..., free coordinates) -> (..., nodes, 3), with 0 where a coordinate is fixed."""
        nodes = len(self.structure.nodes)
        every = np.zeros((*values.shape[:-1], 3 * nodes))
        every[..., self.equations.free] = values
        return every.reshape(*values.shape[:-1], nodes, 3)

    @cached_property
    def differences(self) -> Sparse:
        """The (3 members, free coordinates) map from motions to changes of members' vectors."""
        count = len(self._ends)
        entries = np.tile([-1.0, 1.0], count), (np.repeat(np.arange(count), 2), self._ends.ravel())
        incidence = sparse.csr_matrix(entries, shape=(count, len(self.structure.nodes)))
        return sparse.kron(incidence, sparse.identity(3), "csc")[:, self.equations.free].tocsr()

    @cached_property
    def _balance(self) -> tuple[np.ndarray, np.ndarray]:
        if not (self.jacobian.shape[0] and self.equations.size):
            return self.force, np.zeros(self.jacobian.shape[0])
        return Saddle(sparse.identity(self.equations.size, format="csr"), self.jacobian).solve(
            self.force
        )

    @cached_property
    def multipliers(self) -> np.ndarray:
        """Those that balance the nodes best; of redundant ones, the least in squared force."""
        return self._balance[1] / self.equations.row_lengths

    @cached_property
    def tensions(self) -> np.ndarray:
        """The axial force of each bar and then each string."""
        return self.evaluate("tension", multipliers=self.multipliers)[0]

    @cached_property
    def unbalanced(self) -> np.ndarray:
        """The size of the force on each node that the constraints cannot carry."""
        return np.linalg.norm(self.spread(self._balance[0]), axis=1)

    @cached_property
    def carried(self) -> np.ndarray:
        """The sum of the sizes of the forces that meet at each node."""
        net = np.linalg.norm(self.spread(self.force), axis=1)
        return net + self._at_nodes(np.abs(self.tensions))

    @cached_property
    def rounding(self) -> np.ndarray:
        """How far rounding alone moves the force on each node."""
        stiffness = member_column(self.structure, "stiffness") * (self.tensions != 0)
        largest = self.carried.max()
        nodes = self._at_nodes(stiffness * self._blur) + 1e3 * EPS * largest
        return np.maximum(nodes, np.finfo(float).tiny)

    @cached_property
    def worst_node(self) -> tuple[str, float, bool]:
        """The node that is most out of balance, the force on it, and whether all are balanced."""
        beyond = self.unbalanced > _BALANCED * self.carried + 10 * self.rounding
        worst = int(np.argmax(self.unbalanced * beyond if beyond.any() else self.unbalanced))
        return self.structure.nodes.names[worst], float(self.unbalanced[worst]), not beyond.any()

    @property
    def balanced(self) -> bool:
        return self.worst_node[2]

    def require_balance(self, purpose: str, remedy: str = "") -> None:
        node, force, balanced = self.worst_node
        if not balanced:
            raise StaticsError(
                f"{purpose} needs an equilibrium, but node {node!r} has an unbalanced force of "
                f"{force:.4g} N; let the structure settle with casatens.equilibrium, or hold its "
                f"shape with casatens.prestress{remedy}"
            )

    def warn_at_rest_length(self, stacklevel: int) -> None:
        """Name the strings that would be slack if they were any shorter."""
        shorter = self._enlarged(1 - self._margin, "mode")
        if np.array_equal(shorter, self.point.mode):
            return
        # Under the shorter pose's flags, these strings carry nothing however far they stretch.
        taut, slack = (self._enlarged(2.0, "tension", mode) for mode in (self.point.mode, shorter))
        moves = ~self.structure.nodes.fixed[self._ends].all(axis=(1, 2))
        strings = np.flatnonzero((taut != slack) & moves) - len(self.structure.bars)
        if len(strings):
            names = listing(self.structure.strings.names[i] for i in strings)
            warnings.warn(
                f"a string exactly at its rest length has two linearizations, and is taken as "
                f"taut: {names}; give it some pretension, or set tension_only: false",
                CasatensWarning,
                stacklevel=stacklevel + 1,
            )

    def _at_nodes(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._ends.ravel(), np.repeat(values, 2), len(self.structure.nodes))

    def _enlarged(self, factor: float, name: str, mode: np.ndarray | None = None) -> np.ndarray:
        data = self.point.data.copy()
        data[self.equations.assembly.anchors] *= factor
        return self.evaluate(name, q=self.point.q * factor, data=data, mode=mode)[0]
