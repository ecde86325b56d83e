"""Loads, their signals and linear constraints, to and from the form they have in a file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from casatens.errors import unknown

from . import checks
from .checks import AXES, NodeIndex, Place, refusal
from .tables import Value


@dataclass(frozen=True)
class Sine:
    """The signal ``sin(omega t + phase)``, with `omega` in rad/s and `phase` in rad."""

    omega: float
    phase: float = 0.0


@dataclass(frozen=True)
class Step:
    """The signal that is 0 before `start`, in s, and 1 from then on."""

    start: float = 0.0


@dataclass(frozen=True)
class Doublet:
    """The signal that is +1 for one `width` from `start`, then -1 for one, else 0; in s."""

    start: float
    width: float


@dataclass(frozen=True)
class Table:
    """The signal that is linear between `values` at `times`, in s, and level outside them.

    Times never decrease, and a repeated time is a jump.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]


Signal = Sine | Step | Doublet | Table
SIGNALS: dict[str, type[Signal]] = {"sine": Sine, "step": Step, "doublet": Doublet, "table": Table}


@dataclass(frozen=True, eq=False)
class Load(Value):
    """A force on a node, times a signal.

    Attributes
    ----------
    node : int
        The position of the node.
    force : ndarray, shape (3,)
        In N.
    signal : Sine, Step, Doublet, Table or None
        None is a constant load, which counts in statics.
    """

    node: int
    force: np.ndarray
    signal: Signal | None = None


@dataclass(frozen=True)
class FunctionLoad:
    """A force on a node that is any function of time and state.

    Attributes
    ----------
    node : int
        The position of the node.
    function : callable
        ``function(t, positions, velocities)`` gives three forces in N, from CasADi symbols of
        shapes (1, 1), (nodes, 3) and (nodes, 3).
    """

    node: int
    function: Callable[..., Any]


@dataclass(frozen=True)
class Constraint:
    """A weighted sum of coordinates, held at its starting value.

    Attributes
    ----------
    terms : tuple of (int, int, float)
        The position of a node, an axis (0 for x) and the coefficient of that coordinate.
    """

    terms: tuple[tuple[int, int, float], ...]


def read_loads(entries: Any, nodes: NodeIndex) -> tuple[Load | FunctionLoad, ...]:
    """Check a list of loads."""
    entries = checks.sequence(() if entries is None else entries, ("loads",), "a list of loads")
    return tuple(_load(entry, nodes, ("loads", row)) for row, entry in enumerate(entries))


def _load(entry: Any, nodes: NodeIndex, place: Place) -> Load | FunctionLoad:
    if isinstance(entry, Load | FunctionLoad):
        nodes.find(entry.node, (*place, "node"))
        entry = write_load(entry, nodes.names)
    checks.mapping(entry, place, ("node", "force", "signal"), required=("node", "force"))
    node, signal = nodes.find(entry["node"], (*place, "node")), entry.get("signal")
    if callable(entry["force"]):
        if signal is not None:
            raise refusal(place, "a force that is a function takes no signal; multiply inside it")
        return FunctionLoad(node, entry["force"])
    force = np.array(checks.vector(entry["force"], (*place, "force")))
    return Load(node, force, read_signal(signal, (*place, "signal")))


def read_signal(entry: Any, place: Place) -> Signal | None:
    """Check a signal, if there is one."""
    if entry is None:
        return None
    if isinstance(entry, Signal):
        entry = write_signal(entry)
    if not isinstance(entry, Mapping) or not isinstance(entry.get("type"), str):
        raise refusal(
            place,
            f"expected a type ({', '.join(SIGNALS)}) and its fields, such as "
            f"{{type: sine, omega: 1}}, got {checks.shown(entry)}",
        )
    if entry["type"] not in SIGNALS:
        raise refusal((*place, "type"), unknown("signal", entry["type"][:80], SIGNALS))
    kind = SIGNALS[entry["type"]]
    if kind is Doublet:
        entry = {"start": 0.0, **entry}
    required = [field.name for field in fields(kind) if field.default is MISSING]
    checks.mapping(entry, place, ["type", *(field.name for field in fields(kind))], required)
    if kind is Table:
        return _table(entry, place)
    values: dict[str, Any] = {
        key: checks.number(value, (*place, key)) for key, value in entry.items() if key != "type"
    }
    if values.get("width", 1) <= 0:
        raise refusal((*place, "width"), f"must be positive, got {values['width']:g}")
    return kind(**values)


def _table(entry: Mapping[str, Any], place: Place) -> Table:
    def column(key: str) -> tuple[float, ...]:
        items = checks.sequence(entry[key], (*place, key), "a list of numbers")
        return tuple(checks.number(item, (*place, key)) for item in items)

    times, values = column("times"), column("values")
    if not times or len(times) != len(values):
        raise refusal(
            place, f"has {len(times)} times and {len(values)} values; give a value at each time"
        )
    for earlier, later in pairwise(times):
        if later < earlier:
            raise refusal((*place, "times"), f"{later:g} follows {earlier:g}; sort the times")
    return Table(times, values)


def write_load(load: Load | FunctionLoad, names: Sequence[str]) -> dict[str, Any]:
    """Give a load the form that it has in a file."""
    if isinstance(load, FunctionLoad):
        return {"node": names[load.node], "force": load.function}
    entry: dict[str, Any] = {"node": names[load.node], "force": load.force.tolist()}
    return entry if load.signal is None else entry | {"signal": write_signal(load.signal)}


def write_signal(signal: Signal) -> dict[str, Any]:
    """Give a signal the form that it has in a file."""
    return {"type": type(signal).__name__.lower()} | {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in vars(signal).items()
    }


def read_constraints(entries: Any, nodes: NodeIndex) -> tuple[Constraint, ...]:
    """Check a list of constraints."""
    entries = checks.sequence(() if entries is None else entries, ("constraints",), "a list")
    return tuple(_constraint(item, nodes, ("constraints", row)) for row, item in enumerate(entries))


def _constraint(entry: Any, nodes: NodeIndex, place: Place) -> Constraint:
    given = checks.mapping(entry, place, ("terms",), required=("terms",))["terms"]
    place = (*place, "terms")
    if not isinstance(given, Mapping):
        raise refusal(
            place, f"expected terms like {{n2_x: 1, n4_x: -1}}, got {checks.shown(given)}"
        )
    terms = []
    for key, coefficient in given.items():
        node, _, axis = checks.name(key, place).rpartition("_")
        if not node or axis not in tuple(AXES):
            raise refusal((*place, key), "expected a node's name followed by _x, _y or _z")
        index = nodes.find(node, (*place, key))
        terms.append((index, AXES.index(axis), checks.number(coefficient, (*place, key))))
    if not any(coefficient for _, _, coefficient in terms):
        raise refusal(place, "no coefficient differs from 0; add one or remove the constraint")
    return Constraint(tuple(terms))


def write_constraint(constraint: Constraint, names: Sequence[str]) -> dict[str, Any]:
    """Give a constraint the form that it has in a file."""
    return {"terms": {f"{names[n]}_{AXES[axis]}": value for n, axis, value in constraint.terms}}
