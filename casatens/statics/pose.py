"""The forces on a structure that stands still in one pose, and whether they balance."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ..errors import StaticsError, warn
from ..mechanics import Model, internals
from ..mechanics.assembly import Point
from ..mechanics.equations import Equations
from ..mechanics.scales import member_column
from ..structure import Load, Structure
from .constrained import Saddle, Sparse

EPS = float(np.finfo(float).eps)

# A node is balanced if what is left is this fraction of the forces that meet there.
BALANCED = 1e-6


def without_signals(structure: Structure) -> Structure:
    """The structure under the loads that count in statics: all but those with a signal."""
    if not isinstance(structure, Structure):
        raise StaticsError(
            f"expected a Structure, not a {type(structure).__name__}; get one from casatens.load "
            "or casatens.from_dict, or use model.structure"
        )
    loads = [x for x in structure.loads if not isinstance(x, Load) or x.signal is None]
    return replace(structure, loads=tuple(loads))


def drawn_pose(source: Structure | Model) -> Pose:
    """A structure as drawn, under gravity and constant loads."""
    if isinstance(source, Model):
        equations = Equations(
            without_signals(source.structure), internals(source).equations.options
        )
        return Pose(Frame(equations), equations.q0, u=source.u0)
    equations = Equations(without_signals(source))
    return Pose(Frame(equations), equations.q0)


def has_function_loads(structure: Structure) -> bool:
    return not all(isinstance(load, Load) for load in structure.loads)


def refuse_net_load(pose: Pose, refusal: str) -> None:
    """Members cannot carry a load along an axis on which the whole structure is free to move."""
    if has_function_loads(pose.structure):
        return  # a load that depends on position may act as a support
    forces = pose.frame.spread(pose.force)
    for axis in pose.equations.floating_axes:
        net = forces[:, axis].sum()
        if abs(net) > 1e-9 * np.abs(forces[:, axis]).sum() + 100 * EPS * pose.carried.sum():
            worst = np.argsort(-np.abs(pose.frame.spread(pose.load)[:, axis]), kind="stable")
            raise StaticsError(
                f"{refusal}: no support takes the net load of {net:.4g} N along {'xyz'[axis]}, so "
                f"nodes {listing(pose.structure.nodes.names[i] for i in worst)} cannot be "
                "balanced; fix a node, or set gravity to [0, 0, 0] and balance the loads"
            )


def listing(names: Iterable[str], most: int = 6) -> str:
    """Quote some names, and count the rest."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest


class Frame:
    """What all poses of one structure share. Members count through the bars, then the strings."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.structure = equations, equations.structure
        self.numeric = cache(equations.numeric)
        self.ends = member_column(self.structure, "nodes")
        self.stiffness = member_column(self.structure, "stiffness")
        self.moves = ~self.structure.nodes.fixed[self.ends].all(axis=(1, 2))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """(..., free coordinates) -> (..., nodes, 3), with 0 where a coordinate is fixed."""
        nodes = len(self.structure.nodes)
        every = np.zeros((*values.shape[:-1], 3 * nodes))
        every[..., self.equations.free] = values
        return every.reshape(*values.shape[:-1], nodes, 3)

    def positions(self, q: np.ndarray) -> np.ndarray:
        nodes = self.structure.nodes
        return np.where(nodes.fixed, nodes.positions, self.spread(q))

    def vectors(self, positions: np.ndarray) -> np.ndarray:
        return positions[self.ends[:, 1]] - positions[self.ends[:, 0]]

    def stretching(self, directions: np.ndarray) -> Sparse:
        """∂l/∂q. Its transpose is the equilibrium matrix, which takes tensions to loads."""
        count = len(self.ends)
        entries = directions.ravel(), np.arange(3 * count), np.arange(0, 3 * count + 1, 3)
        return sparse.csr_matrix(entries, shape=(count, 3 * count)) @ self.differences

    def unit_rows(self, jacobian: Sparse) -> Sparse:
        """Scale the constraints so that their multipliers are forces."""
        rows = sparse.csr_matrix(jacobian)
        rows.data = rows.data / np.repeat(self.equations.row_lengths, np.diff(rows.indptr))
        return rows

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Add each member's value to both its nodes."""
        return np.bincount(self.ends.ravel(), np.repeat(values, 2), len(self.structure.nodes))

    @cached_property
    def differences(self) -> Sparse:
        """The (3 members, free coordinates) map from motions to changes of members' vectors."""
        count = len(self.ends)
        entries = np.tile([-1.0, 1.0], count), (np.repeat(np.arange(count), 2), self.ends.ravel())
        incidence = sparse.csr_matrix(entries, shape=(count, len(self.structure.nodes)))
        return sparse.kron(incidence, sparse.identity(3), "csc")[:, self.equations.free].tocsr()


