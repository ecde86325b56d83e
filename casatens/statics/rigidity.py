"""What the geometry alone decides: states of self-stress, mechanisms and rigid-body motions."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..mechanics.redundancy import dependent_rows
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .constrained import RANK_TOLERANCE, Sparse, Split, refuse_dense
from .pose import Pose, drawn_pose

_REMEDY = "casatens.check counts them at any size"
_MIXES = 32


@interruptible
def self_stresses(structure: Structure) -> np.ndarray:
    """A basis of the member forces that balance at every node with no load.

    Strings may push here, and a member between two fixed nodes is a state by itself. The ground
    holds the nodes that touch it.

    Parameters
    ----------
    structure : Structure

    Returns
    -------
    ndarray, shape (states, bars + strings)
        Force densities, positive in tension, of the bars and then the strings. The largest of each
        state has size 1, and those of its strings do not sum to less than 0.
    """
    pose = drawn_pose(structure)
    refuse_dense(max(pose.rigidity.shape), "listing the states of self-stress", _REMEDY)
    # The reactions of the other restraints balance whatever acts across them.
    allowed = Split.of(restraints(pose)).null
    states = Split.of((pose.stretching @ allowed).T).null.T / pose.lengths
    strings = states[:, len(pose.structure.bars) :].sum(axis=1)
    sizes = np.abs(states).max(axis=1, initial=0) * np.where(strings < 0, -1, 1)
    return states / sizes[:, None]


@interruptible
def mechanisms(structure: Structure) -> np.ndarray:
    """A basis of the small motions that change no member's length, but for rigid-body motions.

    Bodies keep their shapes, and nodes that touch the ground stay where they are.

    Parameters
    ----------
    structure : Structure

    Returns
    -------
    ndarray, shape (mechanisms, nodes, 3)
        Orthonormal, and orthogonal to the rigid-body motions that the supports allow.
    """
    pose = drawn_pose(structure)
    refuse_dense(max(pose.rigidity.shape), "listing the mechanisms", _REMEDY)
    every = Split.of(sparse.vstack([pose.stretching, restraints(pose)])).null
    return pose.frame.spread((every @ Split.of(rigid_body_motions(pose).T @ every).null).T)


def restraints(pose: Pose, grounded: bool = True) -> Sparse:
    """Unit rows for the motions that bodies, constraints and, if `grounded`, the ground forbid."""
    contacts = pose.frame.contacts
    rows = [pose.jacobian[len(pose.equations.bars) :]]
    if grounded and len(contacts):
        touching = pose.switched_on[contacts.touch]
        stuck = np.repeat(touching & (pose.friction > 0), 2)
        rows += [contacts.normals[touching], contacts.tangents[stuck]]
    return sparse.vstack(rows, format="csr")


def rigid_body_motions(pose: Pose, grounded: bool = True) -> np.ndarray:
    """Orthonormal columns: the rigid motions of the whole that supports and constraints allow."""
    fixed, free = pose.structure.nodes.fixed, pose.equations.free
    # About a support and in members' lengths, a turn moves other supports well above the tolerance.
    arms = (
        pose.positions - pose.positions[fixed.sum(axis=1).argmax()]
    ) / pose.equations.scales.length
    rigid = rigid_fields(arms)
    held = np.vstack([rigid[fixed.ravel()], restraints(pose, grounded) @ rigid[free]])
    allowed = Split.of(held).null
    return Split.of(rigid[free] @ allowed / np.sqrt(len(arms))).span


def rigid_fields(arms: np.ndarray) -> np.ndarray:
    """(3 nodes, 6): the shifts along the axes, and the turns about them through the origin."""
    shifts = [np.tile(axis, len(arms)) for axis in np.eye(3)]
    return np.column_stack([*shifts, *(np.cross(axis, arms).ravel() for axis in np.eye(3))])


def rank(matrix: Sparse) -> int:
    """The rank of a sparse matrix whose rows have at most about unit norm."""
    if not min(matrix.shape):
        return 0
    if max(matrix.shape) <= 1000:
        return int((linalg.svdvals(matrix.toarray()) > RANK_TOLERANCE).sum())
    doubtful = dependent_rows(matrix)
    kept = np.setdiff1d(np.arange(matrix.shape[0]), doubtful)
    return len(kept) + (_rank_beside(matrix[kept], matrix[doubtful]) if len(doubtful) else 0)


def _rank_beside(kept: Sparse, others: Sparse) -> int:
    """The rank that `others` add to independent rows.

    `dependent_rows` squares the matrix, and so takes the bending of a very slender structure for a
    mechanism. This measures, unsquared, how far random mixes of those rows lie from the rest.
    """
    rows, size = kept.shape
    if rows >= size:
        return 0
    weight = 1e-5  # near the least singular value, which conditions the system best
    factors = splu(sparse.bmat([[weight * sparse.identity(size), kept.T], [kept, None]], "csc"))
    mixes = others.T @ np.random.default_rng(0).standard_normal((others.shape[0], _MIXES))
    apart = weight * factors.solve(np.vstack([mixes, np.zeros((rows, _MIXES))]))[:size]
    return int((linalg.svdvals(apart) > RANK_TOLERANCE * np.sqrt(_MIXES)).sum())
