"""Bars, bodies and point masses as the tree of bodies and joints that MuJoCo needs.

Each rigid part hangs from the nodes that it shares with an earlier one, and carries the rest.
Supports become the absence of joints, so they hold exactly. A part that closes a loop is tied to
the node at which it does.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from casatens.errors import FileError
from casatens.structure import Structure

from .listing import spare_name
from .parts import Part, rigid_parts, span_of

_MAX_CHAIN = 400  # MuJoCo's XML parser stops at 500 levels
_LEAST_INERTIA = 1e-15  # mjMINVAL
_POINT = 1e-7  # of `Tree.size`: the radius of a node that has none, since a geom needs one
_ALL_AXES, _NO_AXES = np.eye(3), np.empty((0, 3))


def element(parent: Element, tag: str, **attributes: Any) -> Element:
    """Add an element, with its numbers written in full."""
    texts = {
        key: value if isinstance(value, str) else " ".join(map(repr, np.ravel(value).tolist()))
        for key, value in attributes.items()
    }
    return SubElement(parent, tag, texts)


@dataclass(frozen=True, eq=False)
class _Body:
    """A body of MuJoCo's, whose axes start parallel to those of the world."""

    xml: Element
    origin: np.ndarray
    spin: np.ndarray
    turns: np.ndarray  # marks the axes of the world about which it can turn
    depth: int


