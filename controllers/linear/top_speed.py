"""Telling a linear law when a winch that lags is held back by its top speed.

Such a winch moves as if its command were clipped to a reach about its present rest length. Unless
the law knows of that, its integrals wind up and its observer expects motion that never comes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from casatens.mechanics import Model
from casatens.simulation.feedback.linear_law import LinearLaw


def with_top_speeds(law: LinearLaw, model: Model) -> LinearLaw:
    """The law with a `reach`. It gets a last state for each rest length that it does not read."""
    strings, size = model.structure.strings, len(law.A)
    limited = (strings.response_time > 0) & np.isfinite(strings.max_speed)
    rows = {strings.names[row]: row for row in np.flatnonzero(limited)}
    winches = [k for k, name in enumerate(law.inputs) if name in rows]
    if model.control != "rest_length" or not winches:
        return law

    # A free winch covers `share` of the way to its command in a sample, or in a second.
    share, reach = np.zeros(len(law.inputs)), np.full(len(law.inputs), np.inf)
    among = [rows[law.inputs[k]] for k in winches]
    lag = strings.response_time[among]
    share[winches] = -np.expm1(-law.dt / lag) if law.dt else 1 / lag
    reach[winches] = strings.max_speed[among] * (law.dt or 1.0) / share[winches]

    read = np.equal.outer([f"{name}_rest_length" for name in law.inputs], law.measurements)
    unread = [k for k in winches if not read[k].any()]
    picked, more = np.eye(len(share))[unread], ((0, 0), (0, len(unread)))
    follow = picked * share
    a = linalg.block_diag(law.A, np.diag(bool(law.dt) - share[unread]))
    a[size:, :size] = follow @ law.C
    return replace(
        law,
        A=a,
        B=np.vstack([law.B, follow @ law.D]),
        C=np.pad(law.C, more),
        windup=np.vstack([law.windup, follow]),
        drift=np.pad(law.drift, more[1]),
        reach=reach,
        wound_by_state=np.pad(picked.T, ((0, 0), (size, 0))),
        wound_by_error=read.astype(float),
    )
