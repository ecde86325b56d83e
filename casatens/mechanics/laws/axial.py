"""The force along an elastic member: its spring, its damper and its winch."""

from __future__ import annotations

import casadi as ca

from ..element import TINY, Element, Expr, Terms

# Added to the gap of a limit, so that a value exactly on it counts as within and keeps its
# derivative.
_ON_THE_LIMIT = 1e-14

# In N/m. Optimizers overstep a bound of 0 by less than this, and must not meet a kink there.
_NO_FORCE_DENSITY = 1e-7


def axial(
    e: Element,
    length: Expr,
    rate: Expr,
    *,
    control: str | None,
    tension_only: bool,
    squared: Expr = None,
) -> Terms:
    """The tension K (l - l0) + c (l' - l0'), where l0' is 0 unless l0 is a state.

    The elastic energy of an actuated member stays out of the potential: all its force does work.
    `squared` is l², if it is known without a root; it makes the switch smooth where l passes 0.
    """
    if control == "force_density":
        return _force_density(e, length, rate, tension_only)
    speed = None
    rest_length = e["rest_length"] if control is None else e.input
    if e.w.numel():
        rest_length, speed = e.w, _winch_speed(e, control)
        rate, squared = rate - speed, None
    stretch, stiffness, damper = length - rest_length, e["stiffness"], e["damping"] * rate
    if tension_only:
        gap = stretch if squared is None else (squared - rest_length**2) * e["per_length"]
        taut = e.switch(gap * e["per_length"], "slack")
        stiffness = taut * stiffness
    tension = spring = stiffness * stretch
    if not damper.is_zero():
        tension = spring + damper
        if tension_only:  # a damped string never pushes
            pulls = e.switch(taut * tension * e["per_force"] + (1 - taut), "push")
            tension = taut * pulls * tension
    passive = control is None
    return Terms(
        potential=stiffness / 2 * stretch**2 if passive else 0,
        displacement=length,
        effort=spring - tension if passive else -tension,
        state_rate=speed,
        tension=tension,
        length=length,
        rest_length=rest_length,
    )


def _winch_speed(e: Element, control: str | None) -> Expr:
    """l0' = u, or (u - l0) / response_time, clipped to ±max_speed."""
    wanted = e.input if control == "winch_speed" else (e.input - e.w) / e["response_time"]
    if "max_speed" not in e:
        return wanted
    most = e["max_speed"]
    below, above = (e.switch(1 + _ON_THE_LIMIT - s * wanted / most, "speed") for s in (1, -1))
    return below * above * wanted + (above - below) * most


def _force_density(e: Element, length: Expr, rate: Expr, tension_only: bool) -> Terms:
    """The tension σ l + c l', which in a string is never below 0."""
    tension = e.input * length + e["damping"] * rate
    if tension_only and "damping" in e:
        tension *= e.switch(tension * e["per_force"] + TINY, "push")
    elif tension_only:  # only the input can change the sign, so there is nothing to locate
        tension *= e.freeze(e.input > -_NO_FORCE_DENSITY)
    compliance = ca.if_else(e["stiffness"] > 0, 1 / (e["stiffness"] + TINY), 0)
    return Terms(
        displacement=length,
        effort=-tension,
        tension=tension,
        length=length,
        rest_length=length * (1 - e.input * compliance),  # that of a winch with the same force
    )
