"""Named signals as expressions of the state."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property

import casadi as ca
import numpy as np

from ..names import SignalTable, coordinate_names
from .assembly import Point
from .element import Expr
from .equations import Equations


class Signals:
    """Looks signals up by name and expresses them at a point.

    Attributes
    ----------
    members : tuple of str
        The names of the bars and then the strings.
    outputs : SignalTable
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, structure = equations, equations.structure
        self._nodes = structure.nodes.names
        self.members = structure.bars.names + structure.strings.names
        self.outputs = SignalTable(self._nodes, self.members, equations.assembly.state_names)

    def coordinates(self, prefix: str = "") -> list[str]:
        """Name all 3 n coordinates: the prefix is "v" for velocities and "f" for forces."""
        return coordinate_names(self._nodes, prefix)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The name of each entry of x."""
        every, equations = (self.coordinates(), self.coordinates("v")), self._equations
        moving = tuple(names[i] for names in every for i in equations.free)
        return moving + equations.assembly.state_names

    def express(
        self,
        point: Point,
        names: Sequence[str],
        extra_force: Expr = 0,
        *,
        motion: tuple[Expr, Expr] | None = None,
    ) -> Expr:
        """The named signals at a point, as a column.

        `extra_force` acts on the free coordinates beside the loads. `motion` is the accelerations
        and the multipliers of all rows, if they are not to be solved for.
        """
        equations, sym = self._equations, type(point.q)
        places = [self.outputs.locate(name, "output") for name in names]
        anchors = cache(lambda: equations.assembly.anchor_motion(point))

        @cache
        def solved() -> Point:
            if motion is None:
                return equations.solved(point, extra_force)
            return point._replace(accelerations=motion[0], multipliers=motion[1])

        def on_nodes(free: Expr, fixed: Expr) -> Expr:
            return ca.vertcat(free, fixed)[equations.assembly.slots.tolist(), :]

        def tensions() -> Expr:
            members = [index for kind, index in places if kind == "tension"]
            unloaded = point._replace(multipliers=sym.zeros(len(equations.row_lengths)))
            rigid = np.isin(members, equations.bars).any()  # only these need the multipliers
            return equations.evaluate(solved() if rigid else unloaded, "tension")[0]

        def reactions() -> Expr:
            held, supported = equations.evaluate(solved(), "anchor_force", "support_force")
            return equations.sharing.apply(on_nodes(sym.zeros(equations.size), held) + supported)

        sources = {
            "position": lambda: on_nodes(point.q, anchors().positions),
            "velocity": lambda: on_nodes(point.v, anchors().velocities),
            "acceleration": lambda: on_nodes(solved().accelerations, anchors().accelerations),
            "reaction": reactions,
            "tension": tensions,
            "length": lambda: equations.evaluate(point, "length")[0],
            "rest_length": lambda: equations.evaluate(point, "rest_length")[0],
            "state": lambda: point.w,
        }
        values = {kind: sources[kind]() for kind in dict.fromkeys(kind for kind, _ in places)}
        ends = np.cumsum([0, *(value.numel() for value in values.values())])
        starts = dict(zip(values, ends.tolist(), strict=False))
        every = ca.vertcat(sym(0, 1), *values.values())
        return every[[starts[kind] + index for kind, index in places], :]
