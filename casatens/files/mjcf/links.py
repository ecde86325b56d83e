"""MuJoCo's bodies as rigid links, and the nodes that stand for them.

A body without joints is welded to its parent. A link is a body that has joints, with all that is
welded to it. The world and what is welded to it make one link too, whose nodes are fixed.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .listing import spare_name
from .scene import Scene

_EXACT = 1e-9  # relative to a size or a moment, less than this is rounding
_THINNEST = 2e-3  # of a link's length; nodes closer to its axis would fix its turning poorly


@dataclass(eq=False)
class Link:
    """One rigid part, in the axes of the world.

    Attributes
    ----------
    body : int
        The body of MuJoCo's that has its joints; 0 for the world.
    velocity, spin : ndarray, shape (3,)
        Of the centre of mass, in m/s, and about it, in rad/s.
    nodes : list of int
    turns : bool
        False for the world and for a link that only slides.
    """

    body: int
    name: str
    mass: float
    centre: np.ndarray
    inertia: np.ndarray
    velocity: np.ndarray
    spin: np.ndarray
    nodes: list[int] = field(default_factory=list)
    turns: bool = False

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the principal axes as rows, and the standard deviation of the mass along each."""
        second = np.trace(self.inertia) / 2 * np.eye(3) - self.inertia
        variances, axes = np.linalg.eigh(second / self.mass)
        return axes.T, np.sqrt(variances.clip(0))


