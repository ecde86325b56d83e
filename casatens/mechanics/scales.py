"""A structure's own length, mass and time, so that no tolerance depends on the units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from ..structure import FunctionLoad, Sine, Structure

_MOST_SCALE = 1e30  # the equations take products of several scales, which must not overflow


@dataclass(frozen=True)
class Scales:
    """Orders of magnitude, in SI units.

    Attributes
    ----------
    length : a typical member's length
    mass : the mass at the nodes that can move
    node_mass : the largest mass at one such node
    frequency : an estimate of the highest natural frequency, in rad/s
    rate : the same with dampers and sine loads counted, in 1/s
    """

    length: float
    mass: float
    node_mass: float
    frequency: float
    rate: float


def drawn_lengths(structure: Structure, table: Any) -> np.ndarray:
    """The length of each member of `structure.bars` or `structure.strings`."""
    ends = structure.nodes.positions[table.nodes]
    return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)


def member_column(structure: Structure, name: str) -> np.ndarray:
    """One property of the bars and then the strings."""
    return np.concatenate([getattr(structure.bars, name), getattr(structure.strings, name)])


def member_lengths(structure: Structure) -> np.ndarray:
    """The drawn lengths of the bars and then the strings."""
    return np.concatenate(
        [drawn_lengths(structure, t) for t in (structure.bars, structure.strings)]
    )


def per_mass(structure: Structure, values: np.ndarray) -> float:
    """The largest sum of the members' stiffnesses or dampings at a node, over its mass."""
    # The end of a bar that swings or stretches weighs about half of its lumped share.
    return float(np.max(2 * _at_nodes(structure, values) / _lumped_mass(structure), initial=0))


def _at_nodes(structure: Structure, values: np.ndarray) -> np.ndarray:
    ends, nodes = member_column(structure, "nodes"), structure.nodes
    return np.bincount(ends.ravel(), np.repeat(values, 2), len(nodes))[~nodes.fixed.all(axis=1)]


def _lumped_mass(structure: Structure) -> np.ndarray:
    """At each node that can move."""
    nodes = structure.nodes
    shares = _at_nodes(structure, member_column(structure, "mass") / 2)
    return nodes.mass[~nodes.fixed.all(axis=1)] + shares


@np.errstate(over="ignore", invalid="ignore")
def measure(structure: Structure, force_density_members: Sequence[int] = ()) -> Scales:
    """Estimate the scales. A member under force-density control has only geometric stiffness."""
    nodes = structure.nodes
    lengths = member_lengths(structure)
    length = float(np.median(lengths)) if len(lengths) else float(np.ptp(nodes.positions)) or 1.0
    mass = _lumped_mass(structure)
    if not len(mass):
        return Scales(length, 1.0, 1.0, 1.0, 1.0)
    stiffness = member_column(structure, "stiffness")
    driven = list(force_density_members)
    stiffness[driven] *= np.abs(1 - member_column(structure, "rest_length") / lengths)[driven]
    loads = [load for load in structure.loads if not isinstance(load, FunctionLoad)]
    force = max((np.linalg.norm(load.force) for load in loads), default=0.0)
    acceleration = np.linalg.norm(structure.gravity) + force / mass.max()
    frequency = max(
        np.sqrt(per_mass(structure, stiffness)),
        np.sqrt(acceleration / length),
        np.abs(nodes.velocities).max() / length,
    )
    frequency = float(frequency) or 1.0  # nothing sets a time: no force, and no motion
    rate = max(
        frequency,
        per_mass(structure, member_column(structure, "damping")),
        *(abs(load.signal.omega) for load in loads if isinstance(load.signal, Sine)),
    )
    if not max(rate, length, 1 / length, mass.max(), 1 / mass.min()) < _MOST_SCALE:
        raise ModelError(
            f"the structure is beyond the range of floating point, with lengths of {length:.3g} m, "
            f"masses from {mass.min():.3g} to {mass.max():.3g} kg and rates up to {rate:.3g}/s; "
            "check the units of its numbers"
        )
    return Scales(length, float(mass.sum()), float(mass.max()), frequency, float(rate))
