"""The lines and markers that show a structure, which can be moved from pose to pose."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..structure import Structure
from . import ground, style
from .parts import Parts
from .poses import Poses
from .style import BAR, BODY, BODY_EDGE, EARTH, EARTH_LINE, GHOST, SLACK, STRING, literal
from .view import View

_BUNDLE = 500
_MOST_MARKERS = 80  # nodes; more would hide the members
_MOST_LABELS = 400  # more could not be read, and take seconds to lay out
_MARKERS = {  # shape, size and colour, from back to front
    "fixed": ("^", 11, BAR),
    "partly fixed": ("^", 11, "white"),
    "moving support": ("^", 11, style.PATH),
    "pulley": ("o", 11, style.PULLEY),
    "point mass": ("s", 9, style.MASS),
    "node": ("o", 5.5, "white"),
    "touching": ("o", 8, style.TOUCH),
}


def lines(view: View, paths: Any, **look: Any) -> Any:
    """Draw polylines given in the view's coordinates, (lines, points, 2 or 3)."""
    collection = (LineCollection if view.flat else Line3DCollection)(paths, **look)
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


def _polygons(view: View, **look: Any) -> Any:
    collection = (PolyCollection if view.flat else Poly3DCollection)([], linewidth=0, **look)
    view.ax.add_collection(collection, autolim=False)
    return collection


def _discs(view: View) -> np.ndarray:
    """Unit discs (discs, points, 2 or 3) that together look like a ball from any side."""
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    if view.flat:
        return circle[None]
    normals = np.array([np.roll([0, 0.526, z], k) for z in (-0.85, 0.85) for k in range(3)])
    return np.array([circle @ ground.tangents(normal) for normal in normals])  # an icosahedron's


def ghost(view: View, structure: Structure, positions: np.ndarray) -> None:
    """Draw a pose faintly, behind the others."""
    points, weight, parts = view(positions), _weight(structure), Parts.of(structure)
    for pairs, width in ((parts.spans, 0.8), (np.vstack([structure.bars.nodes, parts.edges]), 3.0)):
        look = {"color": GHOST, "linewidth": width * weight, "capstyle": "round", "zorder": 1.5}
        lines(view, _bundled(points[pairs]), **look)


def _weight(structure: Structure) -> float:
    """A factor on widths, so that a crowd of members stays apart."""
    members = len(structure.bars) + len(structure.strings)
    return float(np.clip((60 / max(members, 1)) ** 0.35, 0.15, 1))


