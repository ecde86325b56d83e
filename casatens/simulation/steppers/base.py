"""The contract of a stepper, and what steppers share."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from casatens.mechanics.equations import Equations
from casatens.runtime.graph_control import scalar

from ..state import read_settings
from ..system.closed_loop import System
from ..system.projection import largest, speed_scale

TERMS = 8  # of the interpolant


class Start(NamedTuple):
    """What a step starts from. All are MX symbols.

    Attributes
    ----------
    t, h : the time, and the length of the step
    y, f : the state of the `System` and its rates
    held, data : what the system's functions take after t and y; constant within the step
    settings : a vector that `read_settings` unpacks
    """

    t: ca.MX
    h: ca.MX
    y: ca.MX
    f: ca.MX
    held: ca.MX
    data: ca.MX
    settings: ca.MX


class Trial(NamedTuple):
    """The outcome of a step, which the loop may reject.

    Attributes
    ----------
    y1 : the state at its end
    error : its estimated error in units of `tolerances`. Above 1, or NaN, rejects the step.
    stages : whatever the stepper's interpolant will need
    """

    y1: ca.MX
    error: ca.MX
    stages: ca.MX


@dataclass(frozen=True)
class Stepper:
    """A method on one system. The loop does all the rest: step sizes, projection and switches.

    Attributes
    ----------
    step : try one step
    interpolant : (start, trial, f1) -> the last `TERMS` - 2 coefficients of `basis`, as columns
        By then `trial.y1` is projected, and f1 is its rate. A stepper without an interpolant is
        stopped at each sample, and must find its own way across switches.
    order : the power of h in the error estimate
    """

    step: Callable[[Start], Trial]
    interpolant: Callable[[Start, Trial, ca.MX], ca.MX] | None
    order: int


def _plainly(call: Callable[[], None]) -> bool:
    call()
    return True


@dataclass(frozen=True)
class Method:
    """An integration method, as `METHODS` lists it.

    Attributes
    ----------
    build : makes its stepper for a system
    compilable : whether a loop with it has a C form
    stride : (equations, length of the run) -> the length in s of every step
        Only for a library that controls its own errors, so that one step is a long call of it.
    guard : runs one call of the loop, and tells whether the call succeeded
    reach : the longest step, in time constants of the state that dies away fastest
    """

    build: Callable[[System], Stepper]
    compilable: bool = True
    stride: Callable[[Equations, float], float] | None = None
    guard: Callable[[Callable[[], None]], bool] = _plainly
    reach: float = math.inf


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
    parts = ca.vertsplit(y, system.ends)
    sizes = ca.vcat([largest(part) for part in parts])
    each = scalar(partial(_tolerances, leeway=leeway), sizes, settings)
    return each[np.repeat(range(5), [part.numel() for part in parts]).tolist()]


def _tolerances(sizes: ca.SX, settings: ca.SX, leeway: float) -> ca.SX:
    """Those of q, v, w, W and the controller's state, from the largest entry of each."""
    s = read_settings(settings)
    extent, speed, own, work, state = ca.vertsplit(sizes)
    speed = speed_scale(speed, s) + leeway * s.length * s.frequency
    return s.tol * ca.vertcat(
        s.length + 1e-15 / s.tol * extent,
        speed,
        s.length + 1e-15 / s.tol * (extent + own),
        s.mass * speed * (speed + s.length * s.frequency) + work,
        s.controller_scale + state,
    )


def mean_square(vector: ca.MX) -> ca.MX:
    return ca.dot(vector, vector) / vector.numel()


@cache
def tableau(name: str) -> dict[str, Any]:
    """A method's coefficients. SciPy has those of DOP853, but takes longer to import than a run."""
    return dict(json.loads(Path(__file__).with_name("tableaus.json").read_text())[name])
