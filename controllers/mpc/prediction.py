"""The motion over the intervals of a horizon and its derivatives, whatever the stiffness.

While a few steps can follow the fastest mode, the state takes classical Runge-Kutta steps. The
dynamics x' = f(x, u) are linearized in the middle of each, and a Taylor series for the exponential
of that Jacobian J gives the step's derivatives.

Otherwise the dynamics are linearized once, halfway between the plan's states at the ends of the
interval. The series then covers a short time that is doubled, so its cost grows only as the
logarithm of the stiffness. The state takes exponential steps, which are exact for linear dynamics
and so neither damp nor distort the ringing of a stiff cable: first it follows f(x) + J δ, and then
it adds the response to what that leaves out, fitted by a parabola in time.

`c/prediction.c` does the same in compiled code.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from casatens.mechanics import Model, internals
from casatens.runtime.buffers import Kernel
from casatens.structure import Sine

from .stage import Stage

# Angles in rad through which the fastest mode turns: in a Runge-Kutta step (it is stable up to
# 2.8), and at most in a series that is to be doubled. Limits call for the finer pair.
_ANGLES, _FINE_ANGLES = (1.5, 0.5), (0.5, 0.25)
LEEWAY = 1.2  # by this factor a Runge-Kutta step may exceed its angle before it is taken again
FROZEN = 1.5  # the angle of a step beyond which switches keep their flags through the interval
_STIFF_STEPS, _MOST_FOR_LOADS = 2, 64
_CHECK_ANGLE = 1.0  # of the fastest mode that rings, from check to check
# The checks of an interval that any model gets: in the air, on the ground, and with limits. A small
# model gets more, up to so many entries in the derivatives of the rows and the state.
_FEW_CHECKS, _CHECKED = (2, 4, 8), 20_000
# Force densities change the Jacobian itself, which is then worth more Runge-Kutta steps.
_MOST_STEPS, _MOST_BY_DENSITY = 4, 16
MOST_DOUBLINGS = 24
NOT_FINITE = "the predicted motion is not finite"

Checks = list[tuple[np.ndarray, np.ndarray]]


class Grid(NamedTuple):
    """How an interval is integrated.

    Attributes
    ----------
    h, steps : the length of a step in s, and how many make an interval
    checks : at how many evenly spaced times after its start the rows are evaluated; 1 or `steps`
    most_steps : up to how many Runge-Kutta steps are taken as the structure stiffens
    explicit, series : the angles of a Runge-Kutta step and of the Taylor series
    rate : that of the fastest mode at the start, in 1/s
    calibration : that rate over the bound that `rate_bound` gives for it
    """

    h: float
    steps: int
    checks: int
    most_steps: int
    explicit: float
    series: float
    rate: float
    calibration: float


def choose_grid(
    model: Model, stage: Stage, dt: float, x: np.ndarray, u: np.ndarray, limited: bool
) -> Grid:
    """Suit the steps to the modes at x and u.

    Rows are checked often enough to follow the ringing, and more finely if the user has `limited`
    signals than if they only keep strings taut.
    """
    size, structure = internals(model).equations.size, model.structure
    with np.errstate(all="ignore"):
        slopes = _Slopes(stage, size, 1)(np.zeros((1, 1)), x, u, 0.0)[1]
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    poles = np.linalg.eigvals(slopes[0, :, len(u) :])
    rate = np.abs(poles).max()
    ringing = dt * poles.imag[poles.imag >= -poles.real].max(initial=0)
    calibration = float(np.clip(rate / (rate_bound(slopes, size) or 1.0), 0.25, 1))
    most = _MOST_BY_DENSITY if model.control == "force_density" else _MOST_STEPS
    steps = max(np.ceil(rate * dt), 1) if rate * dt <= most else _STIFF_STEPS
    rows = stage.limited.numel_out(0)
    watched = limited or (rows and rate * dt > 1)
    if watched:
        few = _FEW_CHECKS[2 if limited else bool(structure.ground)]
        affordable = max(_CHECKED // ((rows + len(x)) * slopes.shape[2]), few)
        wanted = max(ringing / _CHECK_ANGLE, min((1 + limited) * rate * dt, few))
        steps = np.clip(np.ceil(wanted), 2, affordable)
    signals = (getattr(part, "signal", None) for part in (*structure.loads, *structure.motions))
    fastest_load = max((abs(s.omega) for s in signals if isinstance(s, Sine)), default=0.0)
    steps = int(max(steps, min(np.ceil(fastest_load * dt), _MOST_FOR_LOADS)))
    angles = _FINE_ANGLES if limited else _ANGLES
    checks = steps if watched else 1
    return Grid(dt / steps, steps, checks, max(most, steps), *angles, float(rate), calibration)


def rate_bound(slopes: np.ndarray, size: int) -> float:
    """About the rate of the fastest mode in any of these Jacobians, from the sums of their rows."""
    by_state = np.abs(slopes[:, size:, -slopes.shape[1] :])
    damping = by_state[:, :size, size : 2 * size].sum(axis=2)
    stiffness = by_state[:, :size].sum(axis=2) - damping
    relaxation = by_state[:, size:, 2 * size :].sum(axis=2).max(initial=0)
    return np.sqrt(abs(stiffness.max())) + max(damping.max(), relaxation)


class _Slopes:
    """(middle, x, u, forces, mean accelerations) -> the flags of the switches, and ∂x'/∂[u, x]."""

    def __init__(self, stage: Stage, size: int, count: int) -> None:
        self._kernel, self._size = Kernel(stage.slopes, count), size

    def __call__(
        self,
        middle: np.ndarray,
        x: np.ndarray,
        u: np.ndarray,
        forces: np.ndarray | float,
        *,
        mean: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        averaged = (0, 0) if mean is None else (mean, 1)
        flags, slopes, left, right = self._kernel(middle, middle, x, u, forces, *averaged)
        if left.size:
            slopes[:, self._size : 2 * self._size] = np.linalg.solve(left, right)[:, : self._size]
        return flags, slopes


class Prediction:
    """Integrates `count` intervals at once."""

    def __init__(self, stage: Stage, grid: Grid, count: int) -> None:
        self._grid, self._size = grid, stage.rates.numel_in(4)
        self._slopes = _Slopes(stage, self._size, count)
        self._rates, self._explicit = Kernel(stage.rates, count), Kernel(stage.runge_kutta, count)
        n, m = stage.rates.numel_in(2), stage.rates.numel_in(3)
        self._identity = np.eye(n, m + n, m)

    def __call__(
        self,
        t: np.ndarray,
        states: np.ndarray,
        u: np.ndarray,
        forces: np.ndarray | float,
        rate: float,
    ) -> tuple[Checks, float]:
        """The states and their derivatives at each check, and the rate of the fastest mode.

        `t` is (count, 1), and `states` includes the plan's state at the end of the last interval.
        Derivatives are in [u, x] at the intervals' starts. `rate` is the one to expect.
        """
        grid, dt = self._grid, self._grid.h * self._grid.steps
        while True:
            needed = max(rate * dt / grid.explicit, grid.steps)
            steps = grid.checks * math.ceil(needed / grid.checks)
            if steps > grid.most_steps:
                return self._exponentially(t, states, (u, forces))
            checks, rate = self._explicitly(t, states[:-1], (u, forces), steps)
            followed = steps * grid.explicit / dt
            if rate <= LEEWAY * followed:
                return checks, rate
            rate = min(1.99 * followed, rate)  # steps that diverge tell nothing, or NaN

    def _explicitly(
        self, t: np.ndarray, x: np.ndarray, held: tuple, steps: int
    ) -> tuple[Checks, float]:
        h = self._grid.h * self._grid.steps / steps
        checks, total, rates = [], None, []
        for k in range(steps):
            start = t + k * h
            x, middle = map(np.copy, self._explicit(start, start + h / 2, x, *held, 0, 0))
            slopes = self._slopes(start + h / 2, middle, *held)[1]
            total = _chain(self._series(slopes, h), total)
            rates.append(rate_bound(slopes, self._size))
            if (k + 1) * self._grid.checks % steps == 0:
                checks.append((x, total))
        return checks, self._grid.calibration * np.max(rates)

    def _exponentially(
        self, t: np.ndarray, states: np.ndarray, held: tuple
    ) -> tuple[Checks, float]:
        grid, x, h = self._grid, states[:-1], self._grid.h
        mean = (states[1:] - x)[:, self._size : 2 * self._size] / (grid.steps * h)
        flags, slopes = self._slopes(t + grid.steps * h / 2, (x + states[1:]) / 2, *held, mean=mean)
        rate = grid.calibration * rate_bound(slopes, self._size)
        if not rate * h < grid.series * 2**MOST_DOUBLINGS:
            raise np.linalg.LinAlgError(NOT_FINITE)
        doublings = math.ceil(math.log2(max(rate * h / grid.series, 2)))
        levels = [self._series(slopes, h / 2**doublings)]
        for _ in range(doublings):
            levels.append(_chain(levels[-1], levels[-1]))
        held, checks, total = (*held, flags, float(rate * h > FROZEN)), [], None
        for k in range(grid.steps):
            x = self._exponential_step(t + k * h, x, held, slopes, levels[:-1])
            total = _chain(levels[-1], total)
            checks.append((x, total))
        return checks[-grid.checks :], rate

    def _series(self, slopes: np.ndarray, time: float) -> np.ndarray:
        """The exponential over a short time, to fourth order."""
        total = term = time * slopes
        for order in (4, 3, 2):
            total = term[:, :, -term.shape[1] :] @ total
            total *= 1 / order
            total += term
        total += self._identity
        return total

    def _exponential_step(
        self, t: np.ndarray, x: np.ndarray, held: tuple, slopes: np.ndarray, levels: list
    ) -> np.ndarray:
        h, n = self._grid.h, x.shape[1]
        jacobian, levels = slopes[:, :, -n:], [level[:, :, -n:] for level in levels]
        rate = self._rates(t, t + h / 2, x, *held)[0].copy()
        changes = _responses(jacobian, levels, h, rate[:, :, None])
        half, full = (
            self._rates(t + part * h, t + h / 2, x + change[:, :, 0], *held)[0]
            - (rate + (jacobian @ change)[:, :, 0])
            for part, change in zip((0.5, 1.0), changes, strict=True)
        )
        parabola = np.stack([0 * rate, (4 * half - full) / h, 4 * (full - 2 * half) / h**2], axis=2)
        return x + changes[1][:, :, 0] + _responses(jacobian, levels, h, parabola)[1][:, :, 0]


class Leap:
    """Predicts one state over a `duration`, in steps that suit the modes at x and u."""

    def __init__(
        self, model: Model, stage: Stage, duration: float, x: np.ndarray, u: np.ndarray
    ) -> None:
        grid = choose_grid(model, stage, duration, x, u, False)
        self.duration, self._rate, self._prediction = (
            duration,
            grid.rate,
            Prediction(stage, grid, 1),
        )

    def __call__(
        self, t: float, x: np.ndarray, u: np.ndarray, forces: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state at the end, and its derivatives in [u, x]."""
        checks, _ = self._prediction(np.array([[t]]), np.array([x, x]), u, forces, self._rate)
        end, jacobian = checks[-1]
        return end[0].copy(), jacobian[0]


def _responses(
    jacobian: np.ndarray, levels: list[np.ndarray], h: float, forcing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """δ after h / 2 and after h, for δ' = J δ + r(t) from δ = 0.

    The columns of `forcing` are the polynomial r and its derivatives at t = 0, and those of the
    results are the responses to each. `levels` are exp(J t) at the times t that double up to h / 2.
    """
    terms, time = forcing.shape[2], h / 2 ** len(levels)
    term = response = before = time * forcing
    for order in (2, 3, 4):
        term = jacobian @ term * (time / order)
        if order <= terms:
            term[:, :, : 1 - order] += forcing[:, :, order - 1 :] * (
                time**order / (2, 6)[order - 2]
            )
        response = response + term
    for level in levels:
        later = np.array([[1, 0, 0], [time, 1, 0], [time**2 / 2, time, 1]])
        before, response = response, level @ response
        response += before @ later if terms > 1 else before
        time *= 2
    return before, response


def _chain(outer: np.ndarray, inner: np.ndarray | None) -> np.ndarray:
    """The Jacobian of f(u, g(u, x)) from those of f and g. None stands for g = x."""
    if inner is None:
        return outer
    m = outer.shape[2] - outer.shape[1]
    product = outer[:, :, m:] @ inner
    product[:, :, :m] += outer[:, :, :m]
    return product
