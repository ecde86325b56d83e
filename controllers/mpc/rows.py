"""What MPC keeps within soft bounds: the user's limits, and what its winches can do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from casatens.mechanics import Model, internals

from ..planning.limits import Limits, typical_values

_BACK_OFF = 0.002  # of the range between two limits, kept free for errors of the prediction
_TAUT = 0.1  # of a typical tension: the size by which it is judged that a string does not push


class Row(NamedTuple):
    """One bounded value.

    Attributes
    ----------
    name : str
        The signal that it is, or belongs to.
    source : {"signal", "tension", "stretch", "speed"}
        The signal itself; a string's tension with or without its damper; or a winch's speed.
    index : int
        The member of a tension, or the place of a winch's rest length among the states w.
    size : float
        The magnitude against which a violation is judged.
    asked : bool
        Whether it is one of the user's limits.
    """

    name: str
    source: str
    index: int
    lower: float
    upper: float
    size: float
    asked: bool = False


def limit_rows(model: Model, limits: Limits) -> list[Row]:
    """The user's limits, in their order, and then those of the winches."""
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
    return list(rows.values())
