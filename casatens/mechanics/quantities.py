"""Lagrange's equations for one element, and all else that follows from its terms.

With T the kinetic and V the potential energy, R the constraints, Q the force that has no potential
and d the acceleration of moving supports, the free accelerations a and the multipliers λ solve

    M a + Jᵀλ = f,    M = ∂²T/∂v²,    f = Q - ∂V/∂q + ∂T/∂q - (∂²T/∂v∂q) v - M d
    J a + γ = 0,      J = ∂R/∂q,      γ = R'' at a = 0
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from .element import TINY, Element, Expr, Terms


class Derived:
    """One element's terms, and the derivatives that several quantities share."""

    def __init__(self, element: Element, terms: Terms, support: bool) -> None:
        self.e, self.terms, self.support = element, terms, support
        self.q, self.v = ca.vec(element.q), ca.vec(element.v)
        self.kinetic, self.potential = ca.SX(terms.kinetic), ca.SX(terms.potential)
        self.displacement = ca.vec(ca.SX(terms.displacement))
        self.effort = ca.vec(ca.SX(terms.effort))
        self.tension, self.length = ca.SX(terms.tension), ca.SX(terms.length)
        self.constraint = _column(terms.constraint, element.multipliers.numel())
        self.state_rate = _column(terms.state_rate, element.w.numel())
        self.motion = _column(terms.motion, self.q.numel())
        self.contact = _column(terms.contact, self.q.numel())

    def along(self, value: Expr, symbols: Expr, direction: Expr) -> Expr:
        """The derivative of `value` as `symbols` change in a `direction`."""
        if not (value.nnz() and ca.depends_on(value, symbols)):
            return ca.SX(*value.shape)
        return ca.jtimes(value, symbols, ca.SX(direction))

    def drift(self, value: Expr) -> Expr:
        """The rate of `value` through the time and the element's states alone."""
        return self.along(value, ca.vertcat(self.e.t, self.e.w), ca.vertcat(1, self.state_rate))

    def rate(self, value: Expr) -> Expr:
        """The rate of `value` where the free coordinates do not accelerate."""
        rate = self.along(value, self.q, self.v) + self.drift(value)
        return (
            rate + self.along(value, self.v, ca.vec(self.e.drive)) if self.e.drive.nnz() else rate
        )

    def translation(self, axis: int) -> np.ndarray:
        """The motion of all the element's nodes by 1 along an axis."""
        return np.tile(np.eye(3)[axis], self.e.q.size2())

    @cached_property
    def momentum(self) -> Expr:
        return ca.gradient(self.kinetic, self.v)

    @cached_property
    def mass(self) -> Expr:
        return ca.jacobian(self.momentum, self.v)

    @cached_property
    def force(self) -> Expr:
        # One reverse sweep gives Q - ∂V/∂q + ∂T/∂q, so a spring and its damper share a direction.
        values = ca.vertcat(self.kinetic - self.potential, self.displacement)
        work = ca.jtimes(values, self.q, ca.vertcat(1, self.effort), True)
        return work - self.rate(self.momentum)

    @cached_property
    def jacobian(self) -> Expr:
        return ca.jacobian(self.constraint, self.q)

    @cached_property
    def unbalanced(self) -> Expr:
        """Jᵀλ - f."""
        return self.jacobian.T @ self.e.multipliers - self.force

    @cached_property
    def imbalance(self) -> Expr:
        """M a + Jᵀλ - f: the force that the rest of the structure exerts on this element."""
        return self.mass @ ca.vec(self.e.a) + self.unbalanced

    @cached_property
    def stretching(self) -> Expr:
        return ca.jacobian(self.length, self.q)


@dataclass(frozen=True)
class Quantity:
    """Something that each element has a share of, and what its rows and its columns count.

    The axes are "total" (one sum), "coordinate" (the free ones), "anchor" (the fixed ones), "place"
    (all coordinates), "axis" (x, y, z), "row", "member", "state", "input", "mode" and "switch".
    `formula` gives one element's share, with an entry for each of its own along each axis.
    """

    rows: str
    columns: str
    formula: Callable[[Derived], Expr]


