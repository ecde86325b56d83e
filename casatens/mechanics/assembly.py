"""Add the quantities of all elements into sparse vectors and matrices."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..structure import Structure
from .element import Element, Expr, Piece
from .quantities import QUANTITIES, Derived, Quantity, quantity
from .replay import apply_to_rows

_NONE = np.zeros(0)


class Point(NamedTuple):
    """Where the equations are evaluated; all SX or all MX.

    `q` and `v` are the free coordinates and their rates, and `w` the elements' own states. `mode`
    holds the flags of switches and the segments of signals, and `data` every number of the
    structure. Forces in rigid bars and supports also need `multipliers`, one for each constraint
    row, and `accelerations`; `Equations.solved` adds both.
    """

    t: Expr
    q: Expr
    v: Expr
    u: Expr
    mode: Expr
    data: Expr
    multipliers: Expr = None
    w: Expr = _NONE
    accelerations: Expr = _NONE


class Anchors(NamedTuple):
    """The motion of the fixed coordinates."""

    positions: Expr
    velocities: Expr
    accelerations: Expr


@dataclass(frozen=True)
class Placed:
    """A piece in its place. Each array has a row for each element; a negative index is none.

    Attributes
    ----------
    kind : the number of the builder that made the piece
    positions : where each coordinate stands in [q, fixed coordinates]
    properties : where each property stands in the data
    index : for each axis of a `Quantity`, where the element's own entries stand along it
    """

    piece: Piece
    kind: int
    derived: Derived
    positions: np.ndarray
    properties: np.ndarray
    index: dict[str, np.ndarray]
    _shares: dict[Quantity, Expr] = field(default_factory=dict)

    def share(self, wanted: Quantity) -> Expr:
        """One element's share of a quantity, without the entries that are always 0."""
        if wanted not in self._shares:
            self._shares[wanted] = ca.sparsify(ca.SX(wanted.formula(self.derived)))
        return self._shares[wanted]


