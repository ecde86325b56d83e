"""A structure's own length, mass and time, so that no tolerance depends on the units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import ModelError
from ..structure import FunctionLoad, Sine, Structure
from ..structure.members import drawn_lengths, lengths, spans
from ..structure.nodes import lumped_masses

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
    rate : the same with dampers, winches and sines counted, in 1/s
    decay : the fastest rate at which a state of a winch or a contact dies away, in 1/s; or 0
    """

    length: float
    mass: float
    node_mass: float
    frequency: float
    rate: float
    decay: float = 0.0


def member_column(structure: Structure, name: str) -> np.ndarray:
    """One property of the bars and then the strings. One that only strings have is 0 in bars."""
    bars = getattr(structure.bars, name, np.zeros(len(structure.bars)))
    return np.concatenate([bars, getattr(structure.strings, name)])


def member_lengths(structure: Structure) -> np.ndarray:
    """The drawn lengths of the bars and then the strings."""
    return np.concatenate(
        [drawn_lengths(t, structure.nodes.positions) for t in (structure.bars, structure.strings)]
    )


def span_lengths(structure: Structure) -> np.ndarray:
    """The drawn lengths of the bars, and of the strings from pulley to pulley."""
    pairs = np.vstack([structure.bars.nodes, spans(structure.strings)[0]])
    return lengths(structure.nodes.positions, pairs)


class PerMass:
    """Gives the largest sum of the members' stiffnesses or dampings at a node, over its mass."""

    def __init__(self, structure: Structure) -> None:
        nodes, bars = structure.nodes, len(structure.bars)
        pairs, owners = spans(structure.strings)
        self._ends = np.vstack([structure.bars.nodes, pairs]).ravel()
        self._members = np.repeat(np.r_[np.arange(bars), bars + owners], 2)
        self._passes = np.repeat(np.r_[np.ones(bars), np.bincount(owners)[owners]], 2)
        self._movable, self._mass = ~np.all(nodes.fixed, axis=1), _lumped_mass(structure)

    def __call__(self, values: np.ndarray, at_every_node: float = 0) -> float:
        shares = values[self._members] * self._passes
        sums = np.bincount(self._ends, shares, len(self._movable))[self._movable]
        # The end of a bar that swings or stretches weighs about half of its lumped share.
        return float((2 * (sums + at_every_node) / self._mass).max(initial=0))


def _lumped_mass(structure: Structure) -> np.ndarray:
    """At each node that can move."""
    masses = lumped_masses(structure.nodes, structure.bars, structure.strings, structure.bodies)
    return masses[~structure.nodes.fixed.all(axis=1)]


def _length(structure: Structure) -> float:
    """The median span; or with no members, the size of the bodies or of the whole."""
    positions = structure.nodes.positions
    sizes = [np.ptp(positions[list(nodes)], axis=0).max() for nodes in structure.bodies.nodes]
    every = np.r_[span_lengths(structure), sizes]
    return float(np.median(every)) if len(every) else float(np.ptp(positions)) or 1.0


@np.errstate(over="ignore", invalid="ignore")
def measure(structure: Structure, control: str | None, actuated: Sequence[int]) -> Scales:
    """Estimate the scales. A member under force-density control has only geometric stiffness."""
    nodes = structure.nodes
    length, planes = _length(structure), structure.ground
    mass = _lumped_mass(structure)
    if not len(mass):
        return Scales(length, 1.0, 1.0, 1.0, 1.0)
    stiffness = member_column(structure, "stiffness")
    driven = list(actuated) if control == "force_density" else []
    slack = member_column(structure, "rest_length") / member_lengths(structure)
    stiffness[driven] *= np.abs(1 - slack[driven])
    loads = [load for load in structure.loads if not isinstance(load, FunctionLoad)]
    force = max((np.linalg.norm(load.force) for load in loads), default=0.0)
    acceleration = np.linalg.norm(structure.gravity) + force / mass.max()
    signals = [load.signal for load in loads] + [motion.signal for motion in structure.motions]
    per_mass = PerMass(structure)
    frequency = max(
        np.sqrt(per_mass(stiffness, max((p.stiffness for p in planes), default=0))),
        np.sqrt(acceleration / length),
        np.abs(nodes.velocities).max() / length,
    )
    frequency = float(frequency) or 1.0  # nothing sets a time: no force, and no motion
    lags = member_column(structure, "response_time")
    lags = lags[list(actuated) if control == "rest_length" else []]
    decay = max([0, *(p.stiffness / p.shear_damping for p in planes), *(1 / lags[lags > 0])])
    rate = max(
        frequency,
        per_mass(
            member_column(structure, "damping"),
            max((p.shear_damping for p in planes), default=0),
        ),
        *(abs(signal.omega) for signal in signals if isinstance(signal, Sine)),
        decay,
    )
    if not max(rate, length, 1 / length, mass.max(), 1 / mass.min()) < _MOST_SCALE:
        raise ModelError(
            f"the structure is beyond the range of floating point, with lengths of {length:.3g} m, "
            f"masses from {mass.min():.3g} to {mass.max():.3g} kg and rates up to {rate:.3g}/s; "
            "check the units of its numbers"
        )
    return Scales(
        length, float(mass.sum()), float(mass.max()), frequency, float(rate), float(decay)
    )
