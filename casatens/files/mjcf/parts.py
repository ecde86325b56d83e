"""Rigid bars and bodies in the one form that the export needs of both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from casatens.errors import FileError
from casatens.structure import Structure
from casatens.structure.tables import Nodes


@dataclass(frozen=True, eq=False)
class Part:
    """A rigid bar or a body.

    Attributes
    ----------
    kind : {"bar", "body"}
    inertia : ndarray, shape (3, 3)
        About the centre of mass, in the axes of the world.
    line : ndarray, shape (3,), or None
        The direction of a bar or a rod.
    radius : float
        Of a bar, for its picture.
    """

    kind: str
    name: str
    nodes: tuple[int, ...]
    mass: float
    centre: np.ndarray
    inertia: np.ndarray
    line: np.ndarray | None
    radius: float = 0.0

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"

    def loaded(self, nodes: Nodes, carried: list[int]) -> tuple[float, np.ndarray, np.ndarray]:
        """Give the mass, the centre and the inertia with the point masses of some of its nodes."""
        points = np.vstack([self.centre, nodes.positions[carried]])
        masses = np.append(self.mass, nodes.mass[carried])
        centre = self.centre + masses @ (points - self.centre) / (masses.sum() or 1.0)
        second = ((points - centre).T * masses) @ (points - centre)
        inertia = self.inertia + np.trace(second) * np.eye(3) - second
        if self.line is not None:
            # A rod's spin about its own line is no part of our physics. Equal moments keep that
            # spin from affecting anything else, and stay valid for a rod of no thickness.
            inertia = (np.trace(inertia) - self.line @ inertia @ self.line) / 2 * np.eye(3)
        return masses.sum(), centre, inertia

    def spin(self, nodes: Nodes) -> np.ndarray:
        """Give the angular velocity at the start, or refuse velocities that would deform it."""
        arms, rates = (
            values[list(self.nodes)] - values[self.nodes[0]]
            for values in (nodes.positions, nodes.velocities)
        )
        if not rates.any():
            return np.zeros(3)
        turning = np.cross(np.eye(3)[:, None], arms).reshape(3, -1).T
        spin = np.linalg.lstsq(turning, rates.ravel(), rcond=1e-6)[0]
        stretching = np.linalg.norm(rates - np.cross(spin, arms), axis=1).max()
        if stretching > 1e-9 * np.abs(nodes.velocities).max():
            raise FileError(
                f"the starting velocities stretch the rigid {self} at {stretching:.3g} m/s; give "
                "velocities that keep its shape"
            )
        return spin


def rigid_parts(structure: Structure) -> list[Part]:
    """List the bodies and then the bars."""
    positions, bars, bodies = structure.nodes.positions, structure.bars, structure.bodies
    parts = []
    for row, (name, nodes) in enumerate(zip(bodies.names, bodies.nodes, strict=True)):
        line = span_of(positions[list(nodes)])[0] if bodies.rod[row] else None
        properties = bodies.mass[row], bodies.centre[row], bodies.inertia[row]
        parts.append(Part("body", name, tuple(nodes), *properties, line))
    sections = 3 * bars.radius**2 + 3 * bars.inner_radius**2
    moments = bars.mass / 12 * (sections + bars.rest_length**2)
    for row, (name, ends) in enumerate(zip(bars.names, bars.nodes.tolist(), strict=True)):
        start, end = positions[ends]
        properties = bars.mass[row], (start + end) / 2, moments[row] * np.eye(3)
        line = (end - start) / np.linalg.norm(end - start)
        parts.append(Part("bar", name, tuple(ends), *properties, line, bars.radius[row]))
    return parts


def span_of(points: np.ndarray) -> np.ndarray:
    """Give unit vectors that span some points: none for one point, one for a line, and so on."""
    _, sizes, axes = np.linalg.svd(points - points[0], full_matrices=False)
    return axes[sizes > max(1e-6 * sizes[0], 1e-14 * np.abs(points).max())]
