"""Share a body's reactions among supports that are more than it needs.

Balance does not say how a table's weight divides among four legs, and the equations put it on
whichever three hold the body's base. Of all the reactions with the same net force and moment, the
least sum of squares is what equally stiff supports would give, however the nodes are numbered.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..structure import Structure
from .element import Expr

_RANK = 1e-10  # relative to the largest singular value


class Sharing:
    """The groups of fixed coordinates that share a load, each with a basis of what it carries."""

    def __init__(self, structure: Structure) -> None:
        self._groups = []
        for nodes in structure.bodies.nodes:
            for coordinates, resultants in _supports(structure, np.array(nodes)):
                left, values, _ = np.linalg.svd(resultants, full_matrices=False)
                basis = left[:, values > _RANK * values[0]]
                if basis.shape[1] < len(coordinates):
                    self._groups.append((coordinates.tolist(), basis))

    def apply(self, reactions: Expr) -> Expr:
        """Even out reactions in place. They are numbers or symbols, a row for each coordinate."""
        for coordinates, basis in self._groups:
            reactions[coordinates, :] = basis @ (basis.T @ reactions[coordinates, :])
        return reactions


def _supports(structure: Structure, nodes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Coordinates, with a row for each: what a unit force there adds to sums that must be kept.

    The sums are such that the net force and moment are kept in every pose that the body can take.
    """
    fixed = structure.nodes.fixed
    nodes = nodes[fixed[nodes].any(axis=1)]
    if len(nodes) < 2:
        return
    arms = structure.nodes.positions[nodes] - structure.nodes.positions[nodes[0]]
    arms /= np.abs(arms).max() or 1.0
    moved = (np.isin(nodes, motion.nodes) for motion in structure.motions)
    if fixed[nodes].all() and all(some.all() or not some.any() for some in moved):
        # The arms cannot turn, so the sums are the force and the moment themselves.
        forces = np.tile(np.eye(3), (len(nodes), 1))
        moments = np.cross(np.repeat(arms, 3, axis=0), forces)
        yield (3 * nodes[:, None] + np.arange(3)).ravel(), np.hstack([forces, moments])
        return
    for axis, held in enumerate(fixed[nodes].T):  # parallel forces keep their sum and their centre
        if held.any():
            yield 3 * nodes[held] + axis, np.column_stack([np.ones(len(nodes)), arms])[held]
