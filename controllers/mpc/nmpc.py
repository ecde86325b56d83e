"""Nonlinear model predictive control."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from casatens.errors import ControlError, unknown, warn
from casatens.mechanics import Model
from casatens.runtime.buffers import one_thread
from casatens.runtime.interrupts import interruptible
from casatens.simulation.feedback.sensors import Gauge

from ..linear.design import positive, require_inputs
from ..planning.limits import check_limits, refuse_oversized
from ..planning.trajectory import Trajectory
from .estimator import Estimator
from .monitor import Monitor
from .objective import design_objective
from .observer import Observer, split_delay
from .planner import Planner
from .rows import limit_rows

_SOLVERS = ("rti", "converged")


class Step(NamedTuple):
    """What one call of an `NMPC` did.

    Attributes
    ----------
    t : float
        The time of the call, in s.
    status : {"solved", "limit", "unreachable", "slow", "fallback"}
        All is well; a limit gives way; the reference cannot be held; held rest lengths slow the
        move; or the solve failed, and the input comes from the last plan.
    seconds : float
        Wall time.
    iterations : int
        QPs solved, or iterations of IPOPT.
    reason : str or None
        What is wrong and what to do about it, unless the status is "solved".
    """

    t: float
    status: str
    seconds: float
    iterations: int
    reason: str | None


class NMPC:
    """Nonlinear model predictive control of force densities, rest lengths or winch speeds.

    Each call ``u = mpc(t, x)`` plans `horizon` inputs on the model's own dynamics and loads, and
    returns the first. The plan minimizes, over its samples,

        dt Σ (Σ weight * (signal - reference)² + Σ effort * (u - u0)²)

    plus the tangent model's least cost from the horizon's end on. If a solve fails, or x holds NaN,
    the call warns and returns the next input of the last plan. A limit that gives way, or a
    reference that cannot be held, shows in the `log` and warns once.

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
        Hard bounds on how fast the inputs change, in their unit per second, starting from u0.
    limits : dict, optional
        Soft bounds on signals, such as ``{"n3_x": (None, 3.6), "s2_tension": (5, 200)}``.
        One that can be kept is kept within 2 %, between the samples too.
    penalty : float
        How much stiffer the soft bounds are than the cost that pulls against them.
    reference : dict or Trajectory, optional
        The first value of the attribute `reference`.
    measurements : sequence of str, optional
        Estimate the state from these signals alone, with an extended Kalman filter.
    noise : float, sequence or dict
        For that filter: the density of the white noise on every measurement, or on each, in its
        unit times √s.
    disturbances : sequence of str or dict, optional
        The nodal forces, members' inputs or base accelerations that are unknown. Each is estimated
        and planned for, so a constant one leaves no offset. A dict also gives each white noise of
        that density.
    delay : float
        The time in s from a reading until its input acts. The controller predicts over it.
    compile : bool, optional
        By default the controller works at once, and takes compiled code into use when a compiler
        has built it in the background. True waits for that code, and False never uses it.

    Attributes
    ----------
    model : Model
    dt, delay : float
    horizon : int
    bounds : tuple of ndarray
        The lower and the upper bound of each input.
    measurements : tuple of str or None
        The signals that `from_measurements` takes, or None if it takes the state.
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
        measurements: Iterable[str] | None = None,
        noise: Any = 1e-3,
        disturbances: Iterable[str] | Mapping[str, float] | None = None,
        delay: float = 0.0,
        compile: bool | None = None,
    ) -> None:
        require_inputs(model, "NMPC")
        if not isinstance(solver, str) or solver not in _SOLVERS:
            raise ControlError(unknown("solver", solver, _SOLVERS))
        if not isinstance(horizon, int | np.integer) or isinstance(horizon, bool) or horizon < 1:
            raise ControlError(f"horizon is {horizon!r}; give a whole number of samples, 1 or more")
        self.model, self.dt, self.horizon = model, positive("dt", dt), int(horizon)
        if compile not in (None, True, False):
            raise ControlError(f"compile is {compile!r}; give True, False or None")
        refuse_oversized(model, self.horizon)
        self._limits = checked = check_limits(model, self.dt, bounds, rates, limits)
        penalty, rows = positive("penalty", penalty), limit_rows(model, checked)
        lag, self.delay = split_delay(delay, self.dt)[1], float(delay)
        self._estimator, self._observer, self.measurements = None, None, None
        with one_thread():
            if measurements is not None or disturbances is not None:
                sensing = measurements, noise, disturbances
                self._estimator = Estimator(model, self.dt, checked, *sensing, lag)
                self.measurements = None if measurements is None else self._estimator.measurements
            if self._estimator or delay:
                self._observer = Observer(model, self.dt, checked, self._estimator, self.delay)
            objective = design_objective(
                model, weights, effort, self.dt, self.horizon, checked, rows
            )
            self._planner = Planner(
                model, self.dt, self.horizon, objective, checked, rows, penalty, solver, compile
            )
        self._monitor = Monitor(model, self.dt, checked, rows)
        self._reference = self._planner.references.check(reference)
        self.reset()

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self._limits.inputs.copy()
        return lower, upper

    @property
    def compiled(self) -> bool:
        """Whether the next call runs compiled code."""
        return self._planner.compiled

    @property
    def estimates(self) -> dict[str, float]:
        """The latest estimate of each of the `disturbances`, in its own unit."""
        return {} if self._estimator is None else self._estimator.estimates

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
        start, work = self._planner.start, self._planner.work
        if start is None:
            return None
        times = start + self.dt * np.arange(self.horizon + 1)
        return Trajectory(self.model, times, work.kept_states.copy(), work.kept_inputs.copy())

    def reset(self) -> None:
        """Forget the plan, the estimates and the log. `simulate` calls this before each run."""
        self.log: list[Step] = []
        self._planner.reset()
        self._monitor.reset()
        if self._observer is not None:
            self._observer.reset()
        self._last = np.clip(self.model.u0, *self._limits.inputs)
        self._warned: set[str] = set()

    def __call__(self, t: float, x: ArrayLike) -> np.ndarray:
        """The input to hold from now for `dt`.

        Parameters
        ----------
        t : float
            The time in s.
        x : array_like, shape (states,)
            The measured state. If it breaks a constraint, the nearest that does not is used.
            With `measurements`, the controller sees only those signals of it.

        Returns
        -------
        ndarray, shape (inputs,)
            Absolute force densities in N/m, rest lengths in m or winch speeds in m/s.
        """
        started = time.perf_counter()
        t, y = self._measured(t, x)
        if self.measurements and self._observer:
            y = Gauge(self.model, self.measurements)(t, y, self._observer.sent[1], self.model.p0)
        return self._step(started, t, y)

    def from_measurements(self, t: float, y: ArrayLike | Mapping[str, float]) -> np.ndarray:
        """The input to hold from now for `dt`, for a reading of the sensors.

        Parameters
        ----------
        t : float
            The time in s.
        y : array_like, shape (measurements,), or dict
            The absolute values of the signals in `measurements`, read before the new input acts.
            NaN stands for a reading that is missing.

        Returns
        -------
        ndarray, shape (inputs,)
        """
        if self._estimator is None:
            return self(t, y)  # type: ignore[arg-type]
        started = time.perf_counter()
        return self._step(started, self._measured(t, self.model.x0)[0], self._estimator.read(y))

    def __repr__(self) -> str:
        plan = f"{self.horizon} samples of {self.dt:g} s, solver {self._planner.solver!r}"
        return f"<NMPC of {self.model.structure.name!r}: {plan}>"

    def _step(self, started: float, t: float, y: np.ndarray) -> np.ndarray:
        planner, observer, log, iterations = self._planner, self._observer, self.log, 0
        failing, acts = bool(log) and log[-1].status == "fallback", t + self.delay
        reason: str | None
        x, forces, offsets, last = y, None, None, self._last
        try:
            if observer is not None:
                x, forces, offsets = observer.observe(t, y)
                last = last if offsets is None else last + offsets
            iterations = planner.replan(acts, x, forces, last, self._reference, failing)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            status, reason = "fallback", str(error)
        else:
            status, reason = self._monitor.verdict(planner.work, self._reference, not log)
        self._last = planner.input_at(acts, last)
        if offsets is not None:
            self._last = np.clip(self._last - offsets, *self._limits.inputs)
        if observer is not None:
            observer.sent.append(self._last)
        log.append(Step(t, status, time.perf_counter() - started, iterations, reason))
        if status == "fallback":
            if not failing:
                warn(f"NMPC failed at t = {t:g} s: {reason}; it follows its last plan meanwhile")
        elif reason and status not in self._warned:
            self._warned.add(status)
            warn(f"NMPC at t = {t:g} s: {reason}. Later cases show only in its log.")
        return self._last.copy()

    def _measured(self, t: Any, x: Any) -> tuple[float, np.ndarray]:
        size = len(self.model.x0)
        try:
            t, x = float(t), np.asarray(x, dtype=float).reshape(size)
            if math.isfinite(t):
                return t, x
            fault = f"t is {t}"
        except (TypeError, ValueError) as error:
            fault = str(error)
        raise ControlError(
            f"call the controller as mpc(t, x), with a time in s and the model's {size} states: "
            f"{fault}"
        )
