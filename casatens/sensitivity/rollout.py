"""`rollout`: a simulation that CasADi can differentiate."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError
from ..mechanics import Model, internals
from ..runtime.interrupts import interruptible
from ..simulation.arguments import sample_times
from .rk4 import ramped_step, rate_gauge, step_symbols

# The angle in rad through which the fastest mode turns in one step. Its phase then lags by less
# than a ten-millionth.
STEP_ANGLE = 0.05
_MOST_STEPS = 1e7
_PARTS = 16  # of a step in which something switches
_BRANCHES = 16  # calls in each function of the tree that repeats a step


class Grid(NamedTuple):
    """The pieces of time between samples and jumps of loads.

    Each has a start, a count of steps of one length, and the interval that it lies in. `samples`
    counts the pieces before each sample.
    """

    starts: np.ndarray
    counts: np.ndarray
    lengths: np.ndarray
    intervals: np.ndarray
    samples: np.ndarray


@interruptible
def rollout(model: Model, times: ArrayLike, *, max_step: float | None = None) -> ca.Function:
    """The motion as a `casadi.Function` (x0, u, p) -> x, with exact derivatives of any order.

    It takes fixed steps of the classical Runge-Kutta method, which end on every sample and on every
    jump of a load. Nothing is projected, so x0 should keep the constraints at the first time.

    Parameters
    ----------
    model : Model
    times : (T,) array_like
        Increasing sample times in s, two or more. The motion starts at the first.
    max_step : float, optional
        The longest step in s. By default it is 0.05 rad of the fastest mode at `model.u0` and
        `model.p0`, with all strings taut. Shorten it for inputs or parameters that make the
        structure many times stiffer, or for more accuracy where strings go slack or feet land.

    Returns
    -------
    casadi.Function
        Its inputs are the state `x0`, the absolute inputs `u`, (inputs, T - 1), each column held
        until the next sample, and the parameters `p`. One column of `u` serves all intervals. Its
        output is the states `x`, (states, T). Give all three: CasADi takes an omitted one as 0.

    Examples
    --------
    >>> model = Model(casatens.load("tbar"), parameters=["s2.stiffness"])
    >>> p = casadi.MX.sym("p")
    >>> x = rollout(model, [0, 0.5, 1])(model.x0, model.u0, p)
    >>> casadi.Function("sensitivity", [p], [casadi.jacobian(x[:, -1], p)])(model.p0).shape
    (8, 1)
    """
    times = checked_times(model, times, "rollout")
    if max_step is None:
        max_step = STEP_ANGLE / rate_gauge(model)(model.u0, model.p0)
    x0, p = ca.MX.sym("x0", len(model.x0)), ca.MX.sym("p", len(model.p0))
    u = ca.MX.sym("u", len(model.u0), len(times) - 1)
    grid = lay_grid(model, times, max_step)
    repeat, states = repeater(plain_step(model)), [x0]
    for run in np.split(np.arange(len(grid.counts)), np.flatnonzero(np.diff(grid.counts)) + 1):
        pieces = grid.starts[None, run], grid.lengths[None, run], u[:, grid.intervals[run].tolist()]
        states.append(repeat(grid.counts[run[0]]).mapaccum(len(run))(states[-1][:, -1], *pieces, p))
    x = ca.horzcat(*states)[:, grid.samples.tolist()]
    return ca.Function("rollout", [x0, u, p], [x], ["x0", "u", "p"], ["x"])


def checked_times(model: Any, times: Any, caller: str) -> np.ndarray:
    if not isinstance(model, Model):
        raise ModelError(f"{caller} takes a Model, not {model!r}; build it with casatens.Model")
    if not len(model.x0):
        raise ModelError(f"{caller} needs a structure that can move, but every node is fixed")
    times = sample_times(model, times)
    if len(times) < 2:
        raise ModelError(f"{caller} needs two or more times, the first of which is the start")
    return times


def plain_step(model: Model) -> ca.Function:
    """(x, t, h, u, p) -> the next x.

    A step in which something switches, as when a string goes slack or a foot lands, has only second
    order. It is therefore redone in parts.
    """
    x, t, h, u, p = arguments = step_symbols(model)
    step, short = ramped_step(model), h / _PARTS
    end, flags = step(*arguments, short)
    if not flags.numel():
        return ca.Function("plain_step", arguments, [end])
    part = ca.Function("part", arguments, [step(*arguments, h)[0]])
    tried = ca.MX.sym("tried", x.numel())
    redo = ca.Function("redo", [*arguments, tried], [repeater(part)(_PARTS)(x, t, short, u, p)])
    keep = ca.Function("keep", [*arguments, tried], [tried])
    switched = ca.mmax(flags[:, 1:] != flags[:, :-1])
    end = ca.Function.if_else("choose", redo, keep)(switched, *arguments, end)
    # Inlined into scalar code, both branches would run in every step.
    return ca.Function("plain_step", arguments, [end], {"never_inline": True})


def lay_grid(model: Model, times: np.ndarray, max_step: Any) -> Grid:
    """Equal steps between each two samples or jumps of a load."""
    if not (isinstance(max_step, Real) and 0 < float(max_step) < np.inf):
        raise ModelError(f"max_step is {max_step!r}; give a positive number of seconds")
    jumps = internals(model).equations.jump_times
    knots = np.union1d(times, jumps[(times[0] < jumps) & (jumps < times[-1])])
    widths = np.diff(knots)
    counts = np.ceil(widths / float(max_step) * (1 - 1e-9))
    if counts.sum() > _MOST_STEPS:
        raise ModelError(
            f"{counts.sum():.3g} steps of {float(max_step):.3g} s are too many to differentiate; "
            "cover a shorter time, make the stiffest bars rigid, or give a longer max_step"
        )
    intervals = np.searchsorted(times, knots[:-1], side="right") - 1
    samples = np.searchsorted(knots, times)
    return Grid(knots[:-1], counts.astype(int), widths / counts, intervals, samples)


def repeater(step: ca.Function) -> Callable[[int], ca.Function]:
    """count -> a function like `step` that takes so many, as a tree of calls."""

    @cache
    def repeat(count: int) -> ca.Function:
        if count == 1:
            return step
        x, t, h, u, p = arguments = step.mx_in()
        size = 1
        while size * _BRANCHES < count:
            size *= _BRANCHES
        for done in range(0, count, size):
            x = repeat(min(size, count - done))(x, t + done * h, h, u, p)
        return ca.Function(f"steps_{count}", arguments, [x])

    return repeat
