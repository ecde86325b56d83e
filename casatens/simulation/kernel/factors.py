"""Work out the pattern of a sparse factorization, for solver.c to fill in."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from casatens.errors import ModelError
from casatens.mechanics.saddle import elimination_order
from casatens.runtime.memory import available_memory

from .libraries import find, loop_unit
from .sources import LANES, address, integers, struct

_MOST_NUMBERS = 2**31 - 1  # the C code counts in int
_BYTES = 24  # for each number of the factors, with its indices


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


class _Matrix(NamedTuple):
    """A matrix whose rows and columns count pivots. `places` has an entry for each of those."""

    terms: Terms
    changing: np.ndarray
    places: np.ndarray

    @property
    def groups(self) -> np.ndarray:
        """For each term 2k if it is on pivot k or left of it, and 2k + 1 if it is above it."""
        rows, columns, _ = self.terms
        return 2 * np.maximum(rows, columns) + (rows < columns)

    def within(self, kept: np.ndarray) -> _Matrix:
        """The pivots that are marked. They must touch no others."""
        own, renumbered = kept[self.terms.rows], np.cumsum(kept) - 1
        rows, columns, numbers = self.terms.where(own)
        terms = Terms(renumbered[rows], renumbered[columns], numbers)
        return _Matrix(terms, self.changing[own], self.places[kept])


def plan_solver(
    terms: Terms,
    size: int,
    rows: slice,
    carried: np.ndarray,
    changing: np.ndarray,
    first: int,
    *,
    symmetric: bool,
) -> tuple[Any, int]:
    """The struct `Solver`, and where its numbers end if they start at `first`.

    Of the `size` unknowns, the coordinates come first, and the multipliers follow them in `rows`.
    `carried` is as for `elimination_order`, and `changing` marks the terms that are not constant.
    Give both triangles, even of a symmetric matrix.
    """
    multipliers = np.zeros(size, dtype=bool)
    multipliers[rows] = True
    order = _order(terms, multipliers, carried)
    pivots = np.argsort(order)
    terms = Terms(pivots[terms.rows], pivots[terms.columns], terms.numbers)
    kept = np.flatnonzero((terms.rows >= terms.columns) | (not symmetric))
    matrix = _Matrix(terms.where(kept), changing[kept], order)
    # In this order, like parts have like lists of terms.
    ranks = np.lexsort((matrix.changing, np.minimum(*matrix.terms[:2]), matrix.groups))
    matrix = _Matrix(matrix.terms.where(ranks), matrix.changing[ranks], order)

    found, alone = list(_families(matrix)), np.ones(size, dtype=bool)
    families, end = (struct("Family") * len(found))(), first
    kept_alive = list(families)
    for family, (own, own_terms) in zip(kept_alive, found, strict=True):
        alone[own] = False
        i, j, _ = matrix.terms.where(own_terms[0])
        one = Terms(np.searchsorted(own[0], i), np.searchsorted(own[0], j), own_terms[0])
        count, batches = own.shape[1], -(-len(own) // LANES)
        part = _Matrix(one, matrix.changing[own_terms[0]], np.arange(count))
        factors, length = _plan_factors(part, count, 0, symmetric)
        start = -(-end // LANES) * LANES
        end = _affordable(start + LANES * batches * length)
        family.fill(factors=factors, batches=batches, first=start, places=_by_lane(order[own]))
        family.fill(terms=_by_lane(matrix.terms.numbers[own_terms]))
    rest, end = _plan_factors(matrix.within(alone), size, end, symmetric)
    solver = struct("Solver")().fill(
        size=size, family_count=len(found), families=families, rest=rest
    )
    solver.kept["each family"] = kept_alive
    return solver, end


def _plan_factors(matrix: _Matrix, size: int, first: int, symmetric: bool) -> tuple[Any, int]:
    """The struct `Factors`, and where its numbers end."""
    factors, other, (parent, seen, in_row, in_column) = _count_entries(matrix)
    entries = int(in_row.sum(dtype=np.int64))
    upper = first if symmetric else first + entries
    end = _affordable(upper + entries + size)
    lists = ("row_place", "column_place", "row_entry", "row_first")
    factors.fill(**{name: np.zeros(entries, dtype=np.intc) for name in lists})
    factors.fill(size=size, entries=entries, row_start=_starts(in_row))
    changes = np.zeros_like(parent)
    changes[matrix.groups[matrix.changing] // 2] = 1
    _call("list_entries", factors, other, parent, seen, in_row, _starts(in_column), changes)
    factors.fill(rows=integers(np.argsort(-changes, kind="stable")), changing=int(changes.sum()))
    return factors.fill(lower=first, upper=upper, inverse=upper + entries), end


def _count_entries(matrix: _Matrix) -> tuple[Any, np.ndarray, np.ndarray]:
    """A struct `Factors` with the terms alone, and the other arguments of `count_entries`."""
    count, other = len(matrix.places), integers(np.minimum(*matrix.terms[:2]))
    factors = struct("Factors")().fill(
        pivots=count,
        place=integers(matrix.places),
        term_start=_starts(np.bincount(matrix.groups, minlength=2 * count)),
        term_place=integers(matrix.places[other]),
        term_number=integers(matrix.terms.numbers),
    )
    counts = np.zeros((4, count), dtype=np.intc)
    _call("count_entries", factors, other, *counts)
    return factors, other, counts


def _families(matrix: _Matrix) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each set of like parts, their pivots and their terms, with a row for each part."""
    parent = _count_entries(matrix)[2][0]
    part = np.where(parent < 0, np.arange(len(parent)), parent)
    while (part != (higher := part[part])).any():  # up to the root of its elimination tree
        part = higher
    owner = part[matrix.terms.rows]
    sizes, lengths = (np.bincount(of, minlength=len(part)) for of in (part, owner))
    shapes = sizes * (len(owner) + 1) + lengths
    kinds, counts = np.unique(shapes[sizes > 0], return_counts=True)
    for shape in kinds[counts > 1]:
        own, terms = (_rows_of(of, shapes == shape) for of in (part, owner))
        local = np.zeros_like(part)
        local[own] = np.arange(own.shape[1])
        patterns = np.hstack([*(local[k[terms]] for k in matrix.terms[:2]), matrix.changing[terms]])
        alike: dict[bytes, list[int]] = {}
        for k, pattern in enumerate(patterns):
            alike.setdefault(pattern.tobytes(), []).append(k)
        yield from ((own[like], terms[like]) for like in alike.values() if len(like) > 1)


def _rows_of(parts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The entries that belong to each chosen part, in a row. All must have equally many."""
    own = np.flatnonzero(chosen[parts])
    return own[np.argsort(parts[own], kind="stable")].reshape(np.count_nonzero(chosen), -1)


def _by_lane(rows: np.ndarray) -> np.ndarray:
    """(batches, columns, lanes). The last row fills the lanes that are left."""
    rows = np.pad(rows, [(0, -len(rows) % LANES), (0, 0)], mode="edge")
    return integers(rows.reshape(len(rows) // LANES, LANES, -1).swapaxes(1, 2))


def _call(name: str, *arguments: Any) -> None:
    getattr(find(loop_unit()), name)(*(ctypes.c_void_p(address(a)) for a in arguments))


def _affordable(end: int) -> int:
    if end > _MOST_NUMBERS or (end > 2**22 and _BYTES * end > available_memory()):
        raise ModelError(
            f"the structure is too densely connected to simulate: its factors have {end:,} "
            "entries; give its strings no mass, or use method='explicit'"
        )
    return end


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
