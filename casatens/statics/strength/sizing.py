"""The forces and areas of the lightest members that hold one pose, by linear programs.

The unknowns are the force f and the area A of each member. The weight is linear in the areas, and
so are equilibrium and the limit |f| ≤ yield_stress A. Euler's load is convex in A, so its tangent
lies below it: a program that limits compression by the tangent gives bars that are safe. The
tangent is then moved to the new areas, which lowers the mass, until nothing changes.

That ends at a local minimum, because one thick bar is lighter than two thin ones. Where the load
has a choice of paths, several starts are tried.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import linprog

from ...errors import StaticsError
from ..constrained import Sparse
from ..footing import Grip
from ..frame import listing
from ..pose import BALANCED, Pose
from ..rigidity import rigid_body_motions
from .sections import NEGLIGIBLE, Tubes

_HAIRLINE = 1e-7  # the least area, over that which carries the largest load
_FRICTION_COST = 10.0  # friction is added only where it saves this many times its share of mass
_ROUNDS = 60
_RANDOM_STARTS = 12
_MANY_BARS = 200  # with more, random starts cost much and find little
_ZOOM = 1e6
_HIGHS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


@dataclass(frozen=True)
class Brief:
    """What the members are made of, and what they must meet. Arrays run over bars, then strings."""

    tubes: Tubes
    density: np.ndarray
    yield_stress: np.ndarray
    least_area: np.ndarray
    least_force_density: np.ndarray  # of the strings alone
    safety: float


class Design(NamedTuple):
    """The forces and the areas of the members, and the friction that `Grip` adds at the feet."""

    forces: np.ndarray
    areas: np.ndarray
    friction: np.ndarray
    spare: np.ndarray  # the fraction of each area that its force does not need


class Sizing:
    """The programs of one pose.

    The solver's tolerances are absolute, so it sees forces in units of the largest load, and each
    area in units of the one that just carries that load. Its unknowns are the members' areas, their
    forces, the forces of other constraints, the friction, and the helpers of `_sinking` and
    `_sharing`.
    """

    def __init__(self, pose: Pose, brief: Brief) -> None:
        self.pose, self.brief, self.grip = pose, brief, Grip(pose)
        structure, members = pose.structure, len(pose.lengths)
        self.bars = bars = len(structure.bars)
        weights = _weights(pose)
        load = pose.load - weights @ np.r_[structure.bars.mass, structure.strings.mass]
        least_forces = np.r_[
            np.full(bars, -np.inf), brief.least_force_density * pose.lengths[bars:]
        ]
        mass_per_area = brief.density * pose.lengths
        sizes = np.r_[
            np.abs(load), least_forces, np.abs(weights @ (mass_per_area * brief.least_area))
        ]
        self.force_unit = float(sizes.max(initial=0)) or 1.0
        self.area_units = brief.safety * self.force_unit / brief.yield_stress
        self.masses = mass_per_area * self.area_units
        self.least_areas = np.maximum(brief.least_area, _HAIRLINE * self.area_units)

        columns = [
            -weights @ sparse.diags(self.masses / self.force_unit),
            pose.rigidity.T,
            -self.grip.directions,
            _sinking(pose),
        ]
        self.equalities = _sharing(pose, sparse.hstack(columns, format="csr"))
        self.targets = np.zeros(self.equalities.shape[0])
        self.targets[: len(load)] = load / self.force_unit
        edges = np.cumsum([block.shape[1] for block in columns])
        self.areas, self.forces = slice(members), slice(members, 2 * members)
        self.friction = slice(edges[1], edges[2])
        self.bounds = np.tile([-np.inf, np.inf], (self.equalities.shape[1], 1))
        self.bounds[self.areas, 0] = self.least_areas / self.area_units
        self.bounds[self.forces, 0] = least_forces / self.force_unit
        self.bounds[self.friction] = np.outer(self.grip.limits / self.force_unit, [0, 1])

    def lightest(self, start: Design | None = None) -> Design:
        """The lightest design that any start leads to. A given one is tried first, and alone."""
        if start and (found := self._descend(self._needed(start.forces))) is not None:
            return self._design(found)
        ends = [self._descend(areas) for areas in self._starts()]
        if not (solutions := [x for x in ends if x is not None]):
            raise StaticsError(
                "no bars are thick enough to carry their own weight without buckling; use a "
                "stiffer or lighter material, hollow bars or shorter ones"
            )
        return self._design(min(solutions, key=lambda x: float(self.masses @ x[self.areas])))

    def _starts(self) -> Iterator[np.ndarray]:
        """The areas needed by the forces that are best if compression costs various prices."""
        bars, seen = self.bars, list[np.ndarray]()
        relaxed = self._solve(np.ones(bars), np.zeros(bars))
        if relaxed is None:
            relaxed = self._nearest()
        typical = np.full(
            len(self.masses), min(relaxed[self.forces].min(), -1e-3) * self.force_unit
        )
        efficiency = (-typical / self.force_unit * self.area_units / self._needed(typical))[:bars]
        rng = np.random.default_rng(0)
        spreads = rng.lognormal(size=(_RANDOM_STARTS if 1 < bars <= _MANY_BARS else 0, bars))
        priced = (self._solve(efficiency * s, np.zeros(bars)) for s in (np.ones(bars), *spreads))
        for x in (relaxed, *(x for x in priced if x is not None)):
            # Starts with the same bars in compression nearly always end alike.
            pushing = x[self.forces][:bars] < -1e-6
            if not any(np.array_equal(pushing, other) for other in seen):
                seen.append(pushing)
                yield self._needed(x[self.forces] * self.force_unit)

    def _descend(self, areas: np.ndarray) -> np.ndarray | None:
        """Move the tangents of Euler's loads, from these areas, until the mass stops falling."""
        best, least, bars = None, np.inf, slice(self.bars)
        unit = self.force_unit * self.brief.safety
        for _ in range(_ROUNDS):
            loads, slopes = self.brief.tubes.buckling(areas[bars], self.pose.lengths[bars])
            offsets = loads - slopes * areas[bars]
            x = self._solve(slopes * self.area_units[bars] / unit, offsets / unit, areas)
            if (
                x is None
                and best is None
                and areas[bars].max(initial=0) < self.pose.lengths.max() ** 2
            ):
                # By the tangent of a thin bar, more area adds more weight than it can carry.
                areas = 2 * np.maximum(areas, areas[bars].mean())
                continue
            if x is None or (mass := self.masses @ x[self.areas]) > least * (1 - 1e-11):
                break
            best, least, areas = x, mass, self._needed(x[self.forces] * self.force_unit)
        return best

    def _needed(self, forces: np.ndarray) -> np.ndarray:
        """The least areas that carry these forces."""
        brief, bars = self.brief, slice(self.bars)
        noise = NEGLIGIBLE / 10 * np.abs(forces).max()
        factored = brief.safety * np.where(np.abs(forces) > noise, forces, 0)
        areas = np.maximum(np.abs(factored) / brief.yield_stress, self.least_areas)
        pushes = np.maximum(-factored[bars], 0)
        buckled = brief.tubes.area_that_buckles_at(pushes, self.pose.lengths[bars])
        areas[bars] = np.maximum(areas[bars], buckled)
        return areas

    def _design(self, x: np.ndarray) -> Design:
        forces = x[self.forces] * self.force_unit
        needed = self._needed(forces)
        areas = np.maximum(x[self.areas] * self.area_units, needed)
        return Design(forces, areas, x[self.friction] * self.force_unit, 1 - needed / areas)

    def _limits(self, slopes: np.ndarray, offsets: np.ndarray) -> tuple[Sparse, np.ndarray]:
        """Rows for f ≤ A, and in bars for -f ≤ A and -f ≤ slope A + offset."""
        members, size = len(self.masses), len(self.bounds)
        areas, forces = (sparse.eye(members, size, k, format="csr") for k in (0, members))
        pushes, bar_areas = -forces[: self.bars], areas[: self.bars]
        rows = [forces - areas, pushes - bar_areas, pushes - bar_areas.multiply(slopes[:, None])]
        return sparse.vstack(rows, format="csr"), np.r_[np.zeros(members + self.bars), offsets]

    def _solve(
        self, slopes: np.ndarray, offsets: np.ndarray, areas: np.ndarray | None = None
    ) -> np.ndarray | None:
        """The lightest unknowns within these limits. With `areas`, they are refined as well."""
        cost = np.zeros(len(self.bounds))
        cost[self.areas] = self.masses / self.masses.mean()
        scaled = np.ones(len(self.masses)) if areas is None else areas / self.area_units
        cost[self.friction] = _FRICTION_COST * cost[self.areas] @ scaled
        limits, ceilings = self._limits(slopes, offsets)

        def about(x: np.ndarray, zoom: float) -> np.ndarray | None:
            room, gaps = zoom * (ceilings - limits @ x), zoom * (self.targets - self.equalities @ x)
            bounds = zoom * (self.bounds - x[:, None])
            found = linprog(cost, limits, room, self.equalities, gaps, bounds, options=_HIGHS)
            return np.clip(x + found.x / zoom, *self.bounds.T) if found.status == 0 else None

        x = about(np.zeros(len(cost)), 1.0)
        if x is None or areas is None:
            return x
        # The weight of the thinnest members is below the tolerance, so solve for what is left.
        errors = np.r_[np.abs(self.targets - self.equalities @ x), limits @ x - ceilings]
        refined = about(x, _ZOOM) if errors.max() > 1e-14 * np.abs(x[self.forces]).max() else None
        return x if refined is None else refined

    def _nearest(self) -> np.ndarray:
        """Refuse a shape that no forces hold, or drop an imbalance that is only rounding."""
        size, rows = len(self.bounds), len(self.targets)
        limits, ceilings = self._limits(np.ones(self.bars), np.zeros(self.bars))
        found = linprog(
            np.r_[
                np.full(len(self.masses), 1e-7),
                np.zeros(size - len(self.masses)),
                np.ones(2 * rows),
            ],
            sparse.hstack([limits, sparse.csr_matrix((len(ceilings), 2 * rows))]),
            ceilings,
            sparse.hstack([self.equalities, sparse.identity(rows), -sparse.identity(rows)]),
            self.targets,
            np.vstack([self.bounds, np.tile([0, np.inf], (2 * rows, 1))]),
            options=_HIGHS,
        )
        if found.status != 0:
            raise StaticsError(f"the least mass was not found ({found.message}); check the units")
        x = found.x[:size]
        gaps = self.targets - self.equalities @ x
        left = np.linalg.norm(self.pose.frame.spread(gaps[: self.pose.equations.size]), axis=1)
        if left.max() > BALANCED * max(np.abs(x[self.forces]).max(), 1):
            worst = np.argsort(-left, kind="stable")[: int((left > 1e-4 * left.max()).sum())]
            raise StaticsError(
                "no members hold the shape as drawn, with their own weight: "
                f"{listing(self.pose.structure.nodes.names[node] for node in worst)} cannot be "
                f"balanced, by {left.max() * self.force_unit:.4g} N at the worst; move nodes, add "
                "strings or supports, let the shape settle first with casatens.equilibrium, or use "
                "a stronger or lighter material"
            )
        self.targets = self.targets - gaps
        return np.asarray(x)


