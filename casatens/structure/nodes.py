"""The fields of a node, and the checks that concern nodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from casatens.errors import warn

from . import checks
from .tables import Members, Nodes

# Each field of the file format, with its column in `Nodes` and its check.
NODE_FIELDS: dict[str, tuple[str, Callable[[Any, checks.Place], Any]]] = {
    "position": ("positions", checks.vector),
    "fixed": ("fixed", checks.axes),
    "mass": ("mass", checks.number),
    "velocity": ("velocities", checks.vector),
}


def resolve_nodes(nodes: Nodes) -> Nodes:
    """Check point masses, and stop the coordinates that supports hold."""
    if not len(nodes):
        raise checks.refusal(("nodes",), "a structure needs at least one node; add some")
    if (nodes.mass < 0).any():
        row = int(np.argmax(nodes.mass < 0))
        place = ("nodes", nodes.names[row], "mass")
        raise checks.refusal(place, f"must not be negative, got {nodes.mass[row]:g}")
    held = np.abs(nodes.velocities * nodes.fixed)
    if held.max() > 1e-9 * np.abs(nodes.velocities).max():
        row, axis = np.unravel_index(held.argmax(), held.shape)
        warn(
            f"node {nodes.names[row]!r} is fixed along {checks.AXES[axis]}, so its velocity of "
            f"{nodes.velocities[row, axis]:g} m/s along that axis was changed to 0"
        )
    return replace(nodes, velocities=np.where(nodes.fixed, 0.0, nodes.velocities))


def check_inertia(nodes: Nodes, *tables: Members) -> None:
    """Refuse a node that can move and has no mass, whose acceleration would be infinite."""
    massless = (nodes.mass == 0) & ~nodes.fixed.all(axis=1)
    for table in tables:
        massless[table.nodes[table.mass > 0]] = False
    if massless.any():
        others = int(massless.sum()) - 1
        raise checks.refusal(
            ("nodes", nodes.names[int(np.argmax(massless))]),
            "is free to move but has no mass; give it a mass, join it to a member that has one, "
            "or fix it" + (f" (and {others:,} more)" if others else ""),
        )
