"""From the properties of members as they were given to the values that the physics reads.

Given properties are `Columns`: one array a field, with NaN where a member has no value.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from . import checks
from .tables import Bars, Members, Strings

Columns = dict[str, np.ndarray]

REST_FIELDS = ("rest_length", "rest_fraction", "pretension")
STIFFNESS_FIELDS = ("stiffness", "youngs_modulus")
MASS_FIELDS = ("mass", "density")
DAMPING_FIELDS = ("damping", "damping_ratio")
WINCH_FIELDS = ("response_time", "max_speed")
# Ways to give one quantity, of which a member takes one.
ALTERNATIVES = (MASS_FIELDS, STIFFNESS_FIELDS, REST_FIELDS, DAMPING_FIELDS)
ELASTIC_FIELDS = (*STIFFNESS_FIELDS, *REST_FIELDS, *DAMPING_FIELDS, "poisson_ratio")
FLAGS = ("compressible", "tension_only")
FIELDS = {
    "bars": (*MASS_FIELDS, "radius", "inner_radius", "compressible", *ELASTIC_FIELDS),
    "strings": (
        *STIFFNESS_FIELDS,
        "radius",
        *REST_FIELDS,
        *DAMPING_FIELDS,
        *MASS_FIELDS,
        "tension_only",
        *WINCH_FIELDS,
    ),
}
_POSITIVE = ("youngs_modulus", "rest_length", "rest_fraction", "max_speed")
_NOT_NEGATIVE = (
    *MASS_FIELDS,
    "radius",
    "inner_radius",
    "stiffness",
    *DAMPING_FIELDS,
    "response_time",
)


def field_value(field: str, value: Any, place: checks.Place) -> float:
    """Accept one value of a member's field."""
    if field == "max_speed" and isinstance(value, float) and value == math.inf:
        return value
    return checks.flag(value, place) if field in FLAGS else checks.number(value, place)


def alternatives(field: str) -> tuple[str, ...]:
    """Give the fields that state the same quantity as this one, itself included."""
    return next((group for group in ALTERNATIVES if field in group), (field,))