class Scene:
    """A structure on a view. `artists` are the parts that `show` moves, from back to front."""

    def __init__(self, view: View, structure: Structure, labels: bool) -> None:
        self._view, self._structure, self._parts = view, structure, Parts.of(structure)
        weight, nodes, bodies = _weight(structure), structure.nodes, structure.bodies
        none = np.empty((0, 2, len(view.directions)))
        self._drawn: dict[str, Any] = {}

        def members(label: str, colour: str, width: float, layer: float, **look: Any) -> None:
            look |= {"color": colour, "linewidth": width * weight, "zorder": layer}
            self._drawn[label] = lines(view, none, gid=label, **look)

        def areas(label: str, colour: str, layer: float, **look: Any) -> None:
            self._drawn[label] = _polygons(view, gid=label, facecolor=colour, zorder=layer, **look)

        if structure.ground:
            areas("ground", EARTH, 0.6, alpha=0.85)
            members("ground marks", EARTH_LINE, (1.2 if view.flat else 0.6) / weight, 0.7)
        members("shadow", style.SHADOW if structure.ground else "#e3e7ec", 3, 1, capstyle="round")
        if len(bodies):
            areas("body", BODY, 2.05, alpha=0.35, antialiased=False)
            members("body edge", BODY_EDGE, 1.2, 2.1, capstyle="round")
            members("rod", BODY_EDGE, 4.0, 2.1, capstyle="round")
        members("slack string", SLACK, 1.3, 2.2, linestyle=(0, (3, 2.5)))
        members("string", STRING, 1.3, 2.3)
        members("bar", BAR, 4.0, 2.4, capstyle="round")
        if nodes.radius.any():
            areas("ball", style.BALL, 2.5)

        self._marked = self._parts.kinds | {"touching": np.full(len(nodes), bool(structure.ground))}
        self._marked["node"] = self._marked["node"] & (len(nodes) <= _MOST_MARKERS)
        for label, (marker, size, face) in _MARKERS.items():
            if self._marked[label].any():
                (self._drawn[label],) = view.ax.plot(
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
        self._labels = self._name_parts() if labels else []
        self.artists = [*self._drawn.values(), *self._labels]

    def show(self, poses: Poses, index: int) -> None:
        """Take one of the poses."""
        view, structure, parts, drawn = self._view, self._structure, self._parts, self._drawn
        points, slack = view(poses.positions[index]), poses.slack[index][parts.span_of]
        rod = structure.bodies.rod[parts.edge_of]
        for label, pairs in {
            "bar": structure.bars.nodes,
            "string": parts.spans[~slack],
            "slack string": parts.spans[slack],
            "body edge": parts.edges[~rod],
            "rod": parts.edges[rod],
        }.items():
            if label in drawn:
                drawn[label].set_segments(_bundled(points[pairs]))
        if "body" in drawn:
            drawn["body"].set_verts(points[parts.faces])
        if "ball" in drawn:
            radii = structure.nodes.radius
            discs = points[radii > 0, None, None] + radii[radii > 0, None, None, None] * _discs(
                view
            )
            drawn["ball"].set_verts(np.concatenate(discs))
        for label, chosen in (self._marked | {"touching": poses.touching[index]}).items():
            if label in drawn:
                line = drawn[label]
                (line.set_data if view.flat else line.set_data_3d)(*points[chosen].T)
        self._show_ground(points, poses.travel[index])
        if self._labels:
            first_spans = parts.spans[np.diff(parts.span_of, prepend=-1) > 0]
            # Off the middle, where members so often cross.
            along = [0.62, 0.38] @ points[np.vstack([structure.bars.nodes, first_spans])]
            centres = [points[list(nodes)].mean(axis=0) for nodes in structure.bodies.nodes]
            for text, place in zip(self._labels, [*points, *along, *centres], strict=False):
                (text.set_position if view.flat else text.set_position_3d)(place)

    def _show_ground(self, points: np.ndarray, travel: np.ndarray) -> None:
        """Draw the planes, and the shadow on the first of them or else on the floor of the box."""
        view, drawn = self._view, self._drawn
        planes = [(plane.point - travel, plane.normal) for plane in self._structure.ground]
        if planes:
            patches = [ground.patch(view, *plane) for plane in planes]
            drawn["ground"].set_verts([area for area, _ in patches if len(area)])
            drawn["ground marks"].set_segments([line for _, marks in patches for line in marks])
        if not view.flat:
            point, normal = planes[0] if planes else (view.lower, np.array([0.0, 0.0, 1.0]))
            cast = points - np.outer((points - point) @ normal, normal)
            seen = np.isclose(cast, cast.clip(view.lower, view.upper), 1e-9, 0).all(axis=1)
            pairs = np.vstack([self._structure.bars.nodes, self._parts.edges])
            drawn["shadow"].set_segments(_bundled(cast[pairs[seen[pairs].all(axis=1)]]))

    def key(self, any_slack: bool, any_touching: bool) -> list[Any]:
        """Legend entries for the kinds of part that there are."""
        structure = self._structure
        kinds: list[tuple[int, Any]] = [
            (len(structure.bars), Line2D([], [], label="bar", color=BAR, linewidth=3.5)),
            (len(structure.strings), Line2D([], [], label="string", color=STRING)),
            (any_slack, Line2D([], [], label="slack", color=SLACK, linestyle=(0, (2, 1.5)))),
            (len(structure.bodies), Patch(label="body", facecolor=BODY, edgecolor=BODY_EDGE)),
            (len(structure.ground), Patch(label="ground", facecolor=EARTH, edgecolor=EARTH_LINE)),
        ]
        for label, (marker, _, face) in _MARKERS.items():
            present = any_touching if label == "touching" else label in self._drawn
            entry = Line2D([], [], ls="none", ms=7, label=label, marker=marker, mfc=face, mec=BAR)
            kinds.append((present and label != "node", entry))
        return [entry for present, entry in kinds if present]

    def _name_parts(self) -> list[Any]:
        """The names of the nodes, then of the bars, strings and bodies, while they stay few."""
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
        tables = (structure.bars, BAR), (structure.strings, STRING), (structure.bodies, BODY_EDGE)
        for members, colour in tables:
            if len(texts) + len(members) > _MOST_LABELS:
                break
            look = {"color": colour, "size": 8, **shared}
            texts += [ax.text(*origin, literal(name), **look) for name in members.names]
        return texts
