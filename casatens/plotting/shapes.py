"""Pictures of a structure: as drawn, in motion, and in a mode."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..errors import ModelError
from ..results.result import Result
from ..structure import Structure
from . import poses
from .scene import Scene, ghost, lines
from .style import GHOST, PATH, expect, legend_above, literal
from .view import View, view_of

if TYPE_CHECKING:
    from ..statics.modal import Modes

_MOST_PATHS, _MOST_POINTS = 40, 2_000_000


def plot_structure(
    structure: Structure | Result,
    ax: Axes | None = None,
    *,
    labels: bool = False,
    t: float | None = None,
) -> Axes:
    """Draw a structure to scale: flat if it lies in any one plane, else in three dimensions.

    The picture shows bars, strings, bodies, pulleys, supports, the ground and what touches it.

    Parameters
    ----------
    structure : Structure or Result
        A result is drawn at time `t`, over its starting pose and the paths of its nodes.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure. If the structure needs three dimensions, an
        empty flat subplot is replaced by 3-D axes, which are returned.
    labels : bool
        Whether to name the nodes and members, up to 400 names.
    t : float, optional
        For a result, the time in s; the nearest sample is drawn. By default the last.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(structure, Result):
        return _plot_sample(poses.as_result(structure), ax, labels, t)
    expect(structure, Structure, "a Structure or a Result")
    if t is not None:
        raise ModelError("a Structure has one pose; give `t` only with a Result")
    pose = poses.drawn(structure)
    return _draw(view_of(pose, ax), pose, labels, literal(structure.name), [])


def plot_mode(
    modes: Modes,
    index: int = 0,
    ax: Axes | None = None,
    *,
    amplitude: float | None = None,
    labels: bool = False,
) -> Axes:
    """Draw the shape of a mode over the structure at rest.

    Parameters
    ----------
    modes : Modes
    index : int
        Which mode, counted from 0.
    ax : matplotlib.axes.Axes, optional
        As for `plot_structure`.
    amplitude : float, optional
        The largest displacement drawn, in m; by default 12 % of the structure's size.
    labels : bool
        Whether to name the nodes and members.

    Returns
    -------
    matplotlib.axes.Axes
    """
    swing = poses.swinging(modes, index, amplitude, np.array([0.0, 1.0]))
    view = view_of(swing, ax)
    key = _history(view, swing, "at rest", "displacement")
    return _draw(view, swing, labels, poses.mode_title(modes, index), key)


def _plot_sample(result: Result, ax: Axes | None, labels: bool, t: float | None) -> Axes:
    first, last = result.t[[0, -1]]
    slop = 1e-9 * (last - first)
    if t is not None and not (isinstance(t, Real) and first - slop <= t <= last + slop):
        raise ModelError(f"t is {t!r}; give a time from {first:g} to {last:g} s")
    sample = int(poses.nearest_samples(result, last if t is None else t))
    structure = result.structure
    most = max(2, min(5000, _MOST_POINTS // (len(structure.nodes) + len(structure.strings))))
    so_far = poses.sampled(
        result, np.linspace(0, sample, min(sample + 1, most)).round().astype(int)
    )
    view = view_of(so_far, ax)
    key = _history(view, so_far, "start", "path") if sample else []
    title = f"{literal(structure.name)} at {result.t[sample]:.4g} s"
    return _draw(view, so_far, labels, title, key)


def _history(view: View, past: poses.Poses, start: str, path: str) -> list[Line2D]:
    """Draw the first pose faintly, and the paths of the nodes that move most."""
    ghost(view, past.structure, past.positions[0])
    travel = np.ptp(past.positions, axis=0).max(axis=1)
    moving = np.argsort(-travel)[: min(_MOST_PATHS, np.count_nonzero(travel))]
    paths = view(past.positions[:, moving].swapaxes(0, 1))
    lines(view, paths, color=PATH, linewidth=1.0, alpha=0.75, zorder=2, gid="path")
    return [Line2D([], [], color=GHOST, lw=3, label=start), Line2D([], [], color=PATH, label=path)]


def _draw(view: View, shown: poses.Poses, labels: bool, title: str, key: list[Line2D]) -> Axes:
    scene = Scene(view, shown.structure, labels)
    scene.show(shown, -1)
    caption(view, title, scene.key(shown.slack[-1].any(), shown.touching[-1].any()) + key)
    return view.ax


def caption(view: View, title: str, key: list[Any]) -> None:
    """Put a title over a view, and a key under the title."""
    ax = view.ax
    columns = 4 if len(key) > 5 else 5
    if key:
        legend_above(ax, columns, handles=key, centred=True)
    ax.set_title(title, y=1, pad=9 + 15 * math.ceil(len(key) / columns))
    ax.title.set_y(1)  # 3-D axes move it down
    if not view.flat:  # centred in a tall cell, the axes would hide the title from the layout
        ax.set_anchor("N")
