"""A continuous Python controller, which the loop calls at every evaluation of the rates."""

from __future__ import annotations

import threading
from typing import Any

import casadi as ca
import numpy as np

from casatens.mechanics.assembly import Point
from casatens.mechanics.element import Expr
from casatens.runtime.interrupts import exposed

from .actuators import Wiring
from .kinds import Feedback, Respond
from .sensors import Sensors
from .timers import REFRESH, Moment, Timer

calling = threading.local()  # .feedback is the CalledFeedback of this thread's run


class CalledFeedback(Feedback):
    """`error` is an exception of the controller's, which the run has to raise."""

    compilable = False

    def __init__(self, wiring: Wiring, function: Respond, sensors: Sensors) -> None:
        super().__init__(wiring)
        self._function, self._sensors = function, sensors
        self.memory, self.form = np.zeros(0), (*self.form, "called")
        self.timers = [Timer(self._draw, REFRESH)] * sensors.noisy
        self.error: BaseException | None = None
        self._noise = np.zeros(len(sensors.names))
        self._relay: _Relay | None = None

    def respond(self, point: Point, state: Expr, memory: Expr, data: Expr) -> tuple[Expr, Expr]:
        x = ca.vertcat(point.q, point.v, point.w)
        self._relay = self._relay or _Relay(x.numel(), len(self.wiring.resting))
        command = self._relay(point.t, x)
        return self.wiring.apply(point, command, self._read(data)), state

    def ask(self, t: float, x: np.ndarray) -> np.ndarray:
        """The command. An exception cannot cross CasADi, so it is kept for the run to raise."""
        if self.error is None and np.isfinite(x).all():
            try:
                return exposed(self._command, t, x)
            except BaseException as error:
                self.error = error
        return self.wiring.resting

    def _command(self, t: float, x: np.ndarray) -> np.ndarray:
        reading = self._sensors.exact(t, x, self.wiring.numbers["idle"]) + self._noise
        return self.wiring.checked(self._function(t, reading), t)

    def _draw(self, now: Moment) -> None:
        self._noise = self._sensors.noise()


class _Relay(ca.Callback):
    """Passes (t, x) to the controller of the current run, so that a kernel outlives it."""

    def __init__(self, states: int, inputs: int) -> None:
        super().__init__()
        self._sizes = (1, states, inputs)
        self.construct("controller", {"enable_fd": True})

    def get_n_in(self) -> int:
        return 2

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[2])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        t, x = (np.frombuffer(argument).copy() for argument in arguments)
        np.frombuffer(results[0])[:] = calling.feedback.ask(float(t[0]), x)
        return 0
