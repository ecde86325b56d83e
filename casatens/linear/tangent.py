"""Maps between a model's state and the states of its tangent model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..errors import ModelError
from ..mechanics import Model, internals
from ..mechanics.arrays import as_array, is_symbolic
from ..statics.constrained import RANK_TOLERANCE


@dataclass(frozen=True, eq=False, repr=False)
class TangentSpace:
    """The motions that the constraints allow about an equilibrium.

    Its coordinates ξ are the states of the tangent realization: the amplitude of each undamped
    mode, lowest first, and then their rates. An amplitude is the mode's root-mean-square
    displacement in m, weighted by mass.

    Attributes
    ----------
    model : Model
    x0 : ndarray, shape (states,)
        The equilibrium.
    basis : ndarray, shape (states, 2 * degrees of freedom)
        To first order, ``x = x0 + basis @ xi``.
    projection : ndarray, shape (2 * degrees of freedom, states)
        ``xi = projection @ (x - x0)``.
    """

    model: Model
    x0: np.ndarray
    basis: np.ndarray
    projection: np.ndarray

    def __repr__(self) -> str:
        return f"<TangentSpace of {self.model.structure.name!r}: {len(self.projection)} states>"

    def to_tangent(self, x: ArrayLike) -> Any:
        """The tangent coordinates of a state.

        Parameters
        ----------
        x : numbers or CasADi symbols, shape (states,)

        Returns
        -------
        ndarray or CasADi symbols, shape (2 * degrees of freedom,)
        """
        x = as_array("x", x, self.x0.shape)
        return (ca.DM(self.projection) if is_symbolic(x) else self.projection) @ (x - self.x0)

    def to_state(self, xi: ArrayLike) -> np.ndarray:
        """The state that has these tangent coordinates and keeps every constraint exactly.

        Parameters
        ----------
        xi : array_like, shape (2 * degrees of freedom,)

        Returns
        -------
        ndarray, shape (states,)
        """
        coordinates = as_array("xi", xi, (len(self.projection),))
        if is_symbolic(coordinates):
            raise ModelError("to_state takes numbers; for symbols, x0 + basis @ xi is first order")
        equations = internals(self.model).equations
        q, v = np.split(self.x0 + self.basis @ coordinates, 2)
        if not (len(equations.row_lengths) and len(coordinates)):
            return np.concatenate([q, v])
        # Corrections in these directions leave the coordinates as they are.
        normal = linalg.null_space(self.projection[: len(coordinates) // 2, : len(q)])
        constraints, lengths = equations.numeric("constraint", "jacobian"), equations.row_lengths
        size = equations.scales.length + np.abs(q).max()
        for _ in range(50):
            gaps, jacobian = constraints(q)
            errors = np.column_stack([gaps, jacobian @ v]) / lengths[:, None]
            across = (jacobian @ normal) / lengths[:, None]
            steps = normal @ np.linalg.lstsq(across, errors, rcond=RANK_TOLERANCE)[0]
            q = q - steps[:, 0]
            if np.abs(errors[:, 0]).max() <= 1e-14 * size:
                return np.concatenate([q, v - steps[:, 1]])
        raise ModelError(
            "no state that keeps the rigid bars' lengths has these tangent coordinates; "
            "they describe small motions, so use smaller ones"
        )
