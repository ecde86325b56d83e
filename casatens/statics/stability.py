"""`stiffness`: how an equilibrium resists small loads, and whether it is stable."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..mechanics import Model
from ..mechanics.signals import Signals
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .constrained import refuse_dense
from .pose import drawn_pose
from .rigidity import rigid_body_motions
from .shares import GEOMETRIC_STIFFNESS
from .vibration import Vibration


class Stiffness:
    """The stiffness of an equilibrium over its free coordinates. Get one from `stiffness`.

    Attributes
    ----------
    coordinates : tuple of str
        The names of the rows and columns, such as ``"n3_x"``.
    total : scipy.sparse.csr_array
        The paper's K_sys, in N/m: the sum of the next two.
    geometric : scipy.sparse.csr_array
        Σ σ YᵀY: what is left when each member, rigid or not, keeps its force density σ.
    material : scipy.sparse.csr_array
        Σ (K l0 / l³) YᵀY q qᵀ YᵀY: from the change of the force densities with length. The ground
        and loads that depend on position count here.
    """

    def __init__(self, source: Structure | Model) -> None:
        self._source, self._pose = source, drawn_pose(source)
        pose = self._pose
        pose.require_balance("the stiffness")
        self._vibration = Vibration(pose)
        self.coordinates = Signals(pose.equations).states[: pose.equations.size]
        geometric = pose.evaluate(GEOMETRIC_STIFFNESS, multipliers=pose.multipliers)[0]
        self.total = sparse.csr_array(self._vibration.stiffness)
        self.geometric = sparse.csr_array(geometric)
        self.material = self.total - self.geometric

    def __reduce__(self) -> tuple[Any, ...]:
        return Stiffness, (self._source,)

    def __repr__(self) -> str:
        return f"<Stiffness of {self._pose.structure.name!r}: {len(self.coordinates)} coordinates>"

    @cached_property
    def verdict(self) -> str:
        """``"stable"``, ``"neutral"`` or ``"unstable"``.

        It is stable if every allowed motion meets stiffness, but for rigid-body motions of the
        whole, and neutral if none meets a negative stiffness. The warping of a flat frame of bars
        counts as a mechanism here, as it does in `check`.
        """
        pose, rigid = self._pose, rigid_body_motions(self._pose)
        squares = self._vibration.lowest_modes(rigid.shape[1] + 1)[0]
        if (squares < 0).any():
            return "unstable"
        if pose.freedom.singular:
            squares = Vibration(pose, rows=pose.jacobian).lowest_modes(rigid.shape[1] + 1)[0]
        # A rigid-body motion that a load resists, as in a pendulum, excuses no other.
        return "neutral" if (squares <= 0).sum() > self._vibration.unresisted(rigid) else "stable"

    @property
    def eigenvalues(self) -> np.ndarray:
        """Those of `total` on the motions that the constraints allow, ascending, in N/m."""
        return self._principal[0].copy()

    @cached_property
    def compliance(self) -> np.ndarray:
        """The displacement of each free coordinate under a unit force on each, in m/N.

        It is the inverse of `total` on the allowed motions. Those that meet no stiffness are left
        out, so for them it holds only for loads that do not drive them.
        """
        values, vectors = self._principal
        resisted = vectors[:, values != 0]
        if abs(self.total - self.total.T).sum() <= 1e-13 * abs(self.total).sum():
            return (resisted / values[values != 0]) @ resisted.T
        return resisted @ np.linalg.solve(resisted.T @ (self.total @ resisted), resisted.T)

    @cached_property
    def _principal(self) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.coordinates)
        refuse_dense(size, "the compliance", "solve with the sparse matrix `total` instead")
        return self._vibration.every_mode(sparse.identity(size))


@interruptible
def stiffness(structure: Structure | Model) -> Stiffness:
    """The stiffness, the compliance and the stability of a structure at rest in its drawn shape.

    Parameters
    ----------
    structure : Structure or Model
        A model has the stiffness of its own equations, with its inputs held at `u0`.

    Returns
    -------
    Stiffness

    Raises
    ------
    StaticsError
        If the shape is no equilibrium, or is folded so that it has no stiffness. As in `modes`, a
        string exactly at its rest length is taken as taut, with a warning.
    """
    result = Stiffness(structure)
    result._pose.warn_at_rest_length()
    return result
