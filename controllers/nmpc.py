"""Nonlinear model predictive control."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import CasatensWarning, ControlError, unknown
from ..mechanics import Model
from ..simulation.fixed_step import nearest_allowed
from ._converged import Converged
from ._design import positive
from ._kernels import Kernel, one_thread
from ._limits import check_limits, require_inputs
from ._objective import design_objective
from ._reference import References
from ._rti import RealTimeIteration
from ._shooting import Shooting
from .plan import Trajectory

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
        How stiff the soft bounds are. One gives by about 1/penalty of the distance by which the
        signal would pass it.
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
        penalty: float = 1e3,
        reference: Mapping[str, Any] | Trajectory | None = None,
    ) -> None:
        require_inputs(model, "NMPC")
        if not isinstance(solver, str) or solver not in _SOLVERS:
            raise ControlError(unknown("solver", solver, _SOLVERS))
        if not isinstance(horizon, Integral) or isinstance(horizon, bool) or horizon < 1:
            raise ControlError(f"horizon is {horizon!r}; give a whole number of samples, 1 or more")
        self.model, self.dt, self.horizon = model, positive("dt", dt), int(horizon)
        self._limits = check_limits(model, self.dt, bounds, rates, limits)
        self._penalty, self._solver = positive("penalty", penalty), solver
        with one_thread():
            self._objective = design_objective(
                model, weights, effort, self.dt, self.horizon, self._limits
            )
        self._machine = _Machine(self)
        self.reference = reference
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
        self._reference = self._machine.references.check(reference)

    @property
    def plan(self) -> Trajectory | None:
        """The states and inputs that the last successful call planned, or None before the first."""
        if self._plan is None:
            return None
        return Trajectory(self.model, *(array.copy() for array in self._plan))

    def reset(self) -> None:
        """Forget the plan, the last input and the log. `simulate` calls this before each run."""
        self.log: list[Step] = []
        self._plan: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._last = np.clip(self.model.u0, *self._limits.inputs)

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
        state, reason, iterations = self._measured(t, x), None, 0
        failing = bool(self.log) and self.log[-1].reason is not None
        shift = None if self._plan is None else round((t - self._plan[0][0]) / self.dt)
        try:
            with one_thread(), np.errstate(all="ignore"):
                iterations = self._replan(t, state, None if failing else shift)
            u = self._planned_input(0)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            reason, u = str(error), self._planned_input(shift)
        self._last = self._limits.clip(u, self._last)
        status = "solved" if reason is None else "fallback"
        self.log.append(Step(float(t), status, time.perf_counter() - started, iterations, reason))
        if reason is not None and not failing:
            message = f"NMPC failed at t = {t:g} s: {reason}; it follows its last plan meanwhile"
            warnings.warn(message, CasatensWarning, stacklevel=2)
        return self._last.copy()

    def __repr__(self) -> str:
        plan = f"{self.horizon} samples of {self.dt:g} s, solver {self._solver!r}"
        return f"<NMPC of {self.model.structure.name!r}: {plan}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_machine": self._machine.rti.qp.active}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._machine = _Machine(self)
        self._machine.rti.qp.active = state["_machine"].copy()

    def _measured(self, t: Any, x: Any) -> np.ndarray:
        if not (isinstance(t, Real) and abs(t) < np.inf):
            raise ControlError(f"t is {t!r}; call the controller as mpc(t, x), with t in s")
        size = len(self.model.x0)
        try:
            return np.array(x, dtype=float).reshape(size)
        except (TypeError, ValueError) as error:
            raise ControlError(f"x must be the model's {size} states: {error}") from error

    def _planned_input(self, shift: int | None) -> np.ndarray:
        if self._plan is None or shift is None:
            return self._last
        return self._plan[2][min(max(shift, 0), self.horizon - 1)]

    def _replan(self, t: float, x: np.ndarray, shift: int | None) -> int:
        """Start from the last plan moved on by `shift` samples, or from one made afresh."""
        machine, horizon = self._machine, self.horizon
        x = machine.nearest(x)[0][0] if np.isfinite(x).all() else x
        if not np.isfinite(x).all():
            raise FloatingPointError("the state holds NaN or infinity, or a bar of no length")
        times = t + self.dt * machine.stages
        aim = machine.references.aim(self._reference, times)
        if self._plan is not None and shift is not None and 0 <= shift < horizon:
            _, states, inputs = self._plan
            index = np.minimum(machine.stages + shift, horizon)
            states, index = states[index], np.minimum(index[:-1], horizon - 1)
            states[0], inputs, iterations = x, inputs[index], 0
            machine.rti.qp.active = machine.rti.qp.active[:, index]
        else:
            states, inputs = np.tile(x, (horizon + 1, 1)), np.tile(self._last, (horizon, 1))
            machine.rti.qp.active[:] = False
            iterations = machine.rti.improve(times, states, inputs, self._last, aim)
        iterations += machine.rti.improve(times, states, inputs, self._last, aim)
        if machine.converged:
            iterations = machine.converged.improve(times, states, inputs, self._last, aim)
        if not np.isfinite(states.sum() + inputs.sum()):
            raise FloatingPointError("the plan is not finite")
        self._plan = times, states, inputs
        return iterations


class _Machine:
    """The functions and work arrays of a controller, which are rebuilt and not pickled."""

    def __init__(self, mpc: NMPC) -> None:
        model, horizon = mpc.model, mpc.horizon
        shooting = Shooting(model, mpc.dt, horizon, mpc._limits)
        problem = shooting, mpc._objective, mpc._limits, mpc._penalty
        self.rti = RealTimeIteration(*problem)
        self.converged = Converged(*problem) if mpc._solver == "converged" else None
        self.references = References(model, mpc._objective, horizon)
        self.stages = np.arange(horizon + 1)
        self.nearest = Kernel(nearest_allowed(model))
