"""Trajectory optimization: inputs that take a structure from one shape to another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from casatens.errors import ControlError
from casatens.mechanics import Model
from casatens.mechanics.arrays import as_array
from casatens.runtime.buffers import one_thread
from casatens.runtime.interrupts import interruptible
from casatens.runtime.progress import status_line
from casatens.sensitivity.rk4 import nearest_allowed
from casatens.structure import Structure

from ..linear.design import positive, require_inputs
from .goal import Task, read_target
from .limits import check_limits, refuse_oversized
from .search import Search
from .setting import Clock, Setting
from .trajectory import Trajectory


@interruptible
def optimize_trajectory(
    model: Model,
    target: Structure | Mapping[str, float] | ArrayLike,
    duration: float,
    dt: float,
    *,
    x0: ArrayLike | None = None,
    bounds: Any = None,
    rates: ArrayLike | Mapping[str, float] | None = None,
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    time_limit: float | None = 300.0,
    progress: bool | None = None,
) -> Trajectory:
    """Plan inputs that bring a structure to rest in another shape, and hold it there.

    The plan starts at t = 0. IPOPT seeks small, smooth inputs and slow nodes, and on stiff winches,
    tensions that change little. It integrates by Radau collocation, so stiff members do not slow
    it. Each plan is tried with `simulate`, and corrected until the simulated plant keeps the
    limits within 1 %, between the samples too, and ends at rest at the target.

    Parameters
    ----------
    model : Model
        With inputs.
    target : Structure, (nodes, 3) array_like or dict
        The final shape in m, or the final values of some signals, such as
        ``{"n3_x": 3.0, "s2_tension": 80.0}``.
    duration : float
        In s; a whole number of `dt`.
    dt : float
        How long each input is held, in s.
    x0 : array_like, optional
        The starting state, by default `model.x0`.
    bounds, rates : optional
        On the inputs and how fast they change, as for `NMPC`.
    limits : dict, optional
        Hard bounds on signals, such as ``{"s2_tension": (5, 200)}``.
    time_limit : float or None
        The longest that the search may take, in s of wall time. If it has a valid plan by then,
        it returns that one.
    progress : bool, optional
        Whether to show what the search is doing. By default a slow one does, on a terminal.

    Returns
    -------
    Trajectory
        Its states are those of the simulated plant. With winch speeds, its last input is 0.

    Raises
    ------
    ControlError
        If the target cannot be held or reached, or the time runs out.
        The message names what stands in the way.

    Warns
    -----
    CasatensWarning
        If the best plan keeps the limits, but ends between 0.3 and 2 % of the move off the target.
    """
    require_inputs(model, "optimize_trajectory")
    duration, dt = positive("duration", duration), positive("dt", dt)
    allowed = np.inf if time_limit is None else positive("time_limit", time_limit)
    times = _sample_times(model, duration, dt)
    start = model.x0 if x0 is None else as_array("x0", x0, model.x0.shape)
    project = nearest_allowed(model)
    start = project(start, 0, model.p0).full().ravel()
    if not np.isfinite(start).all():
        raise ControlError("x0 gives a rigid bar no length; start from a state near a valid one")
    goal = read_target(model, target, duration)
    task = Task(model, times, start, goal, check_limits(model, dt, bounds, rates, limits))

    with status_line(progress) as show, one_thread(), np.errstate(all="ignore"):
        return Search(Setting(task, project, Clock(allowed, show))).run()


def _sample_times(model: Model, duration: float, dt: float) -> np.ndarray:
    count = round(min(duration / dt, 1e18))
    if count < 2 or abs(count * dt - duration) > 1e-6 * dt:
        raise ControlError(
            f"the duration, {duration:g} s, must be a whole number of dt = {dt:g} s, 2 or more"
        )
    refuse_oversized(model, count)
    return dt * np.arange(count + 1)
