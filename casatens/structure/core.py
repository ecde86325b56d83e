"""The structure: what is joined to what, and with which properties."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.notebook import repr_html
from . import checks
from .assembly import resolve
from .bodies import NO_BODIES, carried
from .edits import changed, segmented
from .ground import Burden, Plane, read_ground, warn_if_buried
from .loads import Constraint, FunctionLoad, Load, read_loads
from .members import Draft
from .motions import Motion, check_motions, read_motions
from .nodes import lumped_masses
from .placement import Placement, rotation_matrix
from .tables import Bars, Bodies, Nodes, Strings, Value


@dataclass(frozen=True, eq=False, repr=False)
class Structure(Value):
    """A tensegrity structure: immutable, validated and compared by value.

    Get one from `load`, `from_dict`, `from_matrices` or a generator such as `prism`. Its methods
    return new structures.

    Attributes
    ----------
    name : str
    gravity : ndarray, shape (3,)
        In m/s².
    nodes : Nodes
        Columns ``names``, ``positions``, ``velocities``, ``fixed``, ``mass`` and ``radius``.
    bars : Bars
        Columns ``names``, ``nodes``, ``mass``, ``radius``, ``inner_radius``, ``compressible``,
        ``stiffness``, ``poisson_ratio``, ``damping`` and ``rest_length``.
    strings : Strings
        Columns ``names``, ``nodes``, ``stiffness``, ``rest_length``, ``damping``, ``mass``,
        ``tension_only``, ``response_time``, ``max_speed`` and ``via``.
    constraints : tuple of Constraint
    loads : tuple of Load or FunctionLoad
    bodies : Bodies
        Columns ``names``, ``nodes``, ``mass``, ``centre``, ``inertia`` and ``rod``.
    ground : tuple of Plane
    motions : tuple of Motion
    """

    name: str
    gravity: np.ndarray
    nodes: Nodes
    bars: Bars
    strings: Strings
    constraints: tuple[Constraint, ...] = ()
    loads: tuple[Load | FunctionLoad, ...] = ()
    bodies: Bodies = NO_BODIES
    ground: tuple[Plane, ...] = ()
    motions: tuple[Motion, ...] = ()

    def _repr_html_(self) -> str | None:
        return repr_html(self)

    def __repr__(self) -> str:
        bodies = f", {len(self.bodies)} bodies" if self.bodies else ""
        return (
            f"<Structure {self.name!r}: {len(self.nodes)} nodes, {len(self.bars)} bars, "
            f"{len(self.strings)} strings{bodies}>"
        )

    def with_state(
        self, positions: ArrayLike | None = None, velocities: ArrayLike | None = None
    ) -> Structure:
        """Move the nodes, or give them starting velocities.

        Strings and compressible bars keep their rest lengths, masses and stiffnesses. A rigid bar
        takes the length at which it is now drawn, and a body's centre and inertia follow its nodes.

        Parameters
        ----------
        positions : array_like, shape (nodes, 3), optional
            In m.
        velocities : array_like, shape (nodes, 3), optional
            In m/s.

        Returns
        -------
        Structure
        """
        state: dict[str, Any] = {
            label: checks.array(values, (len(self.nodes), 3), label)
            for label, values in (("positions", positions), ("velocities", velocities))
            if values is not None
        }
        return rebuilt(self, nodes=replace(self.nodes, **state))

    def with_tensions(
        self, strings: ArrayLike | None = None, bars: ArrayLike | None = None
    ) -> Structure:
        """Choose the rest lengths that give these axial forces in the shape as drawn.

        Parameters
        ----------
        strings : array_like, shape (strings,), optional
            In N, tension positive.
        bars : array_like, shape (bars,), optional
            In N, tension positive. The entries of rigid bars are ignored.

        Returns
        -------
        Structure
        """
        bar_draft, string_draft = self._drafts()
        if strings is not None:
            forces = checks.array(strings, (len(self.strings),), "strings")
            string_draft = string_draft.assign(np.arange(len(forces)), {"pretension": forces})
        if bars is not None:
            rows = self.bars.compressible
            forces = checks.array(bars, (len(self.bars),), "bars")
            bar_draft = bar_draft.assign(rows, {"pretension": forces[rows]})
        return rebuilt(self, bars=bar_draft, strings=string_draft)

    def with_loads(self, loads: Sequence[Mapping[str, Any] | Load | FunctionLoad]) -> Structure:
        """Replace the loads.

        Parameters
        ----------
        loads : list
            Each as in a file, such as ``{"node": "n2", "force": [0, 0, -1]}`` in N, or an entry of
            `loads`. A force may be a function ``f(t, positions, velocities)`` written with CasADi.

        Returns
        -------
        Structure
        """
        return replace(self, loads=read_loads(loads, checks.NodeIndex(self.nodes.names)))

    def with_gravity(self, gravity: ArrayLike) -> Structure:
        """Replace gravity. The ground stays as it is.

        Parameters
        ----------
        gravity : array_like, shape (3,)
            In m/s², such as ``[0, 0, -9.806]``.

        Returns
        -------
        Structure
        """
        return replace(self, gravity=np.array(checks.vector(gravity, ("gravity",))))

    def with_ground(
        self,
        ground: Mapping[str, Any] | Plane | Sequence[Mapping[str, Any] | Plane] | None,
        *,
        clearance: float | None = None,
    ) -> Structure:
        """Replace the ground. Numbers that it leaves out are chosen to suit the structure as it is.

        Parameters
        ----------
        ground : dict, Plane, a list of them, or None
            Each plane as in a file, or an entry of `ground`. ``{}`` is a level floor through the
            origin, and None removes the ground.
        clearance : float, optional
            If given, each plane is shifted to lie this far from the nearest node, in m.

        Returns
        -------
        Structure
        """
        burden = _burden(self)
        planes = read_ground(ground, checks.NodeIndex(self.nodes.names), burden)
        if clearance is not None:
            gap = checks.number(clearance, ("clearance",))
            planes = tuple(
                replace(p, point=p.point - (p.depths(self.nodes).max() + gap) * p.normal)
                for p in planes
            )
        warn_if_buried(planes, self.nodes, burden)
        return replace(self, ground=planes)

    def with_motions(self, motions: Sequence[Mapping[str, Any] | Motion] | None) -> Structure:
        """Replace the motions of the supports.

        Parameters
        ----------
        motions : list or None
            Each as in a file, such as ``{"nodes": ["n1"], "acceleration": [1, 0, 0]}`` in m/s², or
            an entry of `motions`.

        Returns
        -------
        Structure
        """
        checked = read_motions(motions, checks.NodeIndex(self.nodes.names))
        check_motions(checked, self.nodes)
        return replace(self, motions=checked)

    def with_damping_ratio(self, ratio: float, *, frequency: float | None = None) -> Structure:
        """Set the damper of every string and compressible bar from a fraction of critical damping.

        Parameters
        ----------
        ratio : float
            Each member gets ``c = 2 ratio √(K m)``, with ``m`` the reduced mass of its ends. That
            is exact for one mass on one spring; the slow modes of a large structure get less.
        frequency : float, optional
            In Hz. If given, ``c = ratio K / (π frequency)`` instead. A mode that stretches members
            then has `ratio` at this frequency, and in proportion to its frequency elsewhere.

        Returns
        -------
        Structure
        """
        ratio = checks.not_negative(ratio, ("ratio",))

        def damped(table: Bars | Strings, rows: np.ndarray) -> Draft:
            if frequency is None:
                return Draft.of(table).assign(rows, {"damping_ratio": ratio})
            lag = ratio / (np.pi * checks.positive(frequency, ("frequency",)))
            return Draft.of(table).assign(rows, {"damping": lag * table.stiffness[rows]})

        return rebuilt(
            self,
            bars=damped(self.bars, self.bars.compressible),
            strings=damped(self.strings, np.arange(len(self.strings))),
        )

    def moved(self, offset: ArrayLike) -> Structure:
        """Move the whole structure, with its supports. The ground stays where it is.

        Parameters
        ----------
        offset : array_like, shape (3,)
            In m.

        Returns
        -------
        Structure
        """
        return self._placed(Placement(np.eye(3), np.array(checks.vector(offset, ("offset",)))))

    def turned(
        self, axis: str | ArrayLike, angle: float | None = None, *, about: ArrayLike | None = None
    ) -> Structure:
        """Turn the whole structure, with its velocities, supports, constraints, loads and motions.

        Gravity and the ground stay as they are. A node that is fixed along some axes only is held
        by constraints instead, if those directions no longer lie along axes.

        Parameters
        ----------
        axis : {"x", "y", "z"} or array_like, shape (3,) or (3, 3)
            The direction of the axis, or a rotation matrix.
        angle : float, optional
            In rad, by the right-hand rule. It is left out with a matrix.
        about : array_like, shape (3,), optional
            The point that stays in place, in m. By default the mean of the nodes.

        Returns
        -------
        Structure
        """
        rotation = rotation_matrix(axis, angle)
        pivot = self.nodes.positions.mean(axis=0) if about is None else about
        pivot = np.array(checks.vector(pivot, ("about",)))
        return self._placed(Placement(rotation, pivot - rotation @ pivot))

    def change(self, names: str | int | Iterable[str | int], /, **fields: Any) -> Structure:
        """Change properties of nodes, bars, strings or bodies.

        A new value replaces the other ways to give the same quantity: `pretension` replaces the
        rest length, `stiffness` the modulus. What was given as a modulus or a density follows a
        change of radius or rest length.

        Parameters
        ----------
        names : str, int or a list of them
            A position counts within the one table that has all of `fields`.
        **fields
            Fields of the file format, in SI units. Each part named gets the same value.

        Returns
        -------
        Structure

        Examples
        --------
        >>> casatens.load("tbar").change(["s2", "s4"], pretension=50.0).change("n3", mass=2.0)
        <Structure 'tbar': 4 nodes, 2 bars, 4 strings>
        """
        nodes, bars, strings, bodies = changed(
            self.nodes, *self._drafts(), self.bodies, names, fields
        )
        return rebuilt(self, nodes=nodes, bars=bars, strings=strings, bodies=bodies)

    def split(
        self, names: str | int | Iterable[str | int], segments: int, *, mass: float | None = None
    ) -> Structure:
        """Split strings into equal segments with mass, so that they can sag and vibrate.

        String ``s`` becomes ``s_1``, ``s_2``, ... in its place, joined at new nodes ``s_n1``,
        ``s_n2``, ... after the others. Tension, and stiffness and damping from end to end, stay.

        Parameters
        ----------
        names : str, int or a list of them
            The strings.
        segments : int
            How many segments each becomes.
        mass : float, optional
            Of each whole string, in kg. By default the mass that it has.

        Returns
        -------
        Structure
        """
        nodes, strings = segmented(self.nodes, self.strings, names, segments, mass)
        joints = (0, len(nodes) - len(self.nodes)), (0, 0)
        ground = tuple(replace(plane, shears=np.pad(plane.shears, joints)) for plane in self.ground)
        return rebuilt(self, nodes=nodes, strings=strings, ground=ground)

    def _drafts(self) -> tuple[Draft, Draft]:
        return Draft.of(self.bars), Draft.of(self.strings)

    def _placed(self, placement: Placement) -> Structure:
        nodes, supports = placement.nodes(self.nodes)
        placed = rebuilt(
            self,
            nodes=nodes,
            constraints=(*map(placement.constraint, self.constraints), *supports),
            loads=tuple(map(placement.load, self.loads)),
            motions=tuple(replace(m, vector=placement.vector(m.vector)) for m in self.motions),
            ground=(),
        )
        return placed.with_ground([placement.plane(plane) for plane in self.ground])


def assemble(
    name: str,
    gravity: np.ndarray,
    nodes: Nodes,
    bars: Draft,
    strings: Draft,
    constraints: tuple[Constraint, ...] = (),
    loads: tuple[Load | FunctionLoad, ...] = (),
    bodies: Bodies = NO_BODIES,
    motions: tuple[Motion, ...] = (),
) -> Structure:
    """Check the parts and make a structure of them. Every structure comes through here."""
    nodes, bar_table, string_table, bodies = resolve(nodes, bars, strings, bodies, motions)
    tables = nodes, bar_table, string_table
    return Structure(name, gravity, *tables, constraints, loads, bodies, (), motions)


def rebuilt(structure: Structure, **changes: Any) -> Structure:
    """Assemble a structure again, with some other parts. Bodies follow their nodes."""
    bars, strings = Draft.of(structure.bars), Draft.of(structure.strings)
    parts: dict[str, Any] = vars(structure) | {"bars": bars, "strings": strings} | changes
    nodes, ground = parts["nodes"], parts.pop("ground")
    parts["bodies"] = carried(parts["bodies"], structure.nodes.positions, nodes.positions)
    edited = replace(assemble(**parts), ground=ground)
    if any(p.depths(nodes).max() > p.depths(structure.nodes).max() for p in ground):
        warn_if_buried(ground, nodes, _burden(edited))
    return edited


def _burden(structure: Structure) -> Burden:
    masses = lumped_masses(structure.nodes, structure.bars, structure.strings, structure.bodies)
    loads = sum(math.hypot(*load.force) for load in structure.loads if isinstance(load, Load))
    return Burden.of(structure.nodes, masses, structure.gravity, loads)
