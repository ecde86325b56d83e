"""The tables beside nodes and members: loads, constraints, bodies, motions and ground.

Each function gives entries as a structure file holds them, with the row at which each starts.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from casatens.errors import unknown
from casatens.structure.checks import AXES
from casatens.structure.motions import KINDS

from .cells import as_text
from .references import NodeFinder
from .table import Row
from .units import INERTIAS, by_axis

Entry = dict[str, Any]

_SIGNAL_FIELDS = ("omega", "phase", "start", "width")
_PLANE_NUMBERS = ("friction", "stiffness", "dissipation", "shear_damping")


def loads(rows: Iterable[Row], nodes: NodeFinder) -> Iterator[tuple[Entry, Row]]:
    """Read loads. Rows of a table signal are one load if they share a label, node and force."""
    groups: dict[Any, tuple[Entry, list[Row]]] = {}
    for number, row in enumerate(rows):
        node, force = nodes.find(row.text("node"), row), row.vector("f{}") or [0.0, 0.0, 0.0]
        key = (row.cell("load"), node, *force) if _signal_type(row) == "table" else number
        groups.setdefault(key, ({"node": node, "force": force}, []))[1].append(row)
    for entry, group in groups.values():
        for row in group:
            if _signal_type(row) == "table" and not row.numbers("time", "value"):
                raise row.refusal("each row of a table signal needs a time and a value")
        yield entry | _signal(group), group[0]


def constraints(rows: Iterable[Row], nodes: NodeFinder) -> Iterator[tuple[Entry, Row]]:
    """Read constraints, which have a row for each term."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.text("constraint"), []).append(row)
    for label, group in groups.items():
        terms: dict[str, float] = {}
        for row in group:
            term = f"{nodes.find(row.text('node'), row)}_{row.text('axis').lower()}"
            if term in terms or not (given := row.numbers("coefficient")):
                raise row.refusal(f"give {term!r:.80} one coefficient in constraint {label!r:.80}")
            terms[term] = given["coefficient"]
        yield {"terms": terms}, group[0]


def bodies(rows: Iterable[Row], nodes: NodeFinder) -> Iterator[tuple[str, Entry, Row]]:
    """Read bodies, with their names. The nodes of one may be listed over several rows."""
    for number, group in enumerate(_grouped(rows, "body"), 1):
        first = group[0]
        given = _agreed(group, "mass", *by_axis("centre_{}"), *INERTIAS)
        entry: Entry = {"nodes": _node_list(group, nodes)}
        if "mass" in given:
            entry["mass"] = given["mass"]
        if centre := [given[name] for name in by_axis("centre_{}") if name in given]:
            if len(centre) < 3:
                raise first.refusal("the centre lacks a coordinate; give x, y and z, or none")
            entry["centre"] = centre
        if given.keys() & set(INERTIAS):
            entry["inertia"] = [
                [given.get(f"inertia_{min(a, b)}{max(a, b)}", 0.0) for b in AXES] for a in AXES
            ]
        yield as_text(first.cell("body")) or f"body{number}", entry, first


def motions(rows: Iterable[Row], nodes: NodeFinder) -> Iterator[tuple[Entry, Row]]:
    """Read motions. The nodes of one, and the points of its signal, may take several rows."""
    for group in _grouped(rows, "motion"):
        entry: Entry = {"nodes": _node_list(group, nodes)}
        for kind in KINDS:
            if given := _agreed(group, *by_axis(kind + "_{}")):
                entry[kind] = [given.get(name, 0.0) for name in by_axis(kind + "_{}")]
        if all(kind in entry for kind in KINDS):  # people fill the cells that do not apply with 0
            entry = {key: value for key, value in entry.items() if key not in KINDS or any(value)}
        yield entry | _signal(group), group[0]


def planes(
    rows: Iterable[Row], shears: Iterable[Row], nodes: NodeFinder
) -> Iterable[tuple[Entry, Row]]:
    """Read the planes of the ground, with the shears of the contacts on each."""
    found: dict[str, tuple[Entry, Row]] = {}
    for number, row in enumerate(rows, 1):
        if (label := as_text(row.cell("plane")) or str(number)) in found:
            raise row.refusal(f"duplicate plane {label!r:.80}; give each plane its own label")
        vectors = {key: row.vector(key + "_{}") for key in ("point", "normal")}
        entry: Entry = {key: vector for key, vector in vectors.items() if vector}
        found[label] = entry | row.numbers(*_PLANE_NUMBERS), row
    for row in shears:
        label = as_text(row.cell("plane")) or (next(iter(found)) if len(found) == 1 else "")
        if label not in found:
            raise row.refusal(unknown("plane", label[:80], found))
        node, sheared = nodes.find(row.text("node"), row), found[label][0].setdefault("shears", {})
        if node in sheared:
            raise row.refusal(f"node {node!r:.80} has a second shear on this plane; keep one")
        sheared[node] = row.vector("shear_{}") or [0.0, 0.0, 0.0]
    return found.values()


def _grouped(rows: Iterable[Row], label: str) -> Iterable[list[Row]]:
    """Gather the rows of each entry.

    Rows with one label belong together. A row with no label joins the entry above it if all that
    it adds is a point of the signal.
    """
    groups: dict[Any, list[Row]] = {}
    key: Any = None
    for number, row in enumerate(rows):
        if row.cell(label) != "":
            key = as_text(row.cell(label))
        elif key is None or not _continues(row, groups[key][0]):
            key = number
        groups.setdefault(key, []).append(row)
    return groups.values()


def _continues(row: Row, first: Row) -> bool:
    if row.cell("time") == "":
        return False
    others = row.table.columns.keys() - {"time", "value", "name"}
    return all(row.cell(name) in ("", first.cell(name)) for name in others)


def _agreed(group: list[Row], *names: str) -> dict[str, float]:
    """Read numbers that the rows of one entry may repeat or leave empty, but not contradict."""
    agreed: dict[str, float] = {}
    for row in group:
        for name, value in row.numbers(*names).items():
            if agreed.setdefault(name, value) != value:
                raise row.refusal(
                    f"{name} differs from that in an earlier row with the same label; give it "
                    "once, or give this row a label of its own"
                )
    return agreed


def _node_list(group: list[Row], nodes: NodeFinder) -> list[str]:
    """Join the nodes of several rows. A cell that repeats an earlier one adds nothing."""
    distinct = {row.cell("nodes"): row for row in group}
    return [node for row in distinct.values() for node in nodes.find_all("nodes", row)]


def _signal_type(row: Row) -> str:
    return as_text(row.cell("signal")).casefold()


def _signal(group: list[Row]) -> Entry:
    """Read the signal of a load or a motion, if it has one."""
    kind = _signal_type(group[0])
    signal: Entry = _agreed(group, *_SIGNAL_FIELDS)
    for row in group:
        if _signal_type(row) not in ("", kind):
            raise row.refusal("the signal differs from that in the first row with this label")
        point = row.numbers("time", "value")
        if kind != "table":
            signal |= point  # which the checks of a structure then refuse by name
        elif len(point) == 1:
            raise row.refusal("each row of a table signal needs a time and a value")
        elif point:
            signal.setdefault("times", []).append(point["time"])
            signal.setdefault("values", []).append(point["value"])
    if not signal and kind in ("", "constant", "none"):
        return {}
    return {"signal": {"type": kind, **signal}}
