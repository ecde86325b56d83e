"""How a controller enters the stepping loop.

A `Feedback` is one run's controller: its numbers are `data`, and its `form` is all that the graph
depends on, so runs that differ only in gains or bounds share a kernel.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from casatens.mechanics.assembly import Point
from casatens.mechanics.element import Expr
from casatens.runtime.interrupts import exposed

from ..loop.state import Settings
from .actuators import Wiring
from .linear_law import LinearLaw, saturate

_LAW_NUMBERS = ("setpoint", "u0", "A", "B", "C", "D", "windup", "drift")


class Feedback:
    """Inputs that are held: constant, or set from Python at each sample time `dt`.

    Attributes
    ----------
    states : the length of the continuous state ξ
    memory : the starting value of what changes only at sample times
    rate : the controller's fastest rate, in 1/s
    state_scale : a size of ξ that matters to the inputs
    function : the controller, if Python has to call it
    """

    states = 0
    rate = 0.0
    state_scale = 1.0
    compilable = True

    def __init__(
        self,
        wiring: Wiring,
        function: Callable[..., Any] | None = None,
        dt: float | None = None,
        numbers: dict[str, np.ndarray] | None = None,
    ) -> None:
        self.wiring, self.function, self.dt = wiring, function, dt
        self.memory = wiring.resting
        self._numbers = wiring.numbers | (numbers or {})
        self.data = np.concatenate([value.ravel("F") for value in self._numbers.values()])
        self.form: tuple[Any, ...] = (type(self), wiring.form)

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


class LinearFeedback(Feedback):
    """A `LinearLaw`, continuous or sampled. Sampled, its memory is [command, ξ, samples taken]."""

    def __init__(self, wiring: Wiring, law: LinearLaw) -> None:
        numbers = {name: np.asarray(getattr(law, name), dtype=float) for name in _LAW_NUMBERS}
        super().__init__(wiring, None, law.dt, numbers)
        self._law = law
        order = len(law.drift)
        self.form = (self.form, law.measurements, order, law.dt is None)
        if law.dt is not None:
            self.memory = np.concatenate([wiring.resting, np.zeros(order + 1)])
            return
        self.states, self.memory = order, np.zeros(0)
        if order:
            self.rate = float(np.abs(np.linalg.eigvals(law.A)).max())
            self.state_scale = wiring.input_scale / (float(np.abs(law.C).max()) or 1.0)

    def respond(self, point: Point, state: Expr, memory: Expr, data: Expr) -> tuple[Expr, Expr]:
        if self.dt is not None:
            return super().respond(point, state, memory, data)
        numbers = self._read(data)
        # D reads no signal that the input acts on at once, so the idle input serves to measure.
        command = self._symbolic(numbers).command(self._measure(point), state)
        u = self.wiring.apply(point, command, numbers)
        return u, self._advance(point._replace(u=u), state, command, numbers)

    def sample(self, point: Point, memory: Expr, data: Expr, settings: Settings) -> Expr:
        if self.dt is None:
            return memory
        numbers = self._read(data)
        state, count = memory[len(self.wiring.resting) : -1, :], memory[-1]
        command = self._symbolic(numbers).command(self._measure(point), state)
        updated = ca.vertcat(command, self._advance(point, state, command, numbers), count + 1)
        due = point.t >= self.next_sample(memory, settings) - 2 * settings.resolution
        return ca.if_else(due, updated, memory)

    def next_sample(self, memory: Expr, settings: Settings) -> Expr:
        return np.inf if self.dt is None else settings.start + memory[-1] * settings.dt

    def _symbolic(self, numbers: dict[str, Expr]) -> LinearLaw:
        return replace(self._law, **{name: numbers[name] for name in _LAW_NUMBERS})

    def _measure(self, point: Point) -> Expr:
        return self.wiring.signals.express(point, self._law.measurements)

    def _advance(self, point: Point, state: Expr, command: Expr, numbers: dict[str, Expr]) -> Expr:
        excess = saturate(command, numbers["lower"], numbers["upper"]) - command
        return self._symbolic(numbers).advance(self._measure(point), state, excess)


class CalledFeedback(Feedback):
    """A Python function that is called at every evaluation of the rates."""

    compilable = False

    def __init__(self, wiring: Wiring, function: Callable[..., Any]) -> None:
        super().__init__(wiring, function)
        self.memory = np.zeros(0)
        self.error: BaseException | None = None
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
        assert self.function is not None
        return self.wiring.checked(self.function(t, x), t)


calling = threading.local()  # .feedback is the CalledFeedback of this thread's run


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
