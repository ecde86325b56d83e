"""Watch the step sizes of a run: notice a collapse, and choose the stepper for method="auto".

Both look at counts of steps and never at the wall clock, so a run is the same on any machine.
"""

from __future__ import annotations

from .state import Clock

_FIRST_REVIEW = 512  # attempts
_CRAWL = 16384  # attempts over which a collapse is judged
_HOPELESS = 1e9  # steps still to go
_TRIAL = 64  # attempts that the stiff stepper gets to show its step size
_WORTH_A_TRIAL = 3e5  # explicit steps still to go, times coordinates


class Supervisor:
    """Reviews the run each time the count of attempts reaches `due`."""

    def __init__(self, method: str, start: Clock, end: float, rate: float, size: int) -> None:
        self._automatic = method == "auto"
        self.method = "explicit" if self._automatic else method
        self.used = {self.method}
        self.due = float(_FIRST_REVIEW)
        self.end, self._rate, self._size = end, rate, size
        self._last = self._crawl_start = start
        self._next_trial = 0.0
        self._explicit_step = 0.0
        # What a stiff step costs, in explicit ones. Its factorization grows faster with size.
        self._price = min(2 + size / 8, 20)

    def review(self, clock: Clock) -> str | None:
        """Set `method` for the next stretch. Return the cause if the run cannot finish."""
        step = _mean_step(self._last, clock)
        self._last, self.due = clock, clock.attempts + _FIRST_REVIEW
        if self._automatic:
            self._choose(clock, step)
        if clock.attempts - self._crawl_start.attempts < _CRAWL:
            return None
        start, self._crawl_start = self._crawl_start, clock
        step, ahead = _mean_step(start, clock), self.end - clock.t
        smooth = clock.steps - start.steps - (clock.switches - start.switches)
        chatters = step * self._rate < 1e-3 and smooth < 0.9 * (clock.attempts - start.attempts)
        if ahead > step * (1e7 if chatters else _HOPELESS):
            return f"the steps collapsed to {step:.2g} s, too short ever to reach the end"
        return None

    def _choose(self, clock: Clock, step: float) -> None:
        if self.method == "stiff":
            if step > self._price * self._explicit_step:
                self.used.add("stiff")
            else:
                self.method, self._next_trial = "explicit", 3 * clock.attempts
            return
        # Steps longer than the fastest mode resolves are held down by stability, not accuracy.
        unstable = step * self._rate > 2
        long_run = (self.end - clock.t) * self._size > _WORTH_A_TRIAL * step
        if unstable and long_run and clock.attempts >= self._next_trial:
            self.method, self._explicit_step = "stiff", step
            self.due = clock.attempts + _TRIAL


def _mean_step(start: Clock, end: Clock) -> float:
    return float((end.t - start.t) / (end.attempts - start.attempts))