class Assembly:
    """The sum over pieces, given as a list for each builder.

    Attributes
    ----------
    free : ndarray
        Index of each free coordinate into the flattened (nodes, 3) positions.
    data : ndarray
        Gravity, the fixed coordinates, then every property. The equations read numbers from here
        and hold none, so other values need no new code.
    anchors : slice
        Where the fixed coordinates stand in `data`.
    sizes : dict
        The length of each axis of a `Quantity`.
    placed : list of Placed
    moving : bool
        Whether a law moves a fixed coordinate.
    row_lengths, state_names, state_starts
        Those of `Rows` and `States`, in the order of the multipliers and of w.
    """

    def __init__(self, structure: Structure, kinds: Sequence[Sequence[Piece]], inputs: int) -> None:
        fixed = structure.nodes.fixed.ravel()
        self.free = np.flatnonzero(~fixed)
        self.anchors = slice(3, 3 + int(fixed.sum()))
        self.sizes = dict.fromkeys(("row", "state", "mode", "switch"), 0) | {
            "total": 1,
            "axis": 3,
            "coordinate": len(self.free),
            "anchor": int(fixed.sum()),
            "place": len(fixed),
            "member": len(structure.bars) + len(structure.strings),
            "input": inputs,
        }
        self.data = np.concatenate([structure.gravity, structure.nodes.positions.ravel()[fixed]])
        self.slots = np.argsort(np.argsort(fixed, kind="stable"))  # of places in [q, anchors]
        self.gravity_axes = np.flatnonzero(structure.gravity).tolist()
        self.moving = any(piece.moves_supports for pieces in kinds for piece in pieces)
        self.placed: list[Placed] = []
        for kind, pieces in enumerate(kinds):
            own = [self._place(piece, kind) for piece in pieces]
            for axis in ("row", "state"):
                ends = (int(placed.index[axis].max(initial=-1)) + 1 for placed in own)
                self.sizes[axis] = max([self.sizes[axis], *ends])
            self.placed += own
        self.row_lengths = self._collect("row", lambda p: p.rows and p.rows.lengths, float)
        self.state_starts = self._collect("state", lambda p: p.states and p.states.start, float)
        self.state_names = tuple(
            self._collect("state", lambda p: p.states and p.states.names, object)
        )

    @cached_property
    def flag_kinds(self) -> np.ndarray:
        """For each entry of the mode, the kind of its switch, or "" if it is no flag.

        The flags stand in the order of the margins.
        """
        kinds = np.full(self.sizes["mode"], "", dtype=object)
        for placed in self.placed:
            for column, kind in placed.derived.e.flags.items():
                kinds[placed.index["mode"][:, column]] = kind
        return kinds

    @property
    def flags(self) -> np.ndarray:
        """Whether each entry of the mode is the flag of a switch."""
        return np.asarray(self.flag_kinds != "", dtype=bool)

    @cached_property
    def carried(self) -> np.ndarray:
        """For each row, the free coordinate that it gives in terms of others, or -1."""
        carried = np.full(self.sizes["row"], -1)
        for placed in self.placed:
            if placed.piece.rows and placed.piece.rows.carries:
                rows = placed.index["row"]
                carried[rows[rows >= 0]] = placed.index["coordinate"][:, -3:][rows >= 0]
        return carried

    def has(self, name: str | Quantity) -> bool:
        """Whether any element has a share of this quantity."""
        return any(placed.share(quantity(name)).nnz() for placed in self.placed)

    def reserve(self, values: np.ndarray) -> slice:
        """Append numbers to `data`, and tell where they are."""
        start = len(self.data)
        self.data = np.concatenate([self.data, np.ravel(values)])
        return slice(start, len(self.data))

    def evaluate(self, point: Point, *names: str | Quantity) -> list[Expr]:
        """Quantities at a point, by their name in `QUANTITIES`. Vectors are dense, matrices sparse.

        With `point.mode` None, each element takes the mode that the state implies.
        """
        wanted = [quantity(name) for name in names]
        # The mode that a state implies must not depend on the one that was frozen before.
        at = point._replace(mode=None) if QUANTITIES["mode"] in wanted else point
        anchors = cache(lambda: self.anchor_motion(at))
        parts: dict[Quantity, list[tuple[Expr, np.ndarray, np.ndarray]]] = {q: [] for q in wanted}
        for placed in self.placed:
            shares = {q: placed.share(q) for q in wanted if placed.share(q).nnz()}
            if not shares:
                continue
            outputs = [ca.vec(share.nz[:]) for share in shares.values()]
            values = self._apply(placed, point, anchors, outputs)
            for (q, share), value in zip(shares.items(), values, strict=True):
                i, j = share.sparsity().get_triplet()
                rows, columns = placed.index[q.rows][:, i], placed.index[q.columns][:, j]
                parts[q].append((ca.vec(value), rows.ravel("F"), columns.ravel("F")))
        return [self._add(q, parts[q], type(point.q)) for q in wanted]

    def anchor_motion(self, point: Point) -> Anchors:
        """Where the fixed coordinates are at the point's time, and how they move."""
        drawn = ca.vec(point.data[self.anchors])
        if not self.moving:
            still = type(point.q).zeros(self.sizes["anchor"])
            return Anchors(drawn, still, still)
        names = "anchor_shift", "anchor_velocity", "anchor_acceleration"
        shift, velocities, accelerations = self.evaluate(point, *names)
        return Anchors(drawn + shift, velocities, accelerations)

    def _place(self, piece: Piece, kind: int) -> Placed:
        count, size = len(piece.nodes), len(self.free)
        places = (3 * piece.nodes[:, :, None] + np.arange(3)).reshape(count, -1)
        positions = self.slots[places]
        element = Element(piece, self.gravity_axes, self.moving and (positions >= size).any())
        derived = Derived(element, piece.law(element), piece.support)
        where = self.reserve(np.array(list(piece.properties.values()), dtype=float))
        nowhere = np.full(count, -1)
        index = {
            "total": np.zeros((count, 1), dtype=int),
            "axis": np.broadcast_to(np.arange(3), (count, 3)),
            "place": places,
            "coordinate": np.where(positions < size, positions, -1),
            "anchor": np.where(positions < size, -1, positions - size),
            "input": (nowhere if piece.inputs is None else piece.inputs)[:, None],
            "member": (nowhere if piece.members is None else piece.members)[:, None],
        }
        for axis, given in (("row", piece.rows), ("state", piece.states)):
            own = np.zeros((count, 0), dtype=int) if given is None else given.index
            index[axis] = np.where(own < 0, -1, own + self.sizes[axis])
        for axis, width in (("mode", element.mode.numel()), ("switch", element.margins.numel())):
            index[axis] = self.sizes[axis] + np.arange(count * width).reshape(width, count).T
            self.sizes[axis] += count * width
        properties = np.arange(where.start, where.stop).reshape(len(piece.properties), count).T
        return Placed(piece, kind, derived, positions, properties, index)

    def _collect(self, axis: str, read: Callable[[Piece], object], dtype: type) -> np.ndarray:
        collected: np.ndarray = np.zeros(self.sizes[axis], dtype=dtype)
        for placed in self.placed:
            if (index := placed.index[axis].ravel()).size:
                values: np.ndarray = np.asarray(read(placed.piece), dtype=dtype).ravel()
                collected[index[index >= 0]] = values[index >= 0]
        return collected

    def _apply(
        self, placed: Placed, point: Point, anchors: Callable[[], Anchors], outputs: list[Expr]
    ) -> list[Expr]:
        """Evaluate one element's `outputs` for all elements, gathering only what they read."""
        e, index, count = placed.derived.e, placed.index, len(placed.piece.nodes)
        if point.mode is None:
            outputs = ca.substitute(outputs, [e.mode], [e.current_mode])

        def velocities() -> Expr:
            if not self.moving:
                return _gather(point.v, index["coordinate"])
            return _gather(ca.vertcat(point.v, anchors().velocities), placed.positions)

        sources: Iterable[tuple[Expr, Callable[[], Expr]]] = [
            (e.t, lambda: point.t),
            (e.gravity, lambda: point.data[self.gravity_axes, :].T),
            (e.q, lambda: _gather(ca.vertcat(point.q, anchors().positions), placed.positions)),
            (e.v, velocities),
            (e.w, lambda: _gather(point.w, index["state"])),
            (e.a, lambda: _gather(point.accelerations, index["coordinate"])),
            (e.drive, lambda: _gather(anchors().accelerations, index["anchor"])),
            (e.properties, lambda: _gather(point.data, placed.properties)),
            (e.input, lambda: _gather(point.u, index["input"])),
            (e.mode, lambda: _gather(point.mode, index["mode"])),
            (e.multipliers, lambda: _gather(point.multipliers, index["row"])),
            *((table.current, partial(table.function, point.t)) for table in e.tables),
        ]
        every = ca.vertcat(*outputs)
        columns = ((ca.vec(symbols.nz[:]), get) for symbols, get in sources if symbols.nnz())
        used = [(symbols, get()) for symbols, get in columns if ca.depends_on(every, symbols)]
        law = ca.Function("element", [symbols for symbols, _ in used], outputs, {"cse": True})
        return apply_to_rows(law, [value for _, value in used], count)

    def _add(
        self, wanted: Quantity, parts: list[tuple[Expr, np.ndarray, np.ndarray]], sym: Expr
    ) -> Expr:
        """Sum the entries that share a row and a column; a negative index drops the entry."""
        height, width = self.sizes[wanted.rows], self.sizes[wanted.columns]
        vector = wanted.columns == "total"
        if not parts:
            return sym.zeros(height, 1) if vector else sym(height, width)
        rows, columns = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        kept = (rows >= 0) & (columns >= 0)
        if vector:
            pattern, target = ca.Sparsity.dense(height, 1), rows[kept]
        else:
            cells, target = np.unique(columns[kept] * height + rows[kept], return_inverse=True)
            pattern = ca.Sparsity.triplet(
                height, width, (cells % max(height, 1)).tolist(), (cells // max(height, 1)).tolist()
            )
        starts = np.concatenate([[0], np.cumsum(kept)])
        summation = ca.Sparsity(pattern.nnz(), len(rows), starts.tolist(), target.tolist())
        values = ca.vertcat(*(part[0] for part in parts))
        # Adding to dense zeros saves CasADi the search for the pattern of the product.
        total = ca.mac(sym.ones(summation), values, sym.zeros(pattern.nnz(), 1))
        return ca.sparsity_cast(total, pattern)


def _gather(vector: Expr, index: np.ndarray) -> Expr:
    """Row k holds `vector[index[k]]`, with 0 where the index is negative."""
    if (index < 0).any():
        index = np.where(index < 0, vector.shape[0], index)
        vector = ca.vertcat(vector, 0)
    return ca.reshape(vector[index.ravel("F").tolist()], *index.shape)
