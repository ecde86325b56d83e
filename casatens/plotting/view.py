"""How a cloud of points is looked at: flat if it lies in a plane, else in three dimensions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..errors import ModelError
from .poses import Poses
from .style import GHOST, GRID, INK, axes_or_new, tidy

_FLAT = 1e-6  # thickness over size, below which no picture could show the third dimension
_TICK_OFFSET, _LABEL_OFFSET = 8, 21  # the points that matplotlib adds to each pad in 3-D


@dataclass(frozen=True)
class View:
    """Axes with equal scales, and the directions in space, (2 or 3, 3), that they measure.

    `lower` and `upper` are the corners of the box that they show.
    """

    ax: Any
    directions: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def flat(self) -> bool:
        return len(self.directions) == 2

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The coordinates on the axes of points in space, (..., 3)."""
        return points @ self.directions.T


def view_of(shown: Poses, ax: Axes | None) -> View:
    """Set up axes that hold all these poses, and the ground near them."""
    ax = axes_or_new(ax, 6.0, 5.2)
    plane = None if ax.name == "3d" else plane_of(shown)
    directions = np.eye(3) if plane is None else plane
    labels = axis_labels(shown, directions)
    lower, upper = box(shown, directions)
    if plane is None:
        ax = _spatial(ax, lower, upper, labels)
        if shown.structure.ground:  # the box's own floor would pass for the ground
            ax.zaxis.set_pane_color("none")
    else:
        tidy(ax, *labels)
        ax.update_datalim([lower, upper])
        ax.margins(0)
        ax.set_aspect("equal", adjustable="datalim")
        ax.autoscale_view()
    return View(ax, directions, lower, upper)


def box(shown: Poses, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits along these directions that hold the poses, with a margin."""
    points, radii = shown.positions @ directions.T, shown.structure.nodes.radius[:, None]
    ends = points.min(axis=0) - radii, points.max(axis=0) + radii
    outline = np.vstack([*ends, shown.ground_below() @ directions.T])
    lower, upper = outline.min(axis=0), outline.max(axis=0)
    size = (upper - lower).max() or np.abs(outline).max() or 1.0
    # A slender structure gets room beside it, for ticks and labels, and the ground gets more.
    margin = np.maximum(0.07 * size, (0.3 * size - (upper - lower)) / 2)
    if len(directions) == 2:
        return lower - margin, upper + margin
    if not shown.structure.ground:
        return lower - [*margin[:2], 0.02 * size], upper + margin
    margin[:2] = np.maximum(margin[:2], min(0.25 * shown.size, 0.4 * (upper - lower)[2]))
    lower, upper = lower - [*margin[:2], 0], upper + margin
    # A sloping floor falls away from the structure, and should reach the lowest corner.
    floor = shown.structure.ground[0]
    if floor.normal[2] > 0.7:
        corner = np.append(np.where(floor.normal[:2] > 0, upper[:2], lower[:2]), lower[2])
        drop = ((corner + shown.travel - floor.point) @ floor.normal).min() / floor.normal[2]
        lower[2] -= drop if 0 < drop < size else 0
    return lower - [0, 0, 0.002 * size], upper


def axis_labels(shown: Poses, directions: np.ndarray) -> list[str]:
    return [f"{_name(direction)}{shown.suffix(direction)} (m)" for direction in directions]


def plane_of(shown: Poses) -> np.ndarray | None:
    """Two directions that span the poses, the second as near to upward as can be; or None.

    The ground near them must stand square to that plane.
    """
    points = np.vstack([shown.positions.reshape(-1, 3), shown.ground_below()])
    extent = np.ptp(points, axis=0)
    for dropped in (1, 2, 0):
        if extent[dropped] <= _FLAT * extent.max():
            return np.delete(np.eye(3), dropped, axis=0)
    centred = (points - points.mean(axis=0)) / extent.max()
    normal, middle, longest = np.linalg.eigh(centred.T @ centred)[1].T
    if np.ptp(centred @ normal) > _FLAT:
        return None
    up = np.array([0.0, 0.0, 1.0])
    if np.ptp(centred @ middle) <= _FLAT:  # a line: take the upright plane through it
        normal = np.cross(longest, up)
    across = np.cross(up, normal)
    across /= np.linalg.norm(across) * np.sign(across[np.abs(across).argmax()])
    rising = np.cross(normal, across)
    return np.array([across, rising / np.linalg.norm(rising) * np.sign(rising[2])])


def _name(direction: np.ndarray) -> str:
    """A coordinate in terms of x, y and z, such as ``0.6 x − 0.8 y``."""
    terms = [
        f"{share:.2g} {axis}".removeprefix("1 ")
        for share, axis in zip(direction, "xyz", strict=True)
        if abs(share) > 0.005
    ]
    return " + ".join(terms).replace("+ -", "− ").replace("-", "−")


def _spatial(ax: Any, lower: np.ndarray, upper: np.ndarray, labels: list[str]) -> Any:
    created = ax.name != "3d"
    if created:
        figure, place = ax.figure, ax.get_subplotspec()
        if place is None or ax.has_data():
            raise ModelError(
                "the structure is not planar, and these axes are flat; "
                "make them with projection='3d', or give an empty subplot"
            )
        title = ax.get_title()
        ax.remove()
        ax = figure.add_subplot(place, projection="3d", title=title)
    elif ax.has_data():  # keep what is there in sight
        limits = np.array([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()])
        lower, upper = np.minimum(lower, limits[:, 0]), np.maximum(upper, limits[:, 1])
    ax.computed_zorder = False
    ax.patch.set_visible(False)
    shape = (upper - lower) / (upper - lower).max()
    if created:  # the shallower the structure, the more it is seen from above
        ax.view_init(elev=np.interp(shape[2], [0.3, 0.7], [38, 20]), azim=-55)
    # A cube fills the axes least; a long box would push its labels out, a tall one most of all.
    zoom = np.interp(shape.min(), [0.3, 0.8], [0.84, 0.93])
    ax.set_box_aspect(shape, zoom=zoom * np.interp(shape[:2].max(), [0.6, 0.9], [0.95, 1]))
    for k, (name, axis) in enumerate(zip("xyz", (ax.xaxis, ax.yaxis, ax.zaxis), strict=True)):
        ax.set(**{f"{name}lim": (lower[k], upper[k]), f"{name}label": labels[k]})
        axis.set_major_locator(
            MaxNLocator(max(2, round(6 * shape[k])), steps=[1, 2, 5, 10], min_n_ticks=1)
        )
        axis.set_pane_color("#f6f8fa" if name == "z" else "none")
        axis.pane.set_edgecolor(GRID)
        axis.line.set_color(GHOST)
        _space_labels(axis, shape, k)
    ax.grid(False)
    ax.tick_params(color=GHOST, labelcolor=INK, labelsize=9)
    return ax


def _space_labels(axis: Any, shape: np.ndarray, k: int) -> None:
    """Keep the numbers and the name of axis `k` as far from it as they would be on a cube.

    Matplotlib moves them out in proportion to the other two sides of the box. Along a slender box
    they would collide, and across it they would leave the figure.
    """
    stretch = np.linalg.norm(np.delete(shape, k)) / np.linalg.norm(shape) / np.sqrt(2 / 3)
    numbers, name = (11, 28) if k == 2 else (9, 24)  # in points
    axis.set_tick_params(pad=numbers / stretch - _TICK_OFFSET)
    axis.labelpad = name / stretch - _LABEL_OFFSET
