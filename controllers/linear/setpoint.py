"""The values at which integral action holds its signals, and whether it can hold them."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from casatens.errors import ControlError, StaticsError, warn
from casatens.linear.derivatives import Linearization
from casatens.linear.trimming import trim
from casatens.mechanics import internals

from .design import named_signals

# Up to this part of a member's length, the linear model decides if a set point can be held.
_NEAR = 0.02

Bounds = tuple[np.ndarray, np.ndarray]


class SetPoints:
    """Turns set points into offsets from the point of the design, and checks them on the way.

    `settled` gives the tangent states and then the inputs at which the loop comes to rest, in a
    column for a unit offset of each signal in `held`.
    """

    def __init__(self, point: Linearization, held: tuple[str, ...], settled: np.ndarray) -> None:
        self._model, self._held = point.model, held
        strings, inputs = point.model.structure.strings, point.model.input_names
        self._strings = [strings.names[k] for k in np.flatnonzero(strings.tension_only)]
        tensions = [f"{name}_tension" for name in self._strings]
        _, _, c, d = point.matrices(inputs, tensions)
        self._values, self._u, self._tensions = point.values(held), point.u, point.values(tensions)
        self._by_input, self._by_tension = settled[-len(inputs) :], np.hstack([c, d]) @ settled
        equations = internals(point.model).equations
        moves = point.space.basis[: equations.size] @ settled[: -len(inputs)]
        self._by_move = moves / equations.scales.length
        self._accepted: Any = None
        self.warned = False

    def check(self, setpoint: Any, bounds: Bounds) -> None:
        """Refuse a set point that is malformed, or that no allowed inputs can hold."""
        if isinstance(setpoint, Mapping) and not setpoint:
            return
        given = named_signals(self._model, setpoint, "setpoint")
        if self._accepted == (key := (_comparable(given), np.array(bounds).tolist())):
            return
        for name in given:
            if name not in self._held:
                raise ControlError(
                    f"a set point for {name!r} needs integral action on it; add it to `integral`"
                )
        constant = {name: value for name, value in given.items() if not callable(value)}
        offsets = self.offsets(constant, 0.0)
        if len(constant) == len(given):
            obstacle = self._obstacle(offsets, bounds)
            if obstacle or np.abs(self._by_move @ offsets).max() > _NEAR:
                self._require_rest(offsets, bounds)
            if obstacle:
                warn(f"the set point may not be reached: {obstacle}")
        self._accepted = key

    def offsets(self, setpoint: Mapping[str, Any], t: float) -> np.ndarray:
        """How far each integrated signal's set point is from its value in the design."""
        offsets = np.zeros(len(self._held))
        for name, given in setpoint.items():
            value, k = given(t) if callable(given) else given, self._held.index(name)
            if isinstance(value, np.ndarray) and value.size == 1:
                value = value.item()
            if not (isinstance(value, Real) and np.isfinite(float(value))):
                when = f" at t = {t:g} s" if callable(given) else ""
                raise ControlError(
                    f"the set point of {name!r} is {value!r}{when}; give a finite number, or a "
                    "function of time that returns one"
                )
            offsets[k] = float(value) - self._values[k]
        return offsets

    def watch(self, offsets: np.ndarray, t: float, bounds: Bounds) -> None:
        """Warn, once a run, when a moving set point goes where it cannot be held."""
        if not self.warned and (obstacle := self._obstacle(offsets, bounds)):
            self.warned = True
            warn(f"the set point may not be reached at t = {t:g} s: {obstacle}")

    def _obstacle(self, offsets: np.ndarray, bounds: Bounds) -> str | None:
        """What the linear model says against holding these offsets, with a remedy."""
        remedy = "or design about a nearer point, with x and u from casatens.trim"
        u = self._u + self._by_input @ offsets
        tensions = self._tensions + self._by_tension @ offsets
        slack = (tensions < 0) & (self._tensions > 0)
        for k in np.flatnonzero(slack):
            return f"string {self._strings[k]!r} would go slack; raise the prestress, {remedy}"
        excess = np.abs(u - np.clip(u, *bounds))
        for k in np.flatnonzero(excess > 1e-9 * np.abs(self._by_input) @ np.abs(offsets) + 1e-12):
            name, limits = self._model.input_names[k], f"{bounds[0][k]:g} to {bounds[1][k]:g}"
            return f"input {name!r} would be {u[k]:.6g}, outside {limits}; widen that, {remedy}"
        return None

    def _require_rest(self, offsets: np.ndarray, bounds: Bounds) -> None:
        targets = dict(zip(self._held, self._values + offsets, strict=True))
        try:
            trim(self._model, targets, bounds=bounds)
        except StaticsError as error:
            raise ControlError(f"the set point cannot be held: {error}") from error


def _comparable(setpoint: dict[str, Any]) -> list[tuple[str, str]]:
    return [(name, repr(value)) for name, value in setpoint.items()]
