"""What statics derives from each element's law, beside the quantities of the equations of motion.

A switch is *one-sided* if the positions decide it, as with a string that goes slack or a node that
touches the ground. It is *tied* if its gap is 0 but for rounding.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import casadi as ca
import numpy as np

from ..mechanics.element import TINY, Expr
from ..mechanics.quantities import Derived, Quantity

EPS = float(np.finfo(float).eps)

# These kinds of switch are decided by speeds and forces, and are on in a structure at rest.
RATE_SWITCHES = ("push", "lift", "stick", "speed")

_TIE = 2e-11  # gaps are unitless, so this is a strain


def _switches(d: Derived) -> Iterator[tuple[int, str, Expr]]:
    """Each switch's place in the element's mode, its kind and its gap."""
    for k, (place, kind) in enumerate(d.e.flags.items()):
        yield place, kind, 2 * ca.substitute(d.e.margins[k], d.e.mode[place], ca.SX(1))


def _tied_mode(d: Derived, taut: bool) -> Expr:
    """The mode that the state implies, with tied one-sided switches all on or all off."""
    mode, tie = ca.SX(d.e.current_mode), ca.SX(_TIE)
    for place, kind, gap in _switches(d):
        if kind not in RATE_SWITCHES:
            tie += 16 * EPS * ca.norm_1(ca.gradient(gap, d.q)) * ca.norm_inf(d.q)
        passed = gap + tie if taut or kind in RATE_SWITCHES else gap - tie
        mode[place] = ca.substitute(passed > 0, d.e.mode, mode)
    return mode


def _one_sided(d: Derived) -> list[Expr]:
    """For each switch the unit direction of its gap, and the force and stiffness that it adds.

    Both act against that direction, and are those of the switch's on side, continued past 0.
    """
    on = ca.SX(d.e.current_mode)
    for place in d.e.flags:
        on[place] = 1

    def resting(value: Expr, mode: Expr) -> Expr:
        value = ca.substitute(value, d.e.mode, mode)
        return ca.substitute(value, d.v, ca.SX.zeros(d.v.shape))

    count = len(d.e.flags)
    directions, forces, stiffnesses = ca.SX(count, d.q.numel()), ca.SX(count, 1), ca.SX(count, 1)
    for k, (place, kind, gap) in enumerate(_switches(d)):
        if kind not in RATE_SWITCHES:
            off = ca.SX(on)
            off[place] = 0
            slope = ca.gradient(resting(gap, on), d.q)
            unit = slope / ca.sqrt(ca.sumsqr(slope) + TINY)
            added = resting(d.force, off) - resting(d.force, on)
            directions[k, :], forces[k] = unit.T, ca.dot(unit, added)
            stiffnesses[k] = ca.dot(unit, d.along(added, d.q, unit))
    return [directions, forces, stiffnesses]


def _is_member(d: Derived) -> bool:
    return not d.length.is_zero()


def _carried(d: Derived) -> Expr:
    """The size of an element's forces on each coordinate.

    A member or a constraint counts in full even where it pulls across a node's free direction.
    """
    forces = d.force, d.jacobian.T @ d.e.multipliers
    if not (_is_member(d) or d.constraint.numel()):
        return ca.fabs(d.force)
    sizes = sum(ca.sqrt(ca.sum1(ca.reshape(force, 3, -1) ** 2)) for force in forces)
    return ca.vec(ca.repmat(sizes, 3, 1))


def _sensitivity(d: Derived) -> Expr:
    """The most that a shift of every coordinate by 1 changes a force, but for that of a member."""
    return 0 * d.q if _is_member(d) else ca.sum2(ca.fabs(ca.jacobian(d.unbalanced, d.q)))


def _field_energy(d: Derived) -> Expr:
    """The potential of a smooth law that is no member, unless its force is constant."""
    own = not (_is_member(d) or d.e.flags) and ca.depends_on(ca.gradient(d.potential, d.q), d.q)
    return d.potential if own else ca.SX(1, 1)


def _constraint_stiffness(d: Derived) -> Expr:
    return ca.jacobian(d.jacobian.T @ d.e.multipliers, d.q)


def _geometric_stiffness(d: Derived) -> Expr:
    """That of a member which keeps its force density, or of a constraint its multiplier."""
    if not _is_member(d):
        return _constraint_stiffness(d)
    return d.tension / d.length * ca.jacobian(d.length * d.stretching.T, d.q)


def _curvature(d: Derived) -> Expr:
    """The second derivative of the constraints along v, at a frozen time."""
    return d.along(d.along(d.constraint, d.q, d.v), d.q, d.v)


def _rate_by(columns: str, symbols: Callable[[Derived], Expr]) -> Quantity:
    return Quantity("state", columns, lambda d: ca.jacobian(d.state_rate, symbols(d)))


TAUT_MODE = Quantity("mode", "total", partial(_tied_mode, taut=True))
SLACK_MODE = Quantity("mode", "total", partial(_tied_mode, taut=False))
ONE_SIDED = (
    Quantity("switch", "coordinate", lambda d: _one_sided(d)[0]),
    Quantity("switch", "total", lambda d: _one_sided(d)[1]),
    Quantity("switch", "total", lambda d: _one_sided(d)[2]),
)
CARRIED = Quantity("coordinate", "total", _carried)
FIELD_ENERGY = Quantity("total", "total", _field_energy)
SENSITIVITY = Quantity("coordinate", "total", _sensitivity)
# K a, for any motion a given as the accelerations. It subtracts the ends of each member first, and
# so keeps the low modes of a stiff or slender structure, which the assembled K loses in rounding.
STIFFNESS_ALONG = Quantity("coordinate", "total", lambda d: d.along(d.unbalanced, d.q, d.e.a[:]))
CURVATURE = Quantity("row", "total", _curvature)
CONSTRAINT_STIFFNESS = Quantity("coordinate", "coordinate", _constraint_stiffness)
GEOMETRIC_STIFFNESS = Quantity("coordinate", "coordinate", _geometric_stiffness)

# The derivatives of w' in q, v, w and u; then those of Jᵀλ - f and of the energy in w.
STATE_RATES = (
    _rate_by("coordinate", lambda d: d.q),
    _rate_by("coordinate", lambda d: d.v),
    _rate_by("state", lambda d: d.e.w),
    _rate_by("input", lambda d: d.e.input),
)
STATE_STIFFNESS = Quantity("coordinate", "state", lambda d: ca.jacobian(d.unbalanced, d.e.w))
STATE_FORCE = Quantity("state", "total", lambda d: ca.jacobian(d.potential, d.e.w).T)
