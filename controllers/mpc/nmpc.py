"""Nonlinear model predictive control."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from casatens.errors import ControlError, unknown, warn
from casatens.mechanics import Model
from casatens.runtime.buffers import one_thread
from casatens.runtime.interrupts import interruptible

from ..linear.design import positive, require_inputs
from ..planning.limits import check_limits
from ..planning.shooting import refuse_oversized
from ..planning.trajectory import Trajectory
from .objective import design_objective
from .planner import Planner

_SOLVERS = ("rti", "converged")


class Step(NamedTuple):
    """What one call of an `NMPC` did.

    Attributes
    ----------
    t : float
        The time of the call, in s.
    status : {"solved", "fallback"}
    seconds : float
        Wall time.
    iterations : int
        QPs solved, or iterations of IPOPT.
    reason : str or None
        Why the solve failed.
    """

    t: float
    status: str
    seconds: float
    iterations: int
    reason: str | None


class NMPC:
    """Nonlinear model predictive control of force densities or rest lengths.

    Each call ``u = mpc(t, x)`` plans `horizon` inputs on the model's own dynamics and loads, and
    returns the first. The plan minimizes, over its samples,

        dt Σ (Σ weight * (signal - reference)² + Σ effort * (u - u0)²)

    plus the tangent model's least cost from the horizon's end on. If a solve fails, or x holds NaN,
    the call warns and returns the next input of the last plan.

    Parameters
    ----------
    model : Model
        With inputs. It need not be at an equilibrium.
    weights : dict
        The weight of each signal, such as ``{"n3_x": 1e3, "n3_vx": 1.0, "s2_tension": 0.1}``.
    effort : float, array_like or dict
        The weight of the inputs: one for all, or one for each.
    dt : float
        The sample time in s.
    horizon : int
        The number of samples planned.
    bounds : tuple or dict, optional
        Hard bounds on the inputs: ``(lower, upper)``, each None, a number or one for each input,
        or ``{member: (lower, upper)}``. A string's input is never negative.
    solver : {"rti", "converged"}
        A real-time iteration, or IPOPT to convergence.
    rates : float, array_like or dict, optional
        Hard bounds on how fast the inputs change, in N/m or m per second, starting from u0.
    limits : dict, optional
        Soft bounds on signals, such as ``{"n3_x": (None, 3.6), "s2_tension": (5, 200)}``.
    penalty : float
        How much stiffer the soft bounds are than the rest of the cost. They give in inverse
        proportion to it.
    reference : dict or Trajectory, optional
        The first value of the attribute `reference`.

    Attributes
    ----------
    model : Model
    dt : float
    horizon : int
    bounds : tuple of ndarray
        The lower and the upper bound of each input.
    log : list of Step
        The `t`, `status`, `seconds`, `iterations` and `reason` of each call since `reset`.

    Examples
    --------
    >>> model = casatens.Model(casatens.load("tbar"), control="force_density")
    >>> mpc = NMPC(model, weights={"n3_x": 1e3, "n4_x": 1e3}, effort=1e-2, dt=0.05, horizon=20)
    >>> mpc.reference = {"n3_x": 3.4}
    >>> result = casatens.simulate(model, np.linspace(0, 2, 41), controller=mpc)
    >>> mpc.log[-1].status
    'solved'
    """

    @interruptible
    def __init__(
        self,
        model: Model,
        weights: Mapping[str, float],
        effort: ArrayLike | Mapping[str, float],
        dt: float,
        horizon: int = 20,
        bounds: Any = None,
        solver: str = "rti",
        *,
        rates: ArrayLike | Mapping[str, float] | None = None,
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        penalty: float = 1e4,
        reference: Mapping[str, Any] | Trajectory | None = None,
    ) -> None:
        require_inputs(model, "NMPC")
        if not isinstance(solver, str) or solver not in _SOLVERS:
            raise ControlError(unknown("solver", solver, _SOLVERS))
        if not isinstance(horizon, int | np.integer) or isinstance(horizon, bool) or horizon < 1:
            raise ControlError(f"horizon is {horizon!r}; give a whole number of samples, 1 or more")
        self.model, self.dt, self.horizon = model, positive("dt", dt), int(horizon)
        refuse_oversized(model, self.horizon)
        self._limits = check_limits(model, self.dt, bounds, rates, limits)
        penalty = positive("penalty", penalty)
        with one_thread():
            objective = design_objective(
                model, weights, effort, self.dt, self.horizon, self._limits
            )
        self._planner = Planner(
            model, self.dt, self.horizon, objective, self._limits, penalty, solver
        )
        self._reference = self._planner.references.check(reference)
        self.reset()

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self._limits.inputs.copy()
        return lower, upper

    @property
    def reference(self) -> Any:
        """What to track. It may be replaced or edited at any time.

        A dict gives weighted signals and inputs an absolute set point, or a function of t that is
        also read ahead over the horizon. What it leaves out aims at its value in the structure as
        given. A `Trajectory` gives them all.
        """
        return self._reference

    @reference.setter
    def reference(self, reference: Any) -> None:
        self._reference = self._planner.references.check(reference)

    @property
    def plan(self) -> Trajectory | None:
        """The states and inputs that the last successful call planned, or None before the first."""
        plan = self._planner.plan
        return None if plan is None else Trajectory(self.model, *(array.copy() for array in plan))

    def reset(self) -> None:
        """Forget the plan, the last input and the log. `simulate` calls this before each run."""
        self.log: list[Step] = []
        self._planner.reset()
        self._last = np.clip(self.model.u0, *self._limits.inputs)

    @interruptible
    def __call__(self, t: float, x: ArrayLike) -> np.ndarray:
        """The input to hold from now for `dt`.

        Parameters
        ----------
        t : float
            The time in s.
        x : array_like, shape (states,)
            The measured state. If it breaks a constraint, the nearest that does not is used.

        Returns
        -------
        ndarray, shape (inputs,)
            Absolute force densities in N/m, or rest lengths in m.
        """
        started = time.perf_counter()
        (t, state), reason, iterations = self._measured(t, x), None, 0
        failing = bool(self.log) and self.log[-1].reason is not None
        try:
            with one_thread(), np.errstate(all="ignore"):
                iterations = self._planner.replan(t, state, self._last, self._reference, failing)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            reason = str(error)
        self._last = self._limits.clip(self._planner.input_at(t, self._last), self._last)
        status = "solved" if reason is None else "fallback"
        self.log.append(Step(t, status, time.perf_counter() - started, iterations, reason))
        if reason is not None and not failing:
            message = f"NMPC failed at t = {t:g} s: {reason}; it follows its last plan meanwhile"
            warn(message)
        return self._last.copy()

    def __repr__(self) -> str:
        plan = f"{self.horizon} samples of {self.dt:g} s, solver {self._planner.solver!r}"
        return f"<NMPC of {self.model.structure.name!r}: {plan}>"

    def _measured(self, t: Any, x: Any) -> tuple[float, np.ndarray]:
        size = len(self.model.x0)
        usage = f"call the controller as mpc(t, x), with a time in s and the model's {size} states"
        try:
            t, x = float(t), np.array(x, dtype=float).reshape(size)
        except (TypeError, ValueError) as error:
            raise ControlError(f"{usage}: {error}") from error
        if not abs(t) < np.inf:
            raise ControlError(f"t is {t}; {usage}")
        return t, x
