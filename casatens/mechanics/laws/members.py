"""The laws of bars, strings and point masses.

A span from node i to node j has vector b = n_j - n_i, length l and centre c. A bar is one span. A
string has one more for each pulley, and its length is their sum. l0 is the rest length.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca

from ..element import TINY, Element, Expr, Terms
from .axial import axial


class _Span:
    """The kinematics of the span from the element's node `start` to the next."""

    def __init__(self, e: Element, start: int, mass: Expr) -> None:
        (q0, q1), (v0, v1) = (ca.horzsplit(x[:, start : start + 2]) for x in (e.q, e.v))
        self.mass = mass
        self.length_squared = ca.sumsqr(q1 - q0)
        self.length = ca.sqrt(self.length_squared + TINY)
        self.length_rate = ca.dot(q1 - q0, v1 - v0) / self.length
        self.relative_speed_squared = ca.sumsqr(v1 - v0)
        self.translation = mass / 2 * ca.sumsqr((v0 + v1) / 2)
        self.weight = -ca.dot(mass / 2 * e.gravity, q0 + q1)


def _inertia(e: Element, length: Expr, radius_scale: Expr = 1) -> Expr:
    """I / l² of a tube about its centre, with I = m/12 (3 r² + 3 r_inner² + l²)."""
    radii = (e["radius"] ** 2 + e["inner_radius"] ** 2) * radius_scale**2
    return e["mass"] / 12 * (3 * radii / length**2 + 1)


def point_mass(e: Element) -> Terms:
    """T = m/2 |n'|²."""
    return Terms(
        kinetic=e["mass"] / 2 * ca.sumsqr(e.v), potential=-ca.dot(e["mass"] * e.gravity, e.q)
    )


def rigid_bar(e: Element) -> Terms:
    """T = m/2 |c'|² + I/(2 l²) |b'|², held by (b·b - l²)/2 = 0.

    With the half, the multiplier is the bar's force density, positive in tension.
    """
    bar = _Span(e, 0, e["mass"])
    return Terms(
        kinetic=bar.translation + _inertia(e, e["length"]) / 2 * bar.relative_speed_squared,
        potential=bar.weight,
        constraint=(bar.length_squared - e["length"] ** 2) / 2,
        tension=e.multipliers * bar.length,
        length=bar.length,
        rest_length=e["length"],
    )


def compressible_bar(e: Element, *, control: str | None, axial_inertia: bool) -> Terms:
    """T = m/2 |c'|² + I(l)/(2 l²) (|b'|² - l'²) + m/24 l'², with radii scaled by (l/l0)^-ν."""
    bar = _Span(e, 0, e["mass"])
    inertia = _inertia(e, bar.length, (bar.length / e["rest_length"]) ** -e["poisson_ratio"])
    axial_mass = e["mass"] / 12 if axial_inertia else 0
    along = axial(e, bar.length, bar.length_rate, control=control, tension_only=False)
    return replace(
        along,
        kinetic=bar.translation
        + inertia / 2 * bar.relative_speed_squared
        + (axial_mass - inertia) / 2 * bar.length_rate**2,
        potential=along.potential + bar.weight,
    )


def string(e: Element, *, control: str | None, tension_only: bool) -> Terms:
    """A string or a spring over any pulleys. Each span has T = m/2 |c'|² + m/24 |b'|²."""
    count = e.q.size2() - 1
    spans = [_Span(e, k, e["mass"] * (e[f"share{k}"] if count > 1 else 1)) for k in range(count)]
    length, rate = sum(s.length for s in spans), sum(s.length_rate for s in spans)
    squared = spans[0].length_squared if count == 1 else None
    along = axial(e, length, rate, control=control, tension_only=tension_only, squared=squared)
    return replace(
        along,
        kinetic=sum(s.translation + s.mass / 24 * s.relative_speed_squared for s in spans),
        potential=along.potential + sum(s.weight for s in spans),
    )
