"""Carry out the rotations of a linear step as true rotations.

Along a slender structure small bends and twists add up to many turns. A straight step would take
only a fraction of one at a time, because it stretches whatever it turns.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from casatens.mechanics.redundancy import unpivoted_lu

from ..constrained import Sparse
from ..pose import Pose

_SMALL = 0.3  # rad; the bending of a step copes with this much

# A straight step stretches all that it turns, and the least tension stiffens a slender structure.
# So there every step is turned that moves a node by more than this part of a member.
_NEAR = 0.05


def turned(pose: Pose, change: np.ndarray, mass: Sparse, slender: bool) -> np.ndarray:
    """The same step to first order, in which each member turns with its neighbours."""
    frame, lengths = pose.frame, pose.reaches[:, None]
    travel = np.abs(change).max() / frame.equations.scales.length
    if not len(lengths) or (pose.swing(change) < _SMALL and not (slender and travel > _NEAR)):
        return change
    changes = (frame.differences @ change).reshape(-1, 3)
    directions, swings = pose.vectors / lengths, changes / lengths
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
    trace = 1e-11 * mass / mass.diagonal().max()
    fit, correction = unpivoted_lu(frame.laplacian + trace), np.zeros_like(change)
    for _ in range(4 if slender else 1):
        left = misfit.ravel() - frame.differences @ correction
        correction += fit.solve(frame.differences.T @ left)
    return change + correction
