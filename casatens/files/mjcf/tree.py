"""Bars and point masses as the tree of bodies and joints that MuJoCo needs.

Each bar is a body that hangs from one of its nodes and carries the other. Supports become the
absence of joints, so they hold exactly. A bar that closes a loop is tied to its far node.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from casatens.errors import FileError
from casatens.structure import Structure

_MAX_CHAIN = 400  # MuJoCo's XML parser stops at 500 levels
_LEAST_INERTIA = 1e-15  # mjMINVAL


def element(parent: Element, tag: str, **attributes: Any) -> Element:
    """Add an element, with its numbers written in full."""
    texts = {
        key: value if isinstance(value, str) else " ".join(map(repr, np.ravel(value).tolist()))
        for key, value in attributes.items()
    }
    return SubElement(parent, tag, texts)


@dataclass(frozen=True)
class _Body:
    """A body, whose axes start parallel to those of the world."""

    xml: Element
    origin: np.ndarray
    spin: np.ndarray
    turns: np.ndarray  # about which axes
    depth: int


class Tree:
    """The bodies of a structure, written into a ``worldbody``.

    Attributes
    ----------
    loops : list of (int, str, int)
        Each bar that closes a loop, the site at its loose end and the node to tie that to.
    """

    def __init__(self, structure: Structure, world: Element) -> None:
        self.nodes, self.bars = structure.nodes, structure.bars
        self.size = 0.01 * float(np.ptp(self.nodes.positions, axis=0).max() or 1.0)
        self.world = _Body(world, np.zeros(3), np.zeros(3), np.zeros(3, bool), 0)
        self.loops: list[tuple[int, str, int]] = []
        self._taken = set(self.nodes.names)
        self._rates: dict[Element, np.ndarray] = {}
        self._carrier: dict[int, _Body] = {}
        self._unplaced = set(range(len(self.bars)))
        self._meeting: list[list[tuple[int, int]]] = [[] for _ in self.nodes.names]
        for bar, (start, end) in enumerate(self.bars.nodes.tolist()):
            self._meeting[start].append((bar, end))
            self._meeting[end].append((bar, start))
        held = self.nodes.fixed.sum(axis=1)
        pinned = np.flatnonzero(held == 3).tolist()
        for node in pinned:
            self._carry(self.world, node)
        self._grow(pinned)
        for node in np.argsort(-held, kind="stable").tolist():
            if node not in self._carrier:
                self._grow([node])

    def velocities(self) -> np.ndarray:
        """Give the starting ``qvel``, in MuJoCo's order of joints."""
        return np.concatenate([[], *(self._rates.get(item, []) for item in self.world.xml.iter())])

    def spare_name(self, wanted: str) -> str:
        """Name a site that is not a node."""
        while wanted in self._taken:
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def _grow(self, roots: list[int]) -> None:
        queue = deque(roots)
        while queue:
            node = queue.popleft()
            for bar, far in self._meeting[node]:
                if bar in self._unplaced:
                    self._unplaced.remove(bar)
                    queue.extend([] if far in self._carrier else [far])
                    self._add_bar(bar, node, far)
            if node not in self._carrier:
                self._add_point_mass(node)

    def _carry(self, body: _Body, node: int) -> None:
        self._carrier[node] = body
        offset = self.nodes.positions[node] - body.origin
        element(body.xml, "site", name=self.nodes.names[node], pos=offset, size=1.5 * self.size)

    def _joint(self, body: Element, rate: Any, **attributes: Any) -> None:
        self._rates[element(body, "joint", **attributes)] = np.ravel(rate)

    def _slides(self, body: Element, node: int) -> None:
        for axis in np.flatnonzero(~self.nodes.fixed[node]):
            self._joint(body, self.nodes.velocities[node, axis], type="slide", axis=np.eye(3)[axis])

    def _add_point_mass(self, node: int) -> None:
        position, mass = self.nodes.positions[node], self.nodes.mass[node]
        label = f"node {self.nodes.names[node]!r}"
        xml = element(self.world.xml, "body", name=f"node_{self.nodes.names[node]}", pos=position)
        _inertial(xml, label, np.zeros(3), mass, mass)  # it never turns, so any inertia will do
        self._slides(xml, node)
        self._carry(_Body(xml, position, np.zeros(3), np.zeros(3, bool), 1), node)

    def _add_bar(self, bar: int, near: int, far: int) -> None:
        nodes, name = self.nodes, self.bars.names[bar]
        start, end = nodes.positions[[near, far]]
        shape = {"type": "capsule", "size": self.bars.radius[bar] or self.size}
        if nodes.fixed[[near, far]].all():
            element(self.world.xml, "geom", fromto=[start, end], **shape)
            return
        parent = self._carrier.get(near, self.world)
        if parent.depth >= _MAX_CHAIN:
            raise FileError(f"bar {name!r} ends a chain of over {_MAX_CHAIN} bars; shorten it")
        carried = [node for node in (near, far) if node not in self._carrier]
        mass, centre, inertia = self._mass_properties(bar, carried)
        xml = element(parent.xml, "body", name=f"bar_{name}", pos=centre - parent.origin)
        _inertial(xml, f"bar {name!r}", np.zeros(3), mass, inertia)
        body = _Body(xml, centre, self._spin(bar), self._turns(bar, near, far), parent.depth + 1)
        lever = start - centre
        if near in carried and not nodes.fixed[near].any():
            drift = nodes.velocities[near] - np.cross(body.spin, lever)
            self._joint(xml, [drift, body.spin], type="free")
        else:
            if near in carried:
                self._slides(xml, near)
            rate = (body.spin - parent.spin)[body.turns]
            if body.turns.all():
                self._joint(xml, rate, type="ball", pos=lever)
            else:
                self._joint(xml, rate, type="hinge", pos=lever, axis=1.0 * body.turns)
        element(xml, "geom", fromto=[lever, end - centre], **shape)
        for node in carried:
            self._carry(body, node)
        if far not in carried:
            site = self.spare_name(f"{name}_end")
            element(xml, "site", name=site, pos=end - centre, size=self.size)
            self.loops.append((bar, site, far))

    def _mass_properties(self, bar: int, carried: list[int]) -> tuple[float, np.ndarray, float]:
        """Give the mass, centre and transverse inertia of a bar with its point masses."""
        bars = self.bars
        middle = self.nodes.positions[bars.nodes[bar]].mean(axis=0)
        points = np.vstack([middle, self.nodes.positions[carried]])
        masses = np.append(bars.mass[bar], self.nodes.mass[carried])
        centre = middle + masses @ (points - middle) / (masses.sum() or 1.0)
        section = 3 * bars.radius[bar] ** 2 + 3 * bars.inner_radius[bar] ** 2
        own = bars.mass[bar] / 12 * (section + bars.rest_length[bar] ** 2)
        return masses.sum(), centre, own + masses @ ((points - centre) ** 2).sum(axis=1)

    def _spin(self, bar: int) -> np.ndarray:
        start, end = self.bars.nodes[bar]
        span = self.nodes.positions[end] - self.nodes.positions[start]
        rate = self.nodes.velocities[end] - self.nodes.velocities[start]
        stretching = span @ rate / self.bars.rest_length[bar]
        if abs(stretching) > 1e-9 * np.abs(self.nodes.velocities).max():
            raise FileError(
                f"the starting velocities stretch the rigid bar {self.bars.names[bar]!r} at "
                f"{stretching:.3g} m/s; give velocities that keep its length"
            )
        return np.cross(span, rate) / (span @ span)

    def _turns(self, bar: int, near: int, far: int) -> np.ndarray:
        """Choose a ball joint, or the hinge that keeps the far node in its plane."""
        fixed = self.nodes.fixed
        plane = fixed[near] & fixed[far]
        rise = (self.nodes.positions[far] - self.nodes.positions[near])[plane]
        parent = self._carrier.get(near, self.world)
        hinged = (
            plane.sum() == 1
            and abs(rise[0]) <= 1e-12 * self.bars.rest_length[bar]
            and not parent.turns[~plane].any()
        )
        turns = plane if hinged else np.ones(3, bool)
        if far not in self._carrier and (fixed[far] != (plane & hinged)).any():
            raise FileError(
                f"node {self.nodes.names[far]!r} slides on a support at the end of bar "
                f"{self.bars.names[bar]!r}, which no joint of that bar gives; fix the node in "
                "full or free it"
            )
        return turns


def _inertial(body: Element, label: str, centre: np.ndarray, mass: float, inertia: float) -> None:
    if min(mass, inertia) <= _LEAST_INERTIA:
        raise FileError(f"{label} has too little mass or inertia for MuJoCo; give it more mass")
    # Nothing twists a bar about its own axis, so the inertia about that axis plays no part. Equal
    # moments spare MuJoCo the gyroscopic terms, and stay valid for a bar of no radius.
    element(body, "inertial", pos=centre, mass=mass, diaginertia=[inertia] * 3)
