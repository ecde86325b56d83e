"""Units for the states of a linear system, so that its rounding errors are even."""

from __future__ import annotations

import numpy as np
from scipy import linalg

Triple = tuple[np.ndarray, np.ndarray, np.ndarray]


def balanced(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> Triple:
    """The same system, in states scaled so that the norm of A is near its fastest pole."""
    scale = state_scales(a)
    return a * scale / scale[:, None], b / scale[:, None], c * scale


def full_balance(a: np.ndarray) -> np.ndarray:
    """LAPACK's scales, which give each state's row and column the same norm."""
    return linalg.lapack.dgebal(a, scale=1)[3]


def state_scales(a: np.ndarray) -> np.ndarray:
    """Powers of 2 that balance A no further than it needs.

    A full balance blows up a state that is barely coupled to the rest, such as a rigid-body mode,
    until its rounding errors drown what the inputs do to all others.
    """
    if not len(a):
        return np.ones(0)
    scale = _position_scales(a)
    squares = (a * scale / scale[:, None]) ** 2
    np.fill_diagonal(squares, 0)
    full = full_balance(a * scale / scale[:, None]) * scale
    least = np.max((a * full / full[:, None]) ** 2)
    # Osborne's iteration, blind to rows and columns that are small already.
    for _ in range(200 if least else 0):
        rows, columns = (squares.sum(axis=axis) + least for axis in (1, 0))
        step = 2.0 ** np.trunc(np.log2(rows / columns) / 8)
        if (step == 1).all():
            break
        scale, squares = scale * step, squares * step**2 / step[:, None] ** 2
    return scale


def lyapunov(a: np.ndarray, q: np.ndarray, dt: float | None = None) -> np.ndarray:
    """P with A P + P Aᵀ + Q = 0, or with a sample time A P Aᵀ - P + Q = 0, for a stable A."""
    if dt:
        inverse = np.linalg.inv(a + np.eye(len(a)))
        return lyapunov(inverse @ (a - np.eye(len(a))), 2 * inverse @ q @ inverse.T)
    scale = state_scales(a)
    triangle, vectors = linalg.schur(a * scale / scale[:, None])
    right = vectors.T @ (q / np.outer(scale, scale)) @ vectors
    solution, factor, _ = linalg.lapack.dtrsyl(triangle, triangle, -right, tranb="T")
    return vectors @ solution @ vectors.T * np.outer(scale, scale) / factor


def _position_scales(a: np.ndarray) -> np.ndarray:
    """Count each position in the unit of its velocity, by multiplying it with its frequency."""
    scale, half = np.ones(len(a)), len(a) // 2
    for matrix, power in ((a, -1), (a.T, 1)):
        if half and np.array_equal(matrix[:half], np.eye(half, len(a), half)):
            rates = np.sqrt(np.linalg.norm(matrix[half:, :half], axis=0))
            known = rates > 1e-7 * rates.max()
            damping = np.abs(matrix[half:, half:]).max()
            rates[~known] = np.median(rates[known]) if known.any() else damping or 1.0
            scale[:half] = 2.0 ** (power * np.round(np.log2(rates)))
            break
    return scale
