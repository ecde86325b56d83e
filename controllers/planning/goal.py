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

MISSED = 1e-3  # the part of the move by which the target may be missed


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
