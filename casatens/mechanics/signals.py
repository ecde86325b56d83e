"""Names of signals: `n3_x`, `n3_vx`, `n3_fx` and `s2_tension`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from ..errors import ModelError, unknown
from .assembly import Point
from .element import Expr
from .equations import Equations


def as_names(names: str | Iterable[str]) -> list[str]:
    """A lone name is a list of one, not of its letters."""
    return [names] if isinstance(names, str) else list(names)


class Signals:
    """Looks signals up by name and expresses them in the state."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._structure = equations.structure

    def coordinates(self, prefix: str = "") -> list[str]:
        """Name all 3 n coordinates: the prefix is "v" for velocities and "f" for forces."""
        return [f"{node}_{prefix}{axis}" for node in self._structure.nodes.names for axis in "xyz"]

    @cached_property
    def members(self) -> tuple[str, ...]:
        """The names of the bars and then the strings."""
        return self._structure.bars.names + self._structure.strings.names

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The name of each entry of x."""
        every = self.coordinates(), self.coordinates("v")
        return tuple(names[i] for names in every for i in self._equations.free)

    @cached_property
    def outputs(self) -> dict[str, int]:
        """Every output, and its place in [positions, velocities, tensions]."""
        tensions = [f"{member}_tension" for member in self.members]
        names = self.coordinates() + self.coordinates("v") + tensions
        return {name: index for index, name in enumerate(names)}

    def express(self, point: Point, names: Sequence[str], tensions: Expr = None) -> Expr:
        """The named outputs at a point. `tensions` replaces the axial forces of all members."""
        for name in names:
            if name not in self.outputs:
                raise ModelError(unknown("output", name, self.outputs))
        index = [self.outputs[name] for name in names]
        equations = self._equations
        count = 3 * len(self._structure.nodes)
        positions, velocities = (type(point.q).zeros(count) for _ in range(2))
        free = equations.free.tolist()
        fixed = np.flatnonzero(self._structure.nodes.fixed).tolist()
        if fixed:
            positions[fixed] = point.data[equations.assembly.anchors]
        if free:
            positions[free], velocities[free] = point.q, point.v
        members = np.array([i - 2 * count for i in index if i >= 2 * count], dtype=int)
        if not len(members):
            tensions = ca.DM(0, 1)
        elif tensions is None and np.isin(members, equations.bars).any():
            tensions = equations.axial_forces(point)
        elif tensions is None:  # only a rigid bar's force needs the multipliers
            unloaded = point._replace(multipliers=type(point.q).zeros(len(equations.row_lengths)))
            tensions = equations.evaluate(unloaded, "tension")[0]
        return ca.vertcat(positions, velocities, tensions)[index, :]
