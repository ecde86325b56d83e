"""The stepping loop, as one CasADi function: step to a time, and report a projected sample."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca

from casatens.runtime.graph_control import Scope, repeat, scalar, when

from ..state import Clock, Settings, read_clock, read_settings
from ..steppers.base import TERMS, Start, Stepper, Trial, basis
from ..system.closed_loop import Outline, System
from . import events

_ATTEMPTS = (4, 4, 4, 4)
MOST_ATTEMPTS = math.prod(_ATTEMPTS)  # the steps that one call can try
CORRECTIONS = 6  # at most, in one projection
SAMPLE_THRESHOLD = 1e-9  # one more Newton step takes a residual this small to rounding error

SAFETY, LEAST_GROWTH, MOST_GROWTH = 0.8, 0.2, 2.2

# An estimate of the error is partly rounding, which differs between the interpreter and the kernel.
# So that both take the same steps, an error this small counts as none, and a step grows or shrinks
# by a whole number of notches.
NO_ERROR = 1e-3
NOTCH = 0.03

Threshold = Callable[[Settings], Any]


def state_shapes(system: Outline) -> dict[str, tuple[int, int]]:
    """The parts of the loop's state, in their order. "held" is the mode and the memory."""
    size = system.ends[-1]
    return {
        "clock": (len(Clock._fields), 1),
        "y": (size, 1),
        "held": (system.memory.stop, 1),
        "f": (size, 1),
        "watch": (system.switches, 2),
        "interpolant": (size, TERMS),
    }


