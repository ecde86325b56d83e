"""Lagrange's equations for one element: a member, a mass, a load or a support.

A kind of element is a *law*: a function that reads an `Element` and returns its `Terms`. It states
energies, never forces or matrices; `derive` differentiates those. A `Piece` applies one law to many
elements at once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

Expr = Any  # casadi.SX, MX or DM


class Element:
    """The symbols that a law is written in.

    Attributes
    ----------
    t : time
    q, v : (3, nodes) positions and velocities of the element's nodes
    gravity : (3,), sparse
    input : the control input, if the element is actuated
    multiplier : the Lagrange multiplier, if the element is a constraint
    """

    def __init__(self, piece: Piece, gravity_axes: list[int]) -> None:
        self.t = ca.SX.sym("t")
        self.q = ca.SX.sym("q", 3, piece.nodes.shape[1])
        self.v = ca.SX.sym("v", 3, piece.nodes.shape[1])
        self.gravity = ca.SX.sym("gravity", ca.Sparsity(3, 1, [0, len(gravity_axes)], gravity_axes))
        self.input = ca.SX.sym("input")
        self.multiplier = ca.SX.sym("multiplier")
        self.properties = ca.SX.sym("properties", len(piece.properties))
        self._names = list(piece.properties)
        self.mode = ca.SX(0, 1)
        self.current_mode = ca.SX(0, 1)
        self.margins = ca.SX(0, 1)
        self.flags: list[int] = []  # the entries of the mode that are switches

    def __getitem__(self, name: str) -> Expr:
        """A property. One that the piece leaves out is exactly 0, so its terms cost nothing."""
        return self.properties[self._names.index(name)] if name in self._names else ca.SX(0)

    def freeze(self, value: Expr) -> Expr:
        """Make a piecewise constant `value` part of the mode, which a stepper holds for a step."""
        frozen = ca.SX.sym("mode", value.numel())
        value = ca.substitute(value, self.mode, self.current_mode)
        self.mode = ca.vertcat(self.mode, frozen)
        self.current_mode = ca.vertcat(self.current_mode, value)
        return frozen

    def switch(self, gap: Expr) -> Expr:
        """A frozen flag, 1 where the unitless `gap` is positive. Steppers locate its changes."""
        self.flags.append(self.mode.numel())
        flag = self.freeze(gap > 0)
        self.margins = ca.vertcat(self.margins, (flag - 0.5) * gap)
        return flag


@dataclass(frozen=True)
class Terms:
    """What one element adds to the Lagrangian and to the virtual work.

    `effort` is a force with no potential, whose virtual work is `effort · δ(displacement)`.
    `constraint` is held at 0. `tension` and `length` are what a member reports.
    """

    kinetic: Expr = 0
    potential: Expr = 0
    displacement: Expr = 0
    effort: Expr = 0
    constraint: Expr = 0
    tension: Expr = 0
    length: Expr = 0


@dataclass(frozen=True)
class Piece:
    """Elements that follow one law. Each array has one entry per element.

    `members` counts through the bars and then the strings; `inputs` indexes `u`; `rows` indexes
    the constraints, and elements that share a row are summed. `names` lets a property be named as
    a parameter.
    """

    law: Callable[[Element], Terms]
    nodes: np.ndarray
    properties: Mapping[str, np.ndarray] = field(default_factory=dict)
    members: np.ndarray | None = None
    inputs: np.ndarray | None = None
    rows: np.ndarray | None = None
    names: tuple[str, ...] = ()


# What the rows and columns of each quantity count, which tells the assembly where to add it.
AXES = {
    "energy": ("total", "total"),
    "energy_size": ("total", "total"),
    "power": ("total", "total"),
    "force": ("coordinate", "total"),
    "energy_gradient": ("coordinate", "total"),
    "mass": ("coordinate", "coordinate"),
    "stiffness": ("coordinate", "coordinate"),
    "damping": ("coordinate", "coordinate"),
    "constraint": ("row", "total"),
    "constraint_rate": ("row", "total"),
    "constraint_bias": ("row", "total"),
    "jacobian": ("row", "coordinate"),
    "tension": ("member", "total"),
    "length": ("member", "total"),
    "mode": ("mode", "total"),
    "margin": ("switch", "total"),
}


def derive(element: Element, terms: Terms) -> dict[str, Expr]:
    """Differentiate an element's terms into each quantity of `AXES`.

    With T kinetic, V potential, R the constraint and Q the force that has no potential,

        M a + Jᵀλ = f,    M = ∂²T/∂v²,    f = Q - ∂V/∂q + ∂T/∂q - (∂²T/∂v∂q) v
        J a + γ = 0,      J = ∂R/∂q,      γ = (∂(J v)/∂q) v

    `stiffness` and `damping` are the derivatives of Jᵀλ - f in q and v. `energy_size` bounds the
    rounding error of computing the energy, in units of the machine epsilon.
    """
    q, v = ca.vec(element.q), ca.vec(element.v)
    kinetic, potential = ca.SX(terms.kinetic), ca.SX(terms.potential)
    displacement, effort = ca.SX(terms.displacement), ca.SX(terms.effort)
    constraint = ca.SX(terms.constraint)

    def rate(value: Expr) -> Expr:
        return ca.jtimes(value, q, v)

    momentum = ca.gradient(kinetic, v)
    # One reverse sweep gives Q - ∂V/∂q + ∂T/∂q, so a spring and its damper share their direction.
    work = ca.jtimes(ca.vertcat(kinetic - potential, displacement), q, ca.vertcat(1, effort), True)
    force = work - rate(momentum)
    jacobian = ca.jacobian(constraint, q)
    unbalanced = jacobian.T * element.multiplier - force
    elastic = ca.substitute(ca.SX(terms.tension), element.multiplier, 0)
    return {
        "energy": kinetic + potential,
        "energy_size": kinetic + ca.fabs(potential) + ca.fabs(elastic * terms.length),
        "power": ca.dot(effort, rate(displacement)),
        "force": force,
        "energy_gradient": ca.gradient(kinetic + potential, q),
        "mass": ca.jacobian(momentum, v),
        "stiffness": ca.jacobian(unbalanced, q),
        "damping": ca.jacobian(unbalanced, v),
        "constraint": constraint,
        "constraint_rate": rate(constraint),
        "constraint_bias": rate(rate(constraint)),
        "jacobian": jacobian,
        "tension": ca.SX(terms.tension),
        "length": ca.SX(terms.length),
        "mode": element.current_mode,
        "margin": element.margins,
    }
