"""The minimal realization: what the inputs move and the outputs see."""

from __future__ import annotations

import control
import numpy as np
from scipy import linalg

from .derivatives import Matrices
from .scaling import Triple, balanced
from .spectrum import ROUNDING, Group, Spectrum, complement, real_span, unit_columns


def minimal(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> Matrices:
    """Drop hidden modes one by one, and let `control.minreal` drop what is left to drop.

    Alone, its staircase loses a hidden mode in rounding after a few dozen states.
    """
    if not len(a):
        return a, b, c, d
    a, b, c = balanced(a, b, c)
    states, size = len(a), float(np.linalg.norm(a, 1))
    whole = Spectrum(a)
    moved = _reached(whole, unit_columns(b))
    a, b, sensors = moved.T @ a @ moved, moved.T @ b, moved.T @ unit_columns(c.T)
    seen = _reached(Spectrum(a.T, size=size), sensors) if len(a) else a
    a, b, c = seen.T @ a @ seen, seen.T @ b, c @ moved @ seen
    if len(a):
        a, b, c = _minreal(a, b, c)
    if 0 < len(a) < states and whole.lasting:
        a, b, c = _undamped_again(a, b, c, whole.groups, size)
    return a, b, c, d


def _reached(spectrum: Spectrum, b: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the states that are left when the modes that B misses go."""
    hidden = [np.zeros((len(b), 0))]
    for group in spectrum.groups:
        missed = spectrum.missed(group, b)
        if missed.shape[1]:
            hidden.append(real_span(missed, group))
    return complement(np.hstack(hidden))


def _minreal(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> Triple:
    """`control.minreal` on matrices of unit size, so that its tolerance has no unit."""
    rate = np.linalg.norm(a, 1) or 1.0
    gains = [np.where(n > 0, n, 1) for n in (np.linalg.norm(b, axis=0), np.linalg.norm(c, axis=1))]
    scaled = a / rate, b / gains[0], c / gains[1][:, None], np.zeros((len(c), b.shape[1]))
    unit = control.StateSpace(*scaled, 0, remove_useless_states=False)
    reduced = control.minreal(unit, tol=1e-14, verbose=False)
    if reduced.nstates == len(a):
        return a, b, c
    return reduced.A * rate, reduced.B * gains[0], reduced.C * gains[1][:, None]


def _undamped_again(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, groups: list[Group], size: float
) -> Triple:
    """Put back on the imaginary axis the poles that lay there before the reduction.

    Its rounding is that of the larger matrix, of norm `size`, and grows where a signal barely
    reaches a mode. In the smaller matrix it would pass for damping.
    """
    triangle, vectors = linalg.schur(a)
    real, coupling = np.diag(triangle).copy(), np.abs(np.diag(triangle, 1) * np.diag(triangle, -1))
    poles = real + 1j * np.sqrt(np.r_[coupling, 0] + np.r_[0, coupling])
    origin = np.abs(poles[:, None] - [group.pole for group in groups]).argmin(axis=1)
    for k in np.unique(origin):
        if not (groups[k].decays or groups[k].grows):
            # A defective pole scatters widely, but its mean and the response do not.
            scatter = real[origin == k] - real[origin == k].mean()
            real[origin == k] = np.where(np.abs(scatter) > ROUNDING * size, scatter, 0)
    if np.array_equal(real, np.diag(triangle)):
        return a, b, c
    np.fill_diagonal(triangle, real)
    return triangle, vectors.T @ b, c @ vectors
