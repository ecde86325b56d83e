"""From a reading to the state in which the next input will find the plant."""

from __future__ import annotations

from collections import deque
from numbers import Real
from typing import Any

import numpy as np

from casatens.errors import ControlError
from casatens.mechanics import Model
from casatens.runtime.buffers import one_thread
from casatens.runtime.interrupts import interruptible

from ..planning.limits import Limits
from .estimator import Estimator
from .prediction import Leap
from .stage import stage_functions

_MOST_SAMPLES = 1000  # in a delay


def split_delay(delay: Any, dt: float) -> tuple[int, float]:
    """The whole samples in a delay, and the seconds that are left."""
    if isinstance(delay, bool) or not (
        isinstance(delay, Real) and 0 <= float(delay) <= _MOST_SAMPLES * dt
    ):
        raise ControlError(
            f"delay is {delay!r}; give a number of seconds from 0 to {_MOST_SAMPLES} samples"
        )
    whole, part = divmod(round(float(delay) / dt, 6), 1)
    return int(whole), part * dt


class Observer:
    """Estimates the state if it is not measured, and predicts it over the delay.

    Attributes
    ----------
    estimator : Estimator or None
    sent : deque
        The latest inputs, oldest first, for the caller to add to. The second is acting now.
    """

    def __init__(
        self, model: Model, dt: float, limits: Limits, estimator: Estimator | None, delay: float
    ) -> None:
        self._arguments, self.estimator = (model, dt, limits, estimator, delay), estimator
        whole, part = split_delay(delay, dt)
        self._resting, self._count = np.clip(model.u0, *limits.inputs), whole + 2
        self._leaps: list[tuple[Leap, int]] = []  # each with the place of its input in `sent`
        if whole or part:
            stage = stage_functions(model, dt, model.state_names[:1], limits, [])
            for duration, places in (part, [1]), (dt, range(2, whole + 2)):
                if duration and places:
                    leap = Leap(model, stage, duration, limits.rest, limits.passive)
                    self._leaps += [(leap, place) for place in places]
        self._start()

    def __reduce__(self) -> tuple[Any, ...]:
        return Observer, self._arguments, {"sent": self.sent}

    def reset(self) -> None:
        """Forget all readings and inputs."""
        self._start()
        if self.estimator is not None:
            self.estimator.reset()

    @interruptible
    def observe(self, t: float, y: np.ndarray) -> tuple[np.ndarray, Any, Any]:
        """The state after the delay, and the `forces` and `offsets` of an `Estimate` or None."""
        x, forces, offsets = y, None, None
        with one_thread(), np.errstate(all="ignore"):
            if self.estimator is not None:
                x, forces, offsets = self.estimator.update(t, y, self.sent[1], self.sent[0])
            for leap, place in self._leaps:
                u = self.sent[place] + (0.0 if offsets is None else offsets)
                x, t = leap(t, x, u, 0.0 if forces is None else forces)[0], t + leap.duration
        return x, forces, offsets

    def _start(self) -> None:
        self.sent = deque([self._resting] * self._count, self._count)
