"""Work out the pattern of a sparse factorization, for sparse.c to fill in."""

from __future__ import annotations

import ctypes
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from casatens.errors import ModelError
from casatens.mechanics.saddle import elimination_order

from .sources import address, integers, struct

_MOST_NUMBERS = 2**31 - 1  # the C code counts in int


class Terms(NamedTuple):
    """The terms of a matrix: the row and the column of each, and where its number stands."""

    rows: np.ndarray
    columns: np.ndarray
    numbers: np.ndarray

    @classmethod
    def join(cls, parts: list[Terms]) -> Terms:
        none = np.zeros(0, dtype=int)
        return cls(*(np.concatenate([none, *(part[k] for part in parts)]) for k in range(3)))

    def where(self, kept: np.ndarray) -> Terms:
        return Terms(*(array[kept] for array in self))

    def transposed(self) -> Terms:
        return Terms(self.columns, self.rows, self.numbers)


def plan_factors(
    library: Any,
    terms: Terms,
    size: int,
    rows: slice,
    carried: np.ndarray,
    changing: np.ndarray,
    first: int,
    *,
    symmetric: bool,
) -> tuple[Any, int]:
    """The struct `Factors`, and where its numbers end if they start at `first`.

    Of the `size` unknowns, the coordinates come first, and the multipliers follow them in `rows`.
    `carried` is as for `elimination_order`, and `changing` marks the terms that are not constant.
    Give both triangles, even of a symmetric matrix.
    """
    multipliers = np.zeros(size, dtype=bool)
    multipliers[rows] = True
    order = _order(terms, multipliers, carried)
    pivots = np.argsort(order)
    row, column = pivots[terms.rows], pivots[terms.columns]
    groups = 2 * np.maximum(row, column) + (row < column)
    kept = np.flatnonzero(row >= column) if symmetric else np.arange(len(row))
    kept = kept[np.argsort(groups[kept], kind="stable")]
    other = integers(np.minimum(row, column)[kept])
    factors = struct("Factors")().fill(
        size=size,
        place=integers(order),
        term_start=_starts(np.bincount(groups[kept], minlength=2 * size)),
        term_place=integers(order[other]),
        term_number=integers(terms.numbers[kept]),
    )

    def call(function: Any, *arrays: np.ndarray) -> None:
        function(*(ctypes.c_void_p(address(argument)) for argument in (factors, other, *arrays)))

    parent, seen, in_row, in_column, changes = np.zeros((5, size), dtype=np.intc)
    call(library.count_entries, parent, seen, in_row, in_column)
    entries = int(in_row.sum(dtype=np.int64))
    upper = first if symmetric else first + entries
    if upper + entries + size > _MOST_NUMBERS:
        raise ModelError(
            f"the structure is too densely connected to simulate: its factors have {entries:,} "
            "entries; give its strings no mass, or use method='explicit'"
        )
    lists = ("row_place", "column_place", "row_entry", "row_first")
    factors.fill(**{name: np.zeros(entries, dtype=np.intc) for name in lists})
    factors.fill(entries=entries, row_start=_starts(in_row))
    changes[groups[changing] // 2] = 1
    call(library.list_entries, parent, seen, in_row, _starts(in_column), changes)
    factors.fill(rows=integers(np.argsort(-changes, kind="stable")), changing=int(changes.sum()))
    factors.fill(lower=first, upper=upper, inverse=upper + entries)
    return factors, upper + entries + size


def _starts(counts: np.ndarray) -> np.ndarray:
    return integers(np.r_[0, np.cumsum(counts)])


def _order(terms: Terms, multipliers: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """`elimination_order`, for unknowns among which the multipliers stand anywhere."""
    others, rows = np.flatnonzero(~multipliers), np.flatnonzero(multipliers)
    if not len(others):
        return rows
    local = np.where(multipliers, np.cumsum(multipliers), np.cumsum(~multipliers)) - 1
    terms = terms.where(~multipliers[terms.columns])

    def pattern(kept: np.ndarray, height: int) -> ca.Sparsity:
        cells = np.sort(local[terms.columns[kept]] * height + local[terms.rows[kept]])
        cells = cells[np.diff(cells, prepend=-1) > 0]  # many times faster than np.unique
        columns, within = np.divmod(cells, max(height, 1))
        starts = _starts(np.bincount(columns, minlength=len(others)))
        return ca.Sparsity(height, len(others), starts.tolist(), within.tolist())

    in_rows = multipliers[terms.rows]
    order = elimination_order(pattern(~in_rows, len(others)), pattern(in_rows, len(rows)), carried)
    return np.concatenate([others, rows])[order]
