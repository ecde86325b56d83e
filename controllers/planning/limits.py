"""Bounds on inputs, on their rates and on signals, as MPC and trajectory optimization take them.

A slack string has no derivative with respect to its rest length, so a solver that lets it go slack
never finds a use for it again. A winch's string is therefore planned as a spring that may not push.
At zero tension it acts as a slack one does, and the problem stays smooth.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from casatens.errors import ControlError
from casatens.mechanics import Model, internals
from casatens.mechanics.bounds import input_bounds
from casatens.mechanics.scales import member_column, member_lengths
from casatens.sensitivity.rk4 import held_taut, stage_point

from ..linear.design import named_signals, one_each, positive

_JUST_TAUT = 1 - 1e-9


class Row(NamedTuple):
    """A bound on a signal at the start or the end of each interval, with or without dampers."""

    name: str
    at_end: bool
    elastic: bool
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Limits:
    """The bounds of one interval.

    Attributes
    ----------
    inputs, changes : (2, inputs) ndarray
        The lower and upper bounds of the inputs, and of their change from the last interval.
    rows : tuple of Row
    winches : list of int
        The inputs whose strings are kept taut.
    passive : ndarray
        u0, with the slack of those strings taken up.
    """

    inputs: np.ndarray
    changes: np.ndarray
    rows: tuple[Row, ...]
    winches: list[int]
    passive: np.ndarray

    @property
    def has_rates(self) -> bool:
        return bool(np.isfinite(self.changes).any())

    @property
    def signals(self) -> np.ndarray:
        """The lower and upper bounds of the rows, (2, rows)."""
        return np.reshape([(row.lower, row.upper) for row in self.rows], (-1, 2)).T

    def clip(self, u: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """The nearest input that may follow `previous`."""
        u = np.minimum(np.maximum(u, previous + self.changes[0]), previous + self.changes[1])
        return np.minimum(np.maximum(u, self.inputs[0]), self.inputs[1])

    def function(self, model: Model, dt: float) -> ca.Function:
        """(t, x, u, end state) -> the rows of the interval that starts at t.

        A slack string counts with the negative tension of a spring, which tells a solver how far
        it is from taut.
        """
        symbols, point = stage_point(model, self.winches)
        t, _, x, u, _ = symbols
        end, values = type(x).sym("end", x.numel()), type(x).zeros(len(self.rows))
        strings = {f"{name}_tension" for name in model.structure.strings.names}
        kinds = [(row.at_end, row.elastic, row.name in strings) for row in self.rows]
        for at_end, elastic, string in sorted(set(kinds)):
            index = [k for k, kind in enumerate(kinds) if kind == (at_end, elastic, string)]
            where = held_taut(point, ca.vertcat(x, u)) if string else point
            where = where._replace(v=type(x).zeros(point.v.shape)) if elastic else where
            signals = internals(model).signals.express(where, [self.rows[k].name for k in index])
            arguments = t + dt * at_end, t + dt / 2, end if at_end else x, u, model.p0
            values[index] = ca.Function("signals", symbols, [signals])(*arguments)
        return ca.Function("limits", [t, x, u, end], [ca.densify(values)], {"cse": True})


def check_limits(model: Model, dt: float, bounds: Any, rates: Any, limits: Any) -> Limits:
    """Read the user's `bounds`, `rates` and `limits`."""
    structure, members = model.structure, list(internals(model).equations.options.actuated)
    inputs = np.array(input_bounds(model, bounds))
    taut = _JUST_TAUT * member_lengths(structure)[members]
    slackens = np.r_[np.zeros(len(structure.bars), dtype=bool), structure.strings.tension_only]
    # A string whose bounds leave it slack as drawn keeps its own law.
    is_winch = slackens[members] & (inputs[0] <= taut / _JUST_TAUT**2)
    is_winch &= model.control == "rest_length"
    winches = np.flatnonzero(is_winch).tolist()

    unlimited = limits is None or (isinstance(limits, Mapping) and not limits)
    given = {} if unlimited else named_signals(model, limits, "limits")
    ranges = {(name, False): _range(name, pair) for name, pair in given.items()}
    damping = member_column(structure, "damping")[members]
    for k, elastic in product(winches, (False, True)):
        if damping[k] or not elastic:  # a damper adds nothing to a string below its rest length
            key = f"{model.input_names[k]}_tension", elastic
            lower, upper = ranges.get(key, (0.0, np.inf))
            ranges[key] = max(lower, 0.0), max(upper, 0.0)
    rows = [
        Row(name, at_end, elastic, *pair)
        for (name, elastic), pair in ranges.items()
        for at_end in (False, True)
        if at_end or name.endswith("_tension")  # only tensions jump with the input
    ]
    passive = np.where(is_winch, np.minimum(model.u0, taut), model.u0)
    return Limits(inputs, np.outer([-dt, dt], _rates(model, rates)), tuple(rows), winches, passive)


def _rates(model: Model, rates: Any) -> list[float]:
    names = model.input_names
    given = dict.fromkeys(names) | dict(rates) if isinstance(rates, Mapping) else rates
    return [
        np.inf if rate is None or np.array_equal(rate, np.inf) else positive(f"{name}'s rate", rate)
        for name, rate in zip(names, one_each(given, names, "rates"), strict=True)
    ]


def _range(name: str, pair: Any) -> tuple[float, float]:
    usage = f"the limits of {name!r} are {pair!r}; give (lower, upper), each a number or None"
    try:
        sides = zip(pair, (-np.inf, np.inf), strict=True)
        lower, upper = (default if side is None else float(side) for side, default in sides)
    except (TypeError, ValueError) as error:
        raise ControlError(usage) from error
    if not (lower <= upper and lower < np.inf and upper > -np.inf):
        raise ControlError(f"{usage}, with the lower not above the upper")
    return lower, upper
