"""Changes of a linear system's units and time base, which keep its rounding errors even."""

from __future__ import annotations

import numpy as np
from scipy import linalg

Triple = tuple[np.ndarray, np.ndarray, np.ndarray]
Quadruple = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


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


def bilinear(system: Quadruple, dt: float) -> Quadruple:
    """The continuous system with the gains of a discrete one: z = (2 + s dt) / (2 - s dt)."""
    a, b, c, d = system
    scale, identity = state_scales(a), np.eye(len(a))
    inverse = np.linalg.inv(a * scale / scale[:, None] + identity) * scale[:, None] / scale
    rates = 2 / dt * inverse @ (a - identity)
    return rates, 2 / dt * inverse @ b, 2 * c @ inverse, d - c @ inverse @ b


def tustin(system: Quadruple, dt: float) -> Quadruple:
    """The discrete system with the gains of a continuous one. It undoes `bilinear`."""
    a, b, c, d = system
    scale, identity = state_scales(a), np.eye(len(a))
    half = a * dt / 2
    inverse = np.linalg.inv(identity - half * scale / scale[:, None]) * scale[:, None] / scale
    step = identity + 2 * inverse @ half
    return step, dt * inverse @ b, c @ inverse, d + dt / 2 * c @ inverse @ b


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
    """Count each position in the unit of its velocity, by multiplying it with its frequency.

    It applies where A, or its transpose, starts with some positions and then their rates.
    """
    scale = np.ones(len(a))
    for matrix, power in ((a, -1), (a.T, 1)):
        count = int(np.argmax(matrix[0] == 1))
        if 0 < 2 * count <= len(a) and np.array_equal(matrix[:count], np.eye(count, len(a), count)):
            forces = matrix[count : 2 * count]
            rates = np.sqrt(np.linalg.norm(forces[:, :count], axis=0))
            known = rates > 1e-7 * rates.max()
            damping = np.abs(forces[:, count : 2 * count]).max()
            rates[~known] = np.median(rates[known]) if known.any() else damping or 1.0
            scale[:count] = 2.0 ** (power * np.round(np.log2(rates)))
            break
    return scale
