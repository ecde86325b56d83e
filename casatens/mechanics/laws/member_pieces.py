"""Sort point masses, bars and strings into pieces, each of one law."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from casatens.structure import Structure

from ..element import Piece, Rows, States, Terms
from ..scales import member_column, member_lengths
from . import members
from .context import Context

_OPTIONAL = ("mass", "damping", "radius", "poisson_ratio")  # left out of the equations where 0
_ELASTIC = ("mass", "stiffness", "rest_length", "damping")
_WINCH = ("response_time", "max_speed")


def constrained_bars(structure: Structure) -> np.ndarray:
    """The rigid bars that restrict a motion. They are the first rows of the constraints."""
    bars = structure.bars
    return np.flatnonzero(~bars.compressible & ~structure.nodes.fixed[bars.nodes].all(axis=(1, 2)))


def mass_pieces(context: Context) -> Iterator[Piece]:
    nodes = context.structure.nodes
    chosen = np.flatnonzero(context.needed(nodes.names, "mass", nodes.mass))
    if len(chosen):
        names = [nodes.names[i] for i in chosen]
        masses = {"mass": nodes.mass[chosen]}
        yield Piece(members.point_mass, chosen[:, None], masses, names=names, parameters=["mass"])


def member_pieces(context: Context) -> Iterator[Piece]:
    """Bars and strings. The states of their winches stand in the order of the inputs."""
    sorter = _Sorter(context)
    yield from _bars(context, sorter)
    yield from _strings(context, sorter)


def _bars(context: Context, sorter: _Sorter) -> Iterator[Piece]:
    bars = context.structure.bars
    shared = _columns(bars, "mass", "radius", "inner_radius")
    rows = np.full(len(bars), -1)
    constrained = constrained_bars(context.structure)
    rows[constrained] = np.arange(len(constrained))
    rigid = shared | {"length": bars.rest_length}
    for own, piece in sorter.split(bars, ~bars.compressible, lambda _: members.rigid_bar, rigid):
        held = Rows(rows[own, None], bars.rest_length[own, None], bars.nodes[own[rows[own] >= 0]])
        yield replace(piece, rows=held, parameters=["mass"])

    def law(control: str | None) -> Callable[..., Terms]:
        axial_inertia = context.options.axial_inertia
        return partial(members.compressible_bar, control=control, axial_inertia=axial_inertia)

    elastic = shared | _columns(bars, *_ELASTIC, "poisson_ratio")
    for _, piece in sorter.split(bars, bars.compressible, law, elastic):
        yield replace(piece, parameters=[*_ELASTIC, "poisson_ratio"])


def _strings(context: Context, sorter: _Sorter) -> Iterator[Piece]:
    structure, scales = context.structure, context.scales
    strings = structure.strings
    length = member_lengths(structure)[len(structure.bars) :]
    force = (strings.stiffness + scales.mass * scales.frequency**2 / len(structure.nodes)) * length
    properties = _columns(strings, *_ELASTIC, *_WINCH)
    properties |= {"per_length": 1 / length, "per_force": 1 / force}
    pulleys = np.fromiter(map(len, strings.via), int, len(strings))
    for count in np.unique(pulleys):
        for tension_only in (True, False):

            def law(control: str | None, slack: bool = tension_only) -> Callable[..., Terms]:
                return partial(members.string, control=control, tension_only=slack)

            chosen = (pulleys == count) & (strings.tension_only == tension_only)
            for own, piece in sorter.split(strings, chosen, law, properties):
                offered = [*_ELASTIC, *(key for key in _WINCH if key in piece.properties)]
                piece = replace(piece, parameters=offered)
                yield _over_pulleys(piece, structure, own) if count else piece


def _over_pulleys(piece: Piece, structure: Structure, strings: np.ndarray) -> Piece:
    """Each span keeps the share of the string's mass that it has as drawn."""
    paths = structure.strings.paths
    nodes = np.array([paths[i] for i in strings])
    spans = np.linalg.norm(np.diff(structure.nodes.positions[nodes], axis=1), axis=2)
    shares = {f"share{k}": span / spans.sum(axis=1) for k, span in enumerate(spans.T)}
    return replace(piece, nodes=nodes, properties={**piece.properties, **shares})


def _columns(table: Any, *names: str) -> dict[str, np.ndarray]:
    return {name: getattr(table, name) for name in names}


class _Sorter:
    """Knows the input and the winch's state of each member, counted through bars and strings."""

    def __init__(self, context: Context) -> None:
        self._context = context
        structure, options = context.structure, context.options
        actuated = np.array(options.actuated, dtype=int)
        lag = member_column(structure, "response_time")
        has_state = (options.control == "rest_length") & (lag[actuated] > 0)
        winches = actuated[has_state | (options.control == "winch_speed")]
        self._inputs, self._states = np.full((2, len(lag)), -1)
        self._inputs[actuated] = np.arange(len(actuated))
        self._states[winches] = np.arange(len(winches))

    def split(
        self,
        table: Any,
        chosen: np.ndarray,
        law: Callable[[str | None], Callable[..., Terms]],
        properties: Mapping[str, np.ndarray],
    ) -> Iterator[tuple[np.ndarray, Piece]]:
        """The chosen members' rows in the table and their piece, for each form that they take."""
        if not chosen.any():
            return
        context = self._context
        first = 0 if table is context.structure.bars else len(context.structure.bars)
        inputs, states = (index[first:][: len(table)] for index in (self._inputs, self._states))
        has = {"input": inputs >= 0, "state": states >= 0}
        for key in _OPTIONAL:
            if key in properties:
                has[key] = context.needed(table.names, key, properties[key])
        if "max_speed" in properties:
            has["max_speed"] = has["state"] & np.isfinite(properties["max_speed"])
            has["response_time"] = has["state"] & (context.options.control == "rest_length")
        forms = np.column_stack(list(has.values())) @ 2 ** np.arange(len(has))[::-1]
        for form in np.unique(forms[chosen]):
            own = np.flatnonzero(chosen & (forms == form))
            absent = {key for key, present in has.items() if not present[own[0]]}
            names = [table.names[i] for i in own]
            winches = None
            if "state" not in absent:
                labels = [f"{name}_rest_length" for name in names]
                winches = States(states[own, None], labels, table.rest_length[own, None])
            yield (
                own,
                Piece(
                    law(None if "input" in absent else context.options.control),
                    table.nodes[own],
                    {key: values[own] for key, values in properties.items() if key not in absent},
                    members=first + own,
                    inputs=None if "input" in absent else inputs[own],
                    states=winches,
                    names=names,
                ),
            )
