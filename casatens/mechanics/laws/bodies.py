"""The laws of rigid bodies, whose coordinates are the positions of their nodes.

Three nodes of a body, or two of a rod, are its *base*. They keep their distances and carry its
inertia. The edges e1 and e2 from the first of them, and e1 × e2, are the columns of a frame F, in
which the centre and every other node have fixed coordinates. A rod's frame is its one edge. So a
body has six degrees of freedom and a rod five, whether or not the nodes lie in one plane.

The inertia alone would leave some motions of the nodes without mass, namely those that the
constraints R forbid. Each law therefore adds μ/2 |R'|² to the kinetic energy. That is 0 in every
true motion, and makes the mass matrix positive definite.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..element import Element, Expr, Piece, Rows, Terms
from .context import Context

_NEGLIGIBLE = 1e-12  # a coordinate in a frame that is 0 but for rounding
_WELL_SPREAD = 0.02  # of a body's size: base nodes nearer than this would make a poor frame


def base(e: Element) -> Terms:
    """T = m/2 |c'|² + 1/2 tr(F' S F'ᵀ), with S the second moment of the mass in the frame."""
    frame = _frame(e.q)
    centre, turning = _point(e, e.q, frame), ca.reshape(_rate(e, ca.vec(frame)), frame.shape)
    pairs = combinations(range(e.q.size2()), 2)
    rows = ca.vcat(
        [(ca.sumsqr(e.q[:, j] - e.q[:, i]) - e[f"length{i}{j}"] ** 2) / 2 for i, j in pairs]
    )
    size = range(frame.size2())
    moment = ca.blockcat([[e[f"moment{min(i, j)}{max(i, j)}"] for j in size] for i in size])
    return Terms(
        kinetic=e["mass"] / 2 * ca.sumsqr(_rate(e, centre))
        + ca.dot(turning @ moment, turning) / 2
        + e["filler"] / 2 * ca.sumsqr(_rate(e, rows)),
        potential=-ca.dot(e["mass"] * e.gravity, centre),
        constraint=rows,
    )


def attachment(e: Element) -> Terms:
    """The last node keeps its coordinates in the frame of the others."""
    rows = e["size"] * (e.q[:, -1] - _point(e, e.q, _frame(e.q[:, :-1])))
    return Terms(kinetic=e["filler"] / 2 * ca.sumsqr(_rate(e, rows)), constraint=rows)


def _frame(nodes: Expr) -> Expr:
    edges = [nodes[:, k] - nodes[:, 0] for k in range(1, nodes.size2())]
    return ca.hcat([*edges, ca.cross(*edges)]) if len(edges) == 2 else edges[0]


def _point(e: Element, nodes: Expr, frame: Expr) -> Expr:
    return nodes[:, 0] + frame @ ca.vcat([e[f"along{k}"] for k in range(frame.size2())])


def _rate(e: Element, value: Expr) -> Expr:
    return ca.jtimes(value, ca.vec(e.q), ca.vec(e.v))


class _Entry(NamedTuple):
    """One element. `needed` marks the rows that nothing else holds already."""

    name: str
    nodes: list[int]
    properties: dict[str, float]
    needed: list[bool]
    lengths: list[float]
    links: list[tuple[int, int]]


def body_pieces(context: Context) -> Iterator[Piece]:
    """The bases of all bodies and of all rods, and the nodes attached to each."""
    structure = context.structure
    groups: dict[tuple[Callable[[Element], Terms], int], list[_Entry]] = defaultdict(list)
    fixed = np.all(structure.nodes.fixed, axis=1)
    earlier: dict[int, list[set[int]]] = defaultdict(list)
    for body, nodes in enumerate(structure.bodies.nodes):
        own = set(nodes)
        # Nodes that keep their distances anyway: the fixed ones, and those of an earlier body.
        held = [{node for node in own if fixed[node]}]
        held += [other & own for node in nodes for other in earlier[node]]
        for law, entry in _entries(context, body, held):
            groups[law, len(entry.nodes)].append(entry)
        for node in nodes:
            earlier[node].append(own)
    first = 0
    for (law, _), entries in groups.items():
        needed = np.array([entry.needed for entry in entries])
        index = np.where(needed, first + np.cumsum(needed).reshape(needed.shape) - 1, -1)
        first += int(needed.sum())
        links = [link for entry in entries if any(entry.needed) for link in entry.links]
        lengths = np.array([entry.lengths for entry in entries])
        yield Piece(
            law,
            np.array([entry.nodes for entry in entries]),
            {key: np.array([e.properties[key] for e in entries]) for key in entries[0].properties},
            rows=Rows(index, lengths, np.array(links, dtype=int).reshape(-1, 2), law is attachment),
            names=[entry.name for entry in entries],
            parameters=["mass"] if law is base else [],
        )


