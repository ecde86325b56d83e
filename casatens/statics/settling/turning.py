"""Carry out the rotations of a linear step as true rotations.

Along a slender structure small bends and twists add up to many turns. A straight step would take
only a fraction of one at a time, because it stretches whatever it turns.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from ..constrained import Sparse
from ..pose import Pose

_SMALL = 0.3  # rad; the bending of a step copes with this much


def turned(pose: Pose, change: np.ndarray, mass: Sparse) -> np.ndarray:
    """The same step to first order, in which each member turns with its neighbours."""
    frame, lengths = pose.frame, pose.reaches[:, None]
    changes = (frame.differences @ change).reshape(-1, 3)
    directions, swings = pose.vectors / lengths, changes / lengths
    if np.linalg.norm(swings, axis=1).max(initial=0) < _SMALL:
        return change
    # The rotation vector at each node that best explains the swings of its members.
    nodes = len(pose.positions)
    normal, moment = np.tile(1e-9 * np.eye(3), (nodes, 1, 1)), np.zeros((nodes, 3))
    for end in frame.spans.T:
        np.add.at(normal, end, np.eye(3) - directions[:, :, None] * directions[:, None, :])
        np.add.at(moment, end, np.cross(directions, swings))
    turns = np.linalg.solve(normal, moment[:, :, None])[frame.spans, :, 0].mean(axis=1)
    strained = pose.vectors + changes - np.cross(turns, pose.vectors)
    misfit = Rotation.from_rotvec(turns).apply(strained) - pose.vectors - changes
    # A trace of the mass keeps the centre of a free structure in place.
    fit = frame.differences.T @ frame.differences + 1e-11 * mass / mass.diagonal().max()
    return change + spsolve(sparse.csc_matrix(fit), frame.differences.T @ misfit.ravel())
