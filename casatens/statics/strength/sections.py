"""Materials, and the round cross-sections of members."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...structure import checks

MATERIAL_FIELDS = ("youngs_modulus", "density", "yield_stress")
# A force below this fraction of the largest in the structure is rounding error.
NEGLIGIBLE = 1e-10


def read_material(entry: Any, section: str, required: Iterable[str]) -> dict[str, float]:
    """Check the material of the bars or of the strings."""
    place = (f"the material of the {section}",)
    checks.mapping(entry, place, MATERIAL_FIELDS, required)
    return {field: checks.positive(value, (*place, field)) for field, value in entry.items()}


def area(radius: Any, inner_radius: Any = 0.0) -> Any:
    """A = π (r² - r_inner²)."""
    return np.pi * (radius**2 - inner_radius**2)


def euler_load(modulus: float, radius: Any, inner_radius: Any, length: Any) -> Any:
    """The load π² E I / l² that buckles a bar between ball joints. I = π/4 (r⁴ - r_inner⁴)."""
    return np.pi**2 * modulus * np.pi / 4 * (radius**4 - inner_radius**4) / length**2


@dataclass(frozen=True)
class Tubes:
    """The bars to choose from, each known by its area.

    Their inner radius is `inner_ratio` times the outer, or, if that leaves a thicker wall than
    `wall`, the outer radius less `wall`. Give at most one of the two.
    """

    modulus: float
    inner_ratio: float = 0.0
    wall: float = np.inf

    def area(self, radius: Any) -> Any:
        """The area of the tube with this outer radius."""
        return area(radius, self._inner(radius))

    def radii(self, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outer and the inner radius of the tubes with these areas."""
        radius = np.sqrt(areas / area(1.0, self.inner_ratio))
        radius = np.where(radius > self.wall, (areas / np.pi / self.wall + self.wall) / 2, radius)
        return radius, self._inner(radius)

    def buckling(self, areas: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Euler's load and its derivative by the area. The load is convex in the area."""
        radius, inner = self.radii(areas)
        # I = A (r² + r_inner²) / 4 grows as A² in a tube that keeps its proportions, and by
        # (r² + r r_inner + r_inner²) / 2 for each unit of area in one that keeps its wall.
        squares = radius**2 + inner**2
        growth = 2 * (1 + (radius > self.wall) * radius * inner / squares)
        load = euler_load(self.modulus, radius, inner, lengths)
        return load, growth * load / areas

    def area_that_buckles_at(self, loads: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Invert `buckling`."""
        radius = (loads / euler_load(self.modulus, 1.0, self.inner_ratio, lengths)) ** 0.25
        areas = area(radius, self.inner_ratio * radius)
        tubes = radius > self.wall
        if tubes.any():
            # With a = A / (π wall²), r⁴ - r_inner⁴ = wall⁴ (a³ + a) / 2. Solve that cubic for a.
            cubic = 2 * (radius[tubes] / self.wall) ** 4
            root = 2 / np.sqrt(3) * np.sinh(np.arcsinh(1.5 * np.sqrt(3) * cubic) / 3)
            areas[tubes] = np.pi * self.wall**2 * root
        return areas

    def _inner(self, radius: Any) -> Any:
        return np.maximum(self.inner_ratio * radius, radius - self.wall)
