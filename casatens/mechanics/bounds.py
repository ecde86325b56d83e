"""The range of each input."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ControlError
from ..names import checked_names
from .model import Model, internals

_USAGE = "give (lower, upper), each None, a number or one for each input, or {name: (lower, upper)}"


def input_bounds(model: Model, bounds: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """The user's bounds, narrowed to what the actuators can do.

    No rest length is negative, and no string's force density. Bars may push, and so may springs
    that push in the structure as given. A winch keeps to its `max_speed`.
    """
    names, bars = model.input_names, len(model.structure.bars)
    lower, upper = parse_bounds(names, bounds)
    members = np.array(internals(model).equations.options.actuated, dtype=int)
    if model.control == "winch_speed":
        most = np.r_[np.full(bars, np.inf), model.structure.strings.max_speed][members]
        most[[f"{name}.max_speed" in model.parameter_names for name in names]] = np.inf
        lower, upper, rule = (
            np.maximum(lower, -most),
            np.minimum(upper, most),
            "its max_speed holds",
        )
    else:
        pushes = ((members < bars) | (model.u0 < 0)) & (model.control == "force_density")
        lower, rule = (
            np.where(pushes, lower, np.maximum(lower, 0)),
            "a string's input is never negative",
        )
    for k in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        raise ControlError(
            f"the bounds of input {names[k]!r} leave it no value: {lower[k]:g} to {upper[k]:g}; "
            f"the lower must not exceed the upper, and {rule}"
        )
    return lower, upper


def parse_bounds(
    names: Sequence[str], given: Any, label: str = "bounds"
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bound of each name, from a pair for all or from a pair by name."""
    lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    pairs = [] if given is None else [(slice(None), given)]
    if isinstance(given, Mapping):
        rows = map(names.index, checked_names(given, names, f"input in {label}", ControlError))
        pairs = [(slice(k, k + 1), pair) for k, pair in zip(rows, given.values(), strict=True)]
    for own, pair in pairs:
        try:
            for limits, value in zip((lower, upper), pair, strict=True):
                if value is not None:
                    limits[own] = np.ravel(np.asarray(value, dtype=float))
        except (TypeError, ValueError) as error:
            count = len(lower[own])
            raise ControlError(f"{label} {pair!r} do not fit {count} inputs; {_USAGE}") from error
    return lower, upper
