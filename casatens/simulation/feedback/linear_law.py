"""A linear control law, in the form that runs inside the stepping loop."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """With e = y - setpoint for the measured signals y, and the controller's state ξ from 0,

        command = u0 + C ξ + D e,    u = command clipped to its bounds,
        ξ' = A ξ + B e + windup (u - command) + drift.

    With a sample time `dt`, ξ' is the next state, and u is held from one sample to the next.
    `measurements` names y, and `inputs` the members that u drives. Matrices are 2-D and vectors
    1-D, also where they are empty.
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

    def command(self, y: Any, state: Any) -> Any:
        """The input before saturation. Everything is NumPy, or everything CasADi."""
        return self.u0 + self.C @ state + self.D @ (y - self.setpoint)

    def advance(self, y: Any, state: Any, excess: Any) -> Any:
        """ξ', where `excess` is u - command."""
        return self.A @ state + self.B @ (y - self.setpoint) + self.windup @ excess + self.drift


def saturate(u: Any, lower: Any, upper: Any) -> Any:
    """Clip numbers or CasADi symbols."""
    if isinstance(u, np.ndarray):
        return np.clip(u, lower, upper)
    return ca.fmin(ca.fmax(u, lower), upper)
