"""A structure as data for the kernel: the index arrays that its loops run over."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from casatens.mechanics.assembly import Placed
from casatens.mechanics.element import Expr
from casatens.mechanics.equations import Equations
from casatens.mechanics.quantities import QUANTITIES

from ..system.sample import REPORTED, SampleLayout
from .element_loops import LOOPS, NODAL, Code, ElementLoops
from .factors import Terms, plan_solver
from .libraries import find, law_unit
from .sources import LANES, address, integers, struct


class Plan:
    """What all runs of one model share. Only `laws` is made before the libraries exist.

    Attributes
    ----------
    laws : the code of each piece
    field : the length of a field over the nodes, with the spare node
    """

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.laws = [ElementLoops(placed) for placed in equations.assembly.placed]
        self.field = 4 * (len(equations.structure.nodes) + 1)
        self._kept: list[Any] = []

    @cached_property
    def pieces(self) -> Any:
        """The array of structs `Piece`."""
        pieces = (struct("Piece") * len(self.laws))()
        for piece, law in zip(pieces, self.laws, strict=True):
            self._kept.append(piece.fill(**self._indices(law.placed)))
            link(piece, law.explicit)
        return pieces

    @cached_property
    def fields(self) -> dict[str, Any]:
        """The fields of the struct `Run` that depend on the model alone."""
        equations, sizes = self.equations, self.equations.assembly.sizes
        drawn = np.zeros((self.field // 4, 4))
        drawn[:-1, :3] = equations.structure.nodes.positions
        free = equations.free
        in_whole = np.bincount(free // 3)[free // 3] == 3
        whole, loose = (
            integers(np.flatnonzero(own)) for own in (in_whole & (free % 3 == 0), ~in_whole)
        )
        return {
            "size": equations.size,
            "states": equations.states,
            "rows": sizes["row"],
            "inputs": sizes["input"],
            "switches": sizes["switch"],
            "field": self.field,
            "moving": equations.assembly.moving,
            "driven": equations.driven,
            "softened": equations.may_lose_rank,
            "redundant": len(equations.redundant) > 0,
            "floating": sum(1 << axis for axis in equations.floating_axes),
            "piece_count": len(self.laws),
            "pieces": self.pieces,
            "places": integers(_in_field(free)),
            "whole": whole,
            "whole_count": len(whole),
            "loose": loose,
            "loose_count": len(loose),
            "drawn": drawn,
            "row_scales": 1 / equations.row_lengths,
            **self._saddle(),
            **self._reports(),
        }

    def _indices(self, placed: Placed) -> dict[str, Any]:
        count, index, sizes = len(placed.piece.nodes), placed.index, self.equations.assembly.sizes
        padded = padded_count(placed)

        def columns(values: np.ndarray, spare: int) -> np.ndarray:
            table = np.full((values.shape[1], padded), spare, dtype=np.intc)
            table[:, :count] = np.where(values < 0, spare, values).T
            return table

        def start(values: np.ndarray) -> int:
            return int(values[0, 0]) if values.size else 0

        lookups = placed.derived.e.tables
        tables = (struct("Table") * len(lookups))()
        for table, lookup in zip(tables, lookups, strict=True):
            times, rows = (np.ascontiguousarray(a, float) for a in (lookup.times, lookup.rows))
            table.fill(knots=len(times), width=rows.shape[1], times=times, rows=rows)
            self._kept.append(table)
        return {
            "count": count,
            "padded": padded,
            "properties": start(placed.properties),
            "mode": start(index["mode"]),
            "switches": start(index["switch"]),
            "nodes": columns(4 * placed.piece.nodes, self.field - 4),
            "tables": tables,
            **{
                axis: columns(index[axis], sizes[axis])
                for axis in ("row", "state", "input", "member")
            },
        }

    def _saddle(self) -> dict[str, Any]:
        """The terms and the factors of [M Jᵀ; J corner]."""
        size, rows = self.equations.size, len(self.equations.row_lengths)
        constant: list[Terms] = []
        varying: list[Terms] = []
        jacobian, end = [], 0
        for piece, law in zip(self.pieces, self.laws, strict=True):
            placed, coordinates = law.placed, law.placed.index["coordinate"]
            mass, rigidity = (placed.share(QUANTITIES[name]) for name in ("mass", "jacobian"))
            piece.mass = end
            terms, piece.jacobian = stored_terms(placed, mass, [coordinates], [coordinates], end)
            (constant if law.constant_mass else varying).append(terms)
            own = [shifted(placed.index["row"], size)]
            terms, end = stored_terms(placed, rigidity, own, [coordinates], piece.jacobian)
            jacobian.append(terms)
        top = Terms.join([*constant, *varying, *(terms.transposed() for terms in jacobian)])
        diagonal = np.arange(rows * self.equations.may_lose_rank)
        terms = Terms.join(
            [top, *jacobian, Terms(size + diagonal, size + diagonal, end + diagonal)]
        )
        changing = np.arange(len(terms.rows)) >= sum(len(part.rows) for part in constant)
        unknowns = size + rows, slice(size, None), self.equations.assembly.carried
        solver, numbers = plan_solver(terms, *unknowns, changing, end + rows, symmetric=True)
        return {
            "corner": end,
            "saddle": solver,
            "number_count": numbers,
            "mass_count": sum(len(part.rows) for part in (*constant, *varying)),
            "term_count": len(top.rows),
            "term_row": integers(top.rows),
            "term_column": integers(top.columns),
            "term_number": integers(top.numbers),
        }

    def _reports(self) -> dict[str, Any]:
        """Where the loop "report" adds up each quantity, and where a sample finds its entries."""
        assembly, wanted = self.equations.assembly, SampleLayout(self.equations).quantities
        places = np.arange(assembly.sizes["place"])
        nodal = {"place": places, "coordinate": assembly.free}
        nodal["anchor"] = np.delete(places, assembly.free)
        starts, sources, end = dict.fromkeys(REPORTED, 0), [], self.field
        for name in wanted:  # the others go to a field at the start, which nothing reads
            axis, starts[name] = QUANTITIES[name].rows, end
            own = _in_field(nodal[axis]) if axis in NODAL else np.arange(assembly.sizes[axis])
            sources.append(end + own)
            end += self.field if axis in NODAL else len(own) + 1
        source = integers(np.concatenate(sources))
        return {
            "report_start": integers(list(starts.values())),
            "report_length": end,
            "report_count": len(source),
            "sample_source": source,
        }


def link(piece: Any, code: Code) -> None:
    """Point a struct `Piece` to the compiled loops of its law."""
    for k, name in enumerate(LOOPS):
        if name in code.loops:
            piece.loops[k] = address(getattr(find(law_unit(code.source)), name))


def padded_count(placed: Placed) -> int:
    return -(-len(placed.piece.nodes) // LANES) * LANES


def shifted(index: np.ndarray, offset: int) -> np.ndarray:
    """The index counted from `offset`. A negative one still means none."""
    return np.where(index < 0, -1, index + offset)


def stored_terms(
    placed: Placed,
    matrix: Expr,
    rows: Sequence[np.ndarray],
    columns: Sequence[np.ndarray],
    first: int,
) -> tuple[Terms, int]:
    """The terms that a loop stores from `first` on, and where they end.

    `rows` and `columns` say, block by block, where those of each element's `matrix` belong.
    """
    i, j = matrix.sparsity().get_triplet()
    batch, lane = np.divmod(np.arange(len(placed.piece.nodes))[:, None], LANES)
    numbers = first + (batch * len(i) + np.arange(len(i))) * LANES + lane
    terms = Terms(np.hstack(rows)[:, i], np.hstack(columns)[:, j], numbers)
    end = first + padded_count(placed) * len(i)
    return terms.where((terms.rows >= 0) & (terms.columns >= 0)), end


def _in_field(places: np.ndarray) -> np.ndarray:
    """Where entries of the flattened (nodes, 3) positions stand in a field."""
    return places + places // 3
