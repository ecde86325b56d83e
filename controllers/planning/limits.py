"""Bounds on inputs, on their rates and on signals, as MPC and trajectory optimization take them.

A slack string has no derivative with respect to its rest length, so a solver that lets it go slack
never finds a use for it again. A winch's string is therefore planned as a spring that may not push.
At zero tension it acts as a slack one does, and the problem stays smooth.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from casatens.errors import ControlError
from casatens.mechanics import Model, internals
from casatens.mechanics.bounds import input_bounds
from casatens.mechanics.scales import member_column, member_lengths
from casatens.runtime.memory import available_memory

from ..linear.design import named_signals, one_each, positive

SHARE = 0.02  # of its size, by which a limit may give and still count as kept
TYPICAL_MOTION = 0.01  # in member lengths
_JUST_TAUT = 1 - 1e-9
_FROM_AN_ORIGIN = ("position", "length", "rest_length", "state")


@dataclass(frozen=True, eq=False)
class Limits:
    """The bounds of one interval.

    Attributes
    ----------
    inputs, changes : (2, inputs) ndarray
        The lower and upper bounds of the inputs, and of their change from the last interval.
    ranges : dict
        The lower and upper limit of each signal that the user has limited.
    sizes : dict
        For the same limits, the magnitudes against which a violation is judged.
    winches : list of int
        The inputs whose strings are kept taut.
    wound : list of int
        For each of those, the place of its rest length in the state, or -1.
    passive, rest : ndarray
        u0, and x0 at rest, with the slack of those strings taken up.
    """

    inputs: np.ndarray
    changes: np.ndarray
    ranges: dict[str, tuple[float, float]]
    sizes: dict[str, tuple[float, ...]]
    winches: list[int]
    wound: list[int]
    passive: np.ndarray
    rest: np.ndarray

    @property
    def has_rates(self) -> bool:
        return bool(np.isfinite(self.changes).any())


def check_limits(model: Model, dt: float, bounds: Any, rates: Any, limits: Any) -> Limits:
    """Read the user's `bounds`, `rates` and `limits`."""
    structure, equations = model.structure, internals(model).equations
    members, inputs = list(equations.options.actuated), np.array(input_bounds(model, bounds))
    taut = _JUST_TAUT * member_lengths(structure)[members]
    is_winch = np.r_[np.zeros(len(structure.bars), bool), structure.strings.tension_only][members]
    is_winch &= model.control != "force_density"
    passive, rest = model.u0.copy(), model.x0.copy()
    if model.control == "rest_length":
        # A string whose bounds leave it slack as drawn keeps its own law.
        is_winch &= inputs[0] <= taut / _JUST_TAUT**2
        passive = np.where(is_winch, np.minimum(passive, taut), passive)
    winches = np.flatnonzero(is_winch).tolist()
    places = {name: k for k, name in enumerate(model.state_names)}
    wound = [places.get(f"{model.input_names[k]}_rest_length", -1) for k in winches]
    for k, place in zip(winches, wound, strict=True):
        if place >= 0:
            rest[place] = min(rest[place], taut[k])
    equations.split(rest)[1][:] = 0

    unlimited = limits is None or (isinstance(limits, Mapping) and not limits)
    given = {} if unlimited else named_signals(model, limits, "limits")
    ranges = {name: _range(name, pair) for name, pair in given.items()}
    changes = np.outer([-dt, dt], _rates(model, rates))
    return Limits(inputs, changes, ranges, _sizes(model, ranges), winches, wound, passive, rest)


def refuse_oversized(model: Model, count: int) -> None:
    """Refuse a plan whose dense Jacobians, with their working copies, would not fit in memory."""
    needed, available = 160 * count * (len(model.x0) + len(model.u0)) ** 2, available_memory()
    if needed > available:
        raise ControlError(
            f"a plan of {count:,} intervals and {len(model.x0):,} states needs about "
            f"{needed / 1e9:,.0f} GB of memory, and {available / 1e9:,.0f} GB can be had; "
            "plan fewer intervals, or on a smaller model"
        )


def typical_values(model: Model) -> dict[str, float]:
    """For each kind of signal, a change that is small but not negligible in this structure."""
    structure, scales = model.structure, internals(model).equations.scales
    motion = TYPICAL_MOTION * scales.length
    stiffness, lengths = member_column(structure, "stiffness"), member_lengths(structure)
    tensions = (stiffness * (lengths - member_column(structure, "rest_length")))[
        len(structure.bars) :
    ]
    weight = scales.node_mass * np.linalg.norm(structure.gravity)
    force = max(tensions.max(initial=0), weight) or scales.node_mass * scales.frequency**2 * motion
    acceleration = force / scales.mass
    return dict.fromkeys(_FROM_AN_ORIGIN, motion) | {
        "velocity": np.sqrt(acceleration * motion),
        "acceleration": acceleration,
        "tension": force,
        "reaction": force,
    }


def _sizes(model: Model, ranges: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, ...]]:
    """A limit's own magnitude. For a position or length, its distance from the start if less."""
    if not ranges:
        return {}
    drawn = model.output(ranges)(0, model.x0, model.u0, model.p0).full().ravel()
    typical, sizes = typical_values(model), {}
    for (name, pair), start in zip(ranges.items(), drawn, strict=True):
        kind = internals(model).signals.outputs.locate(name)[0]
        spans = np.abs(np.array(pair) - [[0], [start if kind in _FROM_AN_ORIGIN else 0]])
        least = np.where(spans > 1e-7 * typical[kind], spans, np.inf).min(axis=0)
        unknown = typical[kind] if np.isinf(pair).all() else np.inf
        sizes[name] = tuple(
            np.where(np.isfinite(pair), np.nan_to_num(least, posinf=typical[kind]), unknown)
        )
    return sizes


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
