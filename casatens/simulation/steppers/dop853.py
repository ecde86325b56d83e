"""DOP853: Dormand and Prince's explicit Runge-Kutta method of order 8."""

from __future__ import annotations

import casadi as ca
import numpy as np

from casatens.runtime.graph_control import scalar

from ..system.closed_loop import System
from .base import Method, Start, Stepper, Trial, mean_square, tableau, tolerances

_STAGES = 12  # then comes the rate at the step's end, and three stages for the interpolant

# A state that has died away, such as the shear of a foot in the air, is too small for the error
# estimate to see. Over 5 time constants the interpolant still does not magnify it; over 8 it does
# so 600 times.
_REACH = 5.0


def _build(system: System) -> Stepper:
    method = tableau("DOP853")

    def extend(s: Start, stages: list[ca.MX], count: int) -> list[ca.MX]:
        rows = [np.array(row) for row in method["A"][len(stages) : count]]
        times = s.t + s.h * ca.DM(method["c"][len(stages) : count])
        used = [np.flatnonzero(row) for row in rows]
        # One product scales every row: an interpreted graph pays for each node, not each number.
        scaled = s.h * ca.DM(np.concatenate([row[row != 0] for row in rows]))
        weights = ca.vertsplit(scaled, np.cumsum([0, *map(len, used)]).tolist())
        for t, columns, row in zip(ca.vertsplit(times), used, weights, strict=True):
            y = ca.mac(ca.hcat([stages[i] for i in columns]), row, s.y)
            stages.append(system.rates(t, y, s.held, s.data))
        return stages

    def step(s: Start) -> Trial:
        stages = ca.hcat(extend(s, [s.f], _STAGES))
        weights = ca.DM([method["A"][_STAGES], method["error5"], method["error3"]]).T
        change, *estimates = ca.horzsplit(stages @ (s.h * weights))
        y1 = s.y + change
        allowed = tolerances(system, y1, s.settings)
        error = scalar(_blend, *(mean_square(estimate / allowed) for estimate in estimates))
        return Trial(y1, error, stages)

    def interpolant(s: Start, trial: Trial, f1: ca.MX) -> ca.MX:
        stages = extend(s, [*ca.horzsplit(trial.stages), f1], len(method["A"]))
        change, h = trial.y1 - s.y, s.h
        hermite = [h * s.f - change, 2 * change - h * (s.f + f1)]
        return ca.horzcat(*hermite, ca.hcat(stages) @ (h * ca.DM(method["dense"]).T))

    return Stepper(step, interpolant, order=8)


def _blend(fifth: ca.SX, third: ca.SX) -> ca.SX:
    """Hairer's estimate of order 8, from the squares of the embedded ones of orders 5 and 3."""
    return fifth / ca.sqrt(fifth + 0.01 * third + 1e-300)


DOP853 = Method(_build, reach=_REACH)
