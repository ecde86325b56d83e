"""The path from a controller's command to the plant's input."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from casatens.errors import ControlError, unknown
from casatens.mechanics import Model, internals
from casatens.mechanics.assembly import Point
from casatens.mechanics.bounds import input_bounds
from casatens.mechanics.element import Expr

from .linear_law import saturate


class Wiring:
    """Clips a command, turns force densities into rest lengths for winches, and clips again.

    Parameters
    ----------
    plant, p : the simulated model and its parameters
    plant_bounds : bounds on the plant's inputs
    design : the model that the controller was designed on
    driven : the members that the command drives; the others keep their u0
    design_bounds : bounds on the design model's inputs
    """

    def __init__(
        self,
        plant: Model,
        p: np.ndarray,
        plant_bounds: Any,
        design: Model,
        driven: Sequence[str],
        design_bounds: Any = None,
    ) -> None:
        if plant.control == "force_density" and design.control == "rest_length":
            raise ControlError(
                "a rest-length controller cannot drive a force-density plant; "
                "build the plant with control='rest_length'"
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
            self.numbers["stiffness"] = self._stiffness(plant, p)
        scales = internals(plant).equations.scales
        typical = scales.node_mass * scales.frequency**2
        typical = typical if design.control == "force_density" else scales.length
        self.input_scale = float(np.abs(self.resting).max(initial=0)) or typical

    def apply(self, point: Point, command: Expr, numbers: dict[str, Expr]) -> Expr:
        """The plant's whole input."""
        u = type(point.q)(numbers["idle"])
        if self._slots:
            command = saturate(command, numbers["lower"], numbers["upper"])
            if self._winches:  # K (l - l0) = σ l
                length = self._equations.evaluate(point, "length")[0][self._members, :]
                command = length * (1 - command / numbers["stiffness"])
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

    def _stiffness(self, plant: Model, p: np.ndarray) -> np.ndarray:
        stiffness = internals(plant).member_values("stiffness", p)[self._members]
        for member in np.compress(stiffness == 0, self._members):
            name = self.signals.members[member]
            raise ControlError(f"{name!r} has no stiffness, so no rest length gives it a force")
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
