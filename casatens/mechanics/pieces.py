"""Sort the parts of a structure into pieces, each of one law."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..structure import Structure
from .element import Element, Piece, Terms
from .laws import members
from .laws.loads import load_pieces
from .scales import Scales, drawn_lengths

# Left out of the equations where they are 0, unless named as a parameter.
_OPTIONAL = ("mass", "damping", "radius", "poisson_ratio")


@dataclass(frozen=True)
class Options:
    """The choices that shape the equations, as checked by `Model`.

    `actuated` counts through the bars and then the strings, in the order of the inputs.
    `parameters` holds (part, property) pairs.
    """

    control: str | None = None
    actuated: tuple[int, ...] = ()
    axial_inertia: bool = True
    parameters: tuple[tuple[str, str], ...] = ()


def constrained_bars(structure: Structure) -> np.ndarray:
    """The rigid bars that restrict a motion. They are the first rows of the constraints."""
    bars = structure.bars
    return np.flatnonzero(~bars.compressible & ~structure.nodes.fixed[bars.nodes].all(axis=(1, 2)))


def build_pieces(structure: Structure, options: Options, scales: Scales) -> list[Piece]:
    """Every mass, member, support and load of a structure."""
    return [
        *_point_masses(structure, options),
        *_bars(structure, options),
        *_strings(structure, options, scales),
        *_linear_constraints(structure, scales),
        *load_pieces(structure),
    ]


def _point_masses(structure: Structure, options: Options) -> Iterator[Piece]:
    nodes = structure.nodes
    chosen = np.flatnonzero(_present(nodes.names, "mass", nodes.mass, options))
    if len(chosen):
        names = tuple(nodes.names[i] for i in chosen)
        yield Piece(members.point_mass, chosen[:, None], {"mass": nodes.mass[chosen]}, names=names)


def _bars(structure: Structure, options: Options) -> Iterator[Piece]:
    bars = structure.bars
    shared = _columns(bars, "mass", "radius", "inner_radius")
    rows = np.full(len(bars), -1)
    constrained = constrained_bars(structure)
    rows[constrained] = np.arange(len(constrained))
    rigid = shared | {"length": bars.rest_length}
    yield from _group(
        bars, 0, ~bars.compressible, lambda _: members.rigid_bar, rigid, options, rows
    )

    def law(control: str | None) -> Callable[[Element], Terms]:
        axial_inertia = options.axial_inertia
        return partial(members.compressible_bar, control=control, axial_inertia=axial_inertia)

    elastic = shared | _columns(bars, "stiffness", "rest_length", "damping", "poisson_ratio")
    yield from _group(bars, 0, bars.compressible, law, elastic, options)


def _strings(structure: Structure, options: Options, scales: Scales) -> Iterator[Piece]:
    strings = structure.strings
    properties = _columns(strings, "mass", "stiffness", "rest_length", "damping")
    length = drawn_lengths(structure, strings)
    force = (strings.stiffness + scales.mass * scales.frequency**2 / len(structure.nodes)) * length
    properties["per_length_squared"] = length**-2.0
    properties["per_force"] = 1 / force
    for tension_only in (True, False):

        def law(control: str | None, slack: bool = tension_only) -> Callable[[Element], Terms]:
            return partial(members.string, control=control, tension_only=slack)

        chosen = strings.tension_only == tension_only
        yield from _group(strings, len(structure.bars), chosen, law, properties, options)


def _columns(table: Any, *names: str) -> dict[str, np.ndarray]:
    return {name: getattr(table, name) for name in names}


def _present(names: Sequence[str], key: str, values: np.ndarray, options: Options) -> np.ndarray:
    symbolic = {part for part, name in options.parameters if name == key}
    return (values != 0) | np.array([name in symbolic for name in names], dtype=bool)


def _group(
    table: Any,
    first_member: int,
    chosen: np.ndarray,
    law: Callable[[str | None], Callable[[Element], Terms]],
    properties: Mapping[str, np.ndarray],
    options: Options,
    rows: np.ndarray | None = None,
) -> Iterator[Piece]:
    """Split the chosen members by whether they are actuated and which properties they lack."""
    inputs = np.full(len(table), -1)
    for position, member in enumerate(options.actuated):
        if 0 <= member - first_member < len(table):
            inputs[member - first_member] = position
    optional = [key for key in _OPTIONAL if key in properties]
    present = [_present(table.names, key, properties[key], options) for key in optional]
    kinds = np.column_stack([inputs >= 0, *present])
    for kind in np.unique(kinds[chosen], axis=0):
        index = np.flatnonzero(chosen & (kinds == kind).all(axis=1))
        absent = {key for key, has in zip(optional, kind[1:], strict=True) if not has}
        yield Piece(
            law(options.control if kind[0] else None),
            table.nodes[index],
            {key: values[index] for key, values in properties.items() if key not in absent},
            members=first_member + index,
            inputs=inputs[index] if kind[0] else None,
            rows=None if rows is None else rows[index],
            names=tuple(table.names[i] for i in index),
        )


def _linear_term(e: Element, axis: int) -> Terms:
    """One term of a row of A (q - q0) = 0."""
    return Terms(constraint=e["coefficient"] * (e.q[axis] - e["start"]))


def _linear_constraints(structure: Structure, scales: Scales) -> Iterator[Piece]:
    """Each row is scaled to the norm of a typical bar's, so that one threshold serves all rows."""
    terms = []
    for row, constraint in enumerate(structure.constraints, len(constrained_bars(structure))):
        norm = np.linalg.norm([coefficient for _, _, coefficient in constraint.terms]) or 1.0
        terms += [(row, n, axis, c * scales.length / norm) for n, axis, c in constraint.terms]
    for axis in sorted({term[2] for term in terms}):
        rows, nodes, _, coefficient = map(
            np.array, zip(*(term for term in terms if term[2] == axis), strict=True)
        )
        properties = {"coefficient": coefficient, "start": structure.nodes.positions[nodes, axis]}
        yield Piece(partial(_linear_term, axis=axis), nodes[:, None], properties, rows=rows)
