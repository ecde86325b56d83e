"""The lines and markers that show a structure, which can be moved from pose to pose."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from ..structure import Structure
from .style import BAR, GHOST, MASS, SLACK, STRING, literal
from .view import View

_BUNDLE = 500
_MOST_MARKERS = 80  # nodes; more would hide the members
_MOST_LABELS = 400  # more could not be read, and take seconds to lay out


def lines(view: View, paths: Any, **style: Any) -> Any:
    """Draw polylines given in the view's coordinates, (lines, points, 2 or 3)."""
    collection = (LineCollection if view.flat else Line3DCollection)(paths, **style)
    view.ax.add_collection(collection, autolim=False)
    return collection


def _bundled(segments: np.ndarray) -> np.ndarray:
    """Join many segments into a few polylines with gaps: matplotlib pays for each line it holds."""
    count, _, dimensions = segments.shape
    if count <= _BUNDLE:
        return segments
    joined = np.full((count + -count % _BUNDLE, 3, dimensions), np.nan)
    joined[:count, :2] = segments
    return joined.reshape(-1, 3 * _BUNDLE, dimensions)


def ghost(view: View, structure: Structure, positions: np.ndarray) -> None:
    """Draw a pose faintly, behind the others."""
    points, weight = view(positions), _weight(structure)
    for members, width in ((structure.strings, 0.8), (structure.bars, 3.0)):
        style = {"color": GHOST, "linewidth": width * weight, "capstyle": "round", "zorder": 1.5}
        lines(view, _bundled(points[members.nodes]), **style)


def _weight(structure: Structure) -> float:
    """A factor on widths, so that a crowd of members stays apart."""
    members = len(structure.bars) + len(structure.strings)
    return float(np.clip((60 / max(members, 1)) ** 0.35, 0.15, 1))


class Scene:
    """A structure on a view. `artists` are the parts that `show` moves, from back to front."""

    def __init__(self, view: View, structure: Structure, labels: bool) -> None:
        self._view, self._structure = view, structure
        weight, nodes = _weight(structure), structure.nodes
        none = np.empty((0, 2, len(view.directions)))

        def members(label: str, colour: str, width: float, layer: float, **style: Any) -> Any:
            style |= {"color": colour, "linewidth": width * weight, "zorder": layer}
            return lines(view, none, gid=label, **style)

        self._shadow = members("shadow", "#e3e7ec", 3.0, 1, capstyle="round")
        self._slack = members("slack string", SLACK, 1.3, 2.2, linestyle=(0, (3, 2.5)))
        self._taut = members("string", STRING, 1.3, 2.3)
        self._bars = members("bar", BAR, 4.0, 2.4, capstyle="round")
        self.artists = [self._shadow, self._slack, self._taut, self._bars]

        # An axis that holds every node only keeps the structure in its plane: that is no support.
        planar = nodes.fixed.all(axis=0) & (np.ptp(nodes.positions, axis=0) == 0)
        pinned = nodes.fixed.all(axis=1)
        sliding = nodes.fixed[:, ~planar].any(axis=1) & ~pinned
        few = len(nodes) <= _MOST_MARKERS
        self._markers = []
        for label, chosen, marker, size, face in (
            ("fixed", pinned, "^", 11, BAR),
            ("partly fixed", sliding, "^", 11, "white"),
            ("point mass", (nodes.mass > 0) & ~pinned, "s", 9, MASS),
            ("node", ~pinned & (nodes.mass == 0) & few, "o", 5.5, "white"),
        ):
            if chosen.any():
                (line,) = view.ax.plot(
                    *view(nodes.positions[:0]).T,
                    linestyle="none",
                    marker=marker,
                    markersize=size * max(weight, 0.4),
                    markerfacecolor=face,
                    markeredgecolor=BAR,
                    markeredgewidth=1.2 * weight,
                    zorder=2.6,
                    gid=label,
                )
                self._markers.append((line, chosen))
                self.artists.append(line)
        self._labels = self._name_parts() if labels else []
        self.artists += self._labels

    def show(self, positions: np.ndarray, slack: np.ndarray) -> None:
        """Take a pose: positions (nodes, 3) in m, and a flag for each string that is slack."""
        view, bars, strings = self._view, self._structure.bars, self._structure.strings
        points = view(positions)
        self._bars.set_segments(_bundled(points[bars.nodes]))
        self._taut.set_segments(_bundled(points[strings.nodes[~slack]]))
        self._slack.set_segments(_bundled(points[strings.nodes[slack]]))
        if not view.flat:
            shadow = points[bars.nodes]
            shadow[..., 2] = view.lower[2]
            self._shadow.set_segments(_bundled(shadow))
        for line, chosen in self._markers:
            (line.set_data if view.flat else line.set_data_3d)(*points[chosen].T)
        if self._labels:
            # Off the middle, where members so often cross.
            along = [0.62, 0.38] @ points[np.vstack([bars.nodes, strings.nodes])]
            for text, place in zip(self._labels, np.vstack([points, along]), strict=False):
                (text.set_position if view.flat else text.set_position_3d)(place)

    def key(self, any_slack: bool) -> list[Line2D]:
        """Legend entries for the kinds of part that there are."""
        kinds: list[tuple[int, dict[str, Any]]] = [
            (len(self._structure.bars), {"label": "bar", "color": BAR, "linewidth": 3.5}),
            (len(self._structure.strings), {"label": "string", "color": STRING}),
            (any_slack, {"label": "slack", "color": SLACK, "linestyle": (0, (2, 1.5))}),
        ]
        handles = [Line2D([], [], **style) for present, style in kinds if present]
        for line, _ in self._markers:
            if line.get_gid() != "node":
                look = {"marker": line.get_marker(), "mfc": line.get_markerfacecolor(), "mec": BAR}
                handles.append(Line2D([], [], ls="none", ms=7, label=line.get_gid(), **look))
        return handles

    def _name_parts(self) -> list[Any]:
        """The names of the nodes, then of the bars and of the strings, while they stay few."""
        structure, ax = self._structure, self._view.ax
        origin = np.zeros(len(self._view.directions))
        box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
        shared = {"zorder": 3, "in_layout": False, "va": "center", "ha": "center", "bbox": box}
        texts = [
            ax.text(*origin, literal(name), color=BAR, size=9, weight="bold", **shared)
            for name in structure.nodes.names[:_MOST_LABELS]
        ]
        beside = ax.transData + ScaledTranslation(0.06, 0.06, ax.figure.dpi_scale_trans)
        for text in texts:
            text.set(ha="left", va="bottom", transform=beside)
        for members, colour in ((structure.bars, BAR), (structure.strings, STRING)):
            if len(texts) + len(members) > _MOST_LABELS:
                break
            style = {"color": colour, "size": 8, **shared}
            texts += [ax.text(*origin, literal(name), **style) for name in members.names]
        return texts
