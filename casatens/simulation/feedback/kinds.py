"""How a controller enters the stepping loop.

A `Feedback` is one run's controller: its numbers are `data`, and its `form` is all that the graph
depends on, so runs that differ only in gains or bounds share a kernel. Whatever the loop cannot do
itself, such as calling Python or drawing noise, is done by `timers` that write to its `memory`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from casatens.mechanics.assembly import Point
from casatens.mechanics.element import Expr

from ..state import Settings
from .actuators import Wiring
from .delay_line import DelayLine
from .sensors import Sensors
from .timers import REFRESH, Moment, Timer

Respond = Callable[[float, np.ndarray], Any]  # the time and a reading -> a command


class Feedback:
    """Inputs that are held in the memory.

    Attributes
    ----------
    states : the length of the continuous state ξ
    memory : the starting value of what changes only at sample times
    timers : what Python has to do during the run
    dt : the sample time in s, if the loop itself samples the controller
    rate : the controller's fastest rate, in 1/s
    state_scale : a size of ξ that matters to the inputs
    """

    states = 0
    timers: Sequence[Timer] = ()
    dt: float | None = None
    rate = 0.0
    state_scale = 1.0
    compilable = True

    def __init__(self, wiring: Wiring, numbers: dict[str, np.ndarray] | None = None) -> None:
        self.wiring, self.memory = wiring, wiring.resting
        self._numbers = wiring.numbers | (numbers or {})
        self.data = np.concatenate([value.ravel("F") for value in self._numbers.values()])
        self.form: tuple[Any, ...] = (wiring.form,)

    def idle_inputs(self, data: Expr) -> Expr:
        """The plant's u0."""
        return self._read(data)["idle"]

    def respond(self, point: Point, state: Expr, memory: Expr, data: Expr) -> tuple[Expr, Expr]:
        """The plant's input u and the rate of ξ, at a point whose own u is the idle one."""
        command = memory[: len(self.wiring.resting), :]
        return self.wiring.apply(point, command, self._read(data)), state

    def sample(self, point: Point, memory: Expr, data: Expr, settings: Settings) -> Expr:
        """The memory after any sample that is due."""
        return memory

    def next_sample(self, memory: Expr, settings: Settings) -> Expr:
        """When the loop must next call `sample`."""
        return np.inf

    def _read(self, data: Expr) -> dict[str, Expr]:
        ends = np.cumsum([0, *(value.size for value in self._numbers.values())]).tolist()
        blocks = zip(self._numbers.items(), ca.vertsplit(data, ends), strict=True)
        return {name: ca.reshape(block, *(*value.shape, 1)[:2]) for (name, value), block in blocks}


class SampledFeedback(Feedback):
    """A Python function that reads every `dt` s. Its command acts `delay` s later, and is held."""

    def __init__(
        self, wiring: Wiring, function: Respond, sensors: Sensors, dt: float, delay: float
    ) -> None:
        super().__init__(wiring)
        self._function, self._sensors = function, sensors
        self._under_way: deque[np.ndarray] = deque()
        self.timers = Timer(self._decide, dt), Timer(self._act, dt, delay)

    def _decide(self, now: Moment) -> None:
        reading = self._sensors.exact(now.t, now.x, now.u) + self._sensors.noise()
        self._under_way.append(self.wiring.checked(self._function(now.t, reading), now.t))

    def _act(self, now: Moment) -> None:
        now.memory[:] = self._under_way.popleft()


class DelayedFeedback(Feedback):
    """A continuous Python function whose command acts `delay` s later."""

    def __init__(
        self, wiring: Wiring, function: Respond, sensors: Sensors, line: DelayLine
    ) -> None:
        super().__init__(wiring)
        self._function, self._sensors, self._line = function, sensors, line
        self.memory, self.form = line.memory, (*self.form, "delayed")
        self._noise = np.zeros(len(sensors.names))
        self.timers = [Timer(self._draw, REFRESH)] * sensors.noisy
        self.timers.append(Timer(self._record, line.period))

    def respond(self, point: Point, state: Expr, memory: Expr, data: Expr) -> tuple[Expr, Expr]:
        return self.wiring.apply(point, DelayLine.replay(point.t, memory), self._read(data)), state

    def _draw(self, now: Moment) -> None:
        self._noise = self._sensors.noise()

    def _record(self, now: Moment) -> None:
        reading = self._sensors.exact(now.t, now.x, now.u) + self._noise
        command = self.wiring.checked(self._function(now.t, reading), now.t)
        self._line.record(now.t, command, now.memory)
