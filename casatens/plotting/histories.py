"""Plots against time: motion, tensions, inputs and errors, and the overview of a run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..errors import ModelError, unknown
from ..names import SignalTable, as_names
from ..results.result import Result
from .poses import as_result
from .shapes import plot_structure
from .style import GHOST, INK, LINES, axes_or_new, expect, legend_above, literal, new_figure, tidy

_MOST_NAMED = 6  # curves with a colour and a name, unless the user chose them
_MOST_FAINT = 100
_MOST_ERRORS = 1500  # points on a curve
_INPUTS = {
    "force_density": "Force density (N/m)",
    "rest_length": "Rest length (m)",
    "winch_speed": "Winch speed (m/s)",
}
_POSITION = "Position (m)"
_QUANTITIES = {  # by kind of signal
    "position": _POSITION,
    "velocity": "Velocity (m/s)",
    "acceleration": "Acceleration (m/s²)",
    "reaction": "Reaction (N)",
    "tension": "Tension (N)",
    "length": "Length (m)",
    "rest_length": "Length (m)",
    "state": "Shear (m)",  # the state of a winch is found as its rest length
}


def plot_motion(
    result: Result,
    ax: Axes | None = None,
    *,
    signals: Iterable[str] | None = None,
    relative: bool = True,
) -> Axes:
    """Plot coordinates of nodes, or other signals of one kind, against time.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    signals : sequence of str, optional
        Positions such as ``"n3_x"``, velocities (``"n3_vx"``), accelerations (``"n3_ax"``),
        reactions (``"n1_rz"``), lengths (``"s2_length"``, ``"s2_rest_length"``) or tensions
        (``"s2_tension"``). By default the six coordinates that move most.
    relative : bool
        Whether positions are shown as displacements from the first sample.

    Returns
    -------
    matplotlib.axes.Axes
    """
    nodes = as_result(result).structure.nodes
    if signals is None:
        travel = np.ptp(result.positions, axis=0).ravel()
        most, free = np.argsort(-travel, kind="stable")[:_MOST_NAMED], ~nodes.fixed.ravel()
        chosen = sorted(
            k for k in most if travel[k] >= 1e-9 * travel.max() and (travel[k] or free[k])
        )
        names = [f"{nodes.names[k // 3]}_{'xyz'[k % 3]}" for k in chosen]
    else:
        names = as_names(signals)
    values = np.array([result.signal(name) for name in names]).reshape(-1, len(result.t)).T
    labels = _quantities(result, names) or {_POSITION}
    if len(labels) > 1:
        raise ModelError(
            f"signals {names} do not share a unit; they are {' and '.join(sorted(labels))}, so "
            "plot each kind on axes of its own"
        )
    (label,) = labels
    if label == _POSITION and relative:
        label, values = "Displacement (m)", values - values[0]
    return _curves(ax, result.t, values, names, names, label, "Every node is fixed")


def plot_tensions(
    result: Result, ax: Axes | None = None, *, members: Iterable[str] | None = None
) -> Axes:
    """Plot the axial forces of members against time. Tension is positive, and slack is 0.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    members : sequence of str, optional
        Strings or bars. By default the six strings whose tension varies most, over the others
        in grey; or the bars, if there is no string.

    Returns
    -------
    matplotlib.axes.Axes
    """
    structure = as_result(result).structure
    names, values = structure.strings.names, result.tensions
    if members is not None or not names:
        names, values = structure.bars.names + names, np.hstack([result.bar_forces, values])
    return _curves(ax, result.t, values, names, members, "Tension (N)", "There are no members")


def plot_inputs(
    result: Result, ax: Axes | None = None, *, members: Iterable[str] | None = None
) -> Axes:
    """Plot the inputs that were applied against time.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    members : sequence of str, optional
        Actuated members. By default the six whose input varies most, over the others in grey.

    Returns
    -------
    matplotlib.axes.Axes
    """
    label = _INPUTS.get(as_result(result).control or "", "Input")
    empty = "The model has no inputs"
    return _curves(ax, result.t, result.inputs, result.input_names, members, label, empty)


def plot_errors(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the largest error in a rigid bar's length, and the error in the energy balance.

    The scale is logarithmic, so a sample whose error is exactly 0 has no point.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    t = as_result(result).t
    errors = [("energy", "J", np.abs(result.energy_error))]
    if result.length_error.size:
        errors.append(("bar length", "m", np.abs(result.length_error).max(axis=1)))
    ax = _time_axes(ax, t, f"Error ({', '.join(unit for _, unit, _ in errors)})")
    starts = np.arange(0, len(t), -(-len(t) // _MOST_ERRORS))
    for (name, unit, error), colour in zip(errors, LINES, strict=False):
        peaks = np.maximum.reduceat(error, starts)
        label = f"{name} ≤ {peaks.max():.1e} {unit}" if peaks.any() else f"{name}: exactly 0"
        ax.plot(t[starts][peaks > 0], peaks[peaks > 0], ".", ms=2.5, color=colour, label=label)
    if any(error.any() for _, _, error in errors):
        ax.set_yscale("log")
    legend_above(ax, 2, markerscale=3)
    return ax


def plot_result(result: Result, figure: Figure | None = None) -> Figure:
    """Show a run at a glance: the structure, its motion, tensions, inputs if any, and errors.

    Parameters
    ----------
    result : Result
    figure : matplotlib.figure.Figure, optional
        An empty figure to fill; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    structure = as_result(result).structure
    panels: list[Callable[[Result, Axes], Axes]] = [
        plot_motion,
        *([plot_tensions] if len(structure.bars) + len(structure.strings) else []),
        *([plot_inputs] if result.input_names else []),
        plot_errors,
    ]
    figure = new_figure(12, 6) if figure is None else expect(figure, Figure, "a matplotlib Figure")
    halves = figure.add_gridspec(1, 2, width_ratios=(5, 6), wspace=0.05)
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    plot_structure(result, left.add_subplot())
    for plot, ax in zip(panels, right.subplots(len(panels), sharex=True), strict=True):
        plot(result, ax)
        ax.label_outer()
    right.align_ylabels()
    return figure


