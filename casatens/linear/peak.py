"""The largest gain of a stable linear system."""

from __future__ import annotations

from contextlib import suppress
from math import inf

import control
import numpy as np
from scipy import linalg

from .scaling import balanced, bilinear

_TOLERANCE = 1e-11
_MOST_LEVELS = 50  # the search converges quadratically, in about 5


def peak_gain(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, dt: float | None = None
) -> tuple[float, float]:
    """The largest gain of a balanced, stable system, and its frequency in rad/s."""
    if not (b.any() and c.any()):
        return float(np.linalg.norm(d, 2)) if d.size else 0.0, 0.0
    if dt:
        # The bilinear map keeps every gain, and spares SLICOT the poles that crowd z = 1.
        mapped = bilinear((a, b, c, d), 2.0)
        gain, frequency = peak_gain(*balanced(*mapped[:3]), mapped[3])
        return gain, 2 * float(np.arctan(frequency)) / dt
    # SLICOT's tolerances suit matrices of unit size.
    rate, inputs, outputs = (np.linalg.norm(m) for m in (a, b, c))
    unit = inputs * outputs / rate
    scaled, gain = (a / rate, b / inputs, c / outputs, d / unit), inf
    # Where damping is very light it may not converge, or take a pole for undamped.
    with suppress(ArithmeticError):
        system = control.StateSpace(*scaled, 0, remove_useless_states=False)
        gain, frequency = control.linfnorm(system, tol=_TOLERANCE)
    if gain == inf:
        gain, frequency = _level_search(*scaled)
    return float(gain * unit), float(frequency * rate)


def _level_search(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray
) -> tuple[float, float]:
    """Bruinsma and Steinbuch's method: a Hamiltonian's poles show where the gain crosses a level.

    It tries between all of them, since rounding hides which lie on the imaginary axis.
    """
    triangle, vectors = linalg.schur(a, output="complex")
    moved, seen, identity = vectors.conj().T @ b, c @ vectors, np.eye(len(a))

    def highest(frequencies: np.ndarray) -> tuple[float, float]:
        states = (linalg.solve_triangular(1j * w * identity - triangle, moved) for w in frequencies)
        gains = [float(np.linalg.norm(seen @ state + d, 2)) for state in states]
        return max(zip(gains, frequencies.tolist(), strict=True))

    poles = np.diag(triangle)
    best = highest(np.unique(np.r_[0, np.abs(poles), np.abs(poles.imag)]))
    best = max(best, (float(np.linalg.norm(d, 2)), inf))
    for _ in range(_MOST_LEVELS if best[0] else 0):
        level = best[0] * (1 + 2 * _TOLERANCE)
        drive, sense, direct = b / np.sqrt(level), c / np.sqrt(level), d / level
        room = np.eye(d.shape[1]) - direct.T @ direct
        inputs = np.linalg.solve(room, np.hstack([direct.T @ sense, drive.T]))
        hamiltonian = np.block([[a, 0 * a], [-sense.T @ sense, -a.T]])
        hamiltonian += np.vstack([drive, -sense.T @ direct]) @ inputs
        crossings = np.unique(np.r_[0, np.abs(linalg.eigvals(hamiltonian).imag)])
        best = max(best, highest(np.r_[0, (crossings[1:] + crossings[:-1]) / 2]))
        if best[0] <= level:
            break
    return best
