"""MuJoCo's planes as the ground, and its geoms as the nodes that touch them."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from .links import Assembly
from .listing import listing
from .scene import Scene

_CORNERS = np.array(list(product((-1, 1), repeat=3)))
_ENDS = np.array([[0, 0, -1], [0, 0, 1]])
_RING = np.array([[np.cos(angle), np.sin(angle), 0] for angle in np.arange(8) * np.pi / 4])
_SOLREF, _SOLIMP = (0.02, 1), (0.9, 0.95, 0.001, 0.5, 2)  # MuJoCo's defaults
# The rules for the friction between two geoms, by the value of the option fricmix.
_MIXES = (np.maximum, lambda first, second: np.sqrt(first * second), np.minimum)


class Contacts:
    """Which geoms of a model can collide. Making this adds the contact nodes to `assembly`.

    Attributes
    ----------
    ground : list of dict
        The planes, as entries of the file format.
    """

    def __init__(self, scene: Scene, assembly: Assembly) -> None:
        self.scene, self.assembly, self.model = scene, assembly, scene.model
        model = scene.model
        self.kinds = scene.kinds("mjtGeom", model.geom_type)
        self.heads = np.array([assembly.link_of[body].body for body in model.geom_bodyid], int)
        self.is_plane = (self.kinds == "plane") & (self.heads == 0)
        self.is_on = scene.is_on("constraint", "contact")
        partners = {int(plane): self._partners(plane) for plane in np.flatnonzero(self.is_plane)}
        self.touching = {plane: geoms for plane, geoms in partners.items() if len(geoms)}
        self.ground = [self._plane(plane, geoms) for plane, geoms in self.touching.items()]
        # With no floor, spheres and capsules still get their nodes, in case the user adds one.
        is_round = np.isin(self.kinds, ("sphere", "capsule"))
        solid = np.flatnonzero(
            (model.geom_contype | model.geom_conaffinity) * self.heads * is_round
        )
        self._add_nodes(np.unique(np.concatenate([*self.touching.values()] or [solid])))
        self._note_collisions()

    def _pairs(self, geom: int) -> dict[int, int]:
        """Give the explicit pairs that a geom is in, by its partner."""
        ends = np.stack([self.model.pair_geom1, self.model.pair_geom2], axis=1)
        return {int(ends[row, 1 - side]): int(row) for row, side in np.argwhere(ends == geom)}

    def _partners(self, geom: Any) -> np.ndarray:
        """List the geoms that one can collide with, by MuJoCo's filters."""
        model, heads = self.model, self.heads
        kind, affinity, bodies = model.geom_contype, model.geom_conaffinity, model.geom_bodyid
        collides = ((kind & affinity[geom]) | (affinity & kind[geom])) != 0
        if self.scene.is_on("filterparent") and heads[geom] and collides.any():
            parents = np.array([self.assembly.link_of[k].body for k in model.body_parentid[heads]])
            collides &= (heads == 0) | ((parents != heads[geom]) & (heads != parents[geom]))
        low, high = np.minimum(bodies, bodies[geom]), np.maximum(bodies, bodies[geom])
        collides &= ~np.isin((low << 16) + high, model.exclude_signature)
        collides[list(self._pairs(geom))] = True
        return np.flatnonzero(collides & (heads != heads[geom]) & self.is_on)

    def _plane(self, plane: int, geoms: np.ndarray) -> dict[str, Any]:
        scene, model = self.scene, self.model
        rank = np.sign(model.geom_priority[geoms] - model.geom_priority[plane])

        def mixed(values: np.ndarray, rule: Any) -> np.ndarray:
            own, theirs = values[plane], values[geoms]
            return np.select([rank < 0, rank > 0], [own, theirs], rule(own, theirs))

        friction = mixed(model.geom_friction[:, 0], _MIXES[getattr(model.opt, "fricmix", 0)])
        dimension = mixed(model.geom_condim, np.maximum)
        pairs = {geom: row for geom, row in self._pairs(plane).items() if geom in geoms}
        paired, rows = np.searchsorted(geoms, list(pairs)), list(pairs.values())
        friction[paired], dimension[paired] = model.pair_friction[rows, 0], model.pair_dim[rows]
        values, votes = np.unique(friction * (dimension > 1), return_counts=True)
        if len(values) > 1:
            other = geoms[friction * (dimension > 1) != values[votes.argmax()]]
            scene.leave_out("the different friction of {} on the ground", "geom", other)
        scene.leave_out(
            "torsional and rolling friction (condim) of {}", "geom", geoms[dimension > 3]
        )
        involved = np.append(plane, geoms)
        tuned = _is_tuned(model, "geom")[involved]
        tuned[1 + paired] = _is_tuned(model, "pair")[rows]
        scene.leave_out("the contact's solref, solimp or margin of {}", "geom", involved[tuned])
        sticky = np.intersect1d(scene.having("geom_adhesion", "geom_surfacevel"), involved)
        scene.leave_out("the adhesion or surfacevel of {}", "geom", sticky)
        return {
            "point": scene.data.geom_xpos[plane],
            "normal": scene.data.geom_xmat[plane, 2::3],
            "friction": values[votes.argmax()],
        }

    def _add_nodes(self, geoms: np.ndarray) -> None:
        scene, assembly = self.scene, self.assembly
        # Spheres and capsules come first, since their nodes often hide those of other shapes.
        is_round = np.isin(self.kinds[geoms], ("sphere", "capsule"))
        for geom in np.concatenate([geoms[is_round], geoms[~is_round]]):
            link, frame = assembly.link_of[self.heads[geom]], scene.data.geom_xmat[geom]
            offsets, radius = _spheres(self.kinds[geom], self.model.geom_size[geom])
            name = scene.name("geom", geom)
            centres = scene.data.geom_xpos[geom] + offsets @ frame.reshape(3, 3).T
            radii = np.array([assembly.nodes[node].get("radius", 0) for node in link.nodes])
            gaps = np.linalg.norm(centres[:, None] - assembly.positions(link), axis=2)
            for number in np.flatnonzero(~(gaps + radius < radii).any(axis=1)):
                label = f"{name}_{number + 1}" if len(centres) > 1 else name
                node = assembly.nodes[assembly.node_at(link, centres[number], label)]
                node["radius"] = max(radius, node.get("radius", 0))
        for kind in sorted(set(self.kinds[geoms]) - {"sphere", "capsule", "box"}):
            is_rounded = kind in ("cylinder", "ellipsoid")
            how = "as spheres inside it" if is_rounded else "only at its body's nodes"
            what = f"the shape of {{}} ({kind}), which touches the ground {how}"
            scene.leave_out(what, "geom", geoms[self.kinds[geoms] == kind])

    def _note_collisions(self) -> None:
        model = self.model
        kinds = np.bitwise_or.reduce(model.geom_contype[~self.is_plane])
        affinities = np.bitwise_or.reduce(model.geom_conaffinity[~self.is_plane])
        able = ((model.geom_contype & affinities) | (model.geom_conaffinity & kinds)) != 0
        able[model.pair_geom1] = able[model.pair_geom2] = True
        able &= ~self.is_plane
        obstacles = [g for g in np.flatnonzero(able & (self.heads == 0)) if len(self._partners(g))]
        self.scene.leave_out("contact with {} of the world, not being planes", "geom", obstacles)
        for geom in np.flatnonzero(able & (self.heads != 0) & self.is_on):
            if (others := self.heads[self._partners(geom)]).any():
                bodies = [self.heads[geom], *others[others != 0]]
                what = "contact between bodies, such as {}, which pass through each other here"
                return self.scene.leave_out(what, "body", bodies[:2])

    def note_bare_nodes(self) -> None:
        """Name the nodes outside the colliding geoms: only here can these touch the ground."""
        model, data, assembly = self.model, self.scene.data, self.assembly
        bare: dict[int, None] = {}
        movable = {k for k, node in enumerate(assembly.nodes) if not node["fixed"].all()}
        for geoms in self.touching.values():
            covered = set()
            for geom in geoms:
                link = assembly.link_of[self.heads[geom]]
                frame = data.geom_xmat[geom].reshape(3, 3)
                local = (assembly.positions(link) - data.geom_xpos[geom]) @ frame
                middle, half = model.geom_aabb[geom].reshape(2, 3)
                inside = (np.abs(local - middle) <= half + 1e-9 * assembly.size).all(axis=1)
                covered.update(np.array(link.nodes, int)[inside].tolist())
            bare |= dict.fromkeys(sorted(movable - covered))
        if bare:
            nodes = listing("node", [assembly.names[node] for node in bare])
            self.scene.notes.append(
                f"that {nodes}, outside the colliding geoms, can sink into the floor, which every "
                "node touches here"
            )


def _spheres(kind: str, size: np.ndarray) -> tuple[np.ndarray, float]:
    """Give the centres, in a geom's own axes, and the radius of the spheres that stand for it."""
    if kind == "sphere":
        return np.zeros((1, 3)), size[0]
    if kind == "capsule":
        return size[1] * _ENDS, size[0]
    if kind == "box":
        return size * _CORNERS, 0.0
    if kind == "cylinder" and size[1] < size[0]:  # a disc stands on a ring of spheres
        return (size[0] - size[1]) * _RING, size[1]
    if kind in ("cylinder", "ellipsoid"):
        half = size if kind == "ellipsoid" else size[[0, 0, 1]]
        axis = 2 if kind == "cylinder" else half.argmax()
        return np.roll(_ENDS, axis + 1, axis=1) * (half[axis] - half.min()), half.min()
    return np.empty((0, 3)), 0.0


def _is_tuned(model: Any, kind: str) -> np.ndarray:
    """Mark the geoms or the pairs whose contact is not MuJoCo's default one."""
    solref, solimp, margin = (getattr(model, f"{kind}_{k}") for k in ("solref", "solimp", "margin"))
    return (solref != _SOLREF).any(axis=1) | (solimp != _SOLIMP).any(axis=1) | (margin != 0)
