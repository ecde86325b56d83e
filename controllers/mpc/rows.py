"""What MPC keeps within soft bounds: the user's limits, what its winches can do, and guards.

A foot that slips or lifts, or a stiff string that goes slack among bars, changes the dynamics
abruptly, and a linearization does not see it coming. So a guard keeps the plan away from each,
and from the end of a winch's cable.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from casatens.mechanics import Model, internals
from casatens.mechanics.laws.ground import plane_tangents

from ..planning.limits import SHARE, Limits, typical_values

_BACK_OFF = 0.002  # of the range between two limits, kept free for errors of the prediction
_TAUT = 0.1  # of a typical tension: the size by which it is judged that a string does not push
_RESERVE = 0.1  # the part of its value as drawn that a guard keeps
_STIFF = 0.02  # the strain as drawn below which a string is guarded
_FACES = 6  # of the pyramid that stands for a friction cone, inside it
_OPEN = (-np.inf, np.inf)  # limits that take the guard off a signal


class Row(NamedTuple):
    """One bounded value.

    Attributes
    ----------
    name : str
        The signal that it is, or belongs to.
    source : {"signal", "tension", "stretch", "speed", "cable", "grip"}
        The signal itself; a string's tension with or without its damper; a winch's speed or rest
        length; or the ground's force on a foot that sticks, along `direction`.
    place : int
        The member, or for a speed the place of the rest length among the states w, or the foot.
    size : float
        The magnitude against which a violation is judged.
    asked, guard : bool
        Whether it is one of the user's limits, or a guard.
    """

    name: str
    source: str
    place: int
    lower: float
    upper: float
    size: float
    asked: bool = False
    guard: bool = False
    direction: tuple[float, ...] = ()


def limit_rows(model: Model, limits: Limits) -> list[Row]:
    """The user's limits, in their order, then those of the winches, then the guards."""
    structure, equations = model.structure, internals(model).equations
    bars, strings, members = len(structure.bars), structure.strings, equations.options.actuated
    rows = {}
    for name, (lower, upper) in limits.ranges.items():
        kind, index = internals(model).signals.outputs.locate(name)
        source = "tension" if kind == "tension" and index >= bars else "signal"
        margin = _BACK_OFF * (upper - lower) if upper - lower < np.inf else 0.0
        size = min(limits.sizes[name])
        rows[name, source] = Row(name, source, index, lower + margin, upper - margin, size, True)

    size = _TAUT * typical_values(model)["tension"] if limits.winches else 0.0
    for k in limits.winches:
        name, member = f"{model.input_names[k]}_tension", members[k]
        # A damper adds nothing to a string below its rest length, so the stretch is bounded too.
        for source in ("tension", "stretch")[: 1 + bool(strings.damping[member - bars])]:
            row = rows.get((name, source), Row(name, source, member, 0.0, np.inf, size))
            rows[name, source] = row._replace(lower=max(row.lower, 0), upper=max(row.upper, 0))

    for winch, member in zip(model.input_names, members, strict=True):
        name, most = (
            f"{winch}_rest_length",
            strings.max_speed[member - bars] if member >= bars else 0,
        )
        if model.control == "rest_length" and name in model.state_names and 0 < most < np.inf:
            index = model.state_names.index(name) - 2 * equations.size
            rows[name, "speed"] = Row(name, "speed", index, -most, most, most)
    guards = [*_string_guards(model, limits), *_foot_guards(model)]
    for k, place in zip(limits.winches, limits.wound, strict=True):
        if place >= 0:
            name, drawn = model.state_names[place], limits.rest[place]
            guards.append(_guard(name, "cable", members[k], drawn))
    return [*rows.values(), *(row for row in guards if limits.ranges.get(row.name) != _OPEN)]


def _guard(name: str, source: str, index: int, drawn: float) -> Row:
    reserve = _RESERVE * drawn
    return Row(name, source, index, reserve, np.inf, reserve / SHARE, guard=True)


def _string_guards(model: Model, limits: Limits) -> Iterator[Row]:
    """One for each stiff, taut string that has neither an input nor a lower limit."""
    structure, equations = model.structure, internals(model).equations
    bars, strings = len(structure.bars), structure.strings
    if not (bars or len(equations.row_lengths)):
        return
    lengths, rest_lengths = equations.numeric("length", "rest_length")(equations.q0)
    stiffness = internals(model).member_values("stiffness", model.p0)
    least = _TAUT * _RESERVE * typical_values(model)["tension"]
    for k in bars + np.flatnonzero(strings.tension_only):
        name, stretch = f"{strings.names[k - bars]}_tension", lengths[k] - rest_lengths[k]
        free = k not in equations.options.actuated and limits.ranges.get(name, _OPEN)[0] <= 0
        if free and stiffness[k] * stretch > least and stretch < _STIFF * lengths[k]:
            yield _guard(name, "stretch", int(k), stiffness[k] * stretch)


def _foot_guards(model: Model) -> Iterator[Row]:
    """The faces of the friction pyramid of each node that stands on one plane."""
    nodes, planes = model.structure.nodes, model.structure.ground
    if not planes:
        return
    equations = internals(model).equations
    forces = equations.numeric("support_force")(equations.q0)[0].reshape(-1, 3)
    touching = np.array([plane.depths(nodes) > 0 for plane in planes])
    for foot in np.flatnonzero((touching.sum(axis=0) == 1) & ~nodes.fixed.all(axis=1)):
        plane = planes[touching[:, foot].argmax()]
        name = f"{nodes.names[foot]}_r{'xyz'[np.abs(plane.normal).argmax()]}"
        directions = plane.normal[None]
        if plane.friction:
            angles = 2 * np.pi * np.arange(_FACES) / _FACES
            along = np.column_stack([np.cos(angles), np.sin(angles)]) @ plane_tangents(plane.normal)
            directions = directions - along / (plane.friction * np.cos(np.pi / _FACES))
        for direction in directions:
            if (drawn := direction @ forces[foot]) > 0:
                yield _guard(name, "grip", int(foot), drawn)._replace(direction=tuple(direction))
