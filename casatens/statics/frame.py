"""What all poses of one structure share: its layout, and functions of its laws."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ..mechanics.equations import Equations
from .constrained import Sparse, sparse_order
from .contacts import Contacts
from .shares import RATE_SWITCHES


def listing(names: Iterable[str], most: int = 6) -> str:
    """Quote some names, and count the rest."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest


class Frame:
    """The layout of a structure's elements. Members count through the bars, then the strings.

    Attributes
    ----------
    spans : ndarray, shape (spans, 2)
        The pairs of nodes that a member or a body joins in a straight line.
    owners : ndarray, shape (spans,)
        The member of each span, or -1.
    rigid : ndarray of bool, shape (spans,)
        Whether a constraint holds its length.
    guided : ndarray of bool, shape (nodes,)
        The nodes of constraints that are no such spans.
    kinds : ndarray, shape (switches,)
        The kind of each switch.
    flags, switch_members, switch_nodes : ndarray, shape (switches,)
        Its place in the mode; its member, or -1; and the first node of its element.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations, self.structure = equations, equations.structure
        self.numeric = cache(equations.numeric)
        assembly = equations.assembly
        self.members = self.structure.bars.names + self.structure.strings.names
        self.flags = np.flatnonzero(assembly.flags)
        self.kinds = assembly.flag_kinds[self.flags]
        self.switch_members, self.switch_nodes = np.zeros((2, len(self.flags)), dtype=int)
        self.guided = np.zeros(len(self.structure.nodes), dtype=bool)
        spans = [np.zeros((0, 4), dtype=int)]
        for placed in assembly.placed:
            piece, switches = placed.piece, placed.index["switch"]
            self.switch_members[switches] = placed.index["member"]
            self.switch_nodes[switches] = piece.nodes[:, :1]
            if piece.members is not None:
                pairs = np.stack([piece.nodes[:, :-1], piece.nodes[:, 1:]], axis=2).reshape(-1, 2)
                owners = np.repeat(piece.members, piece.nodes.shape[1] - 1)
            elif piece.rows and piece.rows.links is not None:
                pairs, owners = piece.rows.links, np.full(len(piece.rows.links), -1)
            else:
                self.guided[piece.nodes] |= bool(piece.rows)
                continue
            spans.append(np.column_stack([pairs, owners, np.full(len(pairs), bool(piece.rows))]))
        table = np.vstack(spans)
        self.spans, self.owners, self.rigid = table[:, :2], table[:, 2], table[:, 3] > 0
        self.moves = ~self.structure.nodes.fixed[self.spans].all(axis=(1, 2))
        self.one_sided = np.flatnonzero(~np.isin(self.kinds, RATE_SWITCHES))
        self.contacts = Contacts(assembly)
        self._orders: dict[str, np.ndarray] = {}

    def spread(self, values: np.ndarray) -> np.ndarray:
        """(..., free coordinates) -> (..., nodes, 3), with 0 where a coordinate is fixed."""
        nodes = len(self.structure.nodes)
        every = np.zeros((*values.shape[:-1], 3 * nodes))
        every[..., self.equations.free] = values
        return every.reshape(*values.shape[:-1], nodes, 3)

    def positions(self, q: np.ndarray) -> np.ndarray:
        nodes = self.structure.nodes
        return np.where(nodes.fixed, nodes.positions, self.spread(q))

    def unit_rows(self, jacobian: Sparse) -> Sparse:
        """Scale the constraints so that their multipliers are forces."""
        rows = sparse.csr_matrix(jacobian)
        rows.data = rows.data / np.repeat(self.equations.row_lengths, np.diff(rows.indptr))
        return rows

    def on_spans(self, values: np.ndarray) -> np.ndarray:
        """Give each span its member's value, and the spans of bodies 0."""
        return np.append(values, 0)[self.owners]

    def on_members(self, values: np.ndarray) -> np.ndarray:
        """Add up the values of each member's spans."""
        return np.bincount(self.owners + 1, values, len(self.members) + 1)[1:]

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Add each span's value to both its nodes."""
        return np.bincount(self.spans.ravel(), np.repeat(values, 2), len(self.structure.nodes))

    def order(self, purpose: str, jacobian: Sparse, *couplings: Sparse) -> np.ndarray:
        """The order of elimination for one kind of system. It is the same in every pose."""
        if purpose not in self._orders:
            self._orders[purpose] = sparse_order(jacobian, *couplings)
        return self._orders[purpose]

    @cached_property
    def differences(self) -> Sparse:
        """The (3 spans, free coordinates) map from motions to changes of the spans' vectors."""
        count = len(self.spans)
        entries = np.tile([-1.0, 1.0], count), (np.repeat(np.arange(count), 2), self.spans.ravel())
        incidence = sparse.csr_matrix(entries, shape=(count, len(self.structure.nodes)))
        return sparse.kron(incidence, sparse.identity(3), "csc")[:, self.equations.free].tocsr()

    @cached_property
    def laplacian(self) -> Sparse:
        """The matrix of the sum of the squares of those changes."""
        return (self.differences.T @ self.differences).tocsc()
