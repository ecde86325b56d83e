"""The part of the ground that lies in a view, with marks that show a structure's travel."""

from __future__ import annotations

import numpy as np

from .view import View

_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def tangents(normal: np.ndarray) -> np.ndarray:
    """Two unit vectors in a plane, (2, 3); along the axes if the plane is level or upright."""
    first = np.cross([0, 1, 0] if abs(normal[2]) > 0.1 else [0, 0, 1], normal)
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first)])


def round_step(length: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is within `length`."""
    decade = 10 ** np.floor(np.log10(length))
    return float(decade * max(n for n in (1, 2, 5) if n == 1 or n * decade <= length))


def patch(view: View, point: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """A plane in the view's coordinates: a polygon, perhaps empty, and lines fixed to the ground.

    In three dimensions these are its surface and a grid. A flat view shows it cut through: the
    earth under the surface, hatched.
    """
    point, normal = view(point), view(normal)
    middle, size = (view.lower + view.upper) / 2, float((view.upper - view.lower).max())
    if view.flat:
        return _section(point, normal, middle, size)
    axes, step = tangents(normal), round_step(size / 6)
    centre = point + step * np.round(axes @ (middle - point) / step) @ axes
    offsets = step * np.arange(-np.ceil(size / step) - 1, np.ceil(size / step) + 2)
    reach = offsets[-1] * np.array([[-1], [1]])
    grid = [centre + k * a + reach * b for a, b in (axes, axes[::-1]) for k in offsets]
    lines = [_within(view, line) for line in grid]
    surface = _within(view, centre + offsets[-1] * _SQUARE @ axes)
    return surface, [line for line in lines if len(line)]


def _section(
    point: np.ndarray, normal: np.ndarray, middle: np.ndarray, size: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    if np.linalg.norm(normal) < 0.999:  # a far plane, which the view does not cut squarely
        return np.empty((0, 2)), []
    along, step = np.array([normal[1], -normal[0]]), round_step(size / 15)
    centre = point + step * np.round(along @ (middle - point) / step) * along
    # Equal scales can widen the axes far beyond the structure. They cut off what is too much.
    marks = centre + step * np.arange(-200, 201)[:, None] * along
    earth = np.array([marks[0], marks[-1], *(marks[[-1, 0]] - 200 * step * normal)])
    hatches = np.stack([marks, marks - 0.025 * size * (normal + along)], axis=1)
    return earth, [marks[[0, -1]], *hatches]


def _within(view: View, polygon: np.ndarray) -> np.ndarray:
    """Cut a convex polygon or a line to the view's box, as Sutherland and Hodgman do."""
    for sign, bound in ((1, view.lower), (-1, view.upper)):
        for axis in range(3):
            inside = sign * (polygon[:, axis] - bound[axis])
            if (inside >= 0).all():
                continue
            kept = []
            for k in range(len(polygon)):
                if (inside[k - 1] < 0) != (inside[k] < 0):
                    share = inside[k] / (inside[k] - inside[k - 1])
                    kept.append(polygon[k] + share * (polygon[k - 1] - polygon[k]))
                if inside[k] >= 0:
                    kept.append(polygon[k])
            polygon = np.reshape(kept, (-1, 3))
    return polygon
