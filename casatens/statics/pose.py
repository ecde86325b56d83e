"""The forces on a structure that stands still in one pose, and whether they balance."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import StaticsError, warn
from ..mechanics import Model, internals
from ..mechanics.assembly import Point
from ..mechanics.equations import Equations
from ..mechanics.quantities import Quantity
from ..structure import Load, Structure
from . import shares
from .constrained import Saddle, Sparse
from .frame import Frame, listing
from .shares import EPS
from .singular import Freedom
from .states import StateResponse

# A node is balanced if what is left is this fraction of the forces that meet there.
BALANCED = 1e-6

_RELAXATIONS = 50


def without_signals(structure: Structure) -> Structure:
    """The structure as statics sees it: no load has a signal, and supports stay as drawn."""
    if not isinstance(structure, Structure):
        raise StaticsError(
            f"expected a Structure, not a {type(structure).__name__}; get one from casatens.load "
            "or casatens.from_dict, or use model.structure"
        )
    loads = [x for x in structure.loads if not isinstance(x, Load) or x.signal is None]
    return replace(structure, loads=tuple(loads), motions=())


def static_frame(source: Structure | Model, loads: tuple[Any, ...] | None = None) -> Frame:
    """The frame of a structure or a model `without_signals`, or with these `loads`."""
    if not isinstance(source, Model):
        return Frame(Equations(without_signals(source)))
    equations, static = internals(source).equations, without_signals(source.structure)
    static = static if loads is None else replace(static, loads=loads)
    same = len(static.loads) == len(source.structure.loads) and not source.structure.motions
    return Frame(equations if same else Equations(static, equations.options))


def drawn_pose(source: Structure | Model) -> Pose:
    """A structure as drawn, under gravity and constant loads."""
    frame = static_frame(source)
    inputs = source.u0 if isinstance(source, Model) else None
    return Pose(frame, frame.equations.q0, u=inputs).relaxed()


def refuse_net_load(pose: Pose, refusal: str) -> None:
    """Members cannot carry a load along an axis on which the whole structure is free to move."""
    forces = pose.frame.spread(pose.force)
    nets = forces.sum(axis=0)
    loaded = np.abs(nets) > 1e-9 * np.abs(forces).sum(axis=0) + 100 * EPS * pose.carried.sum()
    for axis in pose.equations.floating_axes if loaded.any() else ():
        if loaded[axis]:
            worst = np.argsort(-np.abs(pose.frame.spread(pose.load)[:, axis]), kind="stable")
            raise StaticsError(
                f"{refusal}: no support takes the net load of {nets[axis]:.4g} N along "
                f"{'xyz'[axis]}, so nodes {listing(pose.structure.nodes.names[i] for i in worst)} "
                "cannot be balanced; fix a node, add a ground, or set gravity to [0, 0, 0] and "
                "balance the loads"
            )


class OneSided(NamedTuple):
    """What each switch adds when it is on; see `shares.ONE_SIDED`."""

    directions: Sparse
    forces: np.ndarray
    stiffnesses: np.ndarray


class Pose:
    """The equations at the free coordinates `q`.

    A string at its rest length counts as taut, and a node on the ground as touching. Without a
    velocity, shears that friction cannot hold are shortened until it can.

    Attributes
    ----------
    force : on the free coordinates, from all but the constraints
    jacobian, gaps : of the constraints, in rows near unit norm
    vectors, reaches : the vector of each span, and its length
    blur : how far the rounding of its nodes' coordinates moves that length
    """

    def __init__(
        self,
        frame: Frame,
        q: np.ndarray,
        *,
        v: np.ndarray | None = None,
        w: np.ndarray | None = None,
        u: np.ndarray | None = None,
        t: float = 0.0,
        p: np.ndarray | None = None,
    ) -> None:
        self.frame, self.equations, self.structure = frame, frame.equations, frame.structure
        self.positions, self._p = frame.positions(q), p
        self.blur = 2 * EPS * np.abs(self.positions).max(axis=1)[frame.spans].max(axis=1, initial=0)
        self.vectors = self.positions[frame.spans[:, 1]] - self.positions[frame.spans[:, 0]]
        self.reaches = np.maximum(np.linalg.norm(self.vectors, axis=1), self.blur + 1e-300)
        v, u = np.zeros_like(q) if v is None else v, np.zeros(0) if u is None else u
        w, mode = self.equations.w0 if w is None else w, self.equations.assembly.flags * 1.0
        self.point = Point(t, q, v, u, mode, self.equations.data(p), w=w)
        if w[frame.contacts.states].any() and not v.any():
            self.point = self.point._replace(w=self._within_cones())
        self.point = self.point._replace(mode=self._tied(shares.TAUT_MODE))
        self.force, jacobian, gaps = self.evaluate("force", "jacobian", "constraint")
        self.jacobian, self.gaps = frame.unit_rows(jacobian), gaps / self.equations.row_lengths
        self.require_finite(self.force)

    def evaluate(self, *names: str | Quantity, **changes: Any) -> list[Any]:
        """Quantities here, with some fields of the point changed."""
        return self.frame.numeric(*names)(**self.point._replace(**changes)._asdict())

    def moved(self, q: np.ndarray, w: np.ndarray, u: np.ndarray | None = None) -> Pose:
        """Another pose with the same parameters and, by default, the same inputs."""
        point, u = self.point, self.point.u if u is None else u
        return Pose(self.frame, q, v=point.v, w=w, u=u, t=point.t, p=self._p)

    def relaxed(self) -> Pose:
        """This pose once each state that seeks a value has reached it."""
        pose = self
        if self.equations.states == self.frame.contacts.states.size:
            return pose
        for _ in range(_RELAXATIONS):
            rates, w = pose.evaluate("state_rate")[0], pose.point.w
            if not rates[pose.states.relaxes].any():
                break
            step = pose.states.relaxation(rates)
            pose = pose.moved(pose.point.q, w + step)
            if (np.abs(step) <= 1e-9 * np.abs(w) + EPS * self.equations.scales.length).all():
                break
        return pose

    def swing(self, change: np.ndarray) -> float:
        """The most that a change of q moves one end of a span about the other, in its lengths."""
        moved = np.linalg.norm((self.frame.differences @ change).reshape(-1, 3), axis=1)
        return float(np.max(moved / self.reaches, initial=0))

    def require_finite(self, forces: Any) -> None:
        """Refuse forces on the free coordinates, or rows of their derivatives, that hold NaN."""
        for coordinate in self.equations.free[~np.isfinite(np.ravel(forces))]:
            raise StaticsError(
                f"the force on node {self.structure.nodes.names[coordinate // 3]!r} or its "
                "derivative is not finite here; check its loads, and write a norm that reaches 0 "
                "as sqrt(sumsqr(v) + 1e-30)"
            )

    @cached_property
    def one_sided(self) -> OneSided:
        directions, forces, stiffnesses = self.evaluate(*shares.ONE_SIDED)
        return OneSided(directions.tocsr(), forces, stiffnesses)

    @cached_property
    def states(self) -> StateResponse:
        return StateResponse(self.evaluate(*shares.STATE_RATES), self.frame.contacts.states)

    @cached_property
    def freedom(self) -> Freedom:
        return Freedom(self.frame, self.jacobian, self.evaluate)

    @cached_property
    def slack_mode(self) -> np.ndarray:
        """The mode in which a string at its rest length counts as slack, and a touch as none."""
        return self._tied(shares.SLACK_MODE)

    @property
    def switched_on(self) -> np.ndarray:
        """The flag of each switch."""
        return self.point.mode[self.frame.flags] > 0

    @property
    def friction(self) -> np.ndarray:
        """Coulomb's coefficient of each contact."""
        return self.frame.contacts.values("friction", self.point.data)

    @property
    def grips(self) -> np.ndarray:
        """The longest shear that friction holds at each contact, in m."""
        contacts = self.frame.contacts
        pressures = np.maximum(self.one_sided.forces[contacts.touch], 0)
        return self.friction * pressures / contacts.values("stiffness", self.point.data)

    @cached_property
    def stretching(self) -> Sparse:
        """∂l/∂q. Its transpose is the equilibrium matrix, which takes tensions to loads."""
        return self.evaluate("stretching", "length")[0].tocsr()

    @cached_property
    def rigidity(self) -> Sparse:
        """`stretching`, and below it the constraints that are no bars."""
        others = self.jacobian[len(self.equations.bars) :]
        return sparse.vstack([self.stretching, others], format="csr")

    @cached_property
    def load(self) -> np.ndarray:
        """Gravity, the loads and the ground: `force`, less that of the members."""
        elastic = self.tensions.copy()
        elastic[self.frame.owners[self.frame.rigid & (self.frame.owners >= 0)]] = 0
        load = self.force + self.stretching.T @ elastic
        noise = 8 * EPS * (abs(self.stretching.T) @ np.abs(elastic))
        return np.where(np.abs(load) > noise, load, 0)

    @cached_property
    def multipliers(self) -> np.ndarray:
        """Those that balance the nodes best; of redundant ones, the least in squared force."""
        return self._balance[1] / self.equations.row_lengths

    @property
    def tensions(self) -> np.ndarray:
        """The axial force of each member."""
        return self._loaded[0]

    @property
    def lengths(self) -> np.ndarray:
        """The length of each member."""
        return self._loaded[1]

    @property
    def axial_stiffnesses(self) -> np.ndarray:
        """The change of each member's tension with its length."""
        return self._loaded[2]

    @cached_property
    def unbalanced(self) -> np.ndarray:
        """The size of the force on each node that the constraints cannot carry."""
        return np.linalg.norm(self.frame.spread(self._balance[0]), axis=1)

    @cached_property
    def carried(self) -> np.ndarray:
        """The sum of the sizes of the forces that meet at each node."""
        return self.frame.spread(self._loaded[3]).max(axis=1)

    @cached_property
    def span_rounding(self) -> np.ndarray:
        """How far rounding alone moves the force along each span."""
        frame = self.frame
        along = frame.on_spans(np.abs(self.axial_stiffnesses) * frame.on_members(self.blur))
        return along + frame.on_spans(np.abs(self.tensions)) / self.reaches * self.blur

    @cached_property
    def rounding(self) -> np.ndarray:
        """How far rounding alone moves the force on each node."""
        frame = self.frame
        blur = EPS * (np.abs(self.positions).max(axis=1) + self.equations.scales.length)
        others = np.linalg.norm(frame.spread(np.nan_to_num(self._loaded[4])), axis=1) * blur
        nodes = frame.at_nodes(self.span_rounding * frame.moves) + others
        # A rigid span hands the error at one of its ends to the other.
        rigid = frame.spans[frame.rigid]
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
                f"shape with casatens.prestress{remedy}{self.freedom.hint}"
            )

    def warn_at_rest_length(self) -> None:
        """Name the strings and contacts that the least motion would switch off."""
        frame = self.frame
        tied = (self.slack_mode != self.point.mode)[frame.flags]
        if not tied.any():
            return
        directions, _, stiffnesses = self.one_sided
        pulled = np.append(frame.on_members(frame.moves) > 0, False)[frame.switch_members]
        pressed = (frame.switch_members < 0) & (abs(directions) @ np.ones(self.equations.size) > 0)
        tied &= stiffnesses != 0
        if len(members := np.unique(frame.switch_members[tied & pulled])):
            warn(
                "a string exactly at its rest length has two linearizations, and is taken as taut: "
                f"{listing(frame.members[i] for i in members)}; give it some pretension, or set "
                "tension_only: false"
            )
        if len(nodes := np.unique(frame.switch_nodes[tied & pressed])):
            warn(
                "a contact with no force has two linearizations, and is taken as touching: node "
                f"{listing(self.structure.nodes.names[i] for i in nodes)}; press it on, or lift it"
            )

    @cached_property
    def _balance(self) -> tuple[np.ndarray, np.ndarray]:
        if not (self.jacobian.shape[0] and self.equations.size):
            return self.force, np.zeros(self.jacobian.shape[0])
        order = self.frame.order("balance", self.jacobian)
        return Saddle(sparse.identity(self.equations.size), self.jacobian, order).solve(self.force)

    @cached_property
    def _loaded(self) -> list[np.ndarray]:
        names = "tension", "length", "axial_stiffness", shares.CARRIED, shares.SENSITIVITY
        return self.evaluate(*names, multipliers=self.multipliers)

    def _tied(self, quantity: Quantity) -> np.ndarray:
        mode: np.ndarray = self.evaluate(quantity)[0] if len(self.point.mode) else self.point.mode
        mode[self.frame.flags[self.frame.contacts.stick[self.friction == 0]]] = 0
        return mode

    def _within_cones(self) -> np.ndarray:
        w, states = self.point.w.copy(), self.frame.contacts.states
        sizes = np.linalg.norm(w[states], axis=1)
        w[states] *= np.minimum(1, self.grips / np.where(sizes > 0, sizes, np.inf))[:, None]
        return w