def lengths(positions: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Measure the distance within each pair of nodes."""
    with np.errstate(all="ignore"):
        return np.linalg.norm(positions[ends[:, 1]] - positions[ends[:, 0]], axis=1)


def spans(members: Members | Draft) -> tuple[np.ndarray, np.ndarray]:
    """List the straight spans of members in order: their pairs of nodes, and each one's member.

    A member is one span, unless it is a string that runs over pulleys.
    """
    via = getattr(members, "via", ())
    if not any(via):
        return members.nodes, np.arange(len(members.names))
    pairs = [
        pair
        for (start, end), pulleys in zip(members.nodes.tolist(), via, strict=True)
        for pair in pairwise((start, *pulleys, end))
    ]
    return np.array(pairs), np.repeat(np.arange(len(via)), [len(nodes) + 1 for nodes in via])


def drawn_lengths(members: Members | Draft, positions: np.ndarray) -> np.ndarray:
    """Measure members along their paths, as the sums of their spans."""
    pairs, owners = spans(members)
    return np.bincount(owners, lengths(positions, pairs), len(members.names)).astype(float)


def given(table: Members) -> Columns:
    """Recover the fields that give a table, leaving out those at their default."""

    def unless(default: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        return np.where(default, np.nan, values)

    def nonzero(values: np.ndarray) -> np.ndarray:
        return unless(values == 0, values)

    columns = {
        field: nonzero(getattr(table, field))
        for field in ("radius", "density", "youngs_modulus", "damping")
    }
    if isinstance(table, Bars):
        rigid = ~table.compressible
        columns["mass"] = unless(table.density > 0, table.mass)
        columns["compressible"] = unless(rigid, 1.0)
        columns["inner_radius"] = nonzero(table.inner_radius)
        columns["poisson_ratio"] = nonzero(table.poisson_ratio)
    else:
        assert isinstance(table, Strings)
        rigid = np.zeros(len(table), bool)
        columns["mass"] = unless(table.density > 0, nonzero(table.mass))
        columns["tension_only"] = unless(table.tension_only, 0.0)
        columns["response_time"] = nonzero(table.response_time)
        columns["max_speed"] = unless(np.isinf(table.max_speed), table.max_speed)
    columns["stiffness"] = unless(rigid | (table.youngs_modulus > 0), table.stiffness)
    columns["rest_length"] = unless(rigid, table.rest_length)
    order = FIELDS["bars" if isinstance(table, Bars) else "strings"]
    return {field: columns[field] for field in order if field in columns}


@dataclass(frozen=True)
class Draft:
    """The bars or the strings of a structure before they are checked."""

    section: str
    names: tuple[str, ...]
    nodes: np.ndarray
    columns: Columns
    via: tuple[tuple[int, ...], ...] = ()  # one entry a string, or none if there is no pulley

    @classmethod
    def of(cls, table: Members) -> Draft:
        """Reopen a table."""
        section = "bars" if isinstance(table, Bars) else "strings"
        return cls(section, table.names, table.nodes, given(table), getattr(table, "via", ()))

    def __getitem__(self, field: str) -> np.ndarray:
        return self.columns.get(field, np.full(len(self.names), np.nan))

    def has(self, *fields: str) -> np.ndarray:
        """Mark the members that give any of these fields."""
        return np.any([~np.isnan(self[field]) for field in fields], axis=0)

    def value(self, field: str, default: float | np.ndarray = 0.0) -> np.ndarray:
        """Give a column with its gaps filled."""
        return np.where(np.isnan(self[field]), default, self[field])

    def assign(self, rows: np.ndarray, values: Mapping[str, Any]) -> Draft:
        """Set fields of some members, dropping the other ways to give the same quantities."""
        dropped = {other: np.nan for field in values for other in alternatives(field)}
        columns = dict(self.columns)
        for field, value in {**dropped, **values}.items():
            columns[field] = self[field].copy()
            columns[field][rows] = value
        return replace(self, columns=columns)

    def with_defaults(self, defaults: Mapping[str, float]) -> Draft:
        """Fill in each quantity that a member gives in none of its ways."""
        columns = dict(self.columns)
        compressible = self.value("compressible", defaults.get("compressible", 0.0)) == 1
        for field, value in defaults.items():
            takes = ~self.has(*alternatives(field))
            if self.section == "bars" and field in ELASTIC_FIELDS:
                takes &= compressible
            columns[field] = np.where(takes, value, self[field])
        return replace(self, columns=columns)

    def refuse(self, bad: np.ndarray, field: str | None, cause: str, *values: np.ndarray) -> None:
        """Refuse the first marked member, if any; `values` fill the braces in `cause`."""
        if bad.any():
            row, others = int(np.argmax(bad)), int(bad.sum()) - 1
            cause = cause.format(*(f"{column[row]:.6g}" for column in values))
            place = (self.section, self.names[row], *([field] if field else []))
            raise checks.refusal(place, cause + (f" (and {others:,} more)" if others else ""))


def check_complete(bars: Draft, strings: Draft) -> None:
    """Refuse members that lack a mass or a stiffness, naming all that is missing at once."""
    needs = (
        (bars, MASS_FIELDS, ~bars.has(*MASS_FIELDS)),
        (bars, STIFFNESS_FIELDS, ~bars.has(*STIFFNESS_FIELDS) & (bars["compressible"] == 1)),
        (strings, STIFFNESS_FIELDS, ~strings.has(*STIFFNESS_FIELDS)),
    )
    causes, places = [], []
    example: dict[str, list[str]] = {}
    for draft, (field, other), lacking in needs:
        if lacking.any():
            places.append((draft.section, draft.names[int(np.argmax(lacking))]))
            more = f" and {lacking.sum() - 1:,} more" if lacking.sum() > 1 else ""
            part = f"{draft.section[:-1]} {places[-1][1]!r}{more}"
            causes.append(f"{part}: {field} (or {other} with radius) is missing")
            example.setdefault(draft.section, []).append(f'"{field}": ...')
    if causes:
        defaults = ", ".join(f'"{key}": {{{", ".join(items)}}}' for key, items in example.items())
        remedy = f"give it for each member, or as defaults: {{{defaults}}}"
        error = checks.InvalidEntry("; ".join([*causes, remedy]))
        error.place = places[0]
        raise error


def resolve_bars(draft: Draft, positions: np.ndarray) -> Bars:
    """Check bars and work out their masses, stiffnesses and rest lengths."""
    for field in ELASTIC_FIELDS:
        draft.refuse(
            draft.has(field) & ~draft.has("compressible"),
            field,
            "a bar is rigid by default, so this has no effect; add compressible: true or remove it",
        )
    compressible = draft["compressible"] == 1
    draft = draft.assign(~compressible, dict.fromkeys(ELASTIC_FIELDS, np.nan))
    draft.refuse(draft["stiffness"] == 0, "stiffness", "must be positive, got 0")
    inner, ratio = draft.value("inner_radius"), draft.value("poisson_ratio")
    draft.refuse(
        (inner > 0) & (inner >= draft.value("radius")) & ~(draft["radius"] < 0),
        "inner_radius",
        "must be less than the radius {}, got {}",
        draft.value("radius"),
        inner,
    )
    draft.refuse(
        (ratio <= -1) | (ratio > 0.5),
        "poisson_ratio",
        "must be above -1 and at most 0.5, got {}",
        ratio,
    )
    shared = _resolve(draft, positions)
    return Bars(**shared, compressible=compressible, inner_radius=inner, poisson_ratio=ratio)


def resolve_strings(draft: Draft, positions: np.ndarray) -> Strings:
    """Check strings and work out their masses, stiffnesses and rest lengths."""
    tension_only = draft["tension_only"] != 0
    draft.refuse(
        tension_only & (draft["pretension"] < 0),
        "pretension",
        "a string cannot push, got {} N; make it positive or set tension_only: false",
        draft["pretension"],
    )
    shared = _resolve(draft, positions)
    return Strings(
        **shared,
        tension_only=tension_only,
        response_time=draft.value("response_time"),
        max_speed=draft.value("max_speed", np.inf),
        via=draft.via or ((),) * len(draft.names),
    )


@np.errstate(all="ignore")
def _resolve(draft: Draft, positions: np.ndarray) -> dict[str, Any]:
    _check_fields(draft)
    length = drawn_lengths(draft, positions)
    draft.refuse(~np.isfinite(length), "nodes", "its length overflows; check the units")
    _check_spans(draft, positions)
    area = np.pi * (draft.value("radius") ** 2 - draft.value("inner_radius") ** 2)
    rigidity = draft["youngs_modulus"] * area
    rest_length = _rest_length(draft, length, rigidity)
    derived = {
        "rest_length": rest_length,
        "stiffness": np.where(
            draft.has("youngs_modulus"), rigidity / rest_length, draft.value("stiffness")
        ),
        "mass": draft.value("mass", draft.value("density") * area * rest_length),
    }
    for field, values in derived.items():
        draft.refuse(~np.isfinite(values), None, f"its {field} overflows; check the units")
    draft.refuse(rest_length <= 0, None, "its rest length underflows to 0; check the units")
    kept = ("damping", "radius", "density", "youngs_modulus")
    return {
        "names": draft.names,
        "nodes": draft.nodes.astype(np.int64),
        **derived,
        **{field: draft.value(field) for field in kept},
    }


def _check_spans(draft: Draft, positions: np.ndarray) -> None:
    pairs, owners = spans(draft)
    # Below this, a length is the rounding error of the coordinates.
    resolution = 8 * np.finfo(float).eps * np.abs(positions).max(axis=1)[pairs].max(axis=1)
    short = lengths(positions, pairs) <= resolution
    if short.any() and draft.via and draft.via[row := owners[short.argmax()]]:
        raise checks.refusal(
            (draft.section, draft.names[row], "via"),
            f"span {short[owners == row].argmax() + 1} of its path has zero length; let each node "
            "differ in position from the one before it",
        )
    cause = "has zero length; join two nodes at different positions"
    draft.refuse(np.bincount(owners, short, len(draft.names)) > 0, "nodes", cause)


def _check_fields(draft: Draft) -> None:
    for field, values in draft.columns.items():
        if field != "max_speed":
            draft.refuse(np.isinf(values), field, "must be a finite number, got {}", values)
        if field in _POSITIVE:
            draft.refuse(values <= 0, field, "must be positive, got {}", values)
        elif field in _NOT_NEGATIVE:
            draft.refuse(values < 0, field, "must not be negative, got {}", values)
    for group in ALTERNATIVES:
        for index, field in enumerate(group):
            for other in group[:index]:
                both = draft.has(field) & draft.has(other)
                draft.refuse(both, None, f"has both {other} and {field}; give only one of them")
    for field in ("density", "youngs_modulus"):
        no_area = (draft[field] > 0) & (draft.value("radius") == 0)
        draft.refuse(no_area, field, "needs a cross-section; give a positive radius")


def _rest_length(draft: Draft, length: np.ndarray, rigidity: np.ndarray) -> np.ndarray:
    """Solve ``T = K (l - l0)`` for ``l0``, where ``K`` is given or is ``E A / l0``."""
    tension = draft.value("pretension")
    by_modulus = draft.has("youngs_modulus")
    stretched = np.where(
        by_modulus, length / (1 + tension / rigidity), length - tension / draft["stiffness"]
    )
    draft.refuse(
        (tension != 0) & ~((stretched > 4 * np.finfo(float).eps * length) & np.isfinite(stretched)),
        "pretension",
        "{} N leaves no rest length (the limit is {} N); use less force or a stiffer member",
        tension,
        np.where(by_modulus, -rigidity, draft["stiffness"] * length),
    )
    unstressed = draft.value("rest_length", draft.value("rest_fraction", 1.0) * length)
    return np.where(tension != 0, stretched, unstressed)
