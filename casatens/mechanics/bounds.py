"""The range of each input."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import ControlError, unknown
from .model import Model, internals

_USAGE = "give (lower, upper), each None, a number or one for each input, or {name: (lower, upper)}"


def input_bounds(model: Model, bounds: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """The user's bounds, narrowed to what the actuators can do.

    No rest length is negative, and no string's force density. Bars may push, and so may springs
    that push in the structure as given.
    """
    names = model.input_names
    lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    if isinstance(bounds, Mapping):
        for name, pair in bounds.items():
            if name not in names:
                raise ControlError(unknown("input in bounds", name, names))
            own = slice(names.index(name), names.index(name) + 1)
            _fill(lower[own], upper[own], pair)
    elif bounds is not None:
        _fill(lower, upper, bounds)
    is_bar = np.array(internals(model).equations.options.actuated, dtype=int) < len(
        model.structure.bars
    )
    pushes = (is_bar | (model.u0 < 0)) & (model.control == "force_density")
    lower = np.where(pushes, lower, np.maximum(lower, 0))
    for k in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        raise ControlError(
            f"the bounds of input {names[k]!r} leave it no value: {lower[k]:g} to {upper[k]:g}; "
            "the lower must not exceed the upper, and a string's input is never negative"
        )
    return lower, upper


def _fill(lower: np.ndarray, upper: np.ndarray, pair: Any) -> None:
    try:
        for limits, value in zip((lower, upper), pair, strict=True):
            if value is not None:
                limits[:] = np.ravel(np.asarray(value, dtype=float))
    except (TypeError, ValueError) as error:
        raise ControlError(f"bounds {pair!r} do not fit {len(lower)} inputs; {_USAGE}") from error
