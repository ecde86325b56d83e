"""Our own layout: the usual matrices, and a struct ``casatens`` with all that they cannot hold."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from casatens.structure import Structure, checks, to_dict
from casatens.structure.members import FIELDS, FLAGS, WINCH_FIELDS, given, spans
from casatens.structure.schema import check_format, format_of

from ..documents import json_file
from .scope import BAR_NAMES, STRING_NAMES, Scope
from .variables import Variables

STRUCT = "casatens"
# The sections that are kept as JSON text, which MATLAB's jsondecode reads.
_TEXTS = ("constraints", "loads", "bodies", "ground", "motions")


def variables(structure: Structure) -> dict[str, Any]:
    """Give the variables to save. A string over pulleys has a row of ``C_s`` for each span."""
    nodes, described = structure.nodes, to_dict(structure)
    string_spans, owners = spans(structure.strings)
    strings = {
        field: column
        for field, column in given(structure.strings).items()
        if field not in WINCH_FIELDS or not np.isnan(column).all()  # format 1 lacks these
    }
    if any(structure.strings.via):
        strings["spans"] = 1.0 * np.bincount(owners)

    def connectivity(ends: np.ndarray) -> Any:
        entries = np.tile([-1.0, 1.0], len(ends)), (np.arange(ends.size) // 2, ends.ravel())
        return scipy.sparse.csc_array(entries, shape=(len(ends), len(nodes)))

    return {
        "N": nodes.positions.T,
        "C_b": connectivity(structure.bars.nodes),
        "C_s": connectivity(string_spans),
        "fixedNodes": 1.0 * nodes.fixed.T,
        STRUCT: {
            "format": float(format_of(structure)),
            "name": structure.name,
            "gravity": structure.gravity,
            "node_names": cells(nodes.names),
            "velocities": nodes.velocities.T,
            "point_masses": nodes.mass,
            **({"node_radii": nodes.radius} if nodes.radius.any() else {}),
            "bars": {"names": cells(structure.bars.names), **given(structure.bars)},
            "strings": {"names": cells(structure.strings.names), **strings},
            **{key: json.dumps(described[key]) for key in _TEXTS if key in described},
        },
    }


def cells(names: Any) -> np.ndarray:
    """Make a column of cells from names."""
    return np.array(list(names), dtype=object).reshape(-1, 1)


def description(workspace: Variables, path: Path) -> dict[str, Any]:
    """Turn the saved variables back into the dicts and lists of the file format."""
    scope, struct = Scope(workspace[STRUCT], workspace), Scope(workspace[STRUCT])
    check_format(scope.column("format", 1)[0])
    positions = scope.positions("N")
    count = len(positions)
    ends = {"bars": scope.ends(BAR_NAMES, count), "strings": scope.ends(STRING_NAMES, count)}
    checks.check_size(count, sum(map(len, ends.values())))
    names = _names(scope.variables.get("node_names"), count, "node_names")
    columns = {
        "position": positions,
        "fixed": scope.by_node("fixedNodes", count) != 0,
        "velocity": scope.by_node("velocities", count),
        "mass": scope.column("point_masses", count),
        **struct.columns(count, radius="node_radii"),
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    described = {
        "name": scope.variables.get("name"),
        "gravity": scope.column("gravity", 3),
        "nodes": {
            k: dict(zip(columns, row, strict=True)) for k, row in zip(names, rows, strict=True)
        },
        **{section: _members(scope, section, pairs) for section, pairs in ends.items()},
    }
    for key in _TEXTS:
        if (text := struct.variables.get(key)) is not None:
            described[key] = json_file.parse(text, path) if isinstance(text, str) else [text]
    return described


def _members(scope: Scope, section: str, ends: np.ndarray) -> dict[str, Any]:
    keys = ("names", "spans", *FIELDS[section])
    struct = checks.mapping(scope.variables.get(section), (section,), keys)
    entries = _paths(Scope(struct), ends)
    for field in struct.keys() - {"names", "spans"}:
        values = struct[field]
        if not isinstance(values, np.ndarray) or values.size != len(entries):
            raise checks.refusal((f"{section}.{field}",), f"expected {len(entries)} numbers")
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            entries[row][field] = bool(values.item(row)) if field in FLAGS else values.item(row)
    names = _names(struct.get("names"), len(entries), f"{section}.names")
    return dict(zip(names, entries, strict=True))


def _paths(struct: Scope, ends: np.ndarray) -> list[dict[str, Any]]:
    """Join consecutive rows of a connectivity matrix into members, as ``spans`` counts them."""
    if "spans" not in struct:
        return [{"nodes": pair} for pair in ends.tolist()]
    counts = struct.indices("spans", len(ends)).ravel() + 1
    parts = np.split(ends, np.cumsum(counts)[:-1]) if counts.sum() == len(ends) else []
    if not parts or any((part[1:, 0] != part[:-1, 1]).any() for part in parts):
        raise checks.refusal(
            ("strings.spans",),
            "does not fit C_s; give each string that many rows, each starting where the last ends",
        )
    return [{"nodes": [part[0, 0], part[-1, 1]], "via": part[1:, 0].tolist()} for part in parts]


def _names(cells: Any, count: int, label: str) -> list[str]:
    names = [checks.name(cell, (label,)) for cell in cells] if isinstance(cells, list) else []
    if not len(names) == len(set(names)) == count:
        raise checks.refusal((label,), f"expected a cell array of {count} different names")
    return names
