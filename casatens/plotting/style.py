"""Colours, text and axes that all figures share. No global setting of matplotlib is changed."""

from __future__ import annotations

from typing import Any, TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import ModelError

BAR, STRING, SLACK = "#22303f", "#d9482b", "#e8a08f"
MASS, PATH, GHOST, GRID, INK = "#f2b134", "#2a7fba", "#ccd3da", "#e8ebef", "#56626e"
BODY, BODY_EDGE, PULLEY, TOUCH, BALL = "#9d86c9", "#5b4391", "#aab4bf", "#2e9e6f", "#8593a1"
EARTH, EARTH_LINE, SHADOW = "#efe9dc", "#cfc4ab", "#ddd5c2"
LINES = ("#2a7fba", "#d9482b", "#2e9e6f", "#e39b1b", "#8460b5", "#22303f", "#d169a6", "#35b3c2")

_LONGEST_NAME = 32
Kind = TypeVar("Kind")


def literal(name: str) -> str:
    """A name that matplotlib shows as it is: never as mathematics, and never hidden in a legend."""
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 12]}…{name[-11:]}"
    return "\N{ZERO WIDTH SPACE}" * name.startswith("_") + name.replace("$", r"\$")


def expect(value: Any, kind: type[Kind], source: str) -> Kind:
    """Refuse an argument of the wrong type. `source` says where to get the right one."""
    if not isinstance(value, kind):
        raise ModelError(f"expected {source}, got a {type(value).__name__}")
    return value


def new_figure(width: float, height: float) -> Figure:
    """A figure that `matplotlib.pyplot.show` knows of; its size is in inches."""
    from matplotlib import pyplot  # looks for a display, which a caller with a figure may not want

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        return new_figure(width, height).add_subplot()
    return expect(ax, Axes, "one matplotlib Axes as `ax`; give other options by keyword")


def tidy(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label flat axes, and quieten everything that is not data."""
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.grid(color=GRID, linewidth=0.8)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GHOST)
    ax.tick_params(which="both", color=GHOST, labelcolor=INK, labelsize=9)


def legend_above(ax: Axes, columns: int, *, centred: bool = False, **options: Any) -> None:
    """A legend over the axes, where it covers no data."""
    ax.legend(
        loc="lower center" if centred else "lower right",
        bbox_to_anchor=(0.5 if centred else 1, 1),
        borderaxespad=0.1,
        ncols=columns,
        frameon=False,
        fontsize=9,
        handlelength=1.3,
        handletextpad=0.5,
        columnspacing=1.1,
        **options,
    )
