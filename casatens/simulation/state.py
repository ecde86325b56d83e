"""The small vectors of named numbers that Python and the stepping loop share."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca


class Settings(NamedTuple):
    """What Python tells the loop. None of it is built in, so one kernel serves every run."""

    sample: Any  # the time to report on
    stop: Any  # the next time that no step may cross
    budget: Any  # the count of attempts at which the loop hands back
    tol: Any
    threshold: Any  # of the projection
    hold_constraints: Any  # 1 or 0
    hold_energy: Any  # 1 or 0
    energy: Any  # E(0)
    start: Any  # the first time
    dt: Any  # the sample time of feedback inside the loop
    resolution: Any  # times this close are one
    max_step: Any
    length: Any  # length, mass and frequency are the structure's scales
    mass: Any
    frequency: Any
    shortest_string: Any
    extent: Any  # sets the rounding error: the largest coordinate, more in a slender truss
    hysteresis: Any  # how far a switch's margin must go below 0 to count
    controller_scale: Any  # a size for the controller's state


class Clock(NamedTuple):
    """Where the loop stands."""

    t: Any
    h: Any  # the length proposed for the next step
    last_t: Any = 0.0  # the start and the length of the step that the interpolant covers
    last_h: Any = 1.0
    stale: Any = 1.0  # 1 if the mode must be renewed before the next step
    attempts: Any = 0.0
    steps: Any = 0.0
    switches: Any = 0.0
    projections: Any = 0.0


def read_settings(vector: Any) -> Settings:
    return Settings(*ca.vertsplit(vector))


def read_clock(vector: Any) -> Clock:
    return Clock(*ca.vertsplit(vector))
