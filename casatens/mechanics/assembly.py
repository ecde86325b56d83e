"""Add the quantities of all elements into sparse vectors and matrices over the free coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..structure import Structure
from .element import AXES, Element, Expr, Piece, derive
from .replay import apply_to_rows


class Point(NamedTuple):
    """Where the equations are evaluated; all SX or all MX.

    `q` and `v` are the free coordinates and their rates. `mode` holds the slack flags and the
    loads' segments, and `data` every number of the structure. Only `tension` and `stiffness` need
    `multipliers`, one for each constraint row.
    """

    t: Expr
    q: Expr
    v: Expr
    u: Expr
    mode: Expr
    data: Expr
    multipliers: Expr = None


@dataclass(frozen=True)
class _Placed:
    """A piece, its derivatives, and the global index of each local one: (elements, local)."""

    piece: Piece
    element: Element
    quantities: dict[str, Expr]
    positions: np.ndarray
    properties: np.ndarray
    index: dict[str, np.ndarray]


class Assembly:
    """The sum over pieces.

    Attributes
    ----------
    free : ndarray
        Index of each free coordinate into the flattened (nodes, 3) positions.
    data : ndarray
        Gravity, the fixed coordinates, then every property. The equations read numbers from here
        and hold none, so one compiled kernel serves all structures of one topology.
    sizes : dict
        The length of each axis of `AXES`.
    """

    def __init__(self, structure: Structure, pieces: Sequence[Piece], rows: int) -> None:
        fixed = structure.nodes.fixed.ravel()
        self.free = np.flatnonzero(~fixed)
        self.anchors = slice(3, 3 + int(fixed.sum()))
        self.sizes = {
            "total": 1,
            "coordinate": len(self.free),
            "row": rows,
            "member": len(structure.bars) + len(structure.strings),
            "mode": 0,
            "switch": 0,
        }
        self.data = np.concatenate([structure.gravity, structure.nodes.positions.ravel()[fixed]])
        # Where each coordinate stands in [q, fixed coordinates].
        self._slots = np.argsort(np.argsort(fixed, kind="stable")).reshape(-1, 3)
        self._gravity_axes = np.flatnonzero(structure.gravity).tolist()
        self._placed = [self._place(piece) for piece in pieces]

    @property
    def flags(self) -> np.ndarray:
        """Whether each entry of the mode is a slack flag, rather than part of a load's segment."""
        flags = np.zeros(self.sizes["mode"], dtype=bool)
        for placed in self._placed:
            flags[placed.index["mode"][:, placed.element.flags]] = True
        return flags

    def reserve(self, values: np.ndarray) -> slice:
        """Append numbers to `data`, and tell where they are."""
        start = len(self.data)
        self.data = np.concatenate([self.data, np.ravel(values)])
        return slice(start, len(self.data))

    def locate(self, part: str, name: str) -> int:
        """The index in `data` of a property of a node or a member."""
        for placed in self._placed:
            names, keys = placed.piece.names, list(placed.piece.properties)
            if name in keys and part in names:
                return int(placed.properties[names.index(part), keys.index(name)])
        raise KeyError((part, name))

    def evaluate(self, point: Point, *names: str) -> list[Expr]:
        """The named quantities of `AXES` at a point. Vectors are dense and matrices sparse."""
        parts: dict[str, list[tuple[Expr, np.ndarray, np.ndarray]]] = {name: [] for name in names}
        for placed in self._placed:
            local = {name: ca.sparsify(placed.quantities[name]) for name in names}
            local = {name: value for name, value in local.items() if value.nnz()}
            if not local:
                continue
            values = self._apply(placed, point, [ca.vec(value.nz[:]) for value in local.values()])
            for (name, matrix), value in zip(local.items(), values, strict=True):
                rows, columns = (placed.index[axis] for axis in AXES[name])
                i, j = matrix.sparsity().get_triplet()
                parts[name].append((ca.vec(value), rows[:, i].ravel("F"), columns[:, j].ravel("F")))
        return [self._add(name, parts[name], type(point.q)) for name in names]

    def _place(self, piece: Piece) -> _Placed:
        count = len(piece.nodes)
        element = Element(piece, self._gravity_axes)
        quantities = derive(element, piece.law(element))
        positions = self._slots[piece.nodes].reshape(count, -1)
        where = self.reserve(np.array(list(piece.properties.values()), dtype=float))
        nowhere = np.full(count, -1)
        index = {
            "total": np.zeros((count, 1), dtype=int),
            "coordinate": np.where(positions < len(self.free), positions, -1),
            "row": (nowhere if piece.rows is None else piece.rows)[:, None],
            "input": (nowhere if piece.inputs is None else piece.inputs)[:, None],
            "member": (nowhere if piece.members is None else piece.members)[:, None],
        }
        for axis, width in (("mode", element.mode.numel()), ("switch", element.margins.numel())):
            index[axis] = self.sizes[axis] + np.arange(count * width).reshape(width, count).T
            self.sizes[axis] += count * width
        properties = np.arange(where.start, where.stop).reshape(len(piece.properties), count).T
        return _Placed(piece, element, quantities, positions, properties, index)

    def _apply(self, placed: _Placed, point: Point, outputs: list[Expr]) -> list[Expr]:
        """Evaluate one element's `outputs` for all elements, gathering only what they read."""
        e, index, count = placed.element, placed.index, len(placed.piece.nodes)
        sources = [
            (e.t, lambda: point.t),
            (e.gravity.nz[:], lambda: point.data[self._gravity_axes, :].T),
            (e.q, lambda: _gather(ca.vertcat(point.q, point.data[self.anchors]), placed.positions)),
            (e.v, lambda: _gather(point.v, index["coordinate"])),
            (e.properties, lambda: _gather(point.data, placed.properties)),
            (e.input, lambda: _gather(point.u, index["input"])),
            (e.mode, lambda: _gather(point.mode, index["mode"])),
            (e.multiplier, lambda: _gather(point.multipliers, index["row"])),
        ]
        every = ca.vertcat(*outputs)
        used = [(ca.vec(s), get()) for s, get in sources if ca.depends_on(every, ca.vec(s))]
        law = ca.Function("element", [symbol for symbol, _ in used], outputs, {"cse": True})
        return apply_to_rows(law, [value for _, value in used], count)

    def _add(self, name: str, parts: list[tuple[Expr, np.ndarray, np.ndarray]], sym: Expr) -> Expr:
        """Sum the entries that share a row and a column; a negative index drops the entry."""
        height, width = (self.sizes[axis] for axis in AXES[name])
        vector = AXES[name][1] == "total"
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
        return ca.sparsity_cast(ca.densify(ca.DM(summation, 1) @ values), pattern)


def _gather(vector: Expr, index: np.ndarray) -> Expr:
    """Row k holds `vector[index[k]]`, with 0 where the index is negative."""
    if (index < 0).any():
        index = np.where(index < 0, vector.numel(), index)
        vector = ca.vertcat(vector, 0)
    return ca.reshape(vector[index.ravel("F").tolist()], *index.shape)
