"""What LQR and H∞ share: a linear law that runs inside the stepping loop, or call by call."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from casatens.errors import ControlError
from casatens.linear.derivatives import Linearization, Matrices
from casatens.mechanics.arrays import as_array, frozen, is_symbolic
from casatens.mechanics.bounds import input_bounds
from casatens.simulation.feedback.linear_law import LinearLaw
from casatens.simulation.feedback.sensors import Sensors

from .design import one_each
from .top_speed import with_top_speeds

if TYPE_CHECKING:
    import control


class LinearController:
    """Holds a law, and the state that it has between calls.

    `loop` is the closed loop with the names of its inputs and outputs. A `control.StateSpace` does
    not pickle and is slow to import, so one is made only on request. `direct` is the change that
    the inputs make to the measurements at once.
    """

    _settable: tuple[str, ...] = ("bounds",)

    def __init__(
        self,
        point: Linearization,
        law: LinearLaw,
        loop: tuple[Matrices, list[str], list[str]],
        direct: np.ndarray,
        bounds: Any,
    ) -> None:
        self.model, self.dt, self.measurements = point.model, law.dt, law.measurements
        self._linear, self._loop, self._direct = law, loop, direct
        self._design = with_top_speeds(law, point.model)
        self.bounds = bounds
        self.reset()
        self._designed = True

    def __setattr__(self, name: str, value: Any) -> None:
        """The gains are computed once, so an assignment that they would not follow is refused."""
        ours = type(self).__module__.startswith("casatens.")
        known = name.startswith("_") or name in self._settable
        if ours and not known and "_designed" in vars(self):
            kind = type(self).__name__
            raise ControlError(
                f"setting {name!r} would not change this {kind}; only "
                f"{' and '.join(self._settable)} can be set, so design a new {kind} for the rest"
            )
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_sensors"}

    def __repr__(self) -> str:
        law, timing = self._linear, f"dt = {self.dt:g} s" if self.dt else "continuous"
        sizes = f"{len(law.measurements)} signals, {len(law.inputs)} inputs, {len(law.A)} states"
        return f"<{type(self).__name__} for {self.model.structure.name!r}: {sizes}, {timing}>"

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bound of each input. Assign to it in any form of the argument."""
        return self._bounds

    @bounds.setter
    def bounds(self, bounds: Any) -> None:
        self._bounds = input_bounds(self.model, bounds)

    @property
    def system(self) -> control.StateSpace:
        """The controller, from the deviations of the measured signals to those of the inputs."""
        from casatens.linear.realizations import state_space

        law = self._linear
        return state_space((law.A, law.B, law.C, law.D), law.measurements, law.inputs, dt=law.dt)

    @property
    def closed_loop(self) -> control.StateSpace:
        """The tangent model under this controller, with no bounds."""
        from casatens.linear.realizations import state_space

        return state_space(*self._loop, dt=self.dt)

    def reset(self) -> None:
        """Forget earlier calls."""
        self._state, self._applied = np.zeros(len(self._design.A)), self._design.u0
        self._last: tuple[float, np.ndarray, np.ndarray] | None = None  # t, u and the law's ξ'
        self._hold: tuple[float, np.ndarray] = (0.0, np.zeros((len(self._state),) * 2))

    def __call__(self, t: float, x: ArrayLike) -> np.ndarray:
        """The inputs for a state of the model: `from_measurements` of the signals that it gives.

        Parameters
        ----------
        t : float
            In s.
        x : array_like, shape (states,)
            The model's state.

        Returns
        -------
        ndarray, shape (inputs,)
        """
        x = _numbers("x", x, self.model.x0.shape)
        self._advance(t)
        return self._respond(t, self._sensors.exact(t, x, self._applied))

    def from_measurements(self, t: float, y: ArrayLike | Mapping[str, float]) -> np.ndarray:
        """The inputs for a reading of the sensors, as absolute values within their bounds.

        A controller with state takes each call at a later time as its next sample; a continuous
        one holds the last signals over the time between. An earlier time starts it afresh.

        Parameters
        ----------
        t : float
            In s.
        y : array_like, shape (measurements,), or dict
            The absolute values of the signals in `measurements`, read before the new inputs act.

        Returns
        -------
        ndarray, shape (inputs,)
        """
        given = one_each(y, self.measurements, "y") if isinstance(y, Mapping) else y
        values = _numbers("y", given, (len(self.measurements),))
        self._advance(t)
        return self._respond(t, values)

    @property
    def _law(self) -> LinearLaw:
        """The law with the present set point. `simulate` reads it once a run."""
        return self._design

    def _advance(self, t: float) -> None:
        """Bring the controller's state to the time t."""
        if not (isinstance(t, Real) and np.isfinite(float(t))):
            raise ControlError(f"a controller takes finite numbers, but the time is {t!r}")
        if self._last and t < self._last[0]:
            self.reset()
        elif self._last and t > self._last[0]:
            then, self._applied, rate = self._last
            self._state = rate if self.dt else self._state + self._integral(t - then) @ rate
            self._last = None

    def _respond(self, t: float, y: np.ndarray) -> np.ndarray:
        law = self._law
        if law.drift_at is not None:
            law = replace(law, drift=law.drift_at(t))
        command = law.command(y, self._state)
        # A continuous law expects signals that show the new input, and y shows the last one.
        instant = not self.dt and self._direct.any()
        if instant:
            loop = np.eye(len(command)) - law.D @ self._direct
            command = self._applied + np.linalg.solve(loop, command - self._applied)
        u = np.clip(command, *self.bounds)
        if instant:
            y = y + self._direct @ (u - self._applied)
            command = law.command(y, self._state)
        self._last = float(t), frozen(u.copy()), law.advance(y, self._state, u - command)
        return u

    @cached_property
    def _sensors(self) -> Sensors:
        model = self.model
        return Sensors(model, model.p0, self.measurements, None, None, self._design.datums)

    def _integral(self, elapsed: float) -> np.ndarray:
        """∫ exp(A t) dt, kept for the next call, which as a rule comes as much later."""
        if abs(elapsed - self._hold[0]) > 1e-9 * elapsed:
            size = len(self._state)
            block = np.block(
                [[self._design.A * elapsed, np.eye(size)], [np.zeros((size, 2 * size))]]
            )
            self._hold = (elapsed, linalg.expm(block)[:size, size:] * elapsed)
        return self._hold[1]


def _numbers(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = as_array(name, value, shape)
    if is_symbolic(array):
        raise ControlError(f"a controller takes finite numbers, but {name} holds CasADi symbols")
    return array
