"""The ways to run a `LinearLaw`: continuous or sampled in the loop, or sampled from Python."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from casatens.mechanics.assembly import Point
from casatens.mechanics.element import Expr

from ..state import Settings
from .actuators import Wiring
from .delay_line import DelayLine
from .kinds import Feedback, Respond
from .linear_law import LinearLaw, saturate
from .sensors import Sensors
from .timers import REFRESH, Moment, Timer


class _InLoop(Feedback):
    """What the two kinds that run in the loop share."""

    def __init__(self, wiring: Wiring, law: LinearLaw) -> None:
        super().__init__(wiring, law.numbers)
        self._law, self.dt, self.form = law, law.dt, (*self.form, law.form)

    def _symbolic(self, numbers: dict[str, Expr]) -> LinearLaw:
        return replace(self._law, **{name: numbers[name] for name in self._law.numbers})

    def _measure(self, point: Point) -> Expr:
        y = self.wiring.signals.express(point, self._law.measurements)
        for place, signal, drawn in self._law.datums:
            y[place] -= self.wiring.signals.express(point, [signal]) - drawn
        return y


class SampledLinear(_InLoop):
    """Its memory is the command, ξ, and the count of samples taken."""

    def __init__(self, wiring: Wiring, law: LinearLaw) -> None:
        super().__init__(wiring, law)
        self.memory = np.concatenate([wiring.resting, np.zeros(len(law.drift) + 1)])

    def sample(self, point: Point, memory: Expr, data: Expr, settings: Settings) -> Expr:
        numbers, y = self._read(data), self._measure(point)
        law, state = self._symbolic(numbers), memory[len(self.wiring.resting) : -1, :]
        command = law.command(y, state)
        state = law.advance(y, state, _excess(command, numbers))
        due = point.t >= self.next_sample(memory, settings) - 2 * settings.resolution
        return ca.if_else(due, ca.vertcat(command, state, memory[-1] + 1), memory)

    def next_sample(self, memory: Expr, settings: Settings) -> Expr:
        return settings.start + memory[-1] * settings.dt


class ContinuousLinear(_InLoop):
    """Its memory holds the noise, a drift that moves and the delayed command, if there are any."""

    def __init__(
        self, wiring: Wiring, law: LinearLaw, sensors: Sensors, line: DelayLine | None
    ) -> None:
        super().__init__(wiring, law)
        self._sensors, self._line, self.states = sensors, line, len(law.drift)
        if self.states:
            self.rate = float(np.abs(np.linalg.eigvals(law.A)).max())
            self.state_scale = wiring.input_scale / (float(np.abs(law.C).max()) or 1.0)
        noise = len(law.measurements) * sensors.noisy
        drift = noise + self.states * (law.drift_at is not None)
        self._noise, self._drift, self._cubics = (
            slice(noise),
            slice(noise, drift),
            slice(drift, None),
        )
        self.memory = np.r_[np.zeros(drift), line.memory if line else []]
        self.form = (*self.form, noise, drift, line is None)
        self.timers = [Timer(self._refresh, REFRESH)] * (drift > 0)
        self.timers += [Timer(self._record, line.period)] if line else []

    def respond(self, point: Point, state: Expr, memory: Expr, data: Expr) -> tuple[Expr, Expr]:
        numbers = self._read(data)
        if self._law.drift_at is not None and self.states:
            numbers["drift"] = memory[self._drift, :]
        law, noise = self._symbolic(numbers), memory[self._noise, :] if self._sensors.noisy else 0
        if self._line is not None:
            acting = DelayLine.replay(point.t, memory[self._cubics, :])
        elif law.settling is None:  # D reads no signal that u acts on at once, so the idle u serves
            acting = law.command(self._measure(point) + noise, state)
        else:
            resting = point._replace(u=self.wiring.apply(point, law.u0, numbers))
            change = law.command(self._measure(resting) + noise, state) - law.u0
            acting = law.u0 + law.settling @ change
        u = self.wiring.apply(point, acting, numbers)
        y = self._measure(point._replace(u=u)) + noise
        if self._line is not None:
            return u, law.advance(y, state, _excess(law.command(y, state), numbers))
        excess = _excess(acting, numbers)
        if law.settling is not None:
            excess += acting - law.command(y, state)
        return u, law.advance(y, state, excess)

    def _refresh(self, now: Moment) -> None:
        if self._sensors.noisy:
            now.memory[self._noise] = self._sensors.noise()
        if self._law.drift_at is not None:
            now.memory[self._drift] = self._law.drift_at(now.t + REFRESH / 2)

    def _record(self, now: Moment) -> None:
        assert self._line is not None
        y = self._sensors.exact(now.t, now.x, now.u)
        y += now.memory[self._noise] if self._sensors.noisy else 0
        self._line.record(now.t, self._law.command(y, now.state), now.memory[self._cubics])


def as_function(law: LinearLaw, wiring: Wiring) -> Respond:
    """A sampled law as a function that keeps its state from one call to the next."""
    state = np.zeros(len(law.drift))

    def respond(t: float, y: np.ndarray) -> np.ndarray:
        command = law.command(y, state)
        state[:] = law.advance(y, state, _excess(command, wiring.numbers))
        if law.drift_at is not None:
            state[:] += law.drift_at(t) - law.drift
        return command

    return respond


def _excess(command: Expr, numbers: dict[str, Expr]) -> Expr:
    return saturate(command, numbers["lower"], numbers["upper"]) - command
