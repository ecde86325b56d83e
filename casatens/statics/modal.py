"""`modes`: natural frequencies, damping ratios and shapes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import StaticsError
from ..mechanics import Model
from ..runtime.interrupts import interruptible
from ..runtime.notebook import repr_html
from ..structure import Structure
from .constrained import refuse_dense
from .pose import drawn_pose
from .vibration import Vibration


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The small vibrations of a structure about its equilibrium, lowest first.

    Attributes
    ----------
    structure : Structure
    frequencies : ndarray, shape (modes,)
        Undamped, in Hz. A motion that meets no stiffness has exactly 0. An unstable mode has a
        negative frequency f, and without damping grows as exp(2π |f| t).
    damping_ratios : ndarray, shape (modes,)
        φᵀ D φ / (2 |ω| φᵀ M φ) for each shape φ, and 0 where ω is 0. This is exact if the dampers
        do not couple the modes, and right to first order in the damping otherwise.
    shapes : ndarray, shape (modes, nodes, 3)
        Scaled so that the largest displacement of a node is 1.
    """

    structure: Structure
    frequencies: np.ndarray
    damping_ratios: np.ndarray
    shapes: np.ndarray

    def __len__(self) -> int:
        return len(self.frequencies)

    def _repr_html_(self) -> str | None:
        return repr_html(self)

    def __repr__(self) -> str:
        span = ", from {:.4g} to {:.4g} Hz".format(*self.frequencies[[0, -1]]) if len(self) else ""
        return f"<Modes of {self.structure.name!r}: {len(self)}{span}>"


@interruptible
def modes(structure: Structure | Model, count: int | None = None) -> Modes:
    """The natural modes of a structure at rest in its drawn shape.

    Parameters
    ----------
    structure : Structure or Model
        A model has the modes of its own equations, with its inputs held at `u0`.
    count : int, optional
        Find only this many of the lowest, with sparse matrices. By default one for each degree of
        freedom.

    Returns
    -------
    Modes

    Raises
    ------
    StaticsError
        If the shape is no equilibrium under gravity and the constant loads, or is a folded linkage
        that can leave its pose in several ways.

    Warns
    -----
    CasatensWarning
        If a string is exactly at its rest length. It is taken as taut.
    """
    whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
    if count is not None and not (whole and count > 0):
        raise StaticsError(f"count is {count!r}; give a whole number above 0, or None for all")
    pose = drawn_pose(structure)
    pose.require_balance("finding modes")
    size = pose.equations.size
    if count is None or count > 500:
        refuse_dense(size, "finding so many modes", "ask for the lowest few, as in count=10")
    pose.warn_at_rest_length()
    vibration = Vibration(pose)
    squares, shapes = vibration.every_mode() if count is None else vibration.lowest_modes(count)
    pose.require_finite(vibration.damping.sum(axis=1))
    damping = (vibration.damping + vibration.damping.T) / 2
    # Any mix of modes of one frequency is a mode. Take the mixes that the dampers keep apart.
    starts = np.flatnonzero(np.diff(squares) > 1e-9 * np.abs(squares[1:])) + 1
    for same in np.split(np.arange(len(squares)), starts) if damping.nnz else ():
        if len(same) > 1:
            shapes[:, same] @= np.linalg.eigh(shapes[:, same].T @ (damping @ shapes[:, same]))[1]
    rates = np.sqrt(np.abs(squares))
    losses = np.einsum("ij,ij->j", shapes, damping @ shapes)
    motions = pose.frame.spread(shapes.T)
    return Modes(
        structure.structure if isinstance(structure, Model) else structure,
        np.sign(squares) * rates / (2 * np.pi),
        np.divide(losses, 2 * rates, out=np.zeros_like(rates), where=rates > 0),
        motions / np.linalg.norm(motions, axis=2).max(axis=1)[:, None, None],
    )
