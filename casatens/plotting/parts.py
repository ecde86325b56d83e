"""What there is to draw of a structure, as indices of its nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..structure import Structure
from ..structure.members import spans

_FLAT = 1e-6  # thickness over size, below which a body is a plate or a rod


@dataclass(frozen=True)
class Parts:
    """Lines are pairs of nodes and faces are triples. Each `_of` array gives their owners.

    A string has one span more than it has pulleys. A body is the convex hull of its nodes: `faces`
    and the `edges` where they bend, or a single edge if it is a rod. `kinds` has a flag for each
    node under "fixed", "partly fixed", "moving support", "point mass", "pulley" and "node".
    """

    spans: np.ndarray
    span_of: np.ndarray
    edges: np.ndarray
    edge_of: np.ndarray
    faces: np.ndarray
    face_of: np.ndarray
    kinds: dict[str, np.ndarray]

    @classmethod
    def of(cls, structure: Structure) -> Parts:
        hulls = [_hull(structure.nodes.positions, nodes) for nodes in structure.bodies.nodes]
        edges, edge_of = _joined([edges for edges, _ in hulls], 2)
        faces, face_of = _joined([faces for _, faces in hulls], 3)
        return cls(*spans(structure.strings), edges, edge_of, faces, face_of, _kinds(structure))


def _kinds(structure: Structure) -> dict[str, np.ndarray]:
    nodes = structure.nodes
    driven, pulley = np.zeros((2, len(nodes)), bool)
    driven[[node for motion in structure.motions for node in motion.nodes]] = True
    pulley[[node for via in structure.strings.via for node in via]] = True
    # An axis that holds every node only keeps the structure in its plane: that is no support.
    planar = nodes.fixed.all(axis=0) & (np.ptp(nodes.positions, axis=0) == 0)
    pinned = nodes.fixed.all(axis=1)
    return {
        "fixed": pinned & ~driven,
        "partly fixed": nodes.fixed[:, ~planar].any(axis=1) & ~pinned & ~driven,
        "moving support": driven,
        "pulley": pulley,
        "point mass": (nodes.mass > 0) & ~pinned,
        "node": ~pinned & (nodes.mass == 0),
    }


def _hull(positions: np.ndarray, members: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The edges and the triangles of the convex hull of some nodes."""
    from scipy.spatial import ConvexHull

    nodes = np.array(members)
    centred = positions[nodes] - positions[nodes].mean(axis=0)
    points, extent, _ = np.linalg.svd(centred, full_matrices=False)
    points = points[:, extent > _FLAT * extent[0]]  # along its own axes, each scaled to about 1
    if points.shape[1] == 1:
        return nodes[[[points.argmin(), points.argmax()]]], np.empty((0, 3), int)
    hull = ConvexHull(points)
    if points.shape[1] == 2:
        ring = nodes[hull.vertices]
        return nodes[hull.simplices], np.stack(
            np.broadcast_arrays(ring[0], ring[1:-1], ring[2:]), 1
        )
    normals = hull.equations[:, :3]
    edges = [
        np.delete(hull.simplices[face], corner)
        for (face, corner), other in np.ndenumerate(hull.neighbors)
        if face < other and normals[face] @ normals[other] < 1 - _FLAT
    ]
    return nodes[np.array(edges)], nodes[hull.simplices]


def _joined(pieces: list[np.ndarray], width: int) -> tuple[np.ndarray, np.ndarray]:
    owners = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces]).astype(int)
    return np.vstack([np.empty((0, width), int), *pieces]), owners
