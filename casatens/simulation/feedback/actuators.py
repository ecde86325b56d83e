"""The path from a controller's command to the plant's input."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from casatens.errors import ControlError, unknown, warn
from casatens.mechanics import Model, internals
from casatens.mechanics.assembly import Point
from casatens.mechanics.bounds import input_bounds
from casatens.mechanics.element import Expr

from .linear_law import saturate

_WHOSE = ("plant", "design")
_CONVERTED = ("force_density", "rest_length")  # the one design that may drive another kind of plant


class Wiring:
    """Clips a command, turns force densities into rest lengths for winches, and clips again.

    Parameters
    ----------
    plant, p : the simulated model and its parameters
    plant_bounds : bounds on the plant's inputs
    design : the model that the controller was designed on
    driven : the members that the command drives; the others keep their u0
    design_bounds : bounds on the design model's inputs
    conversion : "plant", "design" or None, as for `simulate`
    """

    def __init__(
        self,
        plant: Model,
        p: np.ndarray,
        plant_bounds: Any,
        design: Model,
        driven: Sequence[str],
        design_bounds: Any = None,
        conversion: Any = None,
    ) -> None:
        if conversion is not None and not (isinstance(conversion, str) and conversion in _WHOSE):
            raise ControlError(unknown("conversion", conversion, _WHOSE))
        if design.control != plant.control and (design.control, plant.control) != _CONVERTED:
            given, wanted = (str(model.control).replace("_", "-") for model in (design, plant))
            raise ControlError(
                f"a {given} controller cannot drive a {wanted} plant; build the plant with "
                f"control={design.control!r}, or the design model with control={plant.control!r}"
            )
        self.signals, self._equations = internals(plant).signals, internals(plant).equations
        self._slots, own = _positions(driven, plant), _positions(driven, design)
        self._winches = plant.control != design.control
        self._members = [internals(plant).equations.options.actuated[slot] for slot in self._slots]
        self.form = (tuple(self._slots), self._winches)
        idle = internals(plant).passive_inputs(p) if plant.parameter_names else plant.u0
        self.resting = (idle if design is plant else design.u0)[own]
        lower, upper = (bound[own] for bound in input_bounds(design, design_bounds))
        least, most = input_bounds(plant, plant_bounds)
        if not self._winches:  # so that anti-windup sees the plant's bounds too
            lower, upper = np.clip([lower, upper], least[self._slots], most[self._slots])
        self.numbers = {"idle": idle, "lower": lower, "upper": upper, "least": least, "most": most}
        if self._winches:
            self.numbers["stiffness"] = _stiffness(plant, p, design, driven, conversion)
        scales = internals(plant).equations.scales
        typical = {
            "force_density": scales.node_mass * scales.frequency**2,
            "winch_speed": 1e-3 * scales.length * scales.frequency,
        }.get(str(design.control), scales.length)
        self.input_scale = float(np.abs(self.resting).max(initial=0)) or typical

    def apply(self, point: Point, command: Expr, numbers: dict[str, Expr]) -> Expr:
        """The plant's whole input."""
        u = type(point.q)(numbers["idle"])
        if self._slots:
            command = saturate(command, numbers["lower"], numbers["upper"])
            if self._winches:  # K (l - l0) = σ l
                length = self._equations.evaluate(point, "length")[0][self._members, :]
                # At a force density of 0 a string stays just taut, so its damper does not flicker.
                strain = command / numbers["stiffness"]
                command = length * (1 - ca.if_else(ca.fabs(strain) < 1e-12, 1e-12, strain))
            u[self._slots] = command
        return saturate(u, numbers["least"], numbers["most"])

    def checked(self, command: Any, t: float) -> np.ndarray:
        """What a Python controller returned, as finite numbers of the right count."""
        try:
            command = command.full() if isinstance(command, ca.DM) else command
            values = np.array(command, dtype=float).ravel()
        except (TypeError, ValueError):
            values = None
        if command is None or values is None or values.shape != self.resting.shape:
            got = repr(command) if command is None or values is None else f"{values.size} numbers"
            raise ControlError(
                f"the controller returned {got} at t = {t:g} s; "
                f"it must return {len(self.resting)}, one for each actuated member"
            )
        if not np.isfinite(values).all():
            name = self.signals.members[self._members[int(np.isfinite(values).argmin())]]
            raise ControlError(
                f"the controller returned NaN or infinity for {name!r} at t = {t:g} s; "
                "it must return finite numbers"
            )
        return values


def _stiffness(
    plant: Model, p: np.ndarray, design: Model, driven: Sequence[str], conversion: str | None
) -> np.ndarray:
    """The K with which each driven member's force density becomes a rest length."""
    both = {}
    for whose, model, values in (("plant", plant, p), ("design", design, design.p0)):
        members = np.array(internals(model).equations.options.actuated)[_positions(driven, model)]
        both[whose] = internals(model).member_values("stiffness", values)[members]
    stiffness = both[conversion or "plant"]
    for k in np.flatnonzero(stiffness == 0).tolist():
        raise ControlError(f"{driven[k]!r} has no stiffness, so no rest length gives it a force")
    differing = np.flatnonzero(~np.isclose(both["plant"], both["design"], rtol=1e-9, atol=0))
    if conversion is None and len(differing):
        k = int(differing[0])
        warn(
            f"{driven[k]!r} has a stiffness of {both['plant'][k]:g} N/m in the plant and "
            f"{both['design'][k]:g} N/m in the design model. Force densities were turned into rest "
            "lengths with the plant's stiffness, which hides the difference from the controller; "
            "pass conversion='design' to expose it, or conversion='plant' to keep this"
        )
    return stiffness


def _positions(names: Sequence[str], model: Model) -> list[int]:
    index = {name: k for k, name in enumerate(model.input_names)}
    for name in names:
        if name not in index:
            raise ControlError(
                f"the controller drives a member that is not actuated: "
                f"{unknown('input', name, index)}"
            )
    return [index[name] for name in names]
