"""The ground: planes that nodes touch, and the numbers chosen where a description gives none."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from casatens.errors import warn

from . import checks
from .checks import NodeIndex, Place, refusal
from .tables import Nodes, Value

STANDARD_GRAVITY = 9.806
_NUMBERS = {
    "friction": checks.not_negative,
    "stiffness": checks.positive,
    "dissipation": checks.not_negative,
    "shear_damping": checks.positive,
}
PLANE_FIELDS = ("point", "normal", *_NUMBERS, "shears")
MAX_PLANES = 100


@dataclass(frozen=True, eq=False)
class Plane(Value):
    """One plane of the ground, such as a floor, a ramp or a wall.

    Attributes
    ----------
    point : ndarray, shape (3,)
        Any point of the plane, in m.
    normal : ndarray, shape (3,)
        The unit vector that points out of the ground.
    friction : float
        Coulomb's coefficient.
    stiffness : float
        Of each contact, along the normal and in shear, in N/m.
    dissipation : float
        Hunt and Crossley's coefficient, in s/m.
    shear_damping : float
        Of a contact that sticks, in N s/m.
    shears : ndarray, shape (nodes, 3)
        How far each node's contact is sheared at the start, in m. They lie in the plane.
    """

    point: np.ndarray
    normal: np.ndarray
    friction: float
    stiffness: float
    dissipation: float
    shear_damping: float
    shears: np.ndarray

    def depths(self, nodes: Nodes) -> np.ndarray:
        """Measure how deep the nodes lie in the ground as drawn.

        Parameters
        ----------
        nodes : Nodes

        Returns
        -------
        ndarray, shape (nodes,)
            In m, negative for a node that is clear of the plane.
        """
        return nodes.radius - (nodes.positions - self.point) @ self.normal


@dataclass(frozen=True)
class Burden:
    """What the ground has to carry, from which its default numbers follow."""

    up: np.ndarray
    size: float  # m
    mass: float  # kg, of all that can move
    node_mass: float  # kg, the mean of the nodes that can move
    force: float  # N, the weight and the loads

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, nodes: Nodes, masses: np.ndarray, gravity: np.ndarray, loads: float) -> Burden:
        """Size up a structure. `masses` are lumped at the nodes, and `loads` is their sum in N."""
        movable = ~nodes.fixed.all(axis=1)
        reach = np.linalg.norm(nodes.positions - nodes.positions.mean(axis=0), axis=1)
        mass, pull = float(masses[movable].sum()) or 1.0, math.hypot(*gravity)
        return cls(
            up=0.0 - gravity / pull if pull else np.array([0.0, 0.0, 1.0]),
            size=2 * float((reach + nodes.radius).max()) or 1.0,
            mass=mass,
            node_mass=mass / max(int(movable.sum()), 1),
            force=mass * pull + loads,
        )


def read_ground(entries: Any, index: NodeIndex, burden: Burden) -> tuple[Plane, ...]:
    """Check one plane or a list of them, and choose the numbers that they leave out."""
    if entries is None:
        return ()
    if isinstance(entries, Mapping | Plane):
        return (_plane(entries, index, burden, ("ground",)),)
    planes = checks.sequence(entries, ("ground",), "a plane, such as {}, or a list of planes")
    if len(planes) > MAX_PLANES:
        cause = f"{len(planes):,} planes are over the limit of {MAX_PLANES}; use fewer"
        raise refusal(("ground",), cause)
    return tuple(_plane(entry, index, burden, ("ground", row)) for row, entry in enumerate(planes))


def _plane(entry: Any, index: NodeIndex, burden: Burden, place: Place) -> Plane:
    if isinstance(entry, Plane):
        if np.any(entry.shears):
            checks.array(entry.shears, (len(index.names), 3), "ground, shears")
        entry = write_plane(entry, index.names)
    checks.mapping(entry, place, PLANE_FIELDS)
    point = np.array(checks.vector(entry.get("point", (0, 0, 0)), (*place, "point")))
    normal = checks.direction(entry.get("normal", burden.up), (*place, "normal"))
    given = {
        key: check(entry[key], (*place, key)) for key, check in _NUMBERS.items() if key in entry
    }
    numbers = _defaults(burden, given.get("stiffness")) | given
    numbers = {key: check(numbers[key], (*place, key)) for key, check in _NUMBERS.items()}
    shears = _shears(entry.get("shears"), index, normal, burden.size, (*place, "shears"))
    return Plane(point, normal, **numbers, shears=shears)


def _defaults(burden: Burden, stiffness: float | None) -> dict[str, float]:
    """Choose numbers under which structures of any size and mass land alike."""
    force = burden.force or burden.mass * STANDARD_GRAVITY
    # One node that carries everything sinks by a thousandth of the structure's size.
    stiffness = stiffness or force / burden.size * 1000
    numbers = {
        "friction": 0.8,
        "stiffness": stiffness,
        # 1 s/m for a structure of 1 m on Earth.
        "dissipation": math.sqrt(STANDARD_GRAVITY * burden.mass / force / burden.size),
        # Half of critical damping. Then neither sticking, at the rate c / m, nor slipping, at the
        # rate k / c, is faster than the contact's own vibration.
        "shear_damping": math.sqrt(stiffness * burden.node_mass),
    }
    return {key: float(f"{value:.2g}") for key, value in numbers.items()}


def _shears(
    entries: Any, index: NodeIndex, normal: np.ndarray, size: float, place: Place
) -> np.ndarray:
    shears = np.zeros((len(index.names), 3))
    if not isinstance(entries, Mapping | None):
        raise refusal(
            place, f"expected shears by node, as in {{n1: [0, 0, 0]}}, got {checks.shown(entries)}"
        )
    for node, value in (entries or {}).items():
        shear = np.array(checks.vector(value, (*place, node)))
        out, length = float(shear @ normal), math.hypot(*shear)
        if abs(out) > 1e-3 * length + 1e-12 * size:
            raise refusal(
                (*place, node),
                f"must lie in the plane, but has {out:.3g} m along its normal; remove that part",
            )
        # What is already in the plane stays to the last bit, so that a saved file reads back equal.
        exact = abs(out) <= 1e-12 * length + 1e-24 * size
        shears[index.find(node, place)] = shear if exact else shear - out * normal
    return shears


def write_plane(plane: Plane, names: Sequence[str]) -> dict[str, Any]:
    """Give a plane the form that it has in a file."""
    entry = {field: np.asarray(getattr(plane, field)).tolist() for field in PLANE_FIELDS[:-1]}
    if np.any(plane.shears):
        shears = np.asarray(plane.shears)
        sheared = np.flatnonzero(shears.any(axis=1)).tolist()
        entry["shears"] = {names[node]: shears[node].tolist() for node in sheared}
    return entry


@np.errstate(all="ignore")
def warn_if_buried(ground: Sequence[Plane], nodes: Nodes, burden: Burden) -> None:
    """Warn of nodes that lie visibly deeper than the weight and the loads could press them."""
    for row, plane in enumerate(ground):
        depths = np.where(nodes.fixed.all(axis=1), -np.inf, plane.depths(nodes))
        deep = (depths > 0.01 * burden.size) & (plane.stiffness * depths > 3 * burden.force)
        if deep.any():
            node, others = int(depths.argmax()), int(deep.sum()) - 1
            warn(
                f"node {nodes.names[node]!r} starts {depths[node]:.3g} m deep in the ground"
                + (f" (plane {row + 1})" if len(ground) > 1 else "")
                + (f", and {others:,} more start deep in it" if others else "")
                + f"; it will be thrown out with {plane.stiffness * depths[node]:.3g} N. Raise the "
                "structure with moved, or lower the ground's point"
            )
