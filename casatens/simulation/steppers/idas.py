"""SUNDIALS' IDAS on the index-1 DAE. One call of it is one step of the loop."""

from __future__ import annotations

import casadi as ca
import numpy as np

from casatens.runtime.graph_control import Scope

from ..loop.closed_loop import System
from ..loop.state import read_settings
from .base import Stepper, tolerances

# A BDF method of order 5 gathers far more error than DOP853 at one tolerance, so it gets a
# tighter one, down to what rounding lets it reach.
_TIGHTER = 1e-2
_TIGHTEST = 1e-13
_ALGEBRAIC = 1e-6  # relative tolerance of z, which only ends Newton's iteration


def idas(system: System) -> Stepper:
    """IDAS sees unit time, and the change of y in units of its tolerance."""
    equations, sym = system.equations, system.equations.sym
    solved = system.algebraic[: system.size, :] if equations.may_lose_rank else system.algebraic
    z = sym.sym("z", solved.numel())
    # At a fold the multipliers are unbounded, so only the accelerations are left to IDAS.
    residual = z - solved if equations.may_lose_rank else equations.residual(system.point, z)
    rates = ca.vertcat(system.point.v, z[: system.size, :], system.power, system.controller_rates)
    implicit = system.function("implicit", [ca.densify(rates), ca.densify(residual)], z)
    algebraic = system.function("algebraic", [solved])

    tau, change = sym.sym("tau"), sym.sym("change", system.y.numel())
    h, unit = sym.sym("h"), sym.sym("unit", system.y.numel())
    t, y = system.t + tau * h, system.y + change * unit
    # Slack flags follow the state, while each load keeps the segment that it had at the start.
    current = system.current(t, y, system.held, system.data)
    flags = np.flatnonzero(equations.assembly.flags).tolist()
    held = sym(system.held)
    if flags:
        held[flags] = current[flags]
    z_unit = sym.sym("z_unit", z.numel())
    rates, residual = implicit(t, y, held, system.data, z * z_unit)
    problem = {
        "t": tau,
        "x": change,
        "z": z,
        "p": ca.vertcat(system.t, system.y, system.held, system.data, h, unit, z_unit),
        "ode": h * rates / unit,
        "alg": residual,
    }
    options = {
        "abstol": 1.0,
        "reltol": 0.0,
        "suppress_algebraic": True,
        "max_num_steps": 50_000,
        "linear_solver": "csparse",
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    integrator = ca.integrator("idas", "idas", problem, 0, 1, options)

    def step(s: Scope) -> Scope:
        here = s["t"], s["y"], s["held"], s["data"]
        settings = read_settings(s["settings"])
        tighter = ca.fmin(ca.fmax(_TIGHTER, _TIGHTEST / settings.tol), 1)
        unit = tighter * tolerances(system, s["y"], s["settings"])
        z0 = algebraic(*here)
        sizes = ca.vertcat(
            ca.repmat(settings.length, system.size),
            ca.repmat(settings.mass, z.numel() - system.size),
        )
        z_unit = _ALGEBRAIC * (ca.fabs(z0) + settings.frequency**2 * sizes)
        end = integrator(x0=0, z0=z0 / z_unit, p=ca.vertcat(*here, s["h"], unit, z_unit))
        return {"y1": s["y"] + end["xf"] * unit, "error": ca.MX(0), "stages": ca.MX(0, 1)}

    return Stepper(step, None, order=1)