def _weights(pose: Pose) -> Sparse:
    """The load on the free coordinates from a kilogram of each member, half a span to each end."""
    frame, nodes = pose.frame, len(pose.positions)
    spans = np.flatnonzero(frame.owners >= 0)
    owners = frame.owners[spans]
    shares = np.repeat(pose.reaches[spans] / pose.lengths[owners] / 2, 2)
    entries = shares, (frame.spans[spans].ravel(), np.repeat(owners, 2))
    lumped = sparse.csr_matrix(entries, shape=(nodes, len(pose.lengths)))
    return sparse.kron(lumped, pose.structure.gravity[:, None], "csr")[pose.equations.free]


def _sinking(pose: Pose) -> Sparse:
    """How the ground's push can change as the whole sinks or tilts under a new weight."""
    touch = pose.frame.contacts.touch
    if not (feet := touch[pose.switched_on[touch]]).size:
        return sparse.csr_matrix((pose.equations.size, 0))
    normals, stiffnesses = pose.one_sided.directions[feet], pose.one_sided.stiffnesses[feet]
    depths = normals @ rigid_body_motions(pose, grounded=False)
    pushes = linalg.orth(stiffnesses[:, None] * depths, 1e-9) if depths.size else depths
    return sparse.csr_matrix(normals.T @ pushes)


def _sharing(pose: Pose, balance: Sparse) -> Sparse:
    """Add the rows by which redundant rigid bars share a load as they do everywhere else.

    Their forces have the least sum of squares, which holds if they are J y for some y.
    """
    if not len(pose.equations.redundant):
        return balance
    members = len(pose.lengths)
    rigid = np.r_[
        np.flatnonzero(~pose.structure.bars.compressible), members : pose.rigidity.shape[0]
    ]
    picked = sparse.identity(balance.shape[1], format="csr")[members + rigid]
    return sparse.bmat([[balance, None], [picked, -pose.rigidity[rigid]]], format="csr")
