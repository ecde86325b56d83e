"""Edits of a structure's tables: new properties, and strings split into segments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import checks
from .checks import refusal
from .members import ELASTIC_FIELDS, FIELDS, Draft, field_value
from .nodes import NODE_FIELDS
from .tables import Nodes, Strings


def changed(
    nodes: Nodes, bars: Draft, strings: Draft, parts: Any, fields: Mapping[str, Any]
) -> tuple[Nodes, Draft, Draft]:
    """Give the named parts new values of some fields."""
    allowed = {"nodes": tuple(NODE_FIELDS), **FIELDS}
    names = {"nodes": nodes.names, "bars": bars.names, "strings": strings.names}
    fitting = [section for section in names if set(fields) <= set(allowed[section])]
    if set(fields) & set(ELASTIC_FIELDS) and not bars.has("compressible").any():
        fitting = [section for section in fitting if section != "bars"] or fitting
    drafts = {"bars": bars, "strings": strings}
    for section, rows in _select(parts, names, fitting).items():
        place = (section, names[section][rows[0]])
        checks.mapping(fields, place, allowed[section])
        if section == "nodes":
            for field, value in fields.items():
                attribute, check = NODE_FIELDS[field]
                column = getattr(nodes, attribute).copy()
                column[rows] = check(value, (*place, field))
                nodes = replace(nodes, **{attribute: column})
        else:
            values = {key: field_value(key, value, (*place, key)) for key, value in fields.items()}
            drafts[section] = drafts[section].assign(np.array(rows), values)
    return nodes, drafts["bars"], drafts["strings"]


def _select(
    parts: Any, names: Mapping[str, Sequence[str]], preferred: Sequence[str]
) -> dict[str, list[int]]:
    """Find parts in their tables; `preferred` tables settle what could mean several."""
    several = isinstance(parts, Iterable) and not isinstance(parts, str)
    rows = {section: {name: row for row, name in enumerate(names[section])} for section in names}
    selected: dict[str, list[int]] = {}
    for part in parts if several else [parts]:
        if checks.is_whole(part):
            found = {key: int(part) for key in preferred or names if 0 <= part < len(names[key])}
            if not found:
                raise refusal((), f"nothing is at position {part}; positions count from 0")
        else:
            text = checks.name(part, ())
            found = {key: rows[key][text] for key in names if text in rows[key]}
            if not found:
                kind = "name" if len(names) > 1 else next(iter(names))[:-1]
                valid = [name for section in names.values() for name in section]
                raise refusal((), checks.unknown_name(kind, text, valid))
        sections = [key for key in found if key in preferred] or list(found)[:1]
        if len(sections) > 1:
            kinds = " or a ".join(section[:-1] for section in sections)
            raise refusal(
                (),
                f"{part!r} could mean a {kinds}; use a name that only one part has, or add a "
                "field that only one of them takes",
            )
        selected.setdefault(sections[0], []).append(found[sections[0]])
    return selected


def segmented(
    nodes: Nodes, strings: Strings, parts: Any, segments: int, mass: float | None
) -> tuple[Nodes, Draft]:
    """Replace strings by chains of equal segments."""
    segments = checks.count(segments, "segments", least=1)
    selected = _select(parts, {"strings": strings.names}, ["strings"]).get("strings", [])
    rows = np.unique(np.array(selected, int))
    added = len(rows) * (segments - 1)
    checks.check_size(len(nodes) + added, len(strings) + added)
    draft = Draft.of(strings)
    if mass is not None:
        draft = draft.assign(rows, {"mass": checks.number(mass, ("mass",))})
    if not added:
        return nodes, draft
    pieces = np.ones(len(strings), int)
    pieces[rows] = segments
    draft.refuse(
        (pieces > 1) & (draft.value("mass") == 0) & ~draft.has("density"),
        None,
        "has no mass for its segments; pass mass, in kg for the whole string",
    )
    # In series, each segment is stiffer and more damped than the whole.
    powers = {"stiffness": 1.0, "damping": 1.0, "mass": -1.0, "rest_length": -1.0}
    columns = {
        field: np.repeat(values * pieces ** powers.get(field, 0.0), pieces)
        for field, values in draft.columns.items()
    }
    joints = len(nodes) + np.arange(added).reshape(len(rows), -1)
    chains = np.column_stack([strings.nodes[rows, 0], joints, strings.nodes[rows, 1]])
    ends = np.repeat(strings.nodes, pieces, axis=0)
    ends[np.repeat(pieces > 1, pieces)] = np.column_stack(
        [chains[:, :-1].ravel(), chains[:, 1:].ravel()]
    )
    names = tuple(
        name if count == 1 else f"{name}_{piece + 1}"
        for name, count in zip(strings.names, pieces.tolist(), strict=True)
        for piece in range(count)
    )
    return _with_joints(nodes, strings, rows, segments), Draft("strings", names, ends, columns)


def _with_joints(nodes: Nodes, strings: Strings, rows: np.ndarray, segments: int) -> Nodes:
    start, end = strings.nodes[rows].T
    fractions = (np.arange(1, segments) / segments)[None, :, None]

    def along(values: np.ndarray) -> np.ndarray:
        between = values[start, None] + fractions * (values[end] - values[start])[:, None]
        return np.vstack([values, between.reshape(-1, 3)])

    # A planar structure, held out of its plane at every node, stays planar.
    level = (nodes.positions == nodes.positions[0]).all(axis=0)
    planar = nodes.fixed.all(axis=0) & level & ~nodes.fixed.all()
    names = tuple(f"{strings.names[row]}_n{k}" for row in rows for k in range(1, segments))
    return Nodes(
        names=nodes.names + names,
        positions=along(nodes.positions),
        velocities=along(nodes.velocities),
        fixed=np.vstack([nodes.fixed, np.tile(planar & (level.sum() == 1), (len(names), 1))]),
        mass=np.concatenate([nodes.mass, np.zeros(len(names))]),
    )
