"""SUNDIALS' IDAS on the index-1 DAE. One call of it is one step of the loop."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from casatens.mechanics.equations import Equations

from ..state import read_settings
from ..system.closed_loop import System
from .base import Method, Start, Stepper, Trial, tolerances

# A BDF method of order 5 gathers far more error than DOP853 at one tolerance, so it gets a
# tighter one, down to what rounding lets it reach.
_TIGHTER = 1e-2
_TIGHTEST = 1e-13
_ALGEBRAIC = 1e-6  # relative tolerance of z, which only ends Newton's iteration

_STRIDES = (200, 1e5)  # limits on one call, in radians of the fastest mode
_FOLD_STRIDE = 2
_OWN = (__name__, "casadi", "casadi.casadi")
_STDERR = threading.RLock()  # two threads that replace it at once would not put it back


def _build(system: System) -> Stepper:
    """IDAS sees unit time, and the change of y in units of its tolerance."""
    equations, sym = system.equations, system.equations.sym
    solved = system.algebraic[: system.size, :] if equations.may_lose_rank else system.algebraic
    z = sym.sym("z", solved.numel())
    # At a fold the multipliers are unbounded, so only the accelerations are left to IDAS.
    residual = z - solved if equations.may_lose_rank else equations.residual(system.point, z)
    rates = system.rates_for(z[: system.size, :])
    implicit = system.function("implicit", [ca.densify(rates), ca.densify(residual)], z)
    algebraic = system.function("algebraic", [solved])

    tau, change = sym.sym("tau"), sym.sym("change", system.y.numel())
    h, unit = sym.sym("h"), sym.sym("unit", system.y.numel())
    t, y = system.t + tau * h, system.y + change * unit
    # Flags follow the state, while each signal keeps the segment that it had at the start.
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

    def step(s: Start) -> Trial:
        here = s.t, s.y, s.held, s.data
        settings = read_settings(s.settings)
        tighter = ca.fmin(ca.fmax(_TIGHTER, _TIGHTEST / settings.tol), 1)
        unit = tighter * tolerances(system, s.y, s.settings)
        z0 = algebraic(*here)
        sizes = ca.vertcat(
            ca.repmat(settings.length, system.size),
            ca.repmat(settings.mass, z.numel() - system.size),
        )
        z_unit = _ALGEBRAIC * (ca.fabs(z0) + settings.frequency**2 * sizes)
        end = integrator(x0=0, z0=z0 / z_unit, p=ca.vertcat(*here, s.h, unit, z_unit))
        return Trial(s.y + end["xf"] * unit, ca.MX(0), ca.MX(0, 1))

    return Stepper(step, None, order=1)


def _stride(equations: Equations, span: float) -> float:
    # Only the projection between its calls keeps a linkage on its way through a fold.
    least = _FOLD_STRIDE if equations.may_lose_rank else _STRIDES[0]
    frequency = equations.scales.frequency
    return float(np.clip(span / 1000 * frequency, least, _STRIDES[1]) / frequency)


class _Muffled:
    """Stands in for stderr. It keeps what CasADi writes in one thread, and passes on all else."""

    def __init__(self, usual: Any) -> None:
        self.usual, self.kept, self._thread = usual, "", threading.get_ident()

    def write(self, text: str) -> int:
        # Text from CasADi's C++ code arrives with no Python frame above that of the call.
        caller = sys._getframe(1)
        own = threading.get_ident() == self._thread and caller.f_globals.get("__name__") in _OWN
        if not own:
            return len(text) if self.usual is None else int(self.usual.write(text) or 0)
        self.kept += text
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.usual, name)


def _quietly(call: Callable[[], None]) -> bool:
    """IDAS fails by an exception, and CasADi then prints every argument of every caller."""
    with _STDERR:
        # Not redirect_stderr: Ctrl-C can land in its own code, and leave stderr taken.
        muffled = _Muffled(sys.stderr)
        try:
            sys.stderr = muffled
            call()
        except (RuntimeError, SystemError) as error:
            if "KeyboardInterrupt" in f"{error} {error.__cause__!r} {muffled.kept}":
                raise KeyboardInterrupt from None
            return False
        finally:
            sys.stderr = muffled.usual
    return True


IDAS = Method(_build, compilable=False, stride=_stride, guard=_quietly)