class Assembly:
    """The links of a model and their nodes, which start as its sites.

    Attributes
    ----------
    link_of : list of Link
        By MuJoCo's number of a body.
    links : list of Link
        Those that move.
    nodes : list of dict
        Entries of the file format, under `names`. The first are the sites, in their order.
    constraints : list of dict
    crosses : list of (str, (int, int))
        The name and the ends of each massless bar that stands for the cross of a universal joint.
    size : float
        Of the whole model, in m.
    """

    def __init__(self, scene: Scene) -> None:
        model, data = scene.model, scene.data
        heads = list(range(model.nbody))
        for body in np.flatnonzero(model.body_jntnum == 0).tolist():  # parents come first
            heads[body] = heads[model.body_parentid[body]]
        welded: dict[int, list[int]] = {}
        for body, head in enumerate(heads):
            welded.setdefault(head, []).append(body)
        links = {head: _link(scene, bodies) for head, bodies in welded.items()}
        self.link_of = [links[head] for head in heads]
        self.world, *self.links = links.values()
        self.size = float(np.ptp(np.vstack([data.xipos, data.site_xpos]), axis=0).max()) or 1.0
        self.names: list[str] = []
        self.nodes: list[dict[str, Any]] = []
        self.constraints: list[dict[str, Any]] = []
        self.crosses: list[tuple[str, tuple[int, int]]] = []
        self._at: dict[tuple[Any, ...], int] = {}
        self._taken = {model.site(site).name for site in range(model.nsite)}
        for site, position in enumerate(data.site_xpos):
            name = model.site(site).name or spare_name(scene.name("site", site), self._taken)
            self._add(self.link_of[model.site_bodyid[site]], position, name)

    def _key(self, link: Link, position: np.ndarray) -> tuple[Any, ...]:
        return link.body, *np.round(position / (_EXACT * self.size)).tolist()

    def _add(self, link: Link, position: np.ndarray, name: str) -> int:
        velocity = link.velocity + np.cross(link.spin, position - link.centre)
        self.names.append(name)
        self.nodes.append(
            {"position": position.copy(), "velocity": velocity, "fixed": np.zeros(3, bool)}
        )
        self.attach(link, len(self.nodes) - 1)
        return len(self.nodes) - 1

    def find(self, link: Link, position: np.ndarray) -> int | None:
        """Give the node that a link has at a position, if any."""
        return self._at.get(self._key(link, position))

    def node_at(self, link: Link, position: np.ndarray, name: str) -> int:
        """Give the node that a link has at a position, adding it under `name` if need be."""
        node = self.find(link, position)
        return self._add(link, position, spare_name(name, self._taken)) if node is None else node

    def attach(self, link: Link, node: int) -> None:
        """Make a node move with a link, and with any other that has it already."""
        if link is self.world:
            self.nodes[node]["fixed"][:] = True
        link.nodes.append(node)
        self._at.setdefault(self._key(link, self.nodes[node]["position"]), node)

    def positions(self, link: Link) -> np.ndarray:
        """Give the positions of a link's nodes."""
        return np.array([self.nodes[node]["position"] for node in link.nodes]).reshape(-1, 3)

    def hold(self, node: int, directions: np.ndarray, relative_to: int | None = None) -> None:
        """Stop a node moving along some unit vectors, relative to the world or to another node."""
        for direction in np.where(np.abs(directions) < 1e-12, 0, directions):
            axes = np.flatnonzero(direction)
            if relative_to is None and len(axes) == 1:
                self.nodes[node]["fixed"][axes] = True
                continue
            signs = {node: 1} if relative_to is None else {node: 1, relative_to: -1}
            terms = {
                f"{self.names[end]}_{'xyz'[axis]}": sign * direction[axis]
                for end, sign in signs.items()
                for axis in axes
            }
            self.constraints.append({"terms": terms})

    def body(self, link: Link) -> dict[str, Any]:
        """Describe a link that turns as a body, adding nodes until they fix its orientation.

        A link whose nodes and mass are symmetric about one line stays a rod. Any other gets a node
        beside that line, so that its turning about the line is simulated too.
        """
        axes, deviations = link.spread()
        if not link.nodes or np.ptp(self.positions(link), axis=0).max() < deviations[-1] / 4:
            self.node_at(link, link.centre, f"{link.name}_centre")
        if np.ptp(self.positions(link), axis=0).max() < deviations[-1] / 4:
            self.node_at(link, link.centre + deviations[-1] * axes[-1], f"{link.name}_axis")
        points = self.positions(link)
        middle, length = points.mean(axis=0), np.ptp(points, axis=0).max()
        line = np.linalg.svd(points - middle, full_matrices=False)[2][0]
        across = np.eye(3) - np.outer(line, line)

        def off_line(places: np.ndarray) -> np.ndarray:
            return np.linalg.norm((places - middle) @ across, axis=1)

        moment = np.trace(across @ link.inertia) / 2
        is_rod = (
            off_line(np.vstack([points, link.centre])).max() <= _EXACT * length
            and np.abs(across @ link.inertia - moment * across).max() <= 100 * _EXACT * moment
            and abs(link.spin @ line) <= _EXACT * np.abs(link.spin).max()
        )
        # These places lie within the link's own mass, so a node there stays clear of the ground.
        steps = axes * np.maximum(deviations, _THINNEST * length)[:, None]
        places = link.centre + np.vstack([steps, -steps])
        if not is_rod and off_line(points).max() < off_line(places).max() / 4:
            self.node_at(link, places[off_line(places).argmax()], f"{link.name}_side")
        nodes = list(dict.fromkeys(link.nodes))
        return {"nodes": nodes, "mass": link.mass, "centre": link.centre, "inertia": link.inertia}

    def point_masses(self, link: Link) -> None:
        """Share the mass of a link that only slides among its nodes, and tie them together."""
        first, *others = nodes = list(dict.fromkeys(link.nodes))
        for node in nodes:
            self.nodes[node]["mass"] = self.nodes[node].get("mass", 0) + link.mass / len(nodes)
        for node in others:
            self.hold(node, np.eye(3), first)


def _link(scene: Scene, bodies: list[int]) -> Link:
    """Join welded bodies by the parallel-axis theorem. The first has the joints."""
    model, data, head = scene.model, scene.data, bodies[0]
    masses, frames = model.body_mass[bodies], data.ximat[bodies].reshape(-1, 3, 3)
    centre = masses @ data.xipos[bodies] / (masses.sum() or 1.0)
    offsets = data.xipos[bodies] - centre
    second = (offsets.T * masses) @ offsets
    own = np.einsum("bij,bj,bkj->ik", frames, model.body_inertia[bodies], frames)
    inertia = own + np.trace(second) * np.eye(3) - second
    # MuJoCo gives a body's velocity at the centre of mass of its whole tree.
    spin, drift = data.cvel[head].reshape(2, 3)
    velocity = drift + np.cross(spin, centre - data.subtree_com[model.body_rootid[head]])
    return Link(head, scene.name("body", head), masses.sum(), centre, inertia, velocity, spin)
