"""What a move is asked to do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from casatens.errors import ControlError, unknown
from casatens.mechanics import Model, internals
from casatens.mechanics.arrays import as_array
from casatens.structure import Structure

from .limits import Limits

# The parts of the move by which a good plan may miss the target, and one that is still of use.
MISSED, USABLE = 1e-3, 2e-2


@dataclass(frozen=True, eq=False)
class Task:
    """A move from the state `start`, over the sample `times`, to rest with the signals `target`."""

    model: Model
    times: np.ndarray
    start: np.ndarray
    target: dict[str, float]
    limits: Limits

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def dt(self) -> float:
        return float(self.times[1])

    @property
    def ranges(self) -> np.ndarray:
        """The lower and upper limits of the limited signals, (2, signals)."""
        return np.reshape(list(self.limits.ranges.values()), (-1, 2)).T

    @property
    def first_input(self) -> np.ndarray:
        """The input before the move."""
        return np.clip(self.model.u0, *self.limits.inputs)

    @property
    def top_speeds(self) -> np.ndarray:
        """How fast each rest length or force density can fall and rise, (2, inputs)."""
        if self.model.control == "winch_speed":
            return self.limits.inputs
        winches = self.of_strings("max_speed", np.inf)
        most = winches if self.model.control == "rest_length" else np.inf
        return np.clip(self.limits.changes / self.dt, -most, most)

    def of_strings(self, field: str, default: float) -> np.ndarray:
        """A field of the string of each input, or the default where there is none."""
        structure, actuated = self.model.structure, internals(self.model).equations.options.actuated
        values = np.r_[np.zeros(len(structure.bars)), getattr(structure.strings, field)]
        return np.where(values > 0, values, default)[list(actuated)]

    def settings(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The rest length or the force density that each input has set."""
        if self.model.control == "force_density":
            return u
        lengths = self.model.output([f"{name}_rest_length" for name in self.model.input_names])
        return lengths(0, x, u, self.model.p0).full().ravel()


def read_target(model: Model, target: Any, duration: float) -> dict[str, float]:
    """The signals that a target sets, without the coordinates that supports hold."""
    structure, inner = model.structure, internals(model)
    coordinates = inner.signals.coordinates()
    if isinstance(target, Structure):
        if target.nodes.names != structure.nodes.names:
            raise ControlError("the target has other nodes than the model; give the same structure")
        target = target.nodes.positions
    if isinstance(target, Mapping):
        for name in target:
            if name not in inner.signals.outputs:
                raise ControlError(unknown("signal in the target", name, inner.signals.outputs))
        values = as_array("the target", [*target.values()], (len(target),))
        wanted = dict(zip(target, values.tolist(), strict=True))
    else:
        values = as_array("the target", target, structure.nodes.positions.shape)
        wanted = dict(zip(coordinates, values.ravel().tolist(), strict=True))
    fixed = [
        name for name in np.array(coordinates)[structure.nodes.fixed.ravel()] if name in wanted
    ]
    if fixed:
        held = model.output(fixed)(duration, model.x0, model.u0, model.p0).full().ravel()
        for name, place in zip(fixed, held, strict=True):
            if abs(wanted.pop(name) - place) > 1e-6 * inner.equations.scales.length:
                raise ControlError(
                    f"the target moves {name}, which is fixed; leave it at {place:g} m"
                )
    if not wanted:
        raise ControlError("the target sets no free coordinate; give one, as in {'n3_x': 3.0}")
    return wanted
