"""From a structure to the tables that CSV files and workbooks hold."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from casatens.errors import FileError
from casatens.structure import Structure, to_dict
from casatens.structure.checks import AXES

from .columns import FIELDS
from .references import MAX_CELL, name_lists
from .sheets import row_limit
from .units import INERTIAS

Record = dict[str, Any]


def tables_of(structure: Structure, path: Path) -> dict[str, list[list[Any]]]:
    """Give the rows of each table, header first. None is an empty cell."""
    parts = (structure.nodes, structure.bars, structure.strings, structure.bodies)
    for name in (structure.name, *(name for part in parts for name in part.names)):
        if name != name.strip() or "\r" in name:
            raise FileError(
                f"{path}: a table cannot keep the spaces or line ends in the name {name!r}; "
                "rename it, or save as YAML or JSON"
            )
    description = to_dict(structure)
    ground = description.get("ground", [])
    planes = ground if isinstance(ground, list) else [ground]
    quoted = any(len(name.split()) > 1 for name in structure.nodes.names)
    settings = {"structure": structure.name, "format": description["format"]}
    records = {
        "nodes": list(_nodes(description)),
        "members": list(_members(description, quoted, path)),
        "bodies": list(_bodies(description, quoted)),
        "loads": list(_loads(description)),
        "constraints": list(_constraints(description)),
        "motions": list(_motions(description, quoted)),
        "ground": list(_planes(planes)),
        "shears": list(_shears(planes)),
        "structure": [settings | _by_axis("gravity_{}", description["gravity"])],
    }
    tables: dict[str, list[list[Any]]] = {}
    for kind, rows in records.items():
        if len(rows) > row_limit(kind):
            raise FileError(
                f"{path}: the {kind} need over the limit of {row_limit(kind):,} rows, and could "
                "not be read back; use fewer"
            )
        used = set().union(*rows, ("name", "type", "from", "to") if kind == "members" else ())
        header = [field for field in FIELDS[kind] if field in used]
        if header:
            tables[kind] = [header, *([row.get(field) for field in header] for row in rows)]
    return tables


def _by_axis(pattern: str, values: Any) -> Record:
    return dict(zip(map(pattern.format, AXES), values, strict=False))


def _nodes(description: Record) -> Iterator[Record]:
    for name, node in description["nodes"].items():
        yield {
            "name": name,
            **_by_axis("{}", node["position"]),
            **_by_axis("fixed_{}", [axis in node.get("fixed", "") for axis in AXES]),
            **_by_axis("v{}", node.get("velocity", ())),
            **{field: node[field] for field in ("mass", "radius") if field in node},
        }


def _members(description: Record, quoted: bool, path: Path) -> Iterator[Record]:
    for kind in ("bar", "string"):
        for name, member in description[f"{kind}s"].items():
            start, end = member.pop("nodes")
            if "via" in member:
                member["via"], *more = name_lists(member["via"], quoted)
                if more:
                    raise FileError(
                        f"{path}: the pulleys of string {name!r} do not fit in a cell of "
                        f"{MAX_CELL:,} characters; save as YAML or JSON"
                    )
            yield {"name": name, "type": kind, "from": start, "to": end, **member}


def _bodies(description: Record, quoted: bool) -> Iterator[Record]:
    for name, body in description.get("bodies", {}).items():
        record = {"body": name, "mass": body["mass"], **_by_axis("centre_{}", body["centre"])}
        for field in INERTIAS:
            record[field] = body["inertia"][AXES.index(field[-2])][AXES.index(field[-1])]
        for nodes in name_lists(body["nodes"], quoted):
            yield record | {"nodes": nodes}


def _signal(entry: Record) -> list[Record]:
    """Give the cells of a signal: a row for each point of a table, and one row for any other."""
    signal = dict(entry.get("signal", {"type": "constant"}))
    record = {"signal": signal.pop("type")}
    if record["signal"] != "table":
        return [record | signal]
    points = zip(signal["times"], signal["values"], strict=True)
    return [record | {"time": time, "value": value} for time, value in points]


def _loads(description: Record) -> Iterator[Record]:
    for number, load in enumerate(description.get("loads", ()), 1):
        record = {"load": number, "node": load["node"], **_by_axis("f{}", load["force"])}
        yield from (record | signal for signal in _signal(load))


def _motions(description: Record, quoted: bool) -> Iterator[Record]:
    for number, motion in enumerate(description.get("motions", ()), 1):
        kind = "displacement" if "displacement" in motion else "acceleration"
        record = {"motion": number, **_by_axis(kind + "_{}", motion[kind])}
        lists = name_lists(motion["nodes"], quoted)
        for nodes, signal in zip_longest(lists, _signal(motion)):
            yield record | {"nodes": nodes} | (signal or {})


def _planes(planes: list[Record]) -> Iterator[Record]:
    for number, plane in enumerate(planes, 1):
        vectors = _by_axis("point_{}", plane["point"]) | _by_axis("normal_{}", plane["normal"])
        yield {"plane": number, **vectors, **plane}


def _shears(planes: list[Record]) -> Iterator[Record]:
    for number, plane in enumerate(planes, 1):
        for node, shear in plane.get("shears", {}).items():
            yield {"plane": number, "node": node, **_by_axis("shear_{}", shear)}


def _constraints(description: Record) -> Iterator[Record]:
    for number, constraint in enumerate(description.get("constraints", ()), 1):
        for term, coefficient in constraint["terms"].items():
            node, _, axis = term.rpartition("_")
            yield {"constraint": number, "node": node, "axis": axis, "coefficient": coefficient}
