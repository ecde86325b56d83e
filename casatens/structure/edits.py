"""Edits of a structure's tables: new properties, and strings split into segments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import checks
from .bodies import BODY_FIELDS, read_bodies, write_bodies
from .checks import PARTS, NodeIndex, refusal
from .members import ELASTIC_FIELDS, FIELDS, Draft, field_value
from .nodes import NODE_FIELDS
from .tables import Bodies, Nodes, Strings


def changed(
    nodes: Nodes, bars: Draft, strings: Draft, bodies: Bodies, parts: Any, fields: Mapping[str, Any]
) -> tuple[Nodes, Draft, Draft, Bodies]:
    """Give the named parts new values of some fields."""
    allowed = {
        "nodes": tuple(NODE_FIELDS),
        "bars": FIELDS["bars"],
        "strings": (*FIELDS["strings"], "via"),
        "bodies": BODY_FIELDS[1:],
    }
    names = dict(zip(allowed, (part.names for part in (nodes, bars, strings, bodies)), strict=True))
    fitting = [section for section in names if set(fields) <= set(allowed[section])]
    if set(fields) & set(ELASTIC_FIELDS) and not bars.has("compressible").any():
        fitting = [section for section in fitting if section != "bars"] or fitting
    if set(fields) == {"radius"}:  # without a name to tell, a radius is a member's
        fitting.remove("nodes")
    drafts = {"bars": bars, "strings": strings}
    selected = select(parts, names, fitting)
    for section in filter(selected.__contains__, allowed):
        rows = selected[section]
        place = (section, names[section][rows[0]])
        checks.mapping(fields, place, allowed[section])
        if section == "nodes":
            for field, value in fields.items():
                attribute, check = NODE_FIELDS[field]
                column = getattr(nodes, attribute).copy()
                column[rows] = check(value, (*place, field))
                nodes = replace(nodes, **{attribute: column})
        elif section == "bodies":
            entries = write_bodies(bodies, nodes.names)
            for row in rows:
                entries[bodies.names[row]].update(fields)
            bodies = read_bodies(entries, NodeIndex(nodes.names), nodes.positions)
        else:
            drafts[section] = _changed_members(drafts[section], rows, fields, nodes, place)
    return nodes, drafts["bars"], drafts["strings"], bodies


def _changed_members(
    draft: Draft, rows: list[int], fields: Mapping[str, Any], nodes: Nodes, place: checks.Place
) -> Draft:
    if "via" in fields:
        pulleys = NodeIndex(nodes.names).find_all(fields["via"], (*place, "via"))
        via = list(draft.via)
        for row in rows:
            via[row] = pulleys
        draft = replace(draft, via=tuple(via))
    values = {key: field_value(key, fields[key], (*place, key)) for key in fields if key != "via"}
    return draft.assign(np.array(rows), values)


def select(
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
                kind = "name" if len(names) > 1 else PARTS[next(iter(names))]
                valid = [name for section in names.values() for name in section]
                raise refusal((), checks.unknown_name(kind, text, valid))
        sections = [key for key in found if key in preferred] or list(found)[:1]
        if len(sections) > 1:
            kinds = " or a ".join(PARTS[section] for section in sections)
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
    selected = select(parts, {"strings": strings.names}, ["strings"]).get("strings", [])
    rows = np.unique(np.array(selected, int))
    added = len(rows) * (segments - 1)
    checks.check_size(len(nodes) + added, len(strings) + added, in_file=False)
    draft = Draft.of(strings)
    if mass is not None:
        draft = draft.assign(rows, {"mass": checks.number(mass, ("mass",))})
    if not added:
        return nodes, draft
    pieces = np.ones(len(strings), int)
    pieces[rows] = segments
    draft.refuse(
        (pieces > 1) & np.array([bool(via) for via in strings.via]),
        None,
        "runs over pulleys, which the joints of segments cannot pass; leave it whole",
    )
    draft.refuse(
        (pieces > 1) & (draft.value("mass") == 0) & ~draft.has("density"),
        None,
        "has no mass for its segments; pass mass, in kg for the whole string",
    )
    # In series, each segment is stiffer and more damped than the whole.
    powers = {
        "stiffness": 1.0,
        "damping": 1.0,
        "mass": -1.0,
        "rest_length": -1.0,
        "max_speed": -1.0,
    }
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
    via = tuple(strings.via[row] for row in np.repeat(np.arange(len(strings)), pieces).tolist())
    return _with_joints(nodes, strings, rows, segments), Draft("strings", names, ends, columns, via)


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
        radius=np.concatenate([nodes.radius, np.zeros(len(names))]),
    )
