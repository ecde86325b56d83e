"""From a node table and a member table, and any others, to a structure."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from casatens.errors import FileError, unknown
from casatens.structure import Structure
from casatens.structure.checks import AXES, Place, unknown_name
from casatens.structure.members import ELASTIC_FIELDS, FIELDS, FLAGS

from ..description import build_located
from .cells import BLANKS, as_text, read_flag, support_reader
from .sheets import Row, Table, member_type

_HEADERS = {"nodes": "name, x, y, z", "members": "name, type, from, to"}
_NUMBERS = sorted({*FIELDS["bars"], *FIELDS["strings"], "diameter", "area"} - set(FLAGS))
_FORCES = ("fx", "fy", "fz")
_WHOLE = re.compile(r"([0-9]{1,9})(?:[.,]0+)?")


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
    """Gathers tables into a description in format 1, and remembers the row of each entry."""

    def __init__(self, tables: list[Table]) -> None:
        self.tables = tables
        self.description: dict[str, Any] = {
            **{section: {} for section in ("nodes", "bars", "strings")},
            **{section: [] for section in ("constraints", "loads")},
        }
        self.origins: dict[Place, Row] = {}
        self.read_settings()
        for table in tables:
            if table.kind == "nodes":
                self.read_nodes(table)
        self.names = list(self.description["nodes"])
        cases = Counter(name.casefold() for name in self.names)
        self.any_case = {
            name.casefold(): name for name in self.names if cases[name.casefold()] == 1
        }
        self.first_number = self.find_first_number()
        self.read_members()
        self.read_loads()
        self.read_constraints()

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
            gravity = _vector(row, *(f"gravity_{axis}" for axis in AXES))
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
            entry: dict[str, Any] = {"position": list(position.values()), **row.numbers("mass")}
            if ticked or "fixed" in table.columns:
                letters = [axis for axis in ticked if row.read(f"fixed_{axis}", read_flag)]
                entry["fixed"] = row.read("fixed", supports) + "".join(letters)
            if any(velocity := _vector(row, "vx", "vy", "vz")):
                entry["velocity"] = velocity
            self.add("nodes", name, entry, row)
            if any(force := _vector(row, *_FORCES)):
                self.add("loads", None, {"node": name, "force": force}, row)

    def ends(self, row: Row) -> list[str]:
        if "from" in row.table.columns:
            return [row.text("from"), row.text("to")]
        ends = re.split(r"[\s,;–>-]+", row.text("nodes").strip("[]()"))
        if len(ends) != 2:
            raise row.refusal("expected two nodes, such as 'n1 n2'")
        return ends

    def find_first_number(self) -> int | None:
        """Where members give the rows of nodes, not their names, tell if these count from 0."""
        if any(map(_WHOLE.fullmatch, self.names)):
            return None
        rows = {
            int(number[1]): row
            for row in self.rows("members")
            for end in self.ends(row)
            if (number := _WHOLE.fullmatch(end))
        }
        last = len(self.names)
        if rows and (0 in rows) == (max(rows) >= last):
            raise rows[max(rows)].refusal(
                f"it is ambiguous whether the {last} nodes are numbered from 0 or from 1, since "
                f"members use {min(rows)} to {max(rows)}; give the nodes a column of their numbers"
            )
        return int(0 not in rows) if rows else None

    def node(self, text: str, row: Row) -> str:
        if text in self.description["nodes"]:
            return text
        if number := _WHOLE.fullmatch(text):
            text = str(int(number[1]))
            if self.first_number is not None and 0 <= int(text) - self.first_number < len(
                self.names
            ):
                return self.names[int(text) - self.first_number]
        for spelling in (text.casefold(), f"{text}.0"):
            if spelling in self.any_case:
                return self.any_case[spelling]
        raise row.refusal(unknown_name("node", text, self.names))

    def read_members(self) -> None:
        members = [(row, _type(row), as_text(row.cell("name"))) for row in self.rows("members")]
        bars = {name for _, kind, name in members if kind == "bar"}
        shared = bars & {name for _, kind, name in members if kind != "bar"}
        # Bars and strings that are each numbered from 1 need a letter to tell them apart.
        lettered = any(map(_WHOLE.fullmatch, shared))
        for row, kind, name in members:
            section = "bars" if kind == "bar" else "strings"
            if not name or (lettered and _WHOLE.fullmatch(name)):
                name = f"{section[0]}{name or len(self.description[section]) + 1}"
            entry = {"nodes": [self.node(end, row) for end in self.ends(row)]}
            self.add(section, name, entry | _properties(row, kind, section), row)

    def read_loads(self) -> None:
        tabulated: dict[tuple[Any, ...], dict[str, Any]] = {}
        for row in self.rows("loads"):
            node, force = self.node(row.text("node"), row), _vector(row, *_FORCES)
            kind = as_text(row.cell("signal")).casefold()
            signal: dict[str, Any] = row.numbers(
                "omega", "phase", "start", "width", "time", "value"
            )
            entry: dict[str, Any] = {"node": node, "force": force}
            if kind == "table":  # one row a point
                if len(signal.keys() & {"time", "value"}) < 2:
                    raise row.refusal("each row of a table signal needs a time and a value")
                time, value = signal.pop("time"), signal.pop("value")
                key = (row.cell("load"), node, *force)
                points = tabulated.setdefault(key, {"times": [], "values": []})
                points["times"].append(time)
                points["values"].append(value)
                if len(points["times"]) > 1:
                    continue
                signal |= points
            if signal or kind not in ("", "constant", "none"):
                entry["signal"] = {"type": kind, **signal}
            self.add("loads", None, entry, row)

    def read_constraints(self) -> None:
        groups: dict[str, dict[str, float]] = {}
        for row in self.rows("constraints"):
            label = row.text("constraint")
            if label not in groups:
                groups[label] = {}
                self.add("constraints", None, {"terms": groups[label]}, row)
            term = f"{self.node(row.text('node'), row)}_{row.text('axis').lower()}"
            if term in groups[label] or not (given := row.numbers("coefficient")):
                raise row.refusal(f"give {term!r:.80} one coefficient in constraint {label!r:.80}")
            groups[label][term] = given["coefficient"]


def _vector(row: Row, *names: str) -> list[float]:
    given = row.numbers(*names)
    return [given.get(name, 0.0) for name in names]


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