def _entries(
    context: Context, body: int, held: list[set[int]]
) -> Iterator[tuple[Callable[[Element], Terms], _Entry]]:
    structure = context.structure
    bodies, positions = structure.bodies, structure.nodes.positions
    name, nodes, inertia = bodies.names[body], bodies.nodes[body], bodies.inertia[body]
    chosen = _choose_base(positions, nodes, max(held, key=len), 2 if bodies.rod[body] else 3)
    origin = positions[chosen[0]]
    frame = _frame(ca.DM(positions[chosen].T)).full()
    size = float(np.linalg.norm(frame[:, 0]))
    units = np.linalg.norm(frame, axis=0)
    inverse = np.linalg.pinv(frame / units) / units[:, None]
    moment = inverse @ (np.trace(inertia) / 2 * np.eye(3) - inertia) @ inverse.T
    if bodies.rod[body]:  # it turns about the axes across it, whatever its inertia about its own
        axis = frame[:, 0] / size
        moment = np.full((1, 1), (np.trace(inertia) - axis @ inertia @ axis) / 2 / size**2)
    filler = {"filler": (bodies.mass[body] or context.scales.node_mass) / len(nodes) / size**2}

    def along(point: np.ndarray) -> dict[str, float]:
        return {f"along{k}": value for k, value in enumerate(inverse @ (point - origin))}

    def is_held(*some: int) -> bool:
        return any(group.issuperset(some) for group in held)

    pairs = list(combinations(range(len(chosen)), 2))
    lengths = [float(np.linalg.norm(positions[chosen[j]] - positions[chosen[i]])) for i, j in pairs]
    properties = {"mass": bodies.mass[body], **filler, **along(bodies.centre[body])}
    properties |= {f"length{i}{j}": length for (i, j), length in zip(pairs, lengths, strict=True)}
    properties |= {f"moment{i}{j}": value for (i, j), value in np.ndenumerate(moment) if i <= j}
    needed = [not is_held(chosen[i], chosen[j]) for i, j in pairs]
    yield (
        base,
        _Entry(name, chosen, properties, needed, lengths, [(chosen[0], n) for n in chosen[1:]]),
    )

    for node in (node for node in nodes if node not in chosen):
        reach = np.abs(inverse @ (positions[node] - origin)) * units > _NEGLIGIBLE * size
        involved = [*(chosen if reach[1:].any() else chosen[:2]), node]
        # Off the normal a row is linear, so it is idle along an axis on which its nodes are fixed.
        idle = structure.nodes.fixed[involved].all(axis=0) & ~reach[2:].any()
        needed = (~idle & (not is_held(*involved))).tolist()
        properties = {"size": size, **filler, **along(positions[node])}
        links = [(chosen[0], node)]
        yield attachment, _Entry(name, [*chosen, node], properties, needed, [size] * 3, links)


def _choose_base(
    positions: np.ndarray, nodes: tuple[int, ...], preferred: set[int], count: int
) -> list[int]:
    """Nodes far apart. Those that are held already come first, so that their rows can go."""
    points = positions[list(nodes)]
    favoured = np.array([node in preferred for node in nodes]) & (len(preferred) > 1)
    offsets = points - points.mean(axis=0)
    chosen: list[int] = []
    while len(chosen) < count:
        distances = np.linalg.norm(offsets, axis=1)
        fit = favoured & (distances >= _WELL_SPREAD * distances.max())
        best = int(np.argmax(distances * fit if fit.any() else distances))
        if chosen:  # go on with the distances from the line through those chosen
            direction = offsets[best] / distances[best]
            offsets = offsets - np.outer(offsets @ direction, direction)
        else:
            offsets = points - points[best]
        chosen.append(nodes[best])
    return chosen
