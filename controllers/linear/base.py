"""What LQR and H∞ share: a linear law that runs inside the stepping loop, or call by call."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from casatens.errors import ControlError, unknown
from casatens.linear.derivatives import Linearization, Matrices
from casatens.mechanics import internals
from casatens.mechanics.arrays import as_array, is_symbolic
from casatens.mechanics.bounds import input_bounds
from casatens.mechanics.signals import as_names
from casatens.simulation.feedback.linear_law import LinearLaw

if TYPE_CHECKING:
    import control


@dataclass(frozen=True)
class Plant:
    """x' = A x + B1 w + B2 u,  z = C1 x + D11 w + D12 u,  y = C2 x + D21 w + D22 u."""

    A: np.ndarray
    B1: np.ndarray
    B2: np.ndarray
    C1: np.ndarray
    C2: np.ndarray
    D11: np.ndarray
    D12: np.ndarray
    D21: np.ndarray
    D22: np.ndarray

    @classmethod
    def of(cls, matrices: Matrices, inputs: int, measurements: int) -> Plant:
        """Split a system whose last inputs are u and whose last outputs are y."""
        a, b, c, d = matrices
        w, z = d.shape[1] - inputs, len(d) - measurements
        corners = d[:z, :w], d[:z, w:], d[z:, :w], d[z:, w:]
        return cls(a, b[:, :w], b[:, w:], c[:z], c[z:], *corners)


