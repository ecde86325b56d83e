"""The contract of a stepper, and what steppers share."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca

from ..mechanics.element import Expr
from .flow import Scope
from .projection import largest, speed_scale
from .records import read_settings
from .system import System

TERMS = 8  # of the interpolant


@dataclass(frozen=True)
class Stepper:
    """One integration method. The loop does all the rest: step sizes, projection and switches.

    Attributes
    ----------
    step : scope -> {"y1", "error", "stages"}
        Try a step from "t" to "t" + "h". It may read "y", its rates "f", and "held", "data" and
        "settings". An error above 1, or NaN, rejects the step.
    interpolant : scope -> the last `TERMS` - 2 coefficients of `basis`, as columns
        It may also read "stages", and "y1" and "f1" after projection. A stepper without one is
        stopped at each sample, and must find its own way across slack switches.
    order : the power of h in the error estimate
    """

    step: Callable[[Scope], Scope]
    interpolant: Callable[[Scope], ca.MX] | None
    order: int


def basis(theta: Any) -> Any:
    """1, θ, θ(1-θ), θ²(1-θ), θ²(1-θ)², ...: the first two terms join the ends of a step."""
    terms = [1 + 0 * theta]
    for k in range(TERMS - 1):
        terms.append(terms[-1] * (1 - theta if k % 2 else theta))
    return ca.vertcat(*terms)


def tolerances(system: System, y: Expr, settings: Expr) -> Expr:
    """The error that one step may make in each entry of y."""
    s, n = read_settings(settings), system.size
    q, v, work, state = ca.vertsplit(y, [0, n, 2 * n, 2 * n + 1, y.numel()])
    speed = speed_scale(v, s)
    scales = [
        ca.repmat(s.length + 1e-15 / s.tol * largest(q), n),
        ca.repmat(speed, n),
        s.mass * speed * (speed + s.length * s.frequency) + ca.fabs(work),
        ca.repmat(s.controller_scale + largest(state), state.numel()),
    ]
    return s.tol * ca.vertcat(*scales)


def error_norm(system: System, errors: Callable[[Expr], Expr], columns: int) -> ca.Function:
    """(y, estimates, settings) -> `errors` of the root mean square of each scaled estimate."""
    estimates = system.equations.sym.sym("estimates", system.y.numel(), columns)
    weights = 1 / tolerances(system, system.y, system.settings)
    squares = [ca.sumsqr(column * weights) / weights.numel() for column in ca.horzsplit(estimates)]
    return ca.Function("error", [system.y, estimates, system.settings], [errors(ca.vcat(squares))])


@cache
def tableau(name: str) -> dict[str, Any]:
    """A method's coefficients. SciPy has those of DOP853, but takes longer to import than a run."""
    return dict(json.loads(Path(__file__).with_name("tableaus.json").read_text())[name])
