"""Motions of the supports, to and from the form they have in a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from . import checks
from .checks import AXES, NodeIndex, Place, refusal
from .loads import Signal, Sine, Table, read_signal, write_signal
from .tables import Nodes, Value

KINDS = ("displacement", "acceleration")


@dataclass(frozen=True, eq=False)
class Motion(Value):
    """A motion of fixed coordinates: a vector times a signal. Motions of one node add.

    Attributes
    ----------
    nodes : tuple of int
        The positions of the nodes that move.
    kind : {"displacement", "acceleration"}
        A displacement is ``vector (s(t) - s(0))``. An acceleration is ``vector s(t)``, from rest.
    vector : ndarray, shape (3,)
        In m or m/s².
    signal : Sine, Step, Doublet, Table or None
        None is a constant acceleration. A displacement has a sine, or a table that stands for a
        cubic spline which starts and ends at rest.
    """

    nodes: tuple[int, ...]
    kind: str
    vector: np.ndarray
    signal: Signal | None = None


def read_motions(entries: Any, index: NodeIndex) -> tuple[Motion, ...]:
    """Check a list of motions."""
    entries = checks.sequence(() if entries is None else entries, ("motions",), "a list of motions")
    return tuple(_motion(entry, index, ("motions", row)) for row, entry in enumerate(entries))


def _motion(entry: Any, index: NodeIndex, place: Place) -> Motion:
    if isinstance(entry, Motion):
        for node in entry.nodes:
            index.find(node, (*place, "nodes"))
        entry = write_motion(entry, index.names)
    checks.mapping(entry, place, ("nodes", *KINDS, "signal"), required=("nodes",))
    kinds = [kind for kind in KINDS if kind in entry]
    if len(kinds) != 1:
        raise refusal(place, "give either a displacement or an acceleration, as [x, y, z]")
    nodes = index.find_distinct(entry["nodes"], (*place, "nodes"))
    if not nodes:
        raise refusal((*place, "nodes"), "is empty; name the nodes that move")
    signal = read_signal(entry.get("signal"), (*place, "signal"))
    if kinds[0] == "displacement":
        _check_smooth(signal, (*place, "signal"))
    vector = np.array(checks.vector(entry[kinds[0]], (*place, kinds[0])))
    return Motion(nodes, kinds[0], vector, signal)


def _check_smooth(signal: Signal | None, place: Place) -> None:
    if not isinstance(signal, Sine | Table):
        raise refusal(
            place,
            "a displacement needs a sine or a table, since a support cannot jump; use one of "
            "them, or give an acceleration",
        )
    if isinstance(signal, Table):
        if len(signal.times) < 2:
            raise refusal((*place, "times"), "a displacement needs at least two; add one")
        for earlier, later in pairwise(signal.times):
            if earlier == later:
                cause = f"{later:g} is repeated, but a support cannot jump; give each time once"
                raise refusal((*place, "times"), cause)


def check_motions(motions: Sequence[Motion], nodes: Nodes) -> None:
    """Refuse a motion of a coordinate that no support holds."""
    for row, motion in enumerate(motions):
        free = ~nodes.fixed[list(motion.nodes)] & (motion.vector != 0)
        if free.any():
            node, axis = np.argwhere(free)[0]
            raise refusal(
                ("motions", row),
                f"node {nodes.names[motion.nodes[node]]!r} is free along {AXES[axis]}, and a "
                "motion moves only fixed coordinates; fix it along that axis, or use a load",
            )


def write_motion(motion: Motion, names: Sequence[str]) -> dict[str, Any]:
    """Give a motion the form that it has in a file."""
    nodes = [names[node] for node in motion.nodes]
    entry = {"nodes": nodes, motion.kind: np.asarray(motion.vector).tolist()}
    return entry if motion.signal is None else entry | {"signal": write_signal(motion.signal)}
