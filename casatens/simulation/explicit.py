"""DOP853: Dormand and Prince's explicit Runge-Kutta method of order 8."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..mechanics.element import Expr
from .flow import Scope
from .stepper import Stepper, error_norm, tableau
from .system import System

_STAGES = 12  # then comes the rate at the step's end, and three stages for the interpolant


def explicit(system: System) -> Stepper:
    method = tableau("DOP853")
    norm = error_norm(system, _blend, 2)

    def extend(s: Scope, stages: list[ca.MX], count: int) -> list[ca.MX]:
        for i in range(len(stages), count):
            y = s["y"] + s["h"] * _combine(stages, method["A"][i])
            t = s["t"] + method["c"][i] * s["h"]
            stages.append(system.rates(t, y, s["held"], s["data"]))
        return stages

    def step(s: Scope) -> Scope:
        stages = extend(s, [s["f"]], _STAGES)
        y1 = s["y"] + s["h"] * _combine(stages, method["A"][_STAGES])
        estimates = [_combine(stages, method[name]) for name in ("error5", "error3")]
        error = s["h"] * norm(y1, ca.hcat(estimates), s["settings"])
        return {"y1": y1, "error": error, "stages": ca.hcat(stages)}

    def interpolant(s: Scope) -> ca.MX:
        stages = extend(s, [*ca.horzsplit(s["stages"]), s["f1"]], len(method["A"]))
        change, h = s["y1"] - s["y"], s["h"]
        hermite = [h * s["f"] - change, 2 * change - h * (s["f"] + s["f1"])]
        return ca.horzcat(*hermite, *(h * _combine(stages, row) for row in method["dense"]))

    return Stepper(step, interpolant, order=8)


def _combine(stages: list[ca.MX], weights: list[float]) -> ca.MX:
    used = np.flatnonzero(weights)
    return ca.hcat([stages[i] for i in used]) @ ca.DM(np.take(weights, used))


def _blend(squares: Expr) -> Expr:
    """Hairer's estimate of order 8, from the embedded ones of orders 5 and 3."""
    return squares[0] / ca.sqrt(squares[0] + 0.01 * squares[1] + 1e-300)