@dataclass(frozen=True)
class Core:
    """A controller that reads e = y - D22 u, and knows the input u that was applied.

        command = C ξ + D e,    ξ' = A ξ + B e + applied u.

    An observer in this form stays right while the inputs saturate.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    applied: np.ndarray

    def closed_loop(self, plant: Plant) -> Matrices:
        """From w to z, with the states of the plant and then of the controller."""
        by_state, by_w = np.hstack([self.D @ plant.C2, self.C]), self.D @ plant.D21
        moved = np.vstack([plant.B2, self.applied])
        a = np.block(
            [[plant.A, np.zeros((len(plant.A), len(self.A)))], [self.B @ plant.C2, self.A]]
        )
        c = np.hstack([plant.C1, np.zeros((len(plant.C1), len(self.A)))])
        return (
            a + moved @ by_state,
            np.vstack([plant.B1, self.B @ plant.D21]) + moved @ by_w,
            c + plant.D12 @ by_state,
            plant.D11 + plant.D12 @ by_w,
        )

    def law(
        self, point: Linearization, measurements: Sequence[str], d22: np.ndarray, dt: float | None
    ) -> LinearLaw:
        """The same controller, reading the signals themselves."""
        core, inputs = self, len(self.C)
        if dt and d22.any():  # a sample still shows the last input, so that becomes a state
            a = linalg.block_diag(self.A, np.zeros((inputs, inputs)))
            a[: len(self.A), len(self.A) :] = -self.B @ d22
            b = np.vstack([self.B, np.zeros_like(d22.T)])
            c, applied = (
                np.hstack([self.C, -self.D @ d22]),
                np.vstack([self.applied, np.eye(inputs)]),
            )
            core, d22 = replace(self, A=a, B=b, C=c, applied=applied), np.zeros_like(d22)
        loop = np.linalg.inv(np.eye(inputs) + core.D @ d22)
        c, d, windup = loop @ core.C, loop @ core.D, core.applied - core.B @ d22
        return LinearLaw(
            tuple(measurements),
            point.model.input_names,
            setpoint=point.values(measurements),
            u0=np.array(point.u),
            A=core.A + windup @ c,
            B=core.B + windup @ d,
            C=c,
            D=d,
            windup=windup,
            drift=np.zeros(len(core.A)),
            dt=dt,
        )


def signal_list(given: Any, valid: Iterable[str], label: str) -> tuple[str, ...]:
    """Accept some distinct names."""
    names, valid = as_names(given) if isinstance(given, Iterable) else [], dict.fromkeys(valid)
    if not names:
        raise ControlError(f"{label} must name at least one signal, not {given!r}")
    for name in names:
        if not isinstance(name, str) or name not in valid:
            raise ControlError(unknown(f"signal in {label}", name, valid))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ControlError(f"{label} names {twice!r} twice; name it once")
    return tuple(names)


def disturbance_sizes(point: Linearization, given: Any) -> dict[str, Any]:
    """Each disturbance and its size. By default there is a unit force on every free coordinate."""
    forces = internals(point.model).signals.coordinates("f")
    if given is None:
        given = [forces[k] for k in point.pose.equations.free]
    names = signal_list(given, [*forces, *point.model.input_names], "disturbances")
    return dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, 1.0)


def tangent_plant(
    point: Linearization,
    disturbances: Sequence[str],
    errors: Sequence[str],
    measurements: Sequence[str],
) -> Plant:
    """The tangent model. Its z holds the `errors` and then the inputs."""
    members = point.model.input_names
    inputs = list(dict.fromkeys([*members, *disturbances]))
    columns = [inputs.index(name) for name in (*disturbances, *members)]
    a, b, c, d = point.matrices(inputs, [*errors, *measurements])
    count, split = len(members), len(errors)
    c = np.vstack([c[:split], np.zeros((count, len(a))), c[split:]])
    d = np.vstack(
        [d[:split, columns], np.eye(count, len(columns), len(disturbances)), d[split:, columns]]
    )
    return Plant.of((a, b[:, columns], c, d), count, len(measurements))


class LinearController:
    """Holds a law, and the state that it has between calls.

    `loop` is the closed loop with the names of its inputs and outputs. A `control.StateSpace` does
    not pickle and is slow to import, so one is made only on request.
    """

    def __init__(
        self,
        point: Linearization,
        law: LinearLaw,
        loop: tuple[Matrices, list[str], list[str]],
        bounds: Any,
    ) -> None:
        self.model, self.dt, self._law, self._loop = point.model, law.dt, law, loop
        self.bounds = input_bounds(self.model, bounds)
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_sensors"}

    def __repr__(self) -> str:
        law, timing = self._law, f"dt = {self.dt:g} s" if self.dt else "continuous"
        sizes = f"{len(law.measurements)} signals, {len(law.inputs)} inputs, {len(law.A)} states"
        return f"<{type(self).__name__} for {self.model.structure.name!r}: {sizes}, {timing}>"

    @property
    def system(self) -> control.StateSpace:
        """The controller, from the deviations of the measured signals to those of the inputs."""
        from casatens.linear.realizations import state_space

        law = self._law
        return state_space((law.A, law.B, law.C, law.D), law.measurements, law.inputs, dt=law.dt)

    @property
    def closed_loop(self) -> control.StateSpace:
        """The tangent model under this controller, with no bounds."""
        from casatens.linear.realizations import state_space

        return state_space(*self._loop, dt=self.dt)

    def reset(self) -> None:
        """Forget earlier calls."""
        self._state, self._applied = np.zeros(len(self._law.A)), self._law.u0
        self._last: tuple[float, np.ndarray, np.ndarray, np.ndarray] | None = None
        self._hold: tuple[float, np.ndarray] = (0.0, np.zeros((len(self._state),) * 2))

    def __call__(self, t: float, x: ArrayLike) -> np.ndarray:
        """The inputs, within their bounds.

        A controller with state takes each call at a later time as its next sample; a continuous
        one holds the last signals over the time between. An earlier time starts it afresh.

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
        law, x = self._law, as_array("x", x, self.model.x0.shape)
        if is_symbolic(x) or not (isinstance(t, Real) and np.isfinite(float(t))):
            raise ControlError("a controller takes finite numbers: a time in s and a state")
        if self._last and t < self._last[0]:
            self.reset()
        elif self._last and t > self._last[0] and len(self._state):
            then, y, self._applied, excess = self._last
            rate = law.advance(y, self._state, excess)
            self._state = rate if law.dt else self._state + self._integral(t - then) @ rate
        if law.measurements == self.model.state_names:
            y = x
        else:
            y = self._sensors(t, x, self._applied, self.model.p0).full().ravel()
        command = law.command(y, self._state)
        u = np.clip(command, *self.bounds)
        if not (law.dt or law.measurements == self.model.state_names):
            y = self._sensors(t, x, u, self.model.p0).full().ravel()  # a tension follows u at once
        self._last = (float(t), y, u.copy(), u - command)
        return u

    @cached_property
    def _sensors(self) -> ca.Function:
        return self.model.output(self._law.measurements)

    def _integral(self, elapsed: float) -> np.ndarray:
        """∫ exp(A t) dt, kept for the next call, which as a rule comes as much later."""
        if abs(elapsed - self._hold[0]) > 1e-9 * elapsed:
            size = len(self._state)
            block = np.block([[self._law.A * elapsed, np.eye(size)], [np.zeros((size, 2 * size))]])
            self._hold = (elapsed, linalg.expm(block)[:size, size:] * elapsed)
        return self._hold[1]
