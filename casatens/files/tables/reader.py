"""From a node table and a member table, and any others, to a structure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from casatens.errors import FileError, unknown
from casatens.structure import Structure
from casatens.structure.checks import AXES, Place
from casatens.structure.members import ELASTIC_FIELDS, FIELDS, FLAGS

from ..description import build_located
from . import parts
from .cells import BLANKS, as_text, read_flag, support_reader
from .references import WHOLE, NodeFinder, end_names
from .sheets import member_type
from .table import Row, Table

_HEADERS = {"nodes": "name, x, y, z", "members": "name, type, from, to"}
_NUMBERS = sorted({*FIELDS["bars"], *FIELDS["strings"], "diameter", "area"} - set(FLAGS))


def build_from_tables(tables: list[Table], path: Path, defaults: Any) -> Structure:
    """Build the structure that tables describe."""
    for kind in _HEADERS:
        if not any(table.kind == kind for table in tables):
            raise missing_table(path, kind)
    reader = _Reader(tables)

    def where(place: Place) -> str:
        row = reader.origins.get(place[:2]) or reader.origins.get(place[:1])
        return f"{row.table.where} {row.line}" if row else str(path)

    return build_located(reader.description, path, defaults, where)


def missing_table(path: Path, kind: str) -> FileError:
    """Word the refusal of files that lack a table."""
    return FileError(
        f"{path}: found no table of {kind}, whose header is like '{_HEADERS[kind]}'. Put both "
        "tables in one file or workbook, or name two files nodes.csv and members.csv"
    )


class _Reader:
    """Gathers tables into a description, and remembers the row of each entry."""

    def __init__(self, tables: list[Table]) -> None:
        self.tables = tables
        self.description: dict[str, Any] = {
            **{section: {} for section in ("nodes", "bars", "strings", "bodies")},
            **{section: [] for section in ("constraints", "loads", "ground", "motions")},
        }
        self.origins: dict[Place, Row] = {}
        self.read_settings()
        for table in tables:
            if table.kind == "nodes":
                self.read_nodes(table)
        nodes = NodeFinder(list(self.description["nodes"]), self.rows("members"))
        self.read_members(nodes)
        for name, entry, row in parts.bodies(self.rows("bodies"), nodes):
            self.add("bodies", name, entry, row)
        listed = {
            "loads": parts.loads(self.rows("loads"), nodes),
            "constraints": parts.constraints(self.rows("constraints"), nodes),
            "motions": parts.motions(self.rows("motions"), nodes),
            "ground": parts.planes(self.rows("ground"), self.rows("shears"), nodes),
        }
        for section, entries in listed.items():
            for entry, row in entries:
                self.add(section, None, entry, row)

    def rows(self, kind: str) -> Iterator[Row]:
        return (row for table in self.tables if table.kind == kind for row in table)

    def add(self, section: str, name: str | None, entry: dict[str, Any], row: Row) -> None:
        entries = self.description[section]
        if name is None:
            self.origins[section, len(entries)] = row
            entries.append(entry)
        elif name in entries:
            first = self.origins[section, name]
            raise row.refusal(f"duplicate name {name!r:.80}, as in row {first.line}; rename one")
        else:
            self.origins[section, name] = row
            entries[name] = entry

    def read_settings(self) -> None:
        for row in self.rows("structure"):
            if "gravity" in self.description:
                raise row.refusal("a second row of settings; keep one")
            gravity = row.vector("gravity_{}") or [0.0, 0.0, 0.0]
            name = as_text(row.cell("structure"))
            self.description |= {"name": name, "gravity": gravity, **row.numbers("format")}
            self.origins |= {(key,): row for key in ("name", "gravity", "format")}

    def read_nodes(self, table: Table) -> None:
        for axis in AXES:
            if axis not in table.columns:
                raise table.refusal(f"the nodes have no column {axis}; add it, with zeros if flat")
        supports = support_reader(row.cell("fixed") for row in table)
        ticked = [axis for axis in AXES if f"fixed_{axis}" in table.columns]
        named = "name" in table.columns and any(row.cell("name") != "" for row in table)
        for row in table:
            name = row.text("name") if named else f"n{len(self.description['nodes']) + 1}"
            position = row.numbers(*AXES)
            if len(position) < 3:
                raise row.refusal(f"node {name!r:.80} lacks a coordinate; fill in x, y and z")
            entry: dict[str, Any] = {"position": list(position.values())}
            entry |= row.numbers("mass", "radius")
            if ticked or "fixed" in table.columns:
                letters = [axis for axis in ticked if row.read(f"fixed_{axis}", read_flag)]
                entry["fixed"] = row.read("fixed", supports) + "".join(letters)
            if any(velocity := row.vector("v{}") or ()):
                entry["velocity"] = velocity
            self.add("nodes", name, entry, row)
            if any(force := row.vector("f{}") or ()):
                self.add("loads", None, {"node": name, "force": force}, row)

    def read_members(self, nodes: NodeFinder) -> None:
        members = [(row, _type(row), as_text(row.cell("name"))) for row in self.rows("members")]
        bars = {name for _, kind, name in members if kind == "bar"}
        shared = bars & {name for _, kind, name in members if kind != "bar"}
        # Bars and strings that are each numbered from 1 need a letter to tell them apart.
        lettered = any(map(WHOLE.fullmatch, shared))
        for row, kind, name in members:
            section = "bars" if kind == "bar" else "strings"
            if not name or (lettered and WHOLE.fullmatch(name)):
                name = f"{section[0]}{name or len(self.description[section]) + 1}"
            entry = {"nodes": [nodes.find(end, row) for end in end_names(row)]}
            if via := nodes.find_all("via", row):
                entry["via"] = via
            self.add(section, name, entry | _properties(row, kind, section), row)


def _type(row: Row) -> str:
    """Tell bar from string by the row or, failing that, by the title of its table."""
    if "type" in row.table.columns:
        if kind := member_type(row.text("type")):
            return kind
        raise row.refusal(unknown("type", row.text("type")[:80], ("bar", "string", "spring")))
    if row.table.implied_type is None:
        raise row.table.refusal("add a column 'type' that says bar or string for each member")
    return row.table.implied_type


def _properties(row: Row, kind: str, section: str) -> dict[str, Any]:
    values: dict[str, Any] = row.numbers(*_NUMBERS)
    if len(sizes := sorted(values.keys() & {"radius", "diameter", "area"})) > 1:
        raise row.refusal(f"has both {sizes[0]} and {sizes[1]}; give only one of them")
    if "diameter" in values:
        values["radius"] = values.pop("diameter") / 2
    if "area" in values:
        area, bore = values.pop("area"), values.get("inner_radius", 0.0)
        values["radius"] = math.copysign(math.sqrt(abs(area) / math.pi + bore * bore), area)
    for flag in FLAGS:
        if row.cell(flag) not in BLANKS:
            values[flag] = row.read(flag, read_flag)
    if kind == "spring":
        values.setdefault("tension_only", False)
    # One table holds bars and strings, so people fill the cells that do not apply with 0.
    unused = ELASTIC_FIELDS if kind == "bar" and not values.get("compressible") else ()
    return {
        field: value
        for field, value in values.items()
        if value or (field in FIELDS[section] and field not in unused)
    }