class Loop:
    """Builds `advance`: (state, data, settings) -> (state, sample).

    It steps until it passes `settings.sample`, reaches `settings.stop` or spends its budget. The
    sample is valid only in the first case. The state packs the entries of `shapes` in order.
    """

    def __init__(self, system: System, stepper: Stepper) -> None:
        self._system, self._stepper = system, stepper
        self._locates = bool(system.switches and stepper.interpolant)
        self.shapes = state_shapes(system)

    def advance(self) -> ca.Function:
        ends = [0]
        for rows, columns in self.shapes.values():
            ends.append(ends[-1] + rows * columns)
        state = ca.MX.sym("state", ends[-1])
        parts = zip(self.shapes.items(), ca.vertsplit(state, ends), strict=True)
        s = {name: ca.reshape(part, *shape) for (name, shape), part in parts}
        s["data"] = ca.MX.sym("data", self._system.data.numel())
        s["settings"] = ca.MX.sym("settings", len(Settings._fields))
        s["held"] = self._system.complete(s["held"], s["data"])
        s |= repeat(partial(_test, _goes_on), self._attempt, s, _ATTEMPTS)
        s |= when(_test(_renews_at_sample, s), self._renew, s)
        s["sample"] = ca.MX.zeros(self._system.observe.nnz_out(0))
        s |= when(_test(_arrived, s), self._sample, s)
        s["held"] = s["held"][: self._system.memory.stop, :]
        outputs = [ca.veccat(*(s[name] for name in self.shapes)), s["sample"]]
        return ca.Function("advance", [state, s["data"], s["settings"]], outputs)

    def _renew(self, s: Scope) -> Scope:
        """Start a smooth stretch: sample the feedback if it is due, and freeze a new mode."""
        here = s["clock"][0], s["y"]
        held = self._system.renew(*here, s["held"], s["data"], s["settings"])
        f, _, watch = self._system.survey(*here, held, s["data"], s["settings"])
        return {"held": held, "f": f, "watch": watch, "clock": _update(s["clock"], stale=0)}

    def _attempt(self, s: Scope) -> Scope:
        s = s | when(_test(lambda clock, _: clock.stale, s), self._renew, s)
        memory = s["held"][self._system.memory, :]
        s["t"], s["h"], s["t1"], s["stops"] = scalar(self._plan, s["clock"], memory, s["settings"])
        s |= self._stepper.step(_start(s))._asdict()
        s["clock"], accepted = scalar(self._judge, s["clock"], s["h"], s["error"])
        s |= when(accepted, self._accept, s)
        return {name: s[name] for name in self.shapes}

    def _plan(self, clock: ca.SX, memory: ca.SX, settings: ca.SX) -> tuple[ca.SX, ...]:
        """The step's start, length and end, and whether it ends on a stop."""
        now, limits = read_clock(clock), read_settings(settings)
        stop = ca.fmin(limits.stop, self._system.feedback.next_sample(memory, limits))
        if self._stepper.interpolant is None:
            stop = ca.fmin(stop, limits.sample)
        h = ca.fmin(now.h, limits.max_step)
        stops = now.t + 1.01 * h >= stop
        end = ca.if_else(stops, stop, now.t + h)
        return now.t, end - now.t, end, ca.fmax(stops, self._stepper.interpolant is None)

    def _judge(self, clock: ca.SX, h: ca.SX, error: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Whether the step stands, and the length to try next."""
        now = read_clock(clock)
        accepted = error <= 1
        error = ca.if_else(error < 1e100, error, 1e100)  # NaN too
        error = ca.if_else(error < NO_ERROR, 1e-100, error)
        growth = SAFETY * error ** (-1 / self._stepper.order)
        # In vibration the estimate swings with the phase. Following it halfway evens the steps.
        growth = ca.if_else(accepted, ca.sqrt(growth), growth)
        growth = ca.exp(NOTCH * ca.floor(ca.log(growth) / NOTCH + 0.5))
        # A step that a stop cut short says little of how long the next may be.
        short = ca.logic_and(accepted, h < 0.9 * now.h)
        proposal = h * ca.fmin(ca.fmax(growth, LEAST_GROWTH), MOST_GROWTH)
        updated = now._replace(
            h=ca.if_else(short, ca.fmax(proposal, now.h), proposal),
            attempts=now.attempts + 1,
        )
        return ca.vertcat(*updated), accepted

    def _accept(self, s: Scope) -> Scope:
        system, s, held = self._system, dict(s), s["held"]
        if self._stepper.interpolant is None:
            held = system.current(s["t1"], s["y1"], held, s["data"])
        end = self._project(s["t1"], s["y1"], held, s, lambda settings: settings.threshold)
        s["y1"], s["f1"] = end["y"], end["f"]
        s["clock"] = scalar(_step_taken, s["clock"], s["h"], s["t1"], s["stops"], end["count"])
        needed = _test(_arrived, s)
        if self._locates:
            s["suspect"] = events.may_cross(system, s, end["watch"])
            s["watch"], needed = end["watch"], ca.logic_or(needed, s["suspect"])
        if self._stepper.interpolant is not None:
            s |= when(needed, self._interpolate, s)
        s["y"], s["f"] = s["y1"], s["f1"]
        return {name: s[name] for name in self.shapes if name != "held"}

    def _interpolate(self, s: Scope) -> Scope:
        assert self._stepper.interpolant is not None
        trial = Trial(*(s[name] for name in Trial._fields))
        bends = self._stepper.interpolant(_start(s), trial, s["f1"])
        interpolant = ca.horzcat(s["y"], s["y1"] - s["y"], bends)
        changes = {"interpolant": interpolant}
        if self._locates:
            changes |= when(s["suspect"], self._cut, s | changes)
        return changes

    def _cut(self, s: Scope) -> Scope:
        fraction = events.first_crossing(self._system, s)

        def land(s: Scope) -> Scope:
            clock, weights = scalar(_step_cut, s["clock"], s["fraction"])
            return {"clock": clock, "y1": s["interpolant"] @ weights}

        return when(fraction <= 1, land, s | {"fraction": fraction})

    def _sample(self, s: Scope) -> Scope:
        t, inside, weights = scalar(_place_sample, s["clock"], s["settings"])
        y = ca.if_else(inside, s["interpolant"] @ weights, s["y"])
        system, data = self._system, s["data"]
        held = system.current(t, y, s["held"], data)
        y = self._project(t, y, held, s, lambda _: SAMPLE_THRESHOLD)["y"]
        polished = system.correct(t, y, held, data, s["settings"])
        y = ca.if_else(_test(lambda _, settings: settings.hold_constraints, s), polished, y)
        return {"sample": system.observe(t, y, system.current(t, y, held, data), data)}

    def _project(self, t: ca.MX, y: ca.MX, held: ca.MX, s: Scope, threshold: Threshold) -> Scope:
        """The paper's Algorithm 1: "y" within the threshold, its "f" and "watch", and a "count"."""
        system = self._system
        names = "t", "y", "held", "data", "settings"

        def survey(s: Scope) -> Scope:
            f, residual, watch = system.survey(*(s[name] for name in names))
            again = scalar(lambda r, v: r > threshold(read_settings(v)), residual, s["settings"])
            return {"f": f, "watch": watch, "again": again}

        def correct(s: Scope) -> Scope:
            changes = {"y": system.correct(*(s[name] for name in names)), "count": s["count"] + 1}
            return changes | survey(s | changes)

        def iterate(s: Scope) -> Scope:
            return repeat(lambda s: s["again"], correct, s, [CORRECTIONS])

        s = dict(zip(names, (t, y, held, s["data"], s["settings"]), strict=True))
        s |= survey(s) | {"count": ca.MX(0)}
        return when(s["again"], iterate, s)


def _start(s: Scope) -> Start:
    return Start(*(s[name] for name in Start._fields))


def _test(predicate: Callable[[Clock, Settings], ca.SX], s: Scope) -> ca.MX:
    return scalar(
        lambda c, v: predicate(read_clock(c), read_settings(v)), s["clock"], s["settings"]
    )


def _update(clock: ca.MX, **fields: float) -> ca.MX:
    return scalar(lambda c: ca.vertcat(*read_clock(c)._replace(**fields)), clock)


def _arrived(clock: Clock, settings: Settings) -> ca.SX:
    return clock.t >= settings.sample - settings.resolution


def _goes_on(clock: Clock, settings: Settings) -> ca.SX:
    alive = (clock.attempts < settings.budget) * (clock.h > settings.resolution)
    return alive * (clock.t < settings.stop) * (1 - _arrived(clock, settings))


def _renews_at_sample(clock: Clock, settings: Settings) -> ca.SX:
    """A sample that falls on a controller's sample time reports the new input."""
    return clock.stale * (ca.fabs(clock.t - settings.sample) <= settings.resolution)


def _step_taken(clock: ca.SX, h: ca.SX, end: ca.SX, stops: ca.SX, corrections: ca.SX) -> ca.SX:
    now = read_clock(clock)
    counts = {"steps": now.steps + 1, "projections": now.projections + corrections}
    return ca.vertcat(*now._replace(t=end, last_t=now.t, last_h=h, stale=stops, **counts))


def _step_cut(clock: ca.SX, fraction: ca.SX) -> tuple[ca.SX, ca.SX]:
    now = read_clock(clock)
    end = ca.fmin(now.last_t + fraction * now.last_h, now.t)
    return ca.vertcat(*now._replace(t=end, stale=1, switches=now.switches + 1)), basis(fraction)


def _place_sample(clock: ca.SX, settings: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    now, limits = read_clock(clock), read_settings(settings)
    inside = now.t > limits.sample + limits.resolution
    return limits.sample, inside, basis((limits.sample - now.last_t) / now.last_h)
