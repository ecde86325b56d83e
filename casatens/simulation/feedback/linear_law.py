"""A linear control law, in the form that runs inside the stepping loop."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

_NUMBERS = "setpoint u0 A B C D windup drift settling reach wound_by_state wound_by_error"


class Datum(NamedTuple):
    """A measurement that is counted from a support: y[place] loses `signal` - `drawn`."""

    place: int
    signal: str
    drawn: float


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """With e = y - setpoint for the measured signals y, and the controller's state ξ from 0,

        command = u0 + C ξ + D e,    u = command clipped to its bounds,
        ξ' = A ξ + B e + windup (u - command) + drift.

    With a sample time `dt`, ξ' is the next state, and u is held from one sample to the next.
    `measurements` names y, and `inputs` the members that u drives. Matrices are 2-D and vectors
    1-D, also where they are empty.

    For a structure that floats, `align` turns y back to the orientation of the design first.
    For a set point that moves, `drift_at` gives the drift at each time. Whoever reads the plant
    takes the motion of the `datums` out of y.

    If D passes on a signal that u changes at once, `settling` solves that loop in continuous time:
    it turns command - u0 for the signals under u0 into command - u0 for those under the command.

    A winch at its top speed acts as if u were within `reach` of its rest length, which is
    u0 + wound_by_state ξ + wound_by_error e. That clipped value then stands for u in ξ'.
    """

    measurements: tuple[str, ...]
    inputs: tuple[str, ...]
    setpoint: np.ndarray
    u0: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    windup: np.ndarray
    drift: np.ndarray
    dt: float | None = None
    align: ca.Function | None = None
    drift_at: Callable[[float], np.ndarray] | None = None
    datums: tuple[Datum, ...] = ()
    settling: np.ndarray | None = None
    reach: np.ndarray | None = None
    wound_by_state: np.ndarray | None = None
    wound_by_error: np.ndarray | None = None

    @property
    def numbers(self) -> dict[str, np.ndarray]:
        """The fields that may differ between laws of one `form`."""
        given = {name: getattr(self, name) for name in _NUMBERS.split()}
        return {name: np.asarray(v, dtype=float) for name, v in given.items() if v is not None}

    @property
    def form(self) -> Hashable:
        """Equal for laws whose expressions differ only in their `numbers`."""
        align = None if self.align is None else self.align.serialize()
        kind = self.dt is None, self.settling is None, self.reach is None
        return self.measurements, self.datums, len(self.drift), kind, align

    def command(self, y: Any, state: Any) -> Any:
        """The input before saturation. Everything is NumPy, or everything CasADi."""
        return self.u0 + self.C @ state + self.D @ self._error(y)

    def advance(self, y: Any, state: Any, excess: Any) -> Any:
        """ξ', where `excess` is u - command."""
        error = self._error(y)
        if self.reach is not None:
            wound = self.wound_by_state @ state + self.wound_by_error @ error
            ahead = self.C @ state + self.D @ error + excess - wound
            excess = excess + saturate(ahead, -self.reach, self.reach) - ahead
        return self.A @ state + self.B @ error + self.windup @ excess + self.drift

    def _error(self, y: Any) -> Any:
        if self.align is not None:
            y = self.align(y).full().ravel() if isinstance(y, np.ndarray) else self.align(y)
        return y - self.setpoint


def saturate(u: Any, lower: Any, upper: Any) -> Any:
    """Clip numbers or CasADi symbols."""
    if isinstance(u, np.ndarray):
        return np.clip(u, lower, upper)
    return ca.fmin(ca.fmax(u, lower), upper)
