"""Drive a kernel from sample to sample."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, SimulationError, warn
from ..mechanics import internals
from ..mechanics.start import largest_at_node, negligible_speed
from ..results.record import Statistics
from .arguments import Request, first_settings, time_resolution
from .cache import kernel_for
from .engine import CLOCK, SETTING, Engine
from .feedback.called import CalledFeedback, calling
from .feedback.timers import Agenda, Moment
from .loop.graph import MOST_ATTEMPTS
from .measures import measures
from .method_choice import Supervisor
from .plausibility import Reels, colliding_pulley, locked_part, looks_between
from .state import Clock
from .steppers.methods import METHODS
from .system.projection import EPSILON

_SLICE = 0.1  # s; Python regains control this often, for Ctrl-C and the progress bar
_BRIEF = 20_000  # states times explicit steps that a compiled loop takes well within a slice


class _Reading(NamedTuple):
    """Compiling is weighed in processor time, which a busy machine does not inflate."""

    wall: float
    processor: float
    simulated: float


class Run:
    """One simulation. `reach` returns the kernel's sample at each time, in ascending order."""

    recorded = 0  # how many samples `record` has written
    _budget: int  # attempts in one call of the kernel; it grows while calls are brief
    _window: _Reading  # the clocks at the last report

    def __init__(self, request: Request, report: Callable[[float], None]) -> None:
        self._request, self._report = request, report
        self._began = time.perf_counter()
        model, feedback = request.model, request.feedback
        self._start, self._end = float(request.times[0]), float(request.times[-1])
        self._settings = settings = first_settings(request)
        rate = max(internals(model).equations.scales.rate, feedback.rate)
        first_step = max(request.tol ** (1 / 8) / rate, 1e3 * settings.resolution)
        self._strides = request.method in METHODS and METHODS[request.method].stride is not None
        clock = Clock(self._start, settings.max_step if self._strides else first_step)
        self._supervisor = Supervisor(request.method, clock, self._end, rate, len(request.x0))
        self._method = self._supervisor.method
        kernel = kernel_for(model, feedback, self._method)
        self._engine = Engine(
            kernel, kernel.system.run_data(request.p, request.tol, feedback), settings
        )
        self._use(self._method)
        self._layout, self._resolution = kernel.system.layout, settings.resolution
        jumps = internals(model).equations.jump_times
        self._jumps = [math.inf, *jumps[jumps > self._start][::-1].tolist()]
        self._agenda = Agenda(feedback.timers, self._start, settings.resolution)
        self._reels = Reels(model, self._start, request.x0)
        self._begin(clock)
        self._open_window()

    def reach(self, t: float) -> np.ndarray:
        """The sample at t, valid until the next call."""
        agenda, engine, parts = self._agenda, self._engine, self._layout.parts
        while agenda.due <= t + self._resolution:
            sample, system = self._advance(agenda.due), engine.kernel.system
            x, u = sample[parts["x"]], sample[parts["u"]]
            state, memory = engine.y[system.ends[4] :], engine.held[system.memory]
            agenda.serve(Moment(agenda.due, x, u, state, memory))
            engine.clock[CLOCK.stale] = 1
        return self._advance(t)

    def record(self, times: np.ndarray, samples: np.ndarray) -> None:
        """Fill a row of `samples` for each time."""
        feedback = self._request.feedback
        # A controller that acts within the loop could wind past 0 and back between two samples.
        unseen = self._reels.names and len(feedback.wiring.resting) and not feedback.timers
        looks = looks_between(times) if unseen else []
        while self.recorded < len(times):
            while looks and looks[-1] < times[self.recorded]:
                self.reach(looks.pop())
            samples[self.recorded] = self.reach(float(times[self.recorded]))
            self.recorded += 1
            self._sweep(times[self.recorded :], samples[self.recorded :])

    def hold(self, u: np.ndarray, until: float) -> np.ndarray:
        """Hold the input at u, move the end of the run to `until`, and give the sample there."""
        engine = self._engine
        engine.held[engine.kernel.system.memory] = u
        engine.clock[CLOCK.stale] = 1
        self._end = until
        self._supervisor.end = 2 * until - self._start  # as if it went on for as long again
        if (resolution := time_resolution(until)) > self._resolution:
            engine.settings[SETTING.resolution] = self._resolution = resolution
        return self._advance(until)

    @property
    def obstacle(self) -> str | None:
        """Why the run could not be compiled, if that was tried."""
        return self._engine.kernel.obstacle

    def finish(self) -> Statistics:
        self._count_time()
        clock, request = Clock(*self._engine.clock.tolist()), self._request
        return Statistics(
            method="+".join(sorted(self._supervisor.used)),
            tol=request.tol,
            correction=request.correction,
            steps=int(clock.steps),
            rejected=int(clock.attempts - clock.steps),
            switches=int(clock.switches),
            projections=int(clock.projections),
            compiled=self._engine.compiled,
            seconds=time.perf_counter() - self._began,
        )

    def _begin(self, clock: Clock) -> None:
        """Put x0 on the constraints, and take its energy."""
        request, engine = self._request, self._engine
        x, size = request.x0, len(request.x0)

        def reset() -> None:
            engine.clock[:], engine.y[:size] = clock, x
            engine.held[engine.kernel.system.memory] = request.feedback.memory

        equations = internals(request.model).equations
        reach = 1e-9 * equations.scales.length + 10 * EPSILON * np.abs(equations.q0).max(initial=0)
        for _ in range(10):
            reset()
            sample = self._advance(self._start)
            moved, x = np.abs(sample[:size] - x)[: equations.size], sample[:size].copy()
            if moved.max(initial=0) <= reach:
                break
        else:
            raise ModelError("x0 is too far from the bars' lengths and the constraints to project")
        reset()
        _warn_of_change(request, x, reach + 2 * measures(request.model).rod_offset)
        parts = engine.kernel.system.layout.unpack(sample)
        engine.settings[SETTING.energy] = parts["energy"][0]
        # Large forces stiffen a structure too, as in a long hanging chain.
        frequency = measures(request.model).frequency(parts["tension"])
        engine.settings[SETTING.frequency] = np.fmax(self._settings.frequency, frequency)
        engine.settings[SETTING.hold_constraints] = request.correction != "none"
        engine.settings[SETTING.hold_energy] = request.correction == "energy"

    def _sweep(self, times: np.ndarray, samples: np.ndarray) -> None:
        """Let a compiled loop go on through the samples before which Python has nothing to do."""
        sweep, free = self._engine.sweep, self._agenda.due - 2 * self._resolution
        if sweep is None or self._reels.names or not (len(times) and times[0] < free):
            return
        times = times[: self._budget]
        allowed, began = self._allow(), time.perf_counter()
        count = sweep(times[: times.searchsorted(free)], samples)
        self.recorded += count
        spent = count == self._budget or self._engine.clock[CLOCK.attempts] == allowed
        self._take_stock(time.perf_counter() - began, spent)

    def _allow(self) -> float:
        """Set how far the next call may go. Return the count of attempts at which it hands back."""
        clock, settings, jumps = self._engine.clock, self._engine.settings, self._jumps
        while jumps[-1] <= clock[CLOCK.t]:
            jumps.pop()
        settings[SETTING.stop] = min(jumps[-1], self._end, self._agenda.due)
        allowed: float = min(clock[CLOCK.attempts] + self._budget, self._supervisor.due)
        settings[SETTING.budget] = allowed
        return allowed

    def _advance(self, t: float) -> np.ndarray:
        engine, clock, resolution = self._engine, self._engine.clock, self._resolution
        engine.settings[SETTING.sample] = t
        while True:
            allowed, began = self._allow(), time.perf_counter()
            self._call()
            now, spent = time.perf_counter(), clock[CLOCK.attempts] == allowed
            if spent or now - self._window.wall > _SLICE:
                self._take_stock(now - began, spent)
            if clock[CLOCK.t] >= t - resolution or clock[CLOCK.t] == self._end:
                if self._reels.names:
                    self._reels.check(t, engine.sample)
                return engine.sample
            if self._reels.names:
                self._reels.check(clock[CLOCK.t], engine.y)
            if not clock[CLOCK.h] > resolution:
                self._fail("the step size fell to the rounding error of the time")

    def _call(self) -> None:
        feedback = self._request.feedback
        if not isinstance(feedback, CalledFeedback):
            succeeded = self._engine.call()
        else:
            outer, calling.feedback = getattr(calling, "feedback", None), feedback
            try:
                succeeded = self._engine.call()
            finally:
                calling.feedback = outer
            if feedback.error is not None:
                raise feedback.error
        if not succeeded:
            self._engine.clock[CLOCK.h] /= 16
            self._engine.clock[CLOCK.attempts] += 1

    def _take_stock(self, seconds: float, spent: bool) -> None:
        """After a call, which may have `spent` its budget: set the next, review, and report."""
        engine, supervisor = self._engine, self._supervisor
        clock = Clock(*engine.clock.tolist())
        if seconds > _SLICE:
            self._budget = max(self._budget // 4, 1)
        elif seconds < _SLICE / 4 and spent and not self._strides:
            self._budget = min(4 * self._budget, MOST_ATTEMPTS)
        if clock.attempts >= supervisor.due:
            if cause := supervisor.review(clock):
                self._fail(cause)
            if supervisor.method != self._method:
                self._use(supervisor.method)
        if time.perf_counter() - self._window.wall > _SLICE:
            self._report(clock.t)
            used, covered = (
                time.thread_time() - self._window.processor,
                clock.t - self._window.simulated,
            )
            ahead = used * (self._end - clock.t) / covered if covered > 0 else 0.0
            self._count_time()
            if self._request.compile == "auto" and not engine.compiled:
                engine.kernel.consider_compiling(ahead)
                if engine.kernel.compiled is not None:
                    engine.use(engine.kernel, compiled=True)
            self._open_window()

    def _open_window(self) -> None:
        t = float(self._engine.clock[CLOCK.t])
        self._window = _Reading(time.perf_counter(), time.thread_time(), t)

    def _count_time(self) -> None:
        if self._request.compile == "auto" and not self._engine.compiled:
            self._engine.kernel.count(time.thread_time() - self._window.processor)

    def _use(self, method: str) -> None:
        request = self._request
        self._method, kernel = method, kernel_for(request.model, request.feedback, method)
        if decay := internals(request.model).equations.scales.decay:
            longest = min(self._settings.max_step, METHODS[method].reach / decay)
            self._engine.settings[SETTING.max_step] = longest
        if request.compile is True:
            kernel.compile()
        elif request.compile == "auto":
            kernel.consider_compiling(kernel.least_seconds(self._least_steps()))
        self._open_window()
        self._engine.use(kernel, compiled=request.compile is not False)
        brief = self._engine.compiled and method == "explicit"
        self._budget = min(_BRIEF // len(self._engine.y) + 1, MOST_ATTEMPTS) if brief else 1
        self._count_time()  # that of building the graph
        self._open_window()

    def _least_steps(self) -> float:
        """The steps that the controller forces on the run. A sample costs about as much as one."""
        feedback, span = self._request.feedback, self._end - self._start
        periods = [timer.period for timer in feedback.timers]
        shortest = min([self._settings.max_step, feedback.dt or math.inf, *periods])
        return len(self._request.times) + (span / shortest if span else 0)

    def _fail(self, cause: str) -> None:
        remedy = (
            "Look for a force that grows without bound or chatters, an unstable controller, "
            "or rigid bars that lock"
        )
        if self._method == "explicit" and self._request.method != "auto":
            remedy += "; for very stiff members use method='stiff'"
        model, t = self._request.model, self._engine.clock[CLOCK.t]
        x = np.nan_to_num(self._engine.y[: len(model.x0)])
        reason = colliding_pulley(model.structure, model.positions(x, t))
        reason = reason or locked_part(model, t, x, self._request.p) or f"{cause}. {remedy}"
        raise SimulationError(f"the simulation stopped at t = {t:.9g} s: {reason}.")


def _warn_of_change(request: Request, x: np.ndarray, reach: float) -> None:
    equations = internals(request.model).equations
    size, change = equations.size, x - request.x0
    speed = negligible_speed(equations, request.x0[size : 2 * size])
    changes = []
    for part, unit, least in ((change[:size], "m", reach), (change[size : 2 * size], "m/s", speed)):
        if np.abs(part).max(initial=0) > least:
            node, amount = largest_at_node(equations, part)
            changes.append(f"{amount:.6g} {unit} at node {node!r}")
    if changes:
        message = (
            "x0 stretches a rigid bar or breaks a constraint, and was projected; "
            f"the largest change is {' and '.join(changes)}"
        )
        warn(message)
