"""The structure: what is joined to what, and with which properties."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .edits import changed, segmented
from .loads import Constraint, FunctionLoad, Load, read_loads
from .members import Draft, check_complete, resolve_bars, resolve_strings
from .nodes import check_inertia, resolve_nodes
from .tables import Bars, Nodes, Strings, Value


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
        Columns ``names``, ``positions``, ``velocities``, ``fixed`` and ``mass``.
    bars : Bars
        Columns ``names``, ``nodes``, ``mass``, ``radius``, ``inner_radius``, ``compressible``,
        ``stiffness``, ``poisson_ratio``, ``damping`` and ``rest_length``.
    strings : Strings
        Columns ``names``, ``nodes``, ``stiffness``, ``rest_length``, ``damping``, ``mass`` and
        ``tension_only``.
    constraints : tuple of Constraint
    loads : tuple of Load or FunctionLoad
    """

    name: str
    gravity: np.ndarray
    nodes: Nodes
    bars: Bars
    strings: Strings
    constraints: tuple[Constraint, ...] = ()
    loads: tuple[Load | FunctionLoad, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Structure {self.name!r}: {len(self.nodes)} nodes, {len(self.bars)} bars, "
            f"{len(self.strings)} strings>"
        )

    def with_state(
        self, positions: ArrayLike | None = None, velocities: ArrayLike | None = None
    ) -> Structure:
        """Move the nodes, or give them starting velocities.

        Strings and compressible bars keep their rest lengths, masses and stiffnesses. A rigid bar
        takes the length at which it is now drawn.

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
        return self._with(replace(self.nodes, **state), *self._drafts())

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
        return self._with(self.nodes, bar_draft, string_draft)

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

    def change(self, names: str | int | Iterable[str | int], /, **fields: Any) -> Structure:
        """Change properties of nodes, bars or strings.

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
        >>> tbar.change(["s2", "s4"], pretension=50.0).change("n3", mass=2.0)  # doctest: +SKIP
        """
        return self._with(*changed(self.nodes, *self._drafts(), names, fields))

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
        return self._with(nodes, Draft.of(self.bars), strings)

    def _drafts(self) -> tuple[Draft, Draft]:
        return Draft.of(self.bars), Draft.of(self.strings)

    def _with(self, nodes: Nodes, bars: Draft, strings: Draft) -> Structure:
        return assemble(self.name, self.gravity, nodes, bars, strings, self.constraints, self.loads)


def assemble(
    name: str,
    gravity: np.ndarray,
    nodes: Nodes,
    bars: Draft,
    strings: Draft,
    constraints: tuple[Constraint, ...] = (),
    loads: tuple[Load | FunctionLoad, ...] = (),
) -> Structure:
    """Check the parts and make a structure of them. Every structure comes through here."""
    checks.check_size(len(nodes), len(bars.names) + len(strings.names))
    _check_distinct({"nodes": nodes.names})
    _check_distinct({"bars": bars.names, "strings": strings.names})
    nodes = resolve_nodes(nodes)
    check_complete(bars, strings)
    tables = resolve_bars(bars, nodes.positions), resolve_strings(strings, nodes.positions)
    check_inertia(nodes, *tables)
    return Structure(name, gravity, nodes, *tables, constraints, loads)


def _check_distinct(sections: Mapping[str, Sequence[str]]) -> None:
    if len(set().union(*sections.values())) == sum(map(len, sections.values())):
        return
    seen: dict[str, str] = {}
    for section, names in sections.items():
        for name in names:
            if name in seen:
                cause = f"duplicate name: a {seen[name][:-1]} already has it; rename one of them"
                raise checks.refusal((section, name), cause)
            seen[name] = section
