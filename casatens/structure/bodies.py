"""Rigid bodies: their fields, the inertias that they can have, and how they follow their nodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import checks
from .checks import NodeIndex, Place, refusal
from .tables import Bodies

BODY_FIELDS = ("nodes", "mass", "centre", "inertia")
# Relative to a body's size or its largest moment, less than this is rounding in the input.
_ROUNDING = 1e-6

NO_BODIES = Bodies((), (), np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3, 3)), np.zeros(0, bool))


def read_bodies(entries: Mapping[Any, Any], index: NodeIndex, positions: np.ndarray) -> Bodies:
    """Read bodies by name. `resolve_bodies` checks them against the positions of their nodes."""
    if not entries:
        return NO_BODIES
    names = tuple(checks.name(key, ("bodies", key)) for key in entries)
    rows = []
    for name, entry in zip(names, entries.values(), strict=True):
        place = ("bodies", name)
        checks.mapping(entry, place, BODY_FIELDS, required=("nodes",))
        nodes = index.find_distinct(entry["nodes"], (*place, "nodes"))
        if len(nodes) < 2:
            raise refusal(
                (*place, "nodes"),
                f"a body needs at least two nodes, got {len(nodes)}; add one, or give the node "
                "itself a mass",
            )
        checks.mapping(entry, place, BODY_FIELDS, required=("mass", "inertia"))
        centre = entry.get("centre", positions[list(nodes)].mean(axis=0))
        rows.append(
            (
                nodes,
                checks.positive(entry["mass"], (*place, "mass")),
                checks.vector(centre, (*place, "centre")),
                _inertia(entry["inertia"], (*place, "inertia")),
            )
        )
    members, *columns = zip(*rows, strict=True)
    masses, centres, inertias = map(np.array, columns)
    return Bodies(names, members, masses, centres, inertias, np.zeros(len(names), bool))


def _inertia(value: Any, place: Place) -> np.ndarray:
    rows = checks.sequence(value, place, "3 numbers for a diagonal, or 3 rows of 3", 3)
    if not isinstance(rows[0], list | tuple | np.ndarray):
        return np.diag(checks.vector(rows, place))
    inertia = np.array([checks.vector(row, place) for row in rows]) / 2
    if np.abs(inertia - inertia.T).max() > _ROUNDING * np.abs(inertia).max():
        raise refusal(place, "is not symmetric; give each product of inertia on both sides")
    return inertia + inertia.T


def write_bodies(bodies: Bodies, node_names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Give bodies the form that they have in a file."""
    return {
        name: {
            "nodes": [node_names[node] for node in bodies.nodes[row]],
            "mass": float(bodies.mass[row]),
            "centre": bodies.centre[row].tolist(),
            "inertia": bodies.inertia[row].tolist(),
        }
        for row, name in enumerate(bodies.names)
    }


def resolve_bodies(bodies: Bodies, positions: np.ndarray) -> Bodies:
    """Check each body as drawn, and mark the rods."""
    rod = [
        _check(("bodies", name), positions[list(nodes)], bodies.centre[row], bodies.inertia[row])
        for row, (name, nodes) in enumerate(zip(bodies.names, bodies.nodes, strict=True))
    ]
    return replace(bodies, rod=np.array(rod, bool))


def _check(place: Place, points: np.ndarray, centre: np.ndarray, inertia: np.ndarray) -> bool:
    """Refuse a body that cannot exist, and tell whether it is a rod."""
    if max(np.abs(values).max() for values in (points, centre, inertia)) > 1e100:
        raise refusal(place, "its size or its inertia overflows; check the units")
    middle = points.mean(axis=0)
    _, spread, axes = np.linalg.svd(points - middle, full_matrices=False)
    if spread[0] <= 8 * np.finfo(float).eps * np.abs(points).max():
        raise refusal((*place, "nodes"), "all lie at one point; draw them apart")
    least, medium, most = np.linalg.eigvalsh(inertia)
    is_rod = spread[1] <= _ROUNDING * spread[0]
    # A rod uses only its moment across the line, so the rest may be rounded more coarsely.
    slack = _ROUNDING * abs(most) * (100 if is_rod else 1)
    moments = f"its principal moments are {least:.7g}, {medium:.7g} and {most:.7g} kg m²"
    if (excess := max(-least, most - least - medium)) > slack:
        rounded = "a flat plate or a thin rod is on that limit, so give its numbers to eight digits"
        raise refusal(
            (*place, "inertia"),
            f"no body can have it: {moments}, but none can be negative or exceed the sum of the "
            f"other two; {rounded if excess < 0.01 * most else 'correct it'}",
        )
    if not is_rod:
        if least <= 1e-12 * most:
            raise refusal(
                (*place, "inertia"),
                f"is singular: {moments}, and a body whose nodes are not on one line turns about "
                "every axis; make all three positive",
            )
        return False
    line = axes[0]
    across = np.eye(3) - np.outer(line, line)
    rod = "its nodes lie on one line, so it is a rod"
    remedy = "or add a node beside the line"
    if (offset := np.linalg.norm(across @ (centre - middle))) > _ROUNDING * spread[0]:
        raise refusal(
            (*place, "centre"),
            f"{rod}, but its centre is {offset:.3g} m off that line; put it on the line, {remedy}",
        )
    transverse = np.trace(across @ inertia) / 2
    if transverse <= 0 or np.abs(across @ inertia - transverse * across).max() > slack:
        raise refusal(
            (*place, "inertia"),
            f"{rod}, which has one positive moment about every axis across the line "
            f"{(line.round(4) + 0.0).tolist()}, but {moments}, in the axes as drawn; correct it, "
            f"{remedy}",
        )
    return True


@np.errstate(all="ignore")
def carried(bodies: Bodies, before: np.ndarray, after: np.ndarray) -> Bodies:
    """Move each centre and inertia by the rigid motion that best fits that of the body's nodes."""
    centre, inertia = bodies.centre.copy(), bodies.inertia.copy()
    for row, nodes in enumerate(bodies.nodes):
        old, new = before[list(nodes)], after[list(nodes)]
        covariance = (new - new.mean(axis=0)).T @ (old - old.mean(axis=0))
        if np.array_equal(old, new) or not np.isfinite(covariance).all():
            continue
        # Kabsch's method: the rotation nearest to the covariance.
        left, _, right = np.linalg.svd(covariance)
        left[:, 2] *= np.sign(np.linalg.det(left @ right))
        rotation = left @ right
        centre[row] = new.mean(axis=0) + rotation @ (centre[row] - old.mean(axis=0))
        turned = rotation @ inertia[row] @ rotation.T
        inertia[row] = (turned + turned.T) / 2
    return replace(bodies, centre=centre, inertia=inertia)