def _quantities(result: Result, signals: list[str]) -> set[str]:
    """What these signals measure, with the units."""
    structure = result.structure
    members = structure.bars.names + structure.strings.names
    table = SignalTable(structure.nodes.names, members, result.element_state_names)
    return {
        _QUANTITIES[table.locate(name)[0]] if name in table else _INPUTS[result.control or ""]
        for name in signals
    }


def _time_axes(ax: Axes | None, t: np.ndarray, label: str) -> Axes:
    ax = axes_or_new(ax, 7.0, 3.4)
    tidy(ax, "Time (s)", label)
    ax.update_datalim([(t[0], 1), (t[-1], 1)], updatey=False)
    ax.margins(x=0)
    return ax


def _curves(
    ax: Axes | None,
    t: np.ndarray,
    values: np.ndarray,
    names: Sequence[str],
    wanted: Iterable[str] | None,
    label: str,
    empty: str,
) -> Axes:
    """Plot the wanted columns of `values`, or all with the liveliest picked out."""
    faint = np.arange(0)
    if wanted is None:
        order = np.argsort(-np.ptp(values, axis=0), kind="stable")
        named, faint = sorted(order[:_MOST_NAMED].tolist()), order[_MOST_NAMED:]
    else:
        wanted = as_names(wanted)
        for name in wanted:
            if name not in names:
                raise ModelError(unknown("member", name, names))
        named = [names.index(name) for name in wanted]
    ax = _time_axes(ax, t, label)
    if len(faint):
        shown = values[:, faint[:: -(-len(faint) // _MOST_FAINT)]].T
        others = f"{len(faint):,} more" if len(shown) == len(faint) else f"{len(shown)} of the rest"
        paths = np.stack(np.broadcast_arrays(t, shown), axis=2)
        ax.add_collection(LineCollection([*paths], color=GHOST, linewidth=0.6, label=others))
    unseen = 0.005 * np.ptp(values[:, named]) if named else 0.0
    for k, column in enumerate(named):
        # Symmetry makes curves coincide. Dashes let the earlier ones show through.
        gaps = np.abs(values[:, named[:k][-_MOST_NAMED:]] - values[:, [column]]).max(axis=0)
        covers = np.count_nonzero(gaps <= unseen)
        colour = LINES[len(ax.lines) % len(LINES)]  # a second run on these axes gets new colours
        style: dict[str, Any] = {
            "color": colour,
            "linewidth": 1.3,
            "marker": "o" if len(t) == 1 else "",
        }
        style["linestyle"] = (0, (3, 3 * covers)) if covers else "-"
        ax.plot(t, values[:, column], label=literal(names[column]), **style)
    if named:
        longest = max(len(literal(names[column])) for column in named)
        legend_above(ax, max(2, min(7, 72 // (longest + 6))))
    else:
        ax.text(0.5, 0.5, empty, transform=ax.transAxes, ha="center", va="center", color=INK)
    return ax
