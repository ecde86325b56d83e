"""Signals that are polynomials between knots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from casatens.structure import Doublet, Step

from ..element import Element, Expr


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A function of time.

    Attributes
    ----------
    knots : (n,) times that never decrease; one that stands twice is a jump
    coefficients : (degree + 1, n + 1), lowest power first
        Column k holds from knot k - 1 to knot k, in powers of the time since knot k - 1. The
        first column holds before all knots, in powers of the time since the first.
    """

    knots: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def linear(cls, signal: Any) -> Piecewise:
        """A step, a doublet or a table."""
        if isinstance(signal, Step):
            times, values = [signal.start] * 2, [0, 1]
        elif isinstance(signal, Doublet):
            times = [signal.start + k * signal.width for k in (0, 0, 1, 1, 2, 2)]
            values = [0, 1, 1, -1, -1, 0]
        else:
            times, values = signal.times, signal.values
        knots, widths = np.array(times, dtype=float), np.diff(times).astype(float)
        slopes = np.divide(np.diff(values), widths, out=np.zeros_like(widths), where=widths > 0)
        return cls(knots, np.array([np.r_[values[0], values], np.r_[0, slopes, 0]]))

    @classmethod
    def spline(cls, times: Any, values: Any) -> Piecewise:
        """The cubic spline through these points that starts and ends at rest."""
        coefficients = np.zeros((4, len(times) + 1))
        coefficients[0, [0, -1]] = values[0], values[-1]
        if len(times) > 1:
            from scipy.interpolate import CubicSpline  # slow to import

            coefficients[:, 1:-1] = CubicSpline(times, values, bc_type="clamped").c[::-1]
        return cls(np.array(times, dtype=float), coefficients)

    def integral(self) -> Piecewise:
        """The integral from t = 0."""
        powers = np.arange(1, len(self.coefficients) + 1)[:, None]
        raised = self.coefficients / powers
        gains = (raised[:, 1:-1] * np.diff(self.knots) ** powers).sum(axis=0)
        return Piecewise(self.knots, np.vstack([np.r_[0, 0, np.cumsum(gains)], raised])).from_zero()

    def from_zero(self) -> Piecewise:
        """The same, less its value at t = 0."""
        segment = int(np.searchsorted(self.knots, 0, side="right"))
        shifted = self.coefficients.copy()
        shifted[0] -= np.polyval(shifted[::-1, segment], -self.knots[max(segment - 1, 0)])
        return Piecewise(self.knots, shifted)

    def level(self, e: Element) -> Expr:
        """The value. Its segment is frozen, so a step that ends on a jump never sees beyond it."""
        rows = np.vstack([np.r_[self.knots[0], self.knots], self.coefficients]).T
        start, *coefficients = ca.vertsplit(e.segment(self.knots, rows))
        value = coefficients.pop()
        for coefficient in reversed(coefficients):
            value = coefficient + value * (e.t - start)
        return value
