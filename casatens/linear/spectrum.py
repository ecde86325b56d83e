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

ROUNDING = 50 * float(np.finfo(float).eps)  # of a matrix, relative to its norm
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
        self._poles, self._left, self._right = linalg.eig(a, left=True)
        self.groups = sorted(self._group(), key=lambda group: (not group.grows, group.frequency))

    @property
    def lasting(self) -> list[Group]:
        """The modes that do not decay, the unstable ones first."""
        return [group for group in self.groups if not group.decays]

    @property
    def slowest(self) -> float:
        """The lowest frequency above 0 in rad/s, or 1 if there is none."""
        return min((group.frequency for group in self.groups if group.frequency), default=1.0)

    def missed(self, group: Group, b: np.ndarray, faint: float = 0.0) -> np.ndarray:
        """Columns w that span the part of a group that B, of unit columns, cannot move.

        A part that B moves by less than `faint` counts as missed too.
        """
        left, defective = self._subspace(group)
        tolerance = self._tolerance(group, defective)
        rest, reach = np.eye(left.shape[1]), left.conj().T @ b
        shifted = None
        while True:
            directions, values, _ = np.linalg.svd(reach)
            rank = int((values > max(tolerance, faint if shifted is None else 0)).sum())
            moved, rest = rest @ directions[:, :rank], rest @ directions[:, rank:]
            if not (rank and rest.shape[1]):
                return left @ rest
            if shifted is None:
                shifted = self._shifted(group, left)
            reach = rest.conj().T @ shifted @ moved / self._size

    def first_missed(self, b: np.ndarray) -> Group | None:
        """A mode that does not decay and that B cannot move, if there is one."""
        b = unit_columns(b)
        return next((group for group in self.lasting if self.missed(group, b).shape[1]), None)

    def duals(self, group: Group, columns: np.ndarray) -> np.ndarray:
        """Rows that give a vector's parts along orthonormal columns of a group's left subspace.

        They are blind to all other modes.
        """
        left, right = self._subspace(group)[0], self._subspace(group, right=True)[0]
        return columns.conj().T @ left @ np.linalg.solve(right.conj().T @ left, right.conj().T)

    def transmits(self, group: Group, b: np.ndarray, c: np.ndarray) -> bool:
        """Whether a group is a pole of C (sI - A)⁻¹ B: not all its Markov parameters are 0."""
        left, defective = self._subspace(group)
        right = self._subspace(group, right=True)[0]
        overlap = left.conj().T @ right
        moved, seen = left.conj().T @ unit_columns(b), unit_columns(c.T).T @ right
        chain = self._shifted(group, left)
        noise, link = ROUNDING * self._size, np.linalg.norm(chain, 2)
        sight, tolerance = np.linalg.solve(overlap.T, seen.T).T, self._tolerance(group, defective)
        # Each factor is in doubt by its own error, so a faint input and a faint output still count.
        doubt, blur = tolerance, tolerance / np.linalg.norm(overlap, -2)
        for _ in range(len(overlap)):
            reach = np.linalg.norm(moved)
            if reach <= doubt:
                break
            if np.linalg.norm(sight @ moved) > doubt * np.linalg.norm(sight) + blur * reach:
                return True
            if link <= noise:
                break
            moved, doubt = chain @ moved / link, doubt + reach * noise / link
        return False

    def decaying_part(self, b: np.ndarray, c: np.ndarray) -> Triple:
        """The terms of C (sI - A)⁻¹ B that decay."""
        lefts, rights = [], []
        for group in self.lasting:
            lefts.append(real_span(self._subspace(group)[0], group))
            rights.append(real_span(self._subspace(group, right=True)[0], group))
        if not lefts:
            return self._a, b, c
        left, right = np.hstack(lefts), np.hstack(rights)
        kept = complement(left)
        b = b - right @ np.linalg.solve(left.T @ right, left.T @ b)
        return kept.T @ self._a @ kept, kept.T @ b, c @ kept

    def _tolerance(self, group: Group, defective: bool) -> float:
        """The error of the group's subspace, which grows as other poles come near."""
        others = np.delete(self._poles, group.members)
        gap = np.abs(others - group.pole).min(initial=self._size)
        return float(min(_MISSED + ROUNDING * (self._size / gap) ** (1 + defective), 1e-6))

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray]:
        return linalg.rsf2csf(*linalg.schur(self._a.T))

    def _group(self) -> Iterator[Group]:
        noise, still = ROUNDING * self._size, 1.0 if self._dt else 0.0
        poles = self._poles.copy()
        # Rounding scatters a k-fold defective pole by its k-th root, so ask instead whether A
        # stays singular on the way from each slow pole to a standstill.
        for k in np.flatnonzero(np.abs(poles - still) < 1e-3 * self._size):
            if abs(poles[k] - still) <= noise or self._singular_between(poles[k], still):
                poles[k] = still
        reach = 1e-8 * np.abs(poles - still) + noise
        gaps = np.abs(poles - poles[:, None])
        index = connected_components(gaps <= reach, directed=False)[1]
        # Likewise between two other poles that are so sensitive that they could be one.
        overlap = np.abs(np.sum(self._left.conj() * self._right, axis=0))
        doubt = np.where(poles == still, 0, noise / np.maximum(overlap, 1e3 * ROUNDING))
        for i, j in np.argwhere(np.triu(gaps < np.minimum(doubt, doubt[:, None]))):
            if index[i] != index[j] and self._singular_between(poles[i], poles[j]):
                index[index == index[j]] = index[i]
        for members in (np.flatnonzero(index == k) for k in np.unique(index)):
            pole = complex(poles[members].mean())
            pole = pole if abs(pole.imag) > reach[members[0]] else complex(pole.real)
            if pole.imag < 0:
                continue
            growth = (np.abs(poles[members]) - 1 if self._dt else poles[members].real).max()
            rate = np.log(pole or 1e-300) / self._dt if self._dt else pole
            yield Group(pole, members, bool(growth < -noise), bool(growth > noise), abs(rate))

    def _singular_between(self, first: complex, second: complex) -> bool:
        """Whether a change of A within its rounding would give it a pole between these two."""
        noise, shifted = ROUNDING * self._size, self._schur[0].copy(order="F")
        shifted[np.diag_indices_from(shifted)] -= (first + second) / 2
        if np.abs(np.diag(shifted)).min() <= noise:
            # Another pole lies just there, and says nothing about these.
            shifted[np.diag_indices_from(shifted)] -= 0.15 * (first - second)
        return bool(linalg.lapack.ztrcon(shifted)[0] <= ROUNDING)

    def _subspace(self, group: Group, *, right: bool = False) -> tuple[np.ndarray, bool]:
        """An orthonormal basis of its left or right invariant subspace, and if it is defective."""
        eigenvectors = (self._right if right else self._left)[:, group.members]
        basis, values, _ = np.linalg.svd(eigenvectors, full_matrices=False)
        if values[-1] > 1e-3:
            return basis, False
        # A defective pole has too few eigenvectors. The Schur vectors of Aᵀ span its left subspace
        # when its poles come first, and its right one when they come last.
        (triangle, vectors), count = self._schur, len(values)
        nearest = np.argsort(np.abs(np.diag(triangle) - np.conj(group.pole)))[:count]
        leading = np.isin(np.arange(len(triangle)), nearest, invert=right)
        vectors = linalg.lapack.ztrsen(leading, triangle, vectors, job="N")[1]
        return vectors[:, -count:] if right else vectors[:, :count], True

    def _shifted(self, group: Group, left: np.ndarray) -> np.ndarray:
        """A minus the group's pole, on this basis of its left subspace."""
        return left.conj().T @ _times(self._a, left) - group.pole * np.eye(left.shape[1])


def unit_columns(b: np.ndarray) -> np.ndarray:
    """Each input has its own unit, so only its direction counts."""
    norms = np.linalg.norm(b, axis=0)
    return b[:, norms > 0] / norms[norms > 0]


def real_span(columns: np.ndarray, group: Group) -> np.ndarray:
    """A real basis for columns in a group's subspace and their conjugates."""
    real = np.linalg.svd(np.hstack([columns.real, columns.imag]), full_matrices=False)[0]
    return real[:, : columns.shape[1] * (2 if group.pole.imag else 1)]


def complement(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what is orthogonal to these independent columns."""
    return linalg.qr(columns)[0][:, columns.shape[1] :] if columns.size else np.eye(len(columns))


def _times(real: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A real matrix times complex columns, without a complex copy of the matrix."""
    return real @ columns.real + 1j * (real @ columns.imag)