class Tree:
    """The bodies of a structure, written into a ``worldbody``.

    Attributes
    ----------
    size : float
        The thickness with which thin things are drawn, in m.
    loops : list of (Part, str, int)
        Each part that closes a loop, the site at its loose end and the node to tie that to.
    """

    def __init__(self, structure: Structure, world: Element) -> None:
        self.nodes = structure.nodes
        self.size = 0.01 * float(np.ptp(self.nodes.positions, axis=0).max() or 1.0)
        self.world = _Body(world, np.zeros(3), np.zeros(3), np.zeros(3, bool), 0)
        self.loops: list[tuple[Part, str, int]] = []
        self._has_ground = bool(structure.ground)
        self._taken = set(self.nodes.names)
        self._rates: dict[Element, np.ndarray] = {}
        # The bodies that each node moves with exactly. The first has its site and its mass.
        self._holders: dict[int, list[_Body]] = {}
        self._meeting: list[list[Part]] = [[] for _ in self.nodes.names]
        self._placed: set[Part] = set()
        for part in rigid_parts(structure):
            for node in part.nodes:
                self._meeting[node].append(part)
        held = self.nodes.fixed.sum(axis=1)
        pinned = np.flatnonzero(held == 3).tolist()
        for node in pinned:
            self._carry(self.world, node)
        self._grow(pinned)
        for node in np.argsort(-held, kind="stable").tolist():
            if node not in self._holders:
                self._grow([node])

    def velocities(self) -> np.ndarray:
        """Give the starting ``qvel``, in MuJoCo's order of joints."""
        return np.concatenate([[], *(self._rates.get(item, []) for item in self.world.xml.iter())])

    def spare_name(self, wanted: str) -> str:
        """Name a site or a geom that is not a node."""
        return spare_name(wanted, self._taken)

    def _grow(self, roots: list[int]) -> None:
        queue = deque(roots)
        while queue:
            node = queue.popleft()
            for part in self._meeting[node]:
                if part not in self._placed:
                    self._placed.add(part)
                    queue.extend(k for k in part.nodes if k != node and k not in self._holders)
                    self._add_part(part, node)
            if node not in self._holders:
                self._add_point_mass(node)

    def _carry(self, body: _Body, node: int) -> None:
        self._holders[node] = [body]
        place = {"name": self.nodes.names[node], "pos": self.nodes.positions[node] - body.origin}
        element(body.xml, "site", **place, size=1.5 * self.size)
        radius = self.nodes.radius[node]
        if radius or (self._has_ground and body is not self.world):
            radius = radius or _POINT * self.size
            element(body.xml, "geom", **place, size=radius, contype=int(body is not self.world))

    def _joint(self, body: Element, rate: Any, **attributes: Any) -> None:
        self._rates[element(body, "joint", **attributes)] = np.ravel(rate)

    def _slides(self, body: Element, node: int) -> None:
        for axis in np.flatnonzero(~self.nodes.fixed[node]):
            self._joint(body, self.nodes.velocities[node, axis], type="slide", axis=np.eye(3)[axis])

    def _add_point_mass(self, node: int) -> None:
        position, mass = self.nodes.positions[node], self.nodes.mass[node]
        xml = element(self.world.xml, "body", name=f"node_{self.nodes.names[node]}", pos=position)
        # It never turns, so any inertia will do.
        _inertial(xml, f"node {self.nodes.names[node]!r}", mass, mass * np.eye(3))
        self._slides(xml, node)
        self._carry(_Body(xml, position, np.zeros(3), np.zeros(3, bool), 1), node)

    def _add_part(self, part: Part, near: int) -> None:
        """Hang a part from its node `near`."""
        nodes = self.nodes
        if nodes.fixed[list(part.nodes)].all():
            self._draw(part, self.world)
            return
        candidates = self._holders.get(near, [self.world])
        parent = max(candidates, key=lambda body: len(self._shared(part, body)))
        if parent.depth >= _MAX_CHAIN:
            raise FileError(f"{part} ends a chain of over {_MAX_CHAIN} parts; shorten it")
        shared = self._shared(part, parent)
        carried = sorted((k for k in part.nodes if k not in self._holders), key=near.__ne__)
        mass, centre, inertia = part.loaded(nodes, carried)
        xml = element(
            parent.xml, "body", name=f"{part.kind}_{part.name}", pos=centre - parent.origin
        )
        _inertial(xml, str(part), mass, inertia)
        axes = self._axes(part, near, parent, shared)
        turns = parent.turns | axes.any(axis=0)
        body = _Body(xml, centre, part.spin(nodes), turns, parent.depth + 1)
        self._join(body, parent, near, axes)
        self._draw(part, body)
        for node in part.nodes:
            if node in carried:
                self._carry(body, node)
            elif node in shared:
                self._holders[node].append(body)
            else:
                site = self.spare_name(f"{part.name}_end")
                element(xml, "site", name=site, pos=nodes.positions[node] - centre, size=self.size)
                self.loops.append((part, site, node))

    def _shared(self, part: Part, body: _Body) -> list[int]:
        return [node for node in part.nodes if body in self._holders.get(node, ())]

    def _axes(self, part: Part, near: int, parent: _Body, shared: list[int]) -> np.ndarray:
        """Give the axes about which a part turns on its parent: three, one or none."""
        fixed, points = self.nodes.fixed, self.nodes.positions[list(part.nodes)]
        span = span_of(self.nodes.positions[shared]) if len(shared) > 1 else _NO_AXES
        plane = fixed[list(part.nodes)].all(axis=0)
        is_planar = (
            not len(span)
            and plane.sum() == 1
            and np.ptp(points[:, plane]) <= 1e-12 * np.ptp(points, axis=0).max()
            and not parent.turns[~plane].any()
        )
        for node in part.nodes:
            is_new = node != near and node not in self._holders
            if is_new and (fixed[node] != (plane & is_planar)).any():
                raise FileError(
                    f"node {self.nodes.names[node]!r} slides on a support at the end of {part}, "
                    f"which no joint of that {part.kind} gives; fix the node in full or free it"
                )
        if len(span):
            return span if len(span) == 1 else _NO_AXES
        return _ALL_AXES[plane] if is_planar else _ALL_AXES

    def _join(self, body: _Body, parent: _Body, near: int, axes: np.ndarray) -> None:
        lever, is_root = self.nodes.positions[near] - body.origin, near not in self._holders
        if is_root and not self.nodes.fixed[near].any():
            drift = self.nodes.velocities[near] - np.cross(body.spin, lever)
            self._joint(body.xml, [drift, body.spin], type="free")
            return
        if is_root:
            self._slides(body.xml, near)
        rates = axes @ (body.spin - parent.spin)
        if len(axes) == 3:
            self._joint(body.xml, rates, type="ball", pos=lever)
        elif len(axes):
            self._joint(body.xml, rates, type="hinge", pos=lever, axis=axes[0])

    def _draw(self, part: Part, body: _Body) -> None:
        """Show a bar as a capsule, and a body as a capsule from its centre to each node."""
        points = self.nodes.positions[list(part.nodes)]
        pairs = [points] if part.kind == "bar" else [np.array([part.centre, p]) for p in points]
        for pair in pairs:
            if np.abs(pair[1] - pair[0]).max() > 1e-6:  # MuJoCo refuses a shorter capsule
                size = part.radius or self.size
                element(body.xml, "geom", fromto=pair - body.origin, type="capsule", size=size)


def _inertial(body: Element, label: str, mass: float, inertia: np.ndarray) -> None:
    moments, axes = np.linalg.eigh(inertia)
    if min(mass, moments[0]) <= _LEAST_INERTIA:
        raise FileError(f"{label} has too little mass or inertia for MuJoCo; give it more mass")
    # A flat body lies on the edge of what MuJoCo allows, and rounding must not tip it over.
    moments[2] = min(moments[2], moments[0] + moments[1])
    turned = {} if np.array_equal(axes, _ALL_AXES) else {"xyaxes": axes.T[:2]}
    element(body, "inertial", pos=np.zeros(3), mass=mass, diaginertia=moments, **turned)
