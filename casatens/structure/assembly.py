"""The checks that concern several tables at once, and the values that follow from them together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from . import checks
from .bodies import resolve_bodies
from .members import Draft, check_complete, resolve_bars, resolve_strings
from .motions import Motion, check_motions
from .nodes import check_inertia, critical_damping, lumped_masses, resolve_nodes
from .tables import Bars, Bodies, Nodes, Strings

_Members = TypeVar("_Members", Bars, Strings)


def resolve(
    nodes: Nodes, bars: Draft, strings: Draft, bodies: Bodies, motions: Sequence[Motion]
) -> tuple[Nodes, Bars, Strings, Bodies]:
    """Check the parts of a structure, and work out the values that the physics reads."""
    checks.check_size(len(nodes), len(bars.names) + len(strings.names), in_file=False)
    _check_distinct({"nodes": nodes.names})
    _check_distinct({"bars": bars.names, "strings": strings.names, "bodies": bodies.names})
    nodes = resolve_nodes(nodes)
    check_motions(motions, nodes)
    check_complete(bars, strings)
    tables = resolve_bars(bars, nodes.positions), resolve_strings(strings, nodes.positions)
    bodies = resolve_bodies(bodies, nodes.positions)
    masses = lumped_masses(nodes, *tables, bodies)
    check_inertia(nodes, masses)

    def damped(table: _Members, draft: Draft) -> _Members:
        by_ratio = draft.has("damping_ratio") & (table.stiffness > 0)
        if not by_ratio.any():
            return table
        with np.errstate(all="ignore"):
            damping = draft["damping_ratio"] * critical_damping(table, nodes, masses)
        draft.refuse(
            by_ratio & ~np.isfinite(damping), None, "its damping overflows; check the units"
        )
        return replace(table, damping=np.where(by_ratio, damping, table.damping))

    return nodes, damped(tables[0], bars), damped(tables[1], strings), bodies


def _check_distinct(sections: Mapping[str, Sequence[str]]) -> None:
    if len(set().union(*sections.values())) == sum(map(len, sections.values())):
        return
    seen: dict[str, str] = {}
    for section, names in sections.items():
        for name in names:
            if name in seen:
                cause = f"duplicate name: a {checks.PARTS[seen[name]]} already has it; rename one"
                raise checks.refusal((section, name), cause)
            seen[name] = section
