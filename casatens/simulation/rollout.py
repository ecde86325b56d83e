"""`rollout`: a simulation that CasADi can differentiate."""

from __future__ import annotations

from numbers import Real
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError
from ..mechanics import Model
from ..mechanics.loads import jump_times
from .fixed_step import rate_gauge, runge_kutta
from .request import sample_times

# The angle in rad through which the fastest mode turns in one step. Its phase then lags by less
# than a ten-millionth.
STEP_ANGLE = 0.05
_MOST_NUMBERS = 3e7  # states at all steps, which a reverse sweep must hold


class Grid(NamedTuple):
    """Each step's start, length and interval, and how many steps lead to each sample."""

    starts: np.ndarray
    lengths: np.ndarray
    intervals: np.ndarray
    samples: np.ndarray


def rollout(model: Model, times: ArrayLike, *, max_step: float | None = None) -> ca.Function:
    """The motion as a `casadi.Function` (x0, u, p) -> x, with exact derivatives of any order.

    It takes fixed steps of the classical Runge-Kutta method, which end on every sample and on every
    jump of a load. Nothing is projected.

    Parameters
    ----------
    model : Model
    times : (T,) array_like
        Increasing sample times in s, two or more. The motion starts at the first.
    max_step : float, optional
        The longest step in s. By default it is 0.05 rad of the fastest mode at `model.u0` and
        `model.p0`, with all strings taut. Shorten it for inputs or parameters that make the
        structure many times stiffer, or for more accuracy where strings go slack.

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
    steps = grid.starts[None], grid.lengths[None], u[:, grid.intervals.tolist()]
    ends = plain_step(model).mapaccum(len(grid.starts))(x0, *steps, p)
    x = ca.horzcat(x0, ends[:, (grid.samples[1:] - 1).tolist()])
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
    """(x, t, h, u, p) -> the next x."""
    return runge_kutta(model).slice("plain_step", list(range(5)), [0])


def lay_grid(model: Model, times: np.ndarray, max_step: Any) -> Grid:
    """Equal steps between each two samples or jumps of a load."""
    if not (isinstance(max_step, Real) and 0 < float(max_step) < np.inf):
        raise ModelError(f"max_step is {max_step!r}; give a positive number of seconds")
    jumps = jump_times(model.structure)
    knots = np.union1d(times, jumps[(times[0] < jumps) & (jumps < times[-1])])
    widths = np.diff(knots)
    counts = np.ceil(widths / float(max_step) * (1 - 1e-9))
    if counts.sum() * len(model.x0) > _MOST_NUMBERS:
        raise ModelError(
            f"{counts.sum():.3g} steps of {float(max_step):.3g} s are too many to differentiate; "
            "cover a shorter time, make the stiffest bars rigid, or give a longer max_step"
        )
    before = np.r_[0, np.cumsum(counts)].astype(int)
    piece = np.repeat(np.arange(len(widths)), np.diff(before))
    lengths = (widths / counts)[piece]
    starts = knots[piece] + (np.arange(len(piece)) - before[piece]) * lengths
    intervals = np.searchsorted(times, knots[piece], side="right") - 1
    return Grid(starts, lengths, intervals, before[np.searchsorted(knots, times)])
