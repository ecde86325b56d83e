"""The vocabulary of laws: the symbols of one element, its terms, and a piece of many elements.

A kind of element, such as a string, a load or a contact, is a *law*: a function that reads an
`Element` and returns its `Terms`. A law states energies, and `quantities` differentiates them into
forces and matrices. A `Piece` applies one law to many elements at once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

Expr = Any  # casadi.SX, MX or DM

# Added under the root of a norm, so that a vector may pass through zero. It is lost in rounding at
# any physical size, yet its powers in second derivatives do not overflow.
TINY = 1e-100

_INLINE_KNOTS = 32  # a longer table stays one vector operation, not one instruction a knot


@dataclass(frozen=True, eq=False)
class Lookup:
    """A table that a law reads by the time. All elements of a piece share it.

    `current` stands for the row that holds now, and `mode` is where the element freezes that row.
    """

    times: np.ndarray
    rows: np.ndarray
    mode: slice
    current: ca.SX

    @cached_property
    def function(self) -> ca.Function:
        """t -> the current row."""
        t = ca.MX.sym("t")
        passed = t >= ca.DM(self.times)
        row = (ca.vertcat(1, passed) - ca.vertcat(passed, 0)).T @ ca.DM(self.rows)
        if len(self.times) <= _INLINE_KNOTS:
            return ca.Function("segment", [t], [row]).expand()
        return ca.Function("segment", [t], [row], {"never_inline": True})


class Element:
    """The symbols that a law is written in.

    Attributes
    ----------
    t : the time
    q, v : (3, nodes) positions and velocities of the element's nodes
    w : the element's own states
    gravity : (3,), sparse
    input : the control input, if the element is actuated
    multipliers : the Lagrange multiplier of each of its constraint rows
    a, drive : (3, nodes) accelerations of the free coordinates and of moving supports. Each is 0
        where the other applies. They serve `quantities`; a law does not read them.
    """

    def __init__(self, piece: Piece, gravity_axes: list[int], moving: bool = False) -> None:
        nodes = piece.nodes.shape[1]
        self.t = ca.SX.sym("t")
        self.q, self.v, self.a = (ca.SX.sym(name, 3, nodes) for name in "qva")
        self.drive = ca.SX.sym("drive", 3, nodes) if moving else ca.SX(3, nodes)
        self.w = ca.SX.sym("w", piece.states.index.shape[1] if piece.states else 0)
        self.gravity = ca.SX.sym("gravity", ca.Sparsity(3, 1, [0, len(gravity_axes)], gravity_axes))
        self.input = ca.SX.sym("input")
        self.multipliers = ca.SX.sym("multipliers", piece.rows.index.shape[1] if piece.rows else 0)
        self.properties = ca.SX.sym("properties", len(piece.properties))
        self._names = list(piece.properties)
        self.mode = ca.SX(0, 1)
        self.current_mode = ca.SX(0, 1)
        self.margins = ca.SX(0, 1)
        self.flags: dict[int, str] = {}  # the entries of the mode that are switches, by kind
        self.tables: list[Lookup] = []  # those that `segment` made

    def __getitem__(self, name: str) -> Expr:
        """A property. One that the piece leaves out is exactly 0, so its terms cost nothing."""
        return self.properties[self._names.index(name)] if name in self else ca.SX(0)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def vector(self, name: str) -> Expr:
        """The three properties that `vector_properties` made of one."""
        return ca.vertcat(*(self[f"{name}_{axis}"] for axis in "xyz"))

    def freeze(self, value: Expr) -> Expr:
        """Make a piecewise constant `value` part of the mode, which a stepper holds for a step."""
        frozen = ca.SX.sym("mode", value.numel())
        value = ca.substitute(value, self.mode, self.current_mode)
        self.mode = ca.vertcat(self.mode, frozen)
        self.current_mode = ca.vertcat(self.current_mode, value)
        return frozen

    def segment(self, times: np.ndarray, rows: np.ndarray) -> Expr:
        """The row of a table that holds at this time, frozen. Row k holds until `times[k]`."""
        start, current = self.mode.numel(), ca.SX.sym("row", rows.shape[1])
        self.tables.append(Lookup(times, rows, slice(start, start + rows.shape[1]), current))
        return self.freeze(current)

    def switch(self, gap: Expr, kind: str) -> Expr:
        """A frozen flag that is 1 where the unitless `gap` is positive. Steppers find its changes.

        Let 1 be the regular side, such as taut or touching. `kind` says what switches.
        """
        self.flags[self.mode.numel()] = kind
        flag = self.freeze(gap > 0)
        self.margins = ca.vertcat(self.margins, (flag - 0.5) * gap)
        return flag


@dataclass(frozen=True)
class Terms:
    """What one element adds to the Lagrangian and to the virtual work. All terms are optional.

    Attributes
    ----------
    kinetic : the kinetic energy, a function of q and v
    potential : the potential energy, a function of q, w and t
    displacement, effort : a force with no potential, of virtual work `effort · δ(displacement)`
    constraint : a function of q and t for each of the piece's rows, which is held at 0
    state_rate : w'
    motion : (3, nodes), a function of t that is added to the nodes' fixed coordinates
    tension, length, rest_length : what a member reports
    contact : (3, nodes), what a contact reports: its force on the nodes
    """

    kinetic: Expr = 0
    potential: Expr = 0
    displacement: Expr = 0
    effort: Expr = 0
    constraint: Expr = None
    state_rate: Expr = None
    motion: Expr = None
    tension: Expr = 0
    length: Expr = 0
    rest_length: Expr = 0
    contact: Expr = None


@dataclass(frozen=True)
class Rows:
    """The constraint rows of a piece.

    Attributes
    ----------
    index : (elements, rows of one) int
        Counts from 0 within the builder that made the piece. Elements that share a row are summed,
        and -1 leaves a row out.
    lengths : of the same shape
        A length in m for each row, near the norm of its gradient. A row is thus in m², as a bar's.
    links : (pairs, 2) int, optional
        Pairs of nodes that the rows join rigidly, if that is all they do. Links that form no loop
        prove that the constraints keep their rank, which allows a quicker solve.
    carries : bool
        Whether the three rows give the x, y and z of the element's last node in terms of its other
        nodes, each with a constant factor. They can then be eliminated together with that node.
    """

    index: np.ndarray
    lengths: np.ndarray
    links: np.ndarray | None = None
    carries: bool = False


@dataclass(frozen=True)
class States:
    """The states of a piece. Steppers hold them to the tolerance of a length.

    Attributes
    ----------
    index : (elements, states of one) int, counting from 0 within the builder that made the piece
    names : one for each entry of `index`, row by row
    start : the values at the start, shaped like `index`
    """

    index: np.ndarray
    names: Sequence[str]
    start: np.ndarray


@dataclass(frozen=True)
class Piece:
    """Elements that follow one law.

    Attributes
    ----------
    law : Element -> Terms
    nodes : (elements, nodes of one) int; a node may stand twice in one element
    properties : a number for each element, by name
    members : each element's place among the bars and then the strings, if it is one
    inputs : each element's place in u, if it is actuated
    rows, states : if the law has constraints or states of its own
    names, parameters : the part that each element belongs to, and the properties that
        ``Model(parameters=["part.property"])`` may name
    support : whether its forces count among the reactions
    moves_supports : whether its law gives a `motion`
    jumps : the times at which its frozen mode changes, which no step crosses
    """

    law: Callable[[Element], Terms]
    nodes: np.ndarray
    properties: Mapping[str, np.ndarray] = field(default_factory=dict)
    members: np.ndarray | None = None
    inputs: np.ndarray | None = None
    rows: Rows | None = None
    states: States | None = None
    names: Sequence[str] = ()
    parameters: Sequence[str] = ()
    support: bool = False
    moves_supports: bool = False
    jumps: Sequence[float] | np.ndarray = ()


def vector_properties(name: str, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """Three properties from an (elements, 3) array, for `Element.vector`."""
    return {f"{name}_{axis}": column for axis, column in zip("xyz", vectors.T, strict=True)}
