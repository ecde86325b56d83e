"""What Python does for a controller between calls of the stepping loop, and when."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# In s. A continuous controller gets new noise, and a moving set point a new value, this often.
REFRESH = 1e-3


class Moment(NamedTuple):
    """The closed loop at the time of a timer.

    Attributes
    ----------
    t, x, u : the plant's time, state and input, before anything that is due now has acted
    state : the controller's continuous state
    memory : the feedback's memory in the loop, to be written to
    """

    t: float
    x: np.ndarray
    u: np.ndarray
    state: np.ndarray
    memory: np.ndarray


class Timer(NamedTuple):
    """An action that is due every `period` s, from `offset` s after the start."""

    action: Callable[[Moment], None]
    period: float
    offset: float = 0.0


class Agenda:
    """Keeps the timers of one run. Those due together act in the order given.

    Attributes
    ----------
    due : the next time at which one acts. No step may cross it.
    """

    def __init__(self, timers: Sequence[Timer], start: float, resolution: float) -> None:
        self._timers, self._start, self._resolution = timers, start, resolution
        self._counts = [0] * len(timers)
        self._times = [start + timer.offset for timer in timers]
        self.due = min(self._times, default=math.inf)

    def serve(self, moment: Moment) -> None:
        """Let all that are due act."""
        for k, (action, period, offset) in enumerate(self._timers):
            if self._times[k] <= moment.t + self._resolution:
                action(moment)
                self._counts[k] += 1
                self._times[k] = self._start + self._counts[k] * period + offset
        self.due = min(self._times)
