"""The file format: a structure as nested dicts and lists, which YAML and JSON files hold."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np

from . import checks
from .bodies import read_bodies, write_bodies
from .checks import AXES, NodeIndex, refusal
from .core import Structure, assemble
from .ground import STANDARD_GRAVITY, write_plane
from .loads import read_constraints, read_loads, write_constraint, write_load
from .members import ALTERNATIVES, FIELDS, FLAGS, Draft, field_value, given
from .motions import read_motions, write_motion
from .nodes import NODE_FIELDS
from .tables import Members, Nodes

FORMAT = 2  # the newest; `format_of` gives the one in which a structure is written
GRAVITY = (0.0, 0.0, -STANDARD_GRAVITY)
KEYS = (
    "format",
    "name",
    "gravity",
    "defaults",
    "nodes",
    "bars",
    "strings",
    "bodies",
    "constraints",
    "loads",
    "ground",
    "motions",
)

Defaults = dict[str, dict[str, Any]]


def from_dict(description: Mapping[str, Any]) -> Structure:
    """Build a structure from the dicts and lists of the file format.

    A node is referred to by its name, a ``str``, or by its position from 0, an ``int``. Only where
    the keys of ``nodes`` are themselves ``int`` does an ``int`` mean the node of that name.

    Parameters
    ----------
    description : dict
        Format 1 or 2, in SI units. The ``force`` of a load may also be a function
        ``f(t, positions, velocities)`` written with CasADi.

    Returns
    -------
    Structure

    Examples
    --------
    >>> from_dict({
    ...     "nodes": {"a": {"position": [0, 0, 1], "fixed": "xyz"}, "b": {"position": [1, 0, 1]}},
    ...     "bars": {"rod": {"nodes": ["a", "b"], "mass": 1.0}},
    ... })
    <Structure 'structure': 2 nodes, 1 bars, 0 strings>
    """
    return build(description)


def build(
    description: Any, *, defaults: Any = None, name: str = "structure", from_file: bool = False
) -> Structure:
    """Check a description. `defaults` and `name` supply what it leaves out."""
    if isinstance(description, Mapping):
        check_format(description.get("format", FORMAT))
    checks.mapping(description, (), KEYS, required=("nodes",))
    entries = {key: _section(description, key) for key in checks.PARTS}
    count, *members = map(len, entries.values())
    checks.check_size(count, sum(members), in_file=from_file)
    layers = read_defaults(description.get("defaults")), read_defaults(defaults)
    nodes = _read_nodes(entries["nodes"], layers[1]["nodes"] | layers[0]["nodes"])
    # A file cannot tell the key 1 from the key "1".
    numbered = any(
        re.fullmatch(r"-?\d+", str(key)) if from_file else not isinstance(key, str)
        for key in entries["nodes"]
    )
    index = NodeIndex(nodes.names, numbers_are_names=numbered)
    bars, strings = (
        _read_members(section, entries[section], index).with_defaults(
            layered(layers[0][section], layers[1][section])
        )
        for section in FIELDS
    )
    title = description.get("name")
    structure = assemble(
        name
        if title is None or (isinstance(title, str) and not title)
        else checks.name(title, ("name",)),
        np.array(checks.vector(description.get("gravity", GRAVITY), ("gravity",))),
        nodes,
        bars,
        strings,
        read_constraints(description.get("constraints"), index),
        read_loads(description.get("loads"), index),
        read_bodies(entries["bodies"], index, nodes.positions),
        read_motions(description.get("motions"), index),
    )
    if "ground" in description and description["ground"] is None and from_file:
        raise refusal(("ground",), "is empty; write ground: {} for a level floor, or remove it")
    ground = description.get("ground")
    return structure if ground is None else structure.with_ground(ground)


def format_of(structure: Structure) -> int:
    """Give the oldest format that holds a structure."""
    strings = structure.strings
    winches = strings.response_time.any() or np.isfinite(strings.max_speed).any()
    parts = structure.bodies or structure.ground or structure.motions
    return 2 if parts or winches or any(strings.via) or structure.nodes.radius.any() else 1


def check_format(version: Any) -> None:
    """Refuse a version of the format that this one cannot read."""
    if checks.number(version, ("format",)) > FORMAT:
        raise refusal(
            ("format",),
            f"{version} is newer than format {FORMAT}, which this casatens reads; upgrade casatens",
        )
    if version not in range(1, FORMAT + 1):
        raise refusal(("format",), f"there is no format {version}; write format: 1 or {FORMAT}")


def _section(description: Mapping[str, Any], key: str) -> Mapping[Any, Any]:
    entries = description.get(key)
    if entries is None or (isinstance(entries, list | tuple) and not entries):
        return {}
    if not isinstance(entries, Mapping):
        raise refusal(
            (key,),
            f"expected each under its name, as in {{{key[0]}1: {{...}}}}, "
            f"got {checks.shown(entries)}",
        )
    return entries


def read_defaults(defaults: Any) -> Defaults:
    """Check defaults, and give them with a section each for nodes, bars and strings."""
    allowed = {"nodes": ("fixed", "mass", "velocity", "radius"), **FIELDS}
    defaults = checks.mapping({} if defaults is None else defaults, ("defaults",), allowed)
    checked: Defaults = {}
    for section, fields in allowed.items():
        place = ("defaults", section)
        entry = defaults.get(section)
        entry = checks.mapping({} if entry is None else entry, place, fields)
        checked[section] = {
            key: NODE_FIELDS[key][1](value, (*place, key))
            if section == "nodes"
            else field_value(key, value, (*place, key))
            for key, value in entry.items()
        }
        for group in ALTERNATIVES:
            if len(both := [field for field in group if field in entry]) > 1:
                raise refusal(place, f"has both {both[0]} and {both[1]}; give only one of them")
    return checked


def layered(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    """Add to the first defaults the quantities that only the second give."""
    stated = {field for group in ALTERNATIVES if set(group) & set(first) for field in group}
    return {key: value for key, value in second.items() if key not in stated} | dict(first)


def _read_nodes(entries: Mapping[Any, Any], defaults: Mapping[str, Any]) -> Nodes:
    count = len(entries)
    columns = {
        "position": np.zeros((count, 3)),
        "velocity": np.full((count, 3), defaults.get("velocity", 0.0)),
        "fixed": np.full((count, 3), defaults.get("fixed", False)),
        "mass": np.full(count, defaults.get("mass", 0.0)),
        "radius": np.full(count, defaults.get("radius", 0.0)),
    }
    names = tuple(checks.name(key, ("nodes", key)) for key in entries)
    for row, (name, entry) in enumerate(zip(names, entries.values(), strict=True)):
        checks.mapping(entry, ("nodes", name), NODE_FIELDS, required=("position",))
        for field, value in entry.items():
            columns[field][row] = NODE_FIELDS[field][1](value, ("nodes", name, field))
    return Nodes(names, **{NODE_FIELDS[field][0]: column for field, column in columns.items()})


def _read_members(section: str, entries: Mapping[Any, Any], index: NodeIndex) -> Draft:
    keys = dict.fromkeys(("nodes", *FIELDS[section], *(["via"] if section == "strings" else [])))
    columns = {field: np.full(len(entries), np.nan) for field in FIELDS[section]}
    names = tuple(checks.name(key, (section, key)) for key in entries)
    ends: list[int] = []
    via: list[tuple[int, ...]] = [()] * len(entries)
    for row, (name, entry) in enumerate(zip(names, entries.values(), strict=True)):
        checks.mapping(entry, (section, name), keys, required=("nodes",))
        for field, value in entry.items():
            place = (section, name, field)
            if field == "nodes":
                start, end = checks.sequence(value, place, "two nodes, such as [n1, n2]", 2)
                ends += index.find(start, place), index.find(end, place)
            elif field == "via":
                via[row] = index.find_all(value, place)
            else:
                columns[field][row] = field_value(field, value, place)
    return Draft(section, names, np.array(ends, int).reshape(-1, 2), columns, tuple(via))


def to_dict(structure: Structure) -> dict[str, Any]:
    """Describe a structure in the dicts and lists of the file format.

    Parameters
    ----------
    structure : Structure

    Returns
    -------
    dict
        From it `from_dict` builds an equal structure. It is in format 1 unless the structure needs
        format 2. Moduli and densities keep their form; a pretension or a rest fraction appears as
        the rest length that it gave, and a damping ratio as the damping.
    """
    names = structure.nodes.names
    description = {
        "format": format_of(structure),
        "name": structure.name,
        "gravity": structure.gravity.tolist(),
        "nodes": _write_nodes(structure.nodes),
        "bars": _write_members(structure.bars, names),
        "strings": _write_members(structure.strings, names),
    }
    if structure.bodies:
        description["bodies"] = write_bodies(structure.bodies, names)
    if structure.constraints:
        description["constraints"] = [write_constraint(c, names) for c in structure.constraints]
    if structure.loads:
        description["loads"] = [write_load(load, names) for load in structure.loads]
    if structure.ground:
        planes = [write_plane(plane, names) for plane in structure.ground]
        description["ground"] = planes if len(planes) > 1 else planes[0]
    if structure.motions:
        description["motions"] = [write_motion(motion, names) for motion in structure.motions]
    return description


def _write_nodes(nodes: Nodes) -> dict[str, Any]:
    entries = {}
    columns = (nodes.positions, nodes.fixed, nodes.mass, nodes.velocities, nodes.radius)
    for name, position, fixed, mass, velocity, radius in zip(
        nodes.names, *(column.tolist() for column in columns), strict=True
    ):
        optional = {
            "fixed": "".join(compress(AXES, fixed)),
            "mass": mass,
            "velocity": any(velocity) and velocity,
            "radius": radius,
        }
        entries[name] = {"position": position} | {k: v for k, v in optional.items() if v}
    return entries


def _write_members(table: Members, node_names: tuple[str, ...]) -> dict[str, Any]:
    entries: list[dict[str, Any]] = [
        {"nodes": [node_names[start], node_names[end]]} for start, end in table.nodes.tolist()
    ]
    for entry, via in zip(entries, getattr(table, "via", ()), strict=False):
        if via:
            entry["via"] = [node_names[node] for node in via]
    for field, column in given(table).items():
        for entry, value in zip(entries, column.tolist(), strict=True):
            if not math.isnan(value):
                entry[field] = bool(value) if field in FLAGS else value
    return dict(zip(table.names, entries, strict=True))
