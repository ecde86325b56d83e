"""`Simulator`: step a model from a loop of the user's own."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ControlError, ModelError, SimulationError, warn
from ..mechanics import Model
from ..names import as_names
from ..runtime.c_compiler import find_compiler
from ..runtime.interrupts import interruptible
from .arguments import check_request, time_resolution
from .driver import Run
from .feedback.actuators import Wiring
from .feedback.connect import Hardware
from .feedback.kinds import Feedback
from .feedback.sensors import Gauge
from .measures import measures
from .plausibility import NOT_FINITE, CommandCheck, all_finite, warn_of_buried_start


class Simulator:
    """A model that is advanced one held input at a time, as exactly as by `simulate`.

    A step does no set-up. It chooses its own inner steps, so `dt` may be of any length.

    Parameters
    ----------
    model : Model
    tol : float
        The error allowed in one inner step, as for `simulate`.
    method, correction, compile, bounds
        As for `simulate`.

    Attributes
    ----------
    model : Model
    t : float
        The time in s.
    x : (states,) ndarray
        A copy of the state, which may be kept or changed. To set the state, use `reset`.
    u : (inputs,) ndarray
        The inputs of the last step, after saturation.

    Examples
    --------
    >>> model = Model(casatens.load("sixbar"), control="rest_length")
    >>> simulator = Simulator(model, tol=1e-6)
    >>> for _ in range(5):
    ...     x = simulator.step(0.98 * model.u0, 0.02)
    >>> round(simulator.t, 6), bool(simulator.signal("n2_rz") > 0)
    (0.1, True)
    """

    _run: Run | None  # None after a step that failed, and in a copy
    _wiring: Wiring  # that of the run
    _t: float
    _lost: float  # the rounding error of the time
    _x: np.ndarray
    _u: np.ndarray
    _p: np.ndarray
    _parts: dict[str, slice]

    def __init__(
        self,
        model: Model,
        tol: float = 1e-10,
        *,
        method: str = "auto",
        correction: str = "energy",
        compile: bool | str = "auto",
        bounds: Any = None,
    ) -> None:
        self.model = model
        self._options: dict[str, Any] = {
            "method": method,
            "tol": tol,
            "correction": correction,
            "compile": compile,
        }
        self._bounds = bounds
        self._gauges: dict[tuple[str, ...], Gauge] = {}
        self.reset()
        self._commands = CommandCheck(model)
        if compile is True and self._run and self._run.obstacle and find_compiler():
            warn(f"compile=True, but the simulator is interpreted: {self._run.obstacle}")

    def __repr__(self) -> str:
        return f"<Simulator of {self.model.structure.name!r} at t = {self.t:g} s>"

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes on from the same time and state, with a run of its own."""
        return vars(self) | {"_run": None, "_wiring": None, "_gauges": {}}

    @property
    def t(self) -> float:
        return self._t

    @property
    def x(self) -> np.ndarray:
        return self._x.copy()

    @property
    def u(self) -> np.ndarray:
        return self._u.copy()

    @interruptible
    def reset(
        self,
        x0: ArrayLike | None = None,
        t: float = 0.0,
        parameters: Mapping[str, float] | ArrayLike | None = None,
    ) -> np.ndarray:
        """Start afresh, and return the state. This compiles nothing anew.

        Parameters
        ----------
        x0 : array_like, optional
            By default `model.x0`. One that breaks a constraint is projected, with a warning.
        t : float
            The starting time in s.
        parameters : dict or array_like, optional
            Values for the model's parameters, as for `simulate`. By default they are `model.p0`.
        """
        if not (isinstance(t, Real) and math.isfinite(t)):
            raise ModelError(f"the starting time is {t!r}; give a number of seconds")
        self._begin(x0, t, parameters)
        if x0 is not None:
            warn_of_buried_start(self.model, self._t, self._x)
        return self.x

    def step(self, u: ArrayLike | None, dt: float) -> np.ndarray:
        """Hold the inputs at `u` for `dt` s, and return the new state.

        Parameters
        ----------
        u : (inputs,) array_like or None
            Absolute values, in the units of the model's `control`. None keeps the last ones.
        dt : float
            In s.

        Raises
        ------
        SimulationError
            If the run cannot go on. The simulator stays at the time and state before the step.
        """
        if not (isinstance(dt, float | Real) and 1e3 * time_resolution(self._t) < dt < math.inf):
            raise ModelError(f"dt is {dt!r}; give a positive number of seconds")
        run = self._run or self._resume()
        try:
            command = self._u if u is None else self._wiring.checked(u, self._t)
        except ControlError:
            raise ControlError(
                f"u is {u!r}; give {len(self._u)} finite numbers, one for each actuated member"
            ) from None
        # Kahan's sum, so that a thousand steps of 0.001 s end at 1 s and not just short of it.
        span = float(dt) - self._lost
        end = self._t + span
        lost = (end - self._t) - span
        self._run = None  # a run that fails or is interrupted is spent
        self._keep(end, run.hold(command, end))
        self._run, self._lost = run, lost
        if self._commands.suspects(self._u):
            positions = self.model.positions(self._x, end)
            self._commands.review(np.array([end]), self._u[None], positions[None])
        return self.x

    def signal(self, names: str | Iterable[str]) -> Any:
        """The present value of a signal as a float, or of several as an array.

        Parameters
        ----------
        names : str or sequence of str
            Any signals of `Model.output`, such as ``"n3_x"``, ``"n3_rz"`` or ``"s2_tension"``.
        """
        key = (names,) if isinstance(names, str) else tuple(as_names(names))
        if key not in self._gauges:
            self._gauges[key] = Gauge(self.model, key)
        values = self._gauges[key](self._t, self._x, self._u, self._p)
        return float(values[0]) if isinstance(names, str) else values

    def _begin(self, x0: Any, t: float, parameters: Any) -> None:
        model, hardware = self.model, Hardware(bounds=self._bounds)
        request = check_request(
            model,
            [t, t + 1],
            x0,
            None,
            **self._options,
            parameters=parameters,
            threshold=None,
            hardware=hardware,
        )
        wiring = Wiring(model, request.p, self._bounds, model, model.input_names)
        run = Run(replace(request, feedback=Feedback(wiring)), lambda _: None)
        self._parts = measures(model).layout.parts
        self._keep(float(t), run.reach(float(t)))
        self._run, self._wiring, self._p, self._lost = run, wiring, request.p, 0.0

    def _keep(self, t: float, sample: np.ndarray) -> None:
        if not all_finite(sample):
            raise SimulationError(f"the simulation stopped at t = {t:.9g} s: {NOT_FINITE}.")
        parts = self._parts
        self._t, self._x, self._u = t, sample[parts["x"]].copy(), sample[parts["u"]].copy()

    @interruptible
    def _resume(self) -> Run:
        """Begin a new run at the present time and state."""
        u = self._u
        self._begin(self._x, self._t, self._p)
        self._u = u
        assert self._run is not None
        return self._run