def _column(value: Expr, size: int) -> Expr:
    return ca.SX(size, 1) if value is None else ca.vec(ca.SX(value))


def _energy_size(d: Derived) -> Expr:
    """A bound on the rounding error of the energy, in units of the machine epsilon."""
    elastic = ca.substitute(d.tension, d.e.multipliers, ca.SX.zeros(d.e.multipliers.shape))
    return d.kinetic + ca.fabs(d.potential) + ca.fabs(elastic * d.length)


def _power(d: Derived) -> Expr:
    """The rate at which the element adds energy, but for what it takes through its supports."""
    return ca.dot(d.effort, d.along(d.displacement, d.q, d.v)) + d.drift(d.potential)


def _axial_stiffness(d: Derived) -> Expr:
    """The change of a member's tension with its length."""
    return d.along(d.tension, d.q, d.stretching.T) / (ca.sumsqr(d.stretching) + TINY)


def _base_inertia(d: Derived) -> Expr:
    """The forces that accelerate the whole structure by 1 m/s² along each axis."""
    return d.mass @ ca.sparsify(ca.DM(np.column_stack([d.translation(k) for k in range(3)])))


def _vector(rows: str, formula: Callable[[Derived], Expr]) -> Quantity:
    return Quantity(rows, "total", formula)


QUANTITIES = {
    "energy": _vector("total", lambda d: d.kinetic + d.potential),
    "energy_size": _vector("total", _energy_size),
    "energy_gradient": _vector("coordinate", lambda d: ca.gradient(d.kinetic + d.potential, d.q)),
    "momentum": _vector("coordinate", lambda d: d.momentum),
    "power": _vector("total", _power),
    # The equations of motion, and their derivatives at rest.
    "mass": Quantity("coordinate", "coordinate", lambda d: d.mass),
    "force": _vector("coordinate", lambda d: d.force),
    "state_rate": _vector("state", lambda d: d.state_rate),
    "stiffness": Quantity("coordinate", "coordinate", lambda d: ca.jacobian(d.unbalanced, d.q)),
    "damping": Quantity("coordinate", "coordinate", lambda d: ca.jacobian(d.unbalanced, d.v)),
    "base_inertia": Quantity("place", "axis", _base_inertia),
    "constraint": _vector("row", lambda d: d.constraint),
    "constraint_rate": _vector("row", lambda d: d.rate(d.constraint)),
    "constraint_bias": _vector("row", lambda d: d.rate(d.rate(d.constraint))),
    "constraint_power": _vector("total", lambda d: ca.dot(d.e.multipliers, d.drift(d.constraint))),
    "jacobian": Quantity("row", "coordinate", lambda d: d.jacobian),
    # Supports and contacts.
    "anchor_shift": _vector("anchor", lambda d: d.motion),
    "anchor_velocity": _vector("anchor", lambda d: d.drift(d.motion)),
    "anchor_acceleration": _vector("anchor", lambda d: d.drift(d.drift(d.motion))),
    "anchor_force": _vector("anchor", lambda d: d.imbalance),
    "support_force": _vector("place", lambda d: -d.imbalance if d.support else 0 * d.q),
    "contact_force": _vector("place", lambda d: d.contact),
    # Members.
    "tension": _vector("member", lambda d: d.tension),
    "length": _vector("member", lambda d: d.length),
    "rest_length": _vector("member", lambda d: ca.SX(d.terms.rest_length)),
    "stretching": Quantity("member", "coordinate", lambda d: d.stretching),
    "axial_stiffness": _vector("member", _axial_stiffness),
    # The mode that the state implies; and for each switch, a number that is positive while its
    # frozen flag is right.
    "mode": _vector("mode", lambda d: d.e.current_mode),
    "margin": _vector("switch", lambda d: d.e.margins),
}


def quantity(name: str | Quantity) -> Quantity:
    return QUANTITIES[name] if isinstance(name, str) else name
