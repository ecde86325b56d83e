"""Maps between a model's state and the states of its tangent model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError
from ..mechanics import Model, internals
from ..mechanics.arrays import as_array, is_symbolic
from ..statics.constrained import Split


@dataclass(frozen=True, eq=False, repr=False)
class TangentSpace:
    """The motions that the constraints allow about an equilibrium.

    Its coordinates ξ are the states of the tangent realization: the amplitude of each undamped
    mode, lowest first, then their rates, and then the rest lengths of winches. An amplitude is the
    mode's root-mean-square displacement in m, weighted by mass. The shear of a node on the ground
    is no coordinate: it follows the node.

    Attributes
    ----------
    model : Model
    x0 : ndarray, shape (states,)
        The equilibrium.
    basis : ndarray, shape (states, tangent states)
        To first order, ``x = x0 + basis @ xi``.
    projection : ndarray, shape (tangent states, states)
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
        ndarray or CasADi symbols, shape (tangent states,)
        """
        x = as_array("x", x, self.x0.shape)
        return (ca.DM(self.projection) if is_symbolic(x) else self.projection) @ (x - self.x0)

    def to_state(self, xi: ArrayLike) -> np.ndarray:
        """The state that has these tangent coordinates and keeps every constraint exactly.

        Parameters
        ----------
        xi : array_like, shape (tangent states,)

        Returns
        -------
        ndarray, shape (states,)
        """
        coordinates = as_array("xi", xi, (len(self.projection),))
        if is_symbolic(coordinates):
            raise ModelError("to_state takes numbers; for symbols, x0 + basis @ xi is first order")
        equations = internals(self.model).equations
        q, v, w = equations.split(self.x0 + self.basis @ coordinates)
        if not (len(equations.row_lengths) and len(coordinates)):
            return np.concatenate([q, v, w])
        # Corrections in these directions leave the coordinates as they are.
        modal = self.projection[self.projection[:, : len(q)].any(axis=1), : len(q)]
        normal = Split.of(modal / np.linalg.norm(modal, axis=1, keepdims=True)).null
        constraints, lengths = equations.numeric("constraint", "jacobian"), equations.row_lengths
        size = equations.scales.length + np.abs(q).max()
        for _ in range(50):
            gaps, jacobian = constraints(q)
            errors = np.column_stack([gaps, jacobian @ v]) / lengths[:, None]
            across = (jacobian @ normal) / lengths[:, None]
            steps = normal @ (Split.of(across).inverse @ errors)
            q = q - steps[:, 0]
            if np.abs(errors[:, 0]).max() <= 1e-14 * size:
                return np.concatenate([q, v - steps[:, 1], w])
        raise ModelError(
            "no state that keeps the rigid bars' lengths has these tangent coordinates; "
            "they describe small motions, so use smaller ones"
        )
