"""What the ground can do for a prestress: carry the structure, and hold its feet by friction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..errors import StaticsError
from ..structure import Structure
from ..structure.tables import Bodies
from .constrained import Sparse, Split
from .pose import Pose, drawn_pose
from .rigidity import rigid_body_motions
from .settling.descent import settle
from .settling.search import at_rest
from .settling.station import Station

_MOST_SHIFT = 0.05  # of a member's length, beside the depth to which the feet sink
_USABLE = 0.99  # of the friction cone


def seated(structure: Structure, pose: Pose) -> tuple[Structure, Pose]:
    """Let the whole sink into the ground as one rigid body, until the ground carries it."""
    loose = rigid_body_motions(pose, grounded=False)
    net = np.abs(loose.T @ pose.force).max(initial=0)
    if net <= 1e-9 * pose.carried.max() + 10 * pose.rounding.max():
        return structure, pose
    end = settle(Station(drawn_pose(_as_one_body(structure)))).pose
    moved = np.linalg.norm(end.positions - pose.positions, axis=1)
    standing = at_rest(structure, end)
    depth = max(plane.depths(standing.nodes).max() for plane in standing.ground)
    if moved.max() > _MOST_SHIFT * pose.equations.scales.length + 2 * depth:
        raise StaticsError(
            "no prestress holds the shape where it is drawn: it does not stand on the ground, and "
            f"node {structure.nodes.names[moved.argmax()]!r} would move by {moved.max():.4g} m; "
            "put its feet on the ground with with_ground(plane, clearance=0), or let it settle "
            "with casatens.equilibrium"
        )
    standing = standing.with_state(velocities=structure.nodes.velocities)
    return standing, drawn_pose(standing)


class Grip:
    """The friction that each foot can add, forward and backward along two axes in its plane.

    The sum stays in a rectangle within the friction cone, which holds the present shear.

    Attributes
    ----------
    directions : sparse, shape (free coordinates, 4 feet)
    limits : ndarray, shape (4 feet,)
        In N.
    """

    def __init__(self, pose: Pose) -> None:
        self._pose, contacts = pose, pose.frame.contacts
        self.directions: Sparse = sparse.csc_matrix((pose.equations.size, 0))
        self.limits = np.zeros(0)
        if not len(contacts):
            return
        feet = np.flatnonzero(pose.grips > 0)
        shears, grips = pose.point.w[contacts.states[feet]], _USABLE * pose.grips[feet]
        sizes = np.linalg.norm(shears, axis=1)
        along = np.where(sizes[:, None] > 0, -shears / (sizes[:, None] + 1e-300), [1, 0])
        across = along[:, ::-1] * [-1, 1]
        length = np.maximum(sizes, grips / np.sqrt(2))
        width = np.sqrt(np.maximum(grips**2 - length**2, 0))
        self._stiffness = np.repeat(contacts.values("stiffness", pose.point.data)[feet], 4)
        room = np.column_stack([length - sizes, length + sizes, width, width])
        self.limits = self._stiffness * room.ravel()
        rows = np.repeat(2 * feet[:, None, None] + np.arange(2), 4, axis=1)
        axes = np.stack([along, -along, across, -across], axis=1)
        entries = axes.ravel(), rows.ravel(), np.arange(0, axes.size + 1, 2)
        self._axes = sparse.csc_matrix(entries, (2 * len(contacts), len(self.limits)))
        self.directions = contacts.tangents.T @ self._axes

    def applied(self, structure: Structure, forces: np.ndarray) -> Structure:
        """The structure with the shears that add these forces."""
        if not forces.any():
            return structure
        w, contacts = self._pose.point.w.copy(), self._pose.frame.contacts
        w[contacts.states] -= (self._axes @ (forces / self._stiffness)).reshape(-1, 2)
        return contacts.sheared(structure, w)


def _as_one_body(structure: Structure) -> Structure:
    """A body without mass that joins all nodes takes the place of the members' forces."""
    positions, bodies = structure.nodes.positions, structure.bodies
    arms = positions - positions.mean(axis=0)
    if not arms.any():
        return structure
    rod = Split.of(arms / np.linalg.norm(arms)).span.shape[1] < 2
    whole = Bodies(
        ("", *bodies.names),
        (tuple(range(len(positions))), *bodies.nodes),
        np.r_[0.0, bodies.mass],
        np.vstack([positions.mean(axis=0), bodies.centre]),
        np.vstack([np.zeros((1, 3, 3)), bodies.inertia]),
        np.r_[rod, bodies.rod],
    )
    return replace(structure, bodies=whole)
