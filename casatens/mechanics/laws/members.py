"""The laws of bars, strings and point masses.

A member from node i to node j has vector b = n_j - n_i, length l, rest length l0 and centre c.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import casadi as ca

from ..element import Element, Expr, Terms

# Added under the root of a length, in m², so that a string may pass through zero length. It is
# lost in rounding at any physical size, yet its powers in second derivatives do not overflow.
_TINY = 1e-100


class _Member:
    """The kinematics of one member."""

    def __init__(self, e: Element) -> None:
        vector = e.q[:, 1] - e.q[:, 0]
        vector_rate = e.v[:, 1] - e.v[:, 0]
        self.length_squared = ca.sumsqr(vector)
        self.length = ca.sqrt(self.length_squared + _TINY)
        self.length_rate = ca.dot(vector, vector_rate) / self.length
        self.relative_speed_squared = ca.sumsqr(vector_rate)
        self.translation = e["mass"] / 2 * ca.sumsqr((e.v[:, 0] + e.v[:, 1]) / 2)
        self.weight = -ca.dot(e["mass"] / 2 * e.gravity, e.q[:, 0] + e.q[:, 1])


def _inertia(e: Element, length: Expr, radius_scale: Expr = 1) -> Expr:
    """I / l² of a tube about its centre, with I = m/12 (3 r² + 3 r_inner² + l²)."""
    radii = (e["radius"] ** 2 + e["inner_radius"] ** 2) * radius_scale**2
    return e["mass"] / 12 * (3 * radii / length**2 + 1)


def _axial(e: Element, member: _Member, tension_only: bool, control: str | None) -> Terms:
    """The spring and damper along a member: tension K (l - l0) + c l', or σ l + c l'.

    The elastic energy of an actuated member stays out of the potential: all its force does work.
    """
    damper = e["damping"] * member.length_rate
    terms = partial(Terms, displacement=member.length, length=member.length)
    if control == "force_density":
        tension = e.input * member.length + damper
        return terms(effort=-tension, tension=tension)

    rest_length = e.input if control == "rest_length" else e["rest_length"]
    stretch = member.length - rest_length
    stiffness = e["stiffness"]
    if tension_only:
        taut = e.switch((member.length_squared - rest_length**2) * e["per_length_squared"])
        stiffness = taut * stiffness
    tension = spring = stiffness * stretch
    if not damper.is_zero():
        tension = spring + damper
        if tension_only:  # a damped string never pushes
            tension = taut * e.switch(taut * tension * e["per_force"] + (1 - taut)) * tension
    if control == "rest_length":
        return terms(effort=-tension, tension=tension)
    return terms(potential=stiffness / 2 * stretch**2, effort=spring - tension, tension=tension)


def point_mass(e: Element) -> Terms:
    """T = m/2 |n'|²."""
    return Terms(
        kinetic=e["mass"] / 2 * ca.sumsqr(e.v), potential=-ca.dot(e["mass"] * e.gravity, e.q)
    )


def rigid_bar(e: Element) -> Terms:
    """T = m/2 |c'|² + I/(2 l²) |b'|², held by (b·b - l²)/2 = 0.

    With the half, the multiplier is the bar's force density, positive in tension.
    """
    bar = _Member(e)
    return Terms(
        kinetic=bar.translation + _inertia(e, e["length"]) / 2 * bar.relative_speed_squared,
        potential=bar.weight,
        constraint=(bar.length_squared - e["length"] ** 2) / 2,
        tension=e.multiplier * bar.length,
        length=bar.length,
    )


def compressible_bar(e: Element, *, control: str | None, axial_inertia: bool) -> Terms:
    """T = m/2 |c'|² + I(l)/(2 l²) (|b'|² - l'²) + m/24 l'², with radii scaled by (l/l0)^-ν."""
    bar = _Member(e)
    inertia = _inertia(e, bar.length, (bar.length / e["rest_length"]) ** -e["poisson_ratio"])
    axial_mass = e["mass"] / 12 if axial_inertia else 0
    axial = _axial(e, bar, False, control)
    return replace(
        axial,
        kinetic=bar.translation
        + inertia / 2 * bar.relative_speed_squared
        + (axial_mass - inertia) / 2 * bar.length_rate**2,
        potential=axial.potential + bar.weight,
    )


def string(e: Element, *, control: str | None, tension_only: bool) -> Terms:
    """A string or a spring, with T = m/2 |c'|² + m/24 |b'|²."""
    line = _Member(e)
    axial = _axial(e, line, tension_only, control)
    return replace(
        axial,
        kinetic=line.translation + e["mass"] / 24 * line.relative_speed_squared,
        potential=axial.potential + line.weight,
    )
