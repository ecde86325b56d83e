"""Find where in a step a string first goes slack or taut.

A step is taken with every flag frozen, so it is smooth and keeps its order. It is then cut at the
first point where a margin falls below -hysteresis.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from casatens.mechanics.element import Expr
from casatens.runtime.graph_control import Scope, scalar

from ..state import read_settings
from ..steppers.base import basis
from ..system.closed_loop import System
from ..system.projection import largest

FIT_NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2  # where polynomials are fitted to margins
FIT = np.linalg.inv(np.vander(2 * FIT_NODES - 1, increasing=True).T)  # values -> `_powers`
GRID = 32  # the count of points at which those are searched for a crossing
BISECTIONS = 28

_GRID = np.arange(1, GRID + 1) / GRID


def may_cross(system: System, s: Scope, watch1: ca.MX) -> ca.MX:
    """1 if a margin may have crossed within the step.

    The cubic through a margin's ends lies above its lowest Bézier point. A long step in free
    flight can bend further, by the square of its sag.
    """
    (start, start_rate), (end, end_rate) = ca.horzsplit(s["watch"]), ca.horzsplit(watch1)
    third = s["h"] / 3
    lowest = ca.mmin(ca.vertcat(start + third * start_rate, end - third * end_rate, end))
    speed_change = largest((s["y1"] - s["y"])[system.size : 2 * system.size, :])

    def crosses(lowest: ca.SX, speed_change: ca.SX, h: ca.SX, settings: ca.SX) -> ca.SX:
        limits = read_settings(settings)
        sag = h * speed_change / (2 * limits.shortest_string)
        return lowest - sag**2 < -limits.hysteresis

    return scalar(crosses, lowest, speed_change, s["h"], s["settings"])


def first_crossing(system: System, s: Scope) -> ca.MX:
    """The fraction of the step at which to cut it; above 1 if no margin crosses."""
    nodes = ca.DM(FIT_NODES).T
    states = s["interpolant"] @ basis(nodes)
    times = s["t"] + s["h"] * nodes
    margins = system.margins.map(len(FIT_NODES))(times, states, s["held"], s["data"])
    margins += read_settings(s["settings"]).hysteresis
    polynomials = margins @ ca.DM(FIT)
    crossed = ca.sum1(polynomials @ _powers(ca.DM(_GRID).T) < 0)
    upper = scalar(_first_grid_point, crossed)

    # Only the bracket passes through these calls: CasADi would copy the polynomials for each.
    known, margin = ca.SX.sym("known", 2), ca.SX.sym("margin")
    middle = ca.Function("middle", [known], [_powers(known[0] - known[1])])
    halve = ca.Function("halve", [known, margin], [_halve(known, margin)])
    bracket = ca.vertcat(upper, _GRID[0] / 2)
    for _ in range(BISECTIONS):
        bracket = halve(bracket, ca.mmin(polynomials @ middle(bracket)))
    return ca.if_else(upper > 1, upper, bracket[0])


def _powers(theta: Expr) -> Expr:
    """Powers of 2θ - 1, one row each."""
    return ca.vcat([(2 * theta - 1) ** k for k in range(len(FIT_NODES))])


def _first_grid_point(crossed: ca.SX) -> ca.SX:
    return ca.mmin(ca.if_else(crossed.T > 0, ca.DM(_GRID), 2))


def _halve(known: ca.SX, margin: ca.SX) -> ca.SX:
    """`known` is a point past the crossing, and how far before it `margin` was taken."""
    return ca.vertcat(known[0] - known[1] * (margin < 0), known[1] / 2)
