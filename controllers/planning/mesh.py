"""The points in time at which Radau collocation imposes the equations of motion.

Within a step each coordinate is a polynomial through the step's start and its stages, the last of
which is its end. With s stages this is the Radau IIA method of order 2 s - 1. It is stable at any
step, and damps the modes that a step is too long to follow.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Mesh:
    """Steps that divide the intervals over which inputs are held.

    The *nodes* are the start and every stage. The *points* are the stages and the *openings*: the
    start of each interval, just after its input has jumped.

    Attributes
    ----------
    times, middles : (points,) ndarray
        The time of each point, and that of the middle of its step.
    interval, step, node : (points,) ndarray
        Where each point lies.
    opens : (points,) ndarray
        Whether it is an opening.
    slope : (points, nodes) sparse array
        Takes the values at the nodes to their rates at the stages.
    stages : int
    """

    times: np.ndarray
    middles: np.ndarray
    interval: np.ndarray
    step: np.ndarray
    node: np.ndarray
    opens: np.ndarray
    slope: sparse.csr_array
    stages: int

    @property
    def closes(self) -> np.ndarray:
        """Whether each point ends an interval."""
        return np.roll(self.opens, -1)

    @property
    def ends_step(self) -> np.ndarray:
        """Whether each point ends a step."""
        return ~self.opens & (self.node % self.stages == 0)


def lay_mesh(samples: np.ndarray, steps: int, stages: int, jumps: np.ndarray | None = None) -> Mesh:
    """Take so many `steps` between each two samples, and end one on each of the loads' `jumps`."""
    count = len(samples) - 1
    knots = np.interp(np.arange(count * steps + 1) / steps, np.arange(count + 1), samples)
    if jumps is not None:
        jumps = np.unique(jumps[(knots[0] < jumps) & (jumps < knots[-1])])
        apart = np.abs(jumps[:, None] - knots).min(axis=1) > 1e-3 * (knots[1] - knots[0])
        if apart.sum() <= len(knots):  # more than that are the samples of a record, not jumps
            knots = np.union1d(knots, jumps[apart])
    widths = np.diff(knots)
    middles = knots[:-1] + widths / 2
    intervals = np.searchsorted(samples, middles) - 1
    present = np.ones((len(widths), stages + 1), dtype=bool)
    present[1:, 0] = np.diff(intervals) > 0
    step, stage = np.nonzero(present)

    fractions, derivative = _radau(stages)
    rows = np.repeat(np.arange(len(step)), stages + 1)
    columns = stages * step[:, None] + np.arange(stages + 1)
    rates = derivative[stage] * (stage > 0)[:, None] / widths[step, None]
    slope = sparse.csr_array((rates.ravel(), (rows, columns.ravel())))
    slope.eliminate_zeros()
    times = knots[step] + fractions[stage] * widths[step]
    node = stages * step + stage
    return Mesh(times, middles[step], intervals[step], step, node, stage == 0, slope, stages)


def _radau(stages: int) -> tuple[np.ndarray, np.ndarray]:
    """The start and the stages of a step from 0 to 1, and the matrix that differentiates there."""
    roots = legendre.legroots(np.r_[np.zeros(stages - 1), -1, 1])
    fractions = np.r_[0, (roots[:-1] + 1) / 2, 1]
    basis = np.linalg.inv(polynomial.polyvander(fractions, stages))
    return fractions, np.transpose(polynomial.polyval(fractions, polynomial.polyder(basis)))