class Pose:
    """The equations at the free coordinates `q`. A string at its rest length counts as taut.

    Attributes
    ----------
    force : on the free coordinates, from all but the constraints
    jacobian : of the constraints, in rows near unit norm
    blur : how far the rounding of its nodes' coordinates moves each member's length
    """

    def __init__(
        self,
        frame: Frame,
        q: np.ndarray,
        *,
        v: np.ndarray | None = None,
        u: np.ndarray | None = None,
        t: float = 0.0,
        p: np.ndarray | None = None,
    ) -> None:
        self.frame, self.equations, self.structure = frame, frame.equations, frame.structure
        self.positions = frame.positions(q)
        self.blur = 2 * EPS * np.abs(self.positions).max(axis=1)[frame.ends].max(axis=1, initial=0)
        self.vectors = frame.vectors(self.positions)
        self.lengths = np.maximum(np.linalg.norm(self.vectors, axis=1), self.blur + 1e-300)
        self._margin = min(1e-11 + 8 * np.max(self.blur / self.lengths, initial=0), 1e-6)
        v, u = np.zeros_like(q) if v is None else v, np.zeros(0) if u is None else u
        self.point = Point(t, q, v, u, None, self.equations.data(p))
        self.point = self.point._replace(mode=self._enlarged(1 + self._margin, "mode"))
        self.force, jacobian = self.evaluate("force", "jacobian")
        self.jacobian = frame.unit_rows(jacobian)
        self.require_finite(self.force)

    def evaluate(self, *names: str, **changes: Any) -> list[Any]:
        """Quantities of `AXES` here, with some fields of the point changed."""
        return self.frame.numeric(*names)(**self.point._replace(**changes)._asdict())

    def require_finite(self, forces: Any) -> None:
        """Refuse forces on the free coordinates, or rows of their derivatives, that hold NaN."""
        for coordinate in self.equations.free[~np.isfinite(np.ravel(forces))]:
            raise StaticsError(
                f"the force on node {self.structure.nodes.names[coordinate // 3]!r} or its "
                "derivative is not finite here; check its loads, and write a norm that reaches 0 "
                "as sqrt(sumsqr(v) + 1e-30)"
            )

    def symbols(self) -> Point:
        """A point of MX symbols, for derivatives that `AXES` does not list."""
        values = self.point._replace(multipliers=self.equations.row_lengths)._asdict()
        return Point(**{name: ca.MX.sym(name, np.size(value)) for name, value in values.items()})

    @cached_property
    def stretching(self) -> Sparse:
        return self.frame.stretching(self.vectors / self.lengths[:, None])

    @cached_property
    def rigidity(self) -> Sparse:
        """`stretching`, and below it the linear constraints."""
        linear = self.jacobian[len(self.equations.bars) :]
        return sparse.vstack([self.stretching, linear], format="csr")

    @cached_property
    def load(self) -> np.ndarray:
        """Gravity and the loads: `force`, less that of the members."""
        elastic = self.evaluate("tension")[0]
        load = self.force + self.stretching.T @ elastic
        noise = 8 * EPS * (abs(self.stretching.T) @ np.abs(elastic))
        return np.where(np.abs(load) > noise, load, 0)

    @cached_property
    def _balance(self) -> tuple[np.ndarray, np.ndarray]:
        if not (self.jacobian.shape[0] and self.equations.size):
            return self.force, np.zeros(self.jacobian.shape[0])
        return Saddle(sparse.identity(self.equations.size), self.jacobian).solve(self.force)

    @cached_property
    def multipliers(self) -> np.ndarray:
        """Those that balance the nodes best; of redundant ones, the least in squared force."""
        return self._balance[1] / self.equations.row_lengths

    @cached_property
    def tensions(self) -> np.ndarray:
        """The axial force of each member."""
        return self.evaluate("tension", multipliers=self.multipliers)[0]

    @cached_property
    def unbalanced(self) -> np.ndarray:
        """The size of the force on each node that the constraints cannot carry."""
        return np.linalg.norm(self.frame.spread(self._balance[0]), axis=1)

    @cached_property
    def carried(self) -> np.ndarray:
        """The sum of the sizes of the forces that meet at each node."""
        frame = self.frame
        total = frame.at_nodes(np.abs(self.tensions) * frame.moves)
        for forces in (self.force, self.evaluate("energy_gradient")[0]):
            total = total + np.linalg.norm(frame.spread(forces), axis=1)
        for load in self.structure.loads:
            if isinstance(load, Load) and load.signal is None:
                total[load.node] += np.linalg.norm(
                    load.force[~self.structure.nodes.fixed[load.node]]
                )
        return total

    @cached_property
    def rounding(self) -> np.ndarray:
        """How far rounding alone moves the force on each node."""
        frame = self.frame
        members = (frame.stiffness + np.abs(self.tensions) / self.lengths) * (self.tensions != 0)
        nodes = frame.at_nodes(members * self.blur * frame.moves)
        if has_function_loads(self.structure):
            reach = EPS * (np.abs(self.point.q) + self.equations.scales.length)
            shaken = np.nan_to_num(abs(self.evaluate("stiffness")[0]) @ reach)
            nodes = nodes + np.linalg.norm(frame.spread(shaken), axis=1)
        # A rigid bar hands the error at one of its ends to the other.
        rigid = frame.ends[self.equations.bars]
        np.maximum.at(nodes, rigid.ravel(), np.repeat(nodes[rigid].max(axis=1, initial=0), 2))
        return nodes + 10 * EPS * self.carried.max() + 1e-300

    @cached_property
    def worst_node(self) -> tuple[str, float, bool]:
        """The node that is most out of balance, the force on it, and whether all are balanced."""
        allowed = BALANCED * self.carried + 100 * self.rounding + 10 * self.rounding.max()
        beyond = self.unbalanced > allowed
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

    @cached_property
    def slack_mode(self) -> np.ndarray:
        """The mode in which a string at its rest length counts as slack."""
        return self._enlarged(1 - self._margin, "mode")

    def engaged(self, mode: np.ndarray) -> np.ndarray:
        """Mark the members that resist stretching in this mode."""
        return self._enlarged(2.0, "tension", mode) != 0

    def warn_at_rest_length(self) -> None:
        """Name the strings that would be slack if they were any shorter."""
        if np.array_equal(self.slack_mode, self.point.mode):
            return
        doubtful = (
            self.engaged(self.point.mode) != self.engaged(self.slack_mode)
        ) & self.frame.moves
        strings = np.flatnonzero(doubtful) - len(self.structure.bars)
        if len(strings):
            names = listing(self.structure.strings.names[i] for i in strings)
            warn(
                f"a string exactly at its rest length has two linearizations, and is taken as "
                f"taut: {names}; give it some pretension, or set tension_only: false"
            )

    def _enlarged(self, factor: float, name: str, mode: np.ndarray | None = None) -> np.ndarray:
        data = self.point.data.copy()
        data[self.equations.assembly.anchors] *= factor
        return self.evaluate(name, q=self.point.q * factor, data=data, mode=mode)[0]
