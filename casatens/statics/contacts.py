"""Where the contacts with the ground stand among the equations, and their friction cones."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..mechanics.assembly import Assembly
from ..mechanics.laws.ground import contact
from ..structure import Structure
from .constrained import Sparse


class Contacts:
    """One contact for each plane and each node that can move, whether or not they touch.

    Attributes
    ----------
    nodes, planes : ndarray, shape (contacts,)
    states : ndarray, shape (contacts, 2)
        Where the shears stand in w.
    touch, stick : ndarray, shape (contacts,)
        Where these switches stand among all switches.
    """

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._placed = placed = [p for p in assembly.placed if p.piece.law is contact]
        self.nodes = _join([p.piece.nodes[:, 0] for p in placed])
        self.planes = _join([np.full(len(p.piece.nodes), k) for k, p in enumerate(placed)])
        self.states = _join([p.index["state"].ravel() for p in placed]).reshape(-1, 2)
        self.touch, self.stick = (
            _join([p.index["switch"][:, [*p.derived.e.flags.values()].index(kind)] for p in placed])
            for kind in ("touch", "stick")
        )

    def __len__(self) -> int:
        return len(self.nodes)

    def values(self, key: str, data: np.ndarray) -> np.ndarray:
        """A property of each contact, which may be a parameter."""
        return data[
            _join([p.properties[:, [*p.piece.properties].index(key)] for p in self._placed])
        ]

    @cached_property
    def axes(self) -> np.ndarray:
        """(contacts, 3, 3): the normal and the two tangents of each."""
        names, data = ("normal", "first", "second"), self._assembly.data
        columns = [[self.values(f"{name}_{axis}", data) for axis in "xyz"] for name in names]
        return np.moveaxis(np.array(columns), 2, 0)

    @cached_property
    def normals(self) -> Sparse:
        """The (contacts, free coordinates) map from motions to heights above the planes."""
        return self._along(self.axes[:, :1])

    @cached_property
    def tangents(self) -> Sparse:
        """The (2 contacts, free coordinates) map from motions to the shears of stuck contacts."""
        return self._along(self.axes[:, 1:])

    def sheared(self, structure: Structure, w: np.ndarray) -> Structure:
        """The structure with the shears of w as its starting ones."""
        vectors = np.einsum("ck,ckx->cx", w[self.states], self.axes[:, 1:])
        shears = np.zeros((len(structure.ground), len(structure.nodes), 3))
        shears[self.planes, self.nodes] = vectors
        pairs = zip(structure.ground, shears, strict=True)
        return replace(structure, ground=tuple(replace(plane, shears=own) for plane, own in pairs))

    def _along(self, directions: np.ndarray) -> Sparse:
        count = len(self) * directions.shape[1]
        places = np.broadcast_to(3 * self.nodes[:, None, None] + np.arange(3), directions.shape)
        entries = directions.ravel(), places.ravel(), np.arange(0, 3 * count + 1, 3)
        every = sparse.csr_matrix(entries, shape=(count, self._assembly.sizes["place"]))
        return every[:, self._assembly.free]


def _join(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype=int), *parts])
