"""The fields of a node, and the checks that concern nodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from casatens.errors import warn

from . import checks
from .members import lengths, spans
from .tables import Bodies, Members, Nodes

# Each field of the file format, with its column in `Nodes` and its check.
NODE_FIELDS: dict[str, tuple[str, Callable[[Any, checks.Place], Any]]] = {
    "position": ("positions", checks.vector),
    "fixed": ("fixed", checks.axes),
    "mass": ("mass", checks.number),
    "velocity": ("velocities", checks.vector),
    "radius": ("radius", checks.number),
}


def resolve_nodes(nodes: Nodes) -> Nodes:
    """Check point masses and radii, and stop the coordinates that supports hold."""
    if not len(nodes):
        raise checks.refusal(("nodes",), "a structure needs at least one node; add some")
    for field, values in (("mass", nodes.mass), ("radius", nodes.radius)):
        row = int(np.argmax(values < 0))
        checks.not_negative(values[row], ("nodes", nodes.names[row], field))
    held = np.abs(nodes.velocities * nodes.fixed)
    if held.max() > 1e-9 * np.abs(nodes.velocities).max():
        row, axis = np.unravel_index(held.argmax(), held.shape)
        warn(
            f"node {nodes.names[row]!r} is fixed along {checks.AXES[axis]}, so its velocity of "
            f"{nodes.velocities[row, axis]:g} m/s along that axis was changed to 0"
        )
    return replace(nodes, velocities=np.where(nodes.fixed, 0.0, nodes.velocities))


@np.errstate(all="ignore")
def lumped_masses(nodes: Nodes, bars: Members, strings: Members, bodies: Bodies) -> np.ndarray:
    """Share all mass among the nodes: half of each span to either end, and a body's equally."""
    masses = nodes.mass.copy()
    for table in (bars, strings):
        pairs, owners = spans(table)
        length = lengths(nodes.positions, pairs)
        shares = table.mass[owners] * (length / np.bincount(owners, length)[owners]) / 2
        masses += np.bincount(pairs.ravel(), np.repeat(shares, 2), len(nodes))
    for members, mass in zip(bodies.nodes, bodies.mass, strict=True):
        masses[list(members)] += mass / len(members)
    return masses


def check_inertia(nodes: Nodes, masses: np.ndarray) -> None:
    """Refuse a node that can move and has no mass, whose acceleration would be infinite."""
    massless = (masses == 0) & ~nodes.fixed.all(axis=1)
    if massless.any():
        others = int(massless.sum()) - 1
        raise checks.refusal(
            ("nodes", nodes.names[int(np.argmax(massless))]),
            "is free to move but has no mass; give it a mass, join it to a member that has one, "
            "or fix it" + (f" (and {others:,} more)" if others else ""),
        )


@np.errstate(all="ignore")
def critical_damping(table: Members, nodes: Nodes, masses: np.ndarray) -> np.ndarray:
    """Give ``2 √(K m)`` for each member, where ``m`` is the mass that its stretching moves.

    ``1 / m`` is the sum of ``|∂l/∂p|² / mass`` over the nodes that can move. For a straight member
    ``m`` is the reduced mass of its two ends. A member that moves nothing gets 0.
    """
    pairs, owners = spans(table)
    along = np.diff(nodes.positions[pairs], axis=1) / lengths(nodes.positions, pairs)[:, None, None]
    # A cable may pass a node several times, and pulls on it with all those spans together.
    visits, slot = np.unique((owners[:, None] * len(nodes) + pairs).ravel(), return_inverse=True)
    gradient = np.zeros((len(visits), 3))
    np.add.at(gradient, slot, np.concatenate([-along, along], axis=1).reshape(-1, 3))
    member, node = np.divmod(visits, len(nodes))
    mobility = np.where(nodes.fixed.all(axis=1), 0.0, 1 / masses)
    inverse = np.bincount(member, (gradient**2).sum(axis=1) * mobility[node], len(table))
    return np.where(inverse > 0, 2 * np.sqrt(table.stiffness / inverse), 0.0)
