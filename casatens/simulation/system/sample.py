"""A sample: the one vector in which the loop reports on a moment of the run."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import numpy as np

from casatens.mechanics.assembly import Point
from casatens.mechanics.element import Expr
from casatens.mechanics.equations import Equations
from casatens.mechanics.quantities import QUANTITIES

_ALWAYS = ("energy", "tension", "rest_length", "anchor_force")
_MOTION = ("anchor_shift", "anchor_velocity", "anchor_acceleration")
REPORTED = (*_ALWAYS, *_MOTION, "support_force", "contact_force")  # all that a sample may hold


class SampleLayout:
    """Where each part stands: x, "work", "u", the free "accelerations", then `quantities`.

    Attributes
    ----------
    quantities : the names in `QUANTITIES` of the other parts. Those of moving supports, linear
        constraints and contacts are left out where a structure has none.
    size : the length of a sample
    """

    def __init__(self, equations: Equations) -> None:
        assembly, sizes = equations.assembly, equations.assembly.sizes
        supported = any(placed.piece.support for placed in assembly.placed)
        self.quantities = [
            *_ALWAYS,
            *(_MOTION if assembly.moving else ()),
            *(["support_force"] if supported else []),
            *(["contact_force"] if assembly.has("contact_force") else []),
        ]
        lengths = {"x": 2 * equations.size + equations.states, "work": 1, "u": sizes["input"]}
        lengths["accelerations"] = equations.size
        lengths |= {name: sizes[QUANTITIES[name].rows] for name in self.quantities}
        self._equations, self.size = equations, 0
        self.parts: dict[str, slice] = {}
        for name, length in lengths.items():
            self.parts[name] = slice(self.size, self.size + length)
            self.size += length

    def pack(self, point: Point, work: Expr) -> Expr:
        """The sample at a point."""
        point = self._equations.solved(point)
        given = point.q, point.v, point.w, work, point.u, point.accelerations
        return ca.vertcat(*given, *self._equations.evaluate(point, *self.quantities))

    def unpack(self, samples: np.ndarray) -> Mapping[str, np.ndarray]:
        """Views of the parts of one sample, or of a row for each."""
        return {name: samples[..., part] for name, part in self.parts.items()}

    def fields(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays of a `Result` that (T, size) samples hold."""
        equations, parts = self._equations, self.unpack(samples)
        nodes, bars = equations.structure.nodes, len(equations.structure.bars)
        shape, fixed = (len(samples), len(nodes), 3), nodes.fixed

        def on_nodes(free: np.ndarray, held: np.ndarray | float) -> np.ndarray:
            if equations.size == fixed.size:
                return free.copy().reshape(shape)
            array = np.empty((len(samples), fixed.size))
            array[:, equations.free], array[:, fixed.ravel()] = free, held
            return array.reshape(shape)

        def whole(name: str) -> np.ndarray:
            return parts[name].reshape(shape) + 0.0 if name in parts else np.zeros(shape)

        x, n = parts["x"], equations.size
        q, v, w = x[:, :n], x[:, n : 2 * n], x[:, 2 * n :]
        shift, velocity, acceleration = (parts.get(name, 0.0) for name in _MOTION)
        reactions = whole("support_force")
        reactions[:, fixed] += parts["anchor_force"]
        by_coordinate = equations.sharing.apply(reactions.reshape(len(samples), fixed.size).T)
        return {
            "positions": on_nodes(q, nodes.positions[fixed] + shift),
            "velocities": on_nodes(v, velocity),
            "accelerations": on_nodes(parts["accelerations"], acceleration),
            "reactions": by_coordinate.T.reshape(shape),
            "contact_forces": whole("contact_force"),
            "tensions": parts["tension"][:, bars:] + 0.0,  # a copy, in which -0.0 is 0.0
            "bar_forces": parts["tension"][:, :bars].copy(),
            "rest_lengths": parts["rest_length"][:, bars:].copy(),
            "bar_rest_lengths": parts["rest_length"][:, :bars].copy(),
            "element_states": w.copy(),
            "inputs": parts["u"].copy(),
            "energy": parts["energy"].flatten(),
            "work": parts["work"].flatten(),
        }
