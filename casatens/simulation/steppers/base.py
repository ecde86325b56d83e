"""The contract of a stepper, and what steppers share."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from casatens.runtime.graph_control import Scope, scalar

from ..loop.closed_loop import System
from ..loop.projection import largest, speed_scale
from ..loop.state import read_settings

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


def tolerances(system: System, y: ca.MX, settings: ca.MX, leeway: float = 0) -> ca.MX:
    """The error that one step may make in each entry of y.

    `leeway` admits the velocities of a vibration at the highest frequency, whose amplitude is that
    part of the tolerance of the positions.
    """
    n = system.size
    parts = ca.vertsplit(y, [0, n, 2 * n, 2 * n + 1, y.numel()])
    sizes = ca.vcat([largest(part) for part in parts])
    each = scalar(partial(_tolerances, leeway=leeway), sizes, settings)
    return each[np.repeat(range(4), [part.numel() for part in parts]).tolist()]


def _tolerances(sizes: ca.SX, settings: ca.SX, leeway: float) -> ca.SX:
    """Those of q, v, W and the controller's state, from the largest entry of each."""
    s = read_settings(settings)
    extent, speed, work, state = ca.vertsplit(sizes)
    speed = speed_scale(speed, s) + leeway * s.length * s.frequency
    return s.tol * ca.vertcat(
        s.length + 1e-15 / s.tol * extent,
        speed,
        s.mass * speed * (speed + s.length * s.frequency) + work,
        s.controller_scale + state,
    )


def mean_square(vector: ca.MX) -> ca.MX:
    return ca.dot(vector, vector) / vector.numel()


@cache
def tableau(name: str) -> dict[str, Any]:
    """A method's coefficients. SciPy has those of DOP853, but takes longer to import than a run."""
    return dict(json.loads(Path(__file__).with_name("tableaus.json").read_text())[name])
