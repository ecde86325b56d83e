"""A clip as the numbers and names that `player.js` reads.

Points are measured from the middle of the view, in units of its longest side. Single precision then
serves a structure of any size, anywhere.
"""

from __future__ import annotations

import base64
from itertools import product
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.spatial import ConvexHull

from .. import style
from ..ground import round_step, tangents
from ..parts import Parts
from ..poses import Poses
from ..view import axis_labels, box, plane_of
from .clips import Clip

_MOST_SOLIDS = 600  # of one kind; more would slow the player, and hide the members
_MOST_PLAIN = 80  # nodes that are no more than a joint
_COLOURS = ["BAR", "STRING", "SLACK", "BODY", "BODY_EDGE", "EARTH", "EARTH_LINE", "SHADOW"]
_COLOURS += ["GRID", "INK", "TOUCH"]


def content(clip: Clip, labels: bool) -> dict[str, Any]:
    """All that the player needs, ready for JSON."""
    shown, structure = clip.poses, clip.poses.structure
    parts, (lower, upper) = Parts.of(structure), box(shown, np.eye(3))
    if not structure.ground:
        lower[2] -= 0.025 * shown.size  # plotly would cut off the supports at the bottom
    middle, side = (lower + upper) / 2, float((upper - lower).max())
    bars, bodies = structure.bars, structure.bodies
    return {
        "names": {
            "nodes": structure.nodes.names,
            "members": bars.names + structure.strings.names,
            "bodies": bodies.names,
        },
        "labels": bool(labels),
        "bars": len(bars),
        "spans": np.vstack([bars.nodes, parts.spans]).tolist(),
        "spanOf": np.append(np.arange(len(bars)), len(bars) + parts.span_of).tolist(),
        **{name: getattr(parts, name).tolist() for name in ("edges", "faces")},
        "edgeOf": parts.edge_of.tolist(),
        "faceOf": parts.face_of.tolist(),
        "bodyMasses": bodies.mass.tolist(),
        "rods": bodies.rod.tolist(),
        "kinds": {kind: np.flatnonzero(chosen).tolist() for kind, chosen in parts.kinds.items()},
        "solids": _solids(shown, parts, side),
        "ground": [
            {
                "point": ((plane.point - middle - shown.travel[0]) / side).tolist(),
                "normal": plane.normal.tolist(),
                "tangents": tangents(plane.normal).tolist(),
                "step": round_step(side / 8) / side,
            }
            for plane in structure.ground
        ],
        "origin": (middle + shown.travel[0]).tolist(),
        "side": side,
        "size": shown.size / side,
        "axes": _axes(shown, lower, upper),
        "eye": _eye(shown),
        "down": (structure.gravity if structure.gravity.any() else np.array([0, 0, -1])).tolist(),
        "colours": {name.lower(): getattr(style, name) for name in _COLOURS},
        "cues": _packed(clip.cues, "<f8"),
        "times": None if clip.times is None else _packed(clip.times, "<f8"),
        "travel": _packed((shown.travel - shown.travel[0]) / side, "<f8"),
        "positions": _packed((shown.positions - middle) / side, "<f4"),
        "forces": _packed(clip.forces, "<f4"),
        "reactions": _packed(clip.reactions, "<f4"),
        "slack": _packed(shown.slack, "u1"),
        "touching": _packed(shown.touching, "u1"),
    }


def _packed(values: np.ndarray, kind: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values).astype(kind).tobytes()).decode()


def _axes(shown: Poses, lower: np.ndarray, upper: np.ndarray) -> list[dict[str, Any]]:
    axes, side = [], (upper - lower).max()
    for title, low, high in zip(axis_labels(shown, np.eye(3)), lower, upper, strict=True):
        locator = MaxNLocator(max(2, round(6 * (high - low) / side)), steps=[1, 2, 5, 10])
        ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        axes.append(
            {
                "title": title,
                "length": (high - low) / side,
                "ticks": [(tick - (low + high) / 2) / side for tick in ticks],
                "texts": [f"{tick * (abs(tick) > 1e-9 * side) + 0.0:.10g}" for tick in ticks],
            }
        )
    return axes


def _eye(shown: Poses) -> list[float]:
    """The direction in which the camera stands at first: nearly square to a planar structure."""
    plane = plane_of(shown)
    eye = np.array([0.54, -0.77, 0.36])
    if plane is not None:
        eye = np.cross(*plane) + 0.35 * eye
    return (eye / np.linalg.norm(eye)).tolist()


def _solids(shown: Poses, parts: Parts, side: float) -> list[dict[str, Any]]:
    """The shapes that mark nodes: each has corners and faces, and its nodes with their sizes."""
    radii, plain = shown.structure.nodes.radius / side, parts.kinds["node"]
    mark = 0.014 * (shown.size / side or 1) * np.clip((20 / len(radii)) ** 0.35, 0.15, 1)
    ball = np.array([v for v in product((-2, -1, 0, 1, 2), repeat=3) if 4 <= np.dot(v, v) <= 6])
    ball = ball / np.linalg.norm(ball, axis=1, keepdims=True)
    cube = np.array([*product((-1.0, 1.0), repeat=3)])
    pyramid = np.array([(0, 0, 1.4), *product((-1, 1), (-1, 1), [-0.8])])
    # Without a ball to turn green, nothing would show that a node touches.
    balls = (radii > 0) | (plain & (len(radii) <= _MOST_PLAIN)) | shown.touching.any(axis=0)
    kinds = parts.kinds | {"node": balls}
    return [
        {
            "kind": kind,
            "colour": colour,
            "corners": corners.round(4).tolist(),
            "faces": _outward(corners).tolist(),
            "nodes": nodes.tolist(),
            "sizes": np.broadcast_to(sizes, radii.shape)[nodes].tolist(),
            "touchingSize": 1.9 * mark,  # the least; a smaller foot would hide behind its bar
        }
        for kind, corners, sizes, colour in (
            ("fixed", pyramid, 3 * mark, style.BAR),
            ("partly fixed", pyramid, 3 * mark, style.GHOST),
            ("moving support", pyramid, 3 * mark, style.PATH),
            ("pulley", ball, 2.2 * mark, style.PULLEY),
            ("point mass", cube, 1.7 * mark, style.MASS),
            ("node", ball, np.maximum(radii, mark), style.BALL),
        )
        if len(nodes := np.flatnonzero(kinds[kind])[:_MOST_SOLIDS])
    ]


def _outward(corners: np.ndarray) -> np.ndarray:
    """The triangles of a convex shape around the origin, each turned to face outward."""
    faces = ConvexHull(corners).simplices
    return np.where(np.linalg.det(corners[faces])[:, None] > 0, faces, faces[:, ::-1])
