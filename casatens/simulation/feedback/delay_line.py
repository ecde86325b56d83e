"""Delay a continuous command: record it at even times, and replay it as a cubic between them."""

from __future__ import annotations

import math
from collections import deque

import casadi as ca
import numpy as np

from casatens.mechanics.element import Expr

from .timers import REFRESH

_LEAST_POINTS, _MOST_POINTS = 8, 64  # within one delay, unless REFRESH asks for more

# Four neighbouring records give the cubic on an interval. They can start 2, 1 or 0 records before
# it, and each choice has a matrix that turns them into the coefficients of 1, s, s² and s³.
_FITS = np.linalg.inv([np.vander(np.arange(4.0) - back, increasing=True) for back in (2, 1, 0)])
_WINDOWS = np.arange(3)[:, None] + np.arange(4)


class DelayLine:
    """The command of `delay` s ago, and the `resting` one before the start.

    Of the three cubics, each input takes the one that bends least. So a command that jumps or
    saturates is replayed with no overshoot (Harten's essentially non-oscillatory interpolation).

    Attributes
    ----------
    period : the time from one record to the next, in s
    memory : the starting value of what the loop holds: the interval's start, and its cubics
    """

    def __init__(self, delay: float, resting: np.ndarray, rate: float) -> None:
        points = np.clip(math.ceil(4 * delay * rate), _LEAST_POINTS, _MOST_POINTS)
        self._points = max(int(points), math.ceil(delay / REFRESH))
        self.period = delay / self._points
        self.memory = np.r_[0, resting, np.zeros(3 * len(resting))]
        self._records = deque([np.full(len(resting), np.nan)] * 2)  # none precede the start

    def record(self, t: float, command: np.ndarray, memory: np.ndarray) -> None:
        """Take the command at t, and put the cubics for the next `period` into `memory`."""
        self._records.append(command)
        if len(self._records) < self._points + 3:
            return
        near = np.array([self._records[k] for k in range(6)])
        self._records.popleft()
        cubics = _FITS @ near[_WINDOWS]
        smoothest = np.nanargmin(np.abs(cubics[:, 3]) + np.abs(cubics[:, 2]) / 16, axis=0)
        chosen = cubics[smoothest, :, np.arange(len(command))]
        memory[0], memory[1:] = t, (chosen / self.period ** np.arange(4)).ravel("F")

    @staticmethod
    def replay(t: Expr, memory: Expr) -> Expr:
        """The delayed command, as an expression."""
        s, cubics = t - memory[0], ca.reshape(memory[1:, :], -1, 4)
        return cubics[:, 0] + s * (cubics[:, 1] + s * (cubics[:, 2] + s * cubics[:, 3]))
