"""Which modes of a linear system do not decay, and which its inputs or outputs miss.

Each group of equal poles is tested in its own invariant subspace (the test of Popov, Belevitch and
Hautus), so rounding does not build up with the size of the system.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from .scaling import Triple

_ROUNDING = 50 * float(np.finfo(float).eps)  # of a matrix, relative to its norm
_MISSED = 1e-11  # a signal that reaches a mode less than this, relative to its size, misses it


@dataclass(frozen=True)
class Group:
    """Poles that are equal to within rounding, by their mean and their indices."""

    pole: complex
    members: np.ndarray
    decays: bool
    grows: bool
    frequency: float  # rad/s

    def __str__(self) -> str:
        if self.grows:
            kind = "unstable mode" if self.pole.imag else "unstable mode that diverges"
        else:
            kind = "undamped mode" if self.frequency else "mode that drifts freely"
        return f"{kind} at {self.frequency / (2 * np.pi):.4g} Hz ({self.frequency:.4g} rad/s)"


class Spectrum:
    """The poles of a balanced matrix, grouped. Of each conjugate pair, the upper one is kept.

    `dt` is the sample time of a discrete system. `size` is the norm that rounding is relative to,
    if A was cut out of a larger matrix.
    """

    def __init__(self, a: np.ndarray, dt: float | None = None, size: float | None = None) -> None:
        self._a, self._dt = a, dt
        self._size = size or np.abs(a).sum(axis=0).max(initial=0) or 1.0
        self._poles, self._left = linalg.eig(a, left=True, right=False)
        self.groups = sorted(self._group(), key=lambda group: (not group.grows, group.frequency))

    @property
    def lasting(self) -> list[Group]:
        """The modes that do not decay, the unstable ones first."""
        return [group for group in self.groups if not group.decays]

    def missed(self, group: Group, b: np.ndarray) -> np.ndarray:
        """Columns w that span the part of a group that B, of unit columns, cannot move."""
        left, defective = self._subspace(group)
        others = np.delete(self._poles, group.members)
        gap = np.abs(others - group.pole).min(initial=self._size)
        tolerance = min(_MISSED + _ROUNDING * (self._size / gap) ** (1 + defective), 1e-6)
        rest, reach = np.eye(left.shape[1]), left.conj().T @ b
        shifted = None
        while True:
            directions, values, _ = np.linalg.svd(reach)
            rank = int((values > tolerance).sum())
            moved, rest = rest @ directions[:, :rank], rest @ directions[:, rank:]
            if not (rank and rest.shape[1]):
                return left @ rest
            if shifted is None:
                shifted = left.conj().T @ _times(self._a, left) - group.pole * np.eye(len(rest))
            reach = rest.conj().T @ shifted @ moved / self._size

    def first_missed(self, b: np.ndarray) -> Group | None:
        """A mode that does not decay and that B cannot move, if there is one."""
        b = unit_columns(b)
        return next((group for group in self.lasting if self.missed(group, b).shape[1]), None)

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray]:
        return linalg.rsf2csf(*linalg.schur(self._a.T))

    def _group(self) -> Iterator[Group]:
        noise, still = _ROUNDING * self._size, 1.0 if self._dt else 0.0
        poles = self._poles.copy()
        # Rounding scatters a k-fold defective pole by its k-th root, so ask instead whether A
        # stays singular on the way from each slow pole to a standstill.
        for k in np.flatnonzero(np.abs(poles - still) < 1e-3 * self._size):
            if abs(poles[k] - still) <= noise or self._singular_at((poles[k] + still) / 2, noise):
                poles[k] = still
        reach = 1e-8 * np.abs(poles - still) + noise
        count, index = connected_components(np.abs(poles - poles[:, None]) <= reach, directed=False)
        for members in (np.flatnonzero(index == k) for k in range(count)):
            pole = complex(poles[members].mean())
            pole = pole if abs(pole.imag) > reach[members[0]] else complex(pole.real)
            if pole.imag < 0:
                continue
            growth = (np.abs(poles[members]) - 1 if self._dt else poles[members].real).max()
            rate = np.log(pole or 1e-300) / self._dt if self._dt else pole
            yield Group(pole, members, bool(growth < -noise), bool(growth > noise), abs(rate))

    def _singular_at(self, z: complex, noise: float) -> bool:
        """Whether a change of A within the noise would give it the pole z."""
        shifted = self._schur[0].copy(order="F")
        shifted[np.diag_indices_from(shifted)] -= z
        if np.abs(np.diag(shifted)).min() <= noise:
            # Another pole lies just there, and says nothing about this one.
            shifted[np.diag_indices_from(shifted)] -= 0.3 * (z - (1.0 if self._dt else 0.0))
        reciprocal = linalg.lapack.ztrcon(shifted)[0]
        return bool(reciprocal * self._size <= noise)

    def _subspace(self, group: Group) -> tuple[np.ndarray, bool]:
        """An orthonormal basis of the group's left invariant subspace, and if it is defective."""
        basis, values, _ = np.linalg.svd(self._left[:, group.members], full_matrices=False)
        if values[-1] > 1e-3:
            return basis, False
        # A defective pole has too few eigenvectors.
        triangle, vectors = self._schur
        nearest = np.argsort(np.abs(np.diag(triangle) - np.conj(group.pole)))[: len(values)]
        chosen = np.isin(np.arange(len(triangle)), nearest)
        return linalg.lapack.ztrsen(chosen, triangle, vectors, job="N")[1][:, : len(values)], True


def unit_columns(b: np.ndarray) -> np.ndarray:
    """Each input has its own unit, so only its direction counts."""
    norms = np.linalg.norm(b, axis=0)
    return b[:, norms > 0] / norms[norms > 0]


def without_hidden_modes(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, dt: float | None = None, *, lasting: bool = False
) -> Triple:
    """Drop from a balanced system what the inputs or outputs miss; or only its `lasting` part."""
    size = np.abs(a).sum(axis=0).max(initial=0)
    moved = _reached(a, unit_columns(b), dt, size, lasting)
    a = moved.T @ a @ moved
    seen = _reached(a.T, moved.T @ unit_columns(c.T), dt, size, lasting)
    kept = moved @ seen
    return seen.T @ a @ seen, kept.T @ b, c @ kept


def _reached(
    a: np.ndarray, b: np.ndarray, dt: float | None, size: float, lasting: bool
) -> np.ndarray:
    """An orthonormal basis of the states that are left when the modes that B misses go."""
    if not len(a):
        return a
    spectrum = Spectrum(a, dt, size)
    hidden = [np.zeros((len(a), 0))]
    for group in spectrum.lasting if lasting else spectrum.groups:
        missed = spectrum.missed(group, b)
        if missed.shape[1]:
            real = np.linalg.svd(np.hstack([missed.real, missed.imag]), full_matrices=False)[0]
            hidden.append(real[:, : missed.shape[1] * (2 if group.pole.imag else 1)])
    dropped = np.hstack(hidden)
    return linalg.qr(dropped)[0][:, dropped.shape[1] :] if dropped.size else np.eye(len(a))


def _times(real: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A real matrix times complex columns, without a complex copy of the matrix."""
    return real @ columns.real + 1j * (real @ columns.imag)
