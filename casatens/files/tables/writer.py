"""From a structure to the tables that CSV files and workbooks hold."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from casatens.errors import FileError
from casatens.structure import Structure, to_dict
from casatens.structure.checks import AXES

from .columns import FIELDS

Record = dict[str, Any]


def tables_of(structure: Structure, path: Path) -> dict[str, list[list[Any]]]:
    """Give the rows of each table, header first. None is an empty cell."""
    parts = (structure.nodes, structure.bars, structure.strings)
    for name in (structure.name, *(name for part in parts for name in part.names)):
        if name != name.strip() or "\r" in name:
            raise FileError(
                f"{path}: a table cannot keep the spaces or line ends in the name {name!r}; "
                "rename it, or save as YAML or JSON"
            )
    description = to_dict(structure)
    settings = {"structure": structure.name, "format": description["format"]}
    records = {
        "nodes": list(_nodes(description)),
        "members": list(_members(description)),
        "loads": list(_loads(description)),
        "constraints": list(_constraints(description)),
        "structure": [settings | _by_axis("gravity_{}", description["gravity"])],
    }
    tables: dict[str, list[list[Any]]] = {}
    for kind, rows in records.items():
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
            **({"mass": node["mass"]} if "mass" in node else {}),
        }


def _members(description: Record) -> Iterator[Record]:
    for kind in ("bar", "string"):
        for name, member in description[f"{kind}s"].items():
            start, end = member.pop("nodes")
            yield {"name": name, "type": kind, "from": start, "to": end, **member}


def _loads(description: Record) -> Iterator[Record]:
    for number, load in enumerate(description.get("loads", ()), 1):
        signal = load.get("signal", {"type": "constant"})
        record = {"load": number, "node": load["node"], **_by_axis("f{}", load["force"])}
        record["signal"] = signal.pop("type")
        if record["signal"] == "table":
            for time, value in zip(signal["times"], signal["values"], strict=True):
                yield record | {"time": time, "value": value}
        else:
            yield record | signal


def _constraints(description: Record) -> Iterator[Record]:
    for number, constraint in enumerate(description.get("constraints", ()), 1):
        for term, coefficient in constraint["terms"].items():
            node, _, axis = term.rpartition("_")
            yield {"constraint": number, "node": node, "axis": axis, "coefficient": coefficient}
