"""Moving and turning the parts of a structure together."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import checks
from .checks import AXES, refusal
from .ground import Plane
from .loads import Constraint, FunctionLoad, Load
from .tables import Nodes, Value

# A component of a unit vector that is smaller than this is rounding error.
_ROUNDING = 1e-14


def rotation_matrix(axis: Any, angle: Any) -> np.ndarray:
    """Accept an axis with an angle, or a rotation matrix."""
    if angle is None:
        matrix = checks.numeric(np.nan if isinstance(axis, str) else axis, "axis")
        if matrix.shape != (3, 3):
            raise refusal(("angle",), "is missing; give it in rad, or give a rotation matrix alone")
        matrix = checks.array(matrix, (3, 3), "axis")
        if not np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-6) or np.linalg.det(matrix) < 0:
            raise refusal(("axis",), "is no rotation; give an orthogonal matrix of determinant 1")
        left, _, right = np.linalg.svd(matrix)
        matrix = left @ right
    else:
        named = isinstance(axis, str) and axis in tuple(AXES)
        unit = np.eye(3)[AXES.index(axis)] if named else checks.direction(axis, ("axis",))
        angle, cross = checks.number(angle, ("angle",)), np.cross(np.eye(3), unit)
        matrix = np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross
    # A quarter turn takes each axis exactly to another.
    return np.where(np.abs(matrix) < _ROUNDING, 0.0, matrix)


@dataclass(frozen=True, eq=False)
class Placement(Value):
    """The rigid motion that takes a point ``p`` to ``rotation @ p + offset``."""

    rotation: np.ndarray
    offset: np.ndarray

    def vector(self, vector: np.ndarray) -> np.ndarray:
        """Turn a vector, keeping at 0 the components that only rounding would fill."""
        turned = self.rotation @ vector
        return np.where(np.abs(turned) < _ROUNDING * np.abs(vector).max(), 0.0, turned)

    def nodes(self, nodes: Nodes) -> tuple[Nodes, tuple[Constraint, ...]]:
        """Place nodes. A support that no longer acts along axes becomes constraints."""
        fixed, constraints = np.zeros_like(nodes.fixed), []
        for held in np.unique(nodes.fixed, axis=0):
            rows = np.flatnonzero((nodes.fixed == held).all(axis=1))
            reached = self.rotation[:, held].any(axis=1)
            if reached.sum() == held.sum():
                fixed[rows] = reached
            else:
                constraints += [
                    self.constraint(Constraint(((node, axis, 1.0),)))
                    for node in rows.tolist()
                    for axis in np.flatnonzero(held).tolist()
                ]
        positions = nodes.positions @ self.rotation.T + self.offset
        velocities = nodes.velocities @ self.rotation.T
        placed = replace(nodes, positions=positions, velocities=velocities, fixed=fixed)
        return placed, tuple(constraints)

    def constraint(self, constraint: Constraint) -> Constraint:
        """Turn the coefficients of each node as a vector."""
        if np.array_equal(self.rotation, np.eye(3)):
            return constraint
        by_node: dict[int, np.ndarray] = {}
        for node, axis, coefficient in constraint.terms:
            by_node.setdefault(node, np.zeros(3))[axis] += coefficient
        return Constraint(
            tuple(
                (node, axis, coefficient)
                for node, vector in by_node.items()
                for axis, coefficient in enumerate(self.vector(vector).tolist())
                if coefficient
            )
        )

    def load(self, load: Load | FunctionLoad) -> Load | FunctionLoad:
        """Turn a load with the structure."""
        if isinstance(load, Load):
            return replace(load, force=self.vector(load.force))
        return replace(load, function=_PlacedForce(load.function, self))

    def plane(self, plane: Plane) -> Plane:
        """Leave a plane where it is. Its shears last only if the nodes keep their heights."""
        level = np.allclose(self.rotation @ plane.normal, plane.normal, rtol=0, atol=1e-13)
        level &= bool(abs(self.offset @ plane.normal) <= 1e-12 * np.abs(self.offset).max())
        shears = plane.shears @ self.rotation.T if level else np.zeros_like(plane.shears)
        return replace(plane, shears=shears)


@dataclass(frozen=True)
class _PlacedForce:
    """A load's function, evaluated in the frame for which it was written."""

    function: Callable[..., Any]
    placement: Placement

    def __call__(self, t: Any, positions: Any, velocities: Any) -> Any:
        rotation = self.placement.rotation
        offsets = np.tile(self.placement.offset, (positions.shape[0], 1))
        force = self.function(t, (positions - offsets) @ rotation, velocities @ rotation)
        return [sum(row[axis] * force[axis] for axis in range(3)) for row in rotation.tolist()]
