"""What MPC aims at over one horizon, from set points, functions of time or a trajectory."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from casatens.errors import ControlError, unknown
from casatens.mechanics import Model
from casatens.runtime.buffers import Kernel
from casatens.structure import Load

from ..planning.trajectory import Trajectory
from .objective import Objective


class Aim(NamedTuple):
    """The references of the signals and inputs at each stage, and the terminal cost's slope."""

    signals: np.ndarray
    inputs: np.ndarray
    slope: np.ndarray


class References:
    """Checks a reference, and evaluates it at the times of a horizon."""

    def __init__(self, model: Model, objective: Objective, horizon: int) -> None:
        self._model, self._objective = model, objective
        names = (*objective.names, *model.input_names)
        self._columns = {name: k for k, name in enumerate(names)}
        self._drawn = np.concatenate([objective.values, objective.passive])
        self._table = np.tile(self._drawn, (horizon + 1, 1))
        self._signals = Kernel(model.output(objective.names), horizon)
        self._rate = Kernel(model.ode)
        loads = model.structure.loads
        self._steady = all(isinstance(load, Load) and load.signal is None for load in loads)
        self._steady_slope = self._slope_from_loads(0.0)

    def check(self, reference: Any) -> dict[str, Any] | Trajectory:
        """The reference in the form that `aim` takes."""
        if isinstance(reference, Trajectory):
            own, other = self._model, reference.model
            keys = "state_names", "input_names", "control"
            if any(getattr(own, key) != getattr(other, key) for key in keys):
                raise ControlError(
                    "the trajectory has other states or inputs than this controller; "
                    "plan it on the controller's model"
                )
            return reference
        if reference is not None and not isinstance(reference, Mapping):
            raise ControlError(
                f"the reference is a {type(reference).__name__}; give a Trajectory, or a dict "
                "such as {'n3_x': 3.4, 'n3_z': lambda t: 3.5 + 0.1 * t}"
            )
        reference = dict(reference or {})
        for name, value in reference.items():
            self._column(name)
            if not (callable(value) or (isinstance(value, Real) and np.isfinite(float(value)))):
                raise ControlError(
                    f"the reference of {name!r} is {value!r}; "
                    "give a finite number or a function of t"
                )
        return reference

    def aim(self, reference: dict[str, Any] | Trajectory, times: np.ndarray) -> Aim:
        """`times` are those of the stages and of the horizon's end."""
        objective, count = self._objective, len(self._objective.names)
        if isinstance(reference, Trajectory):
            states, inputs = reference._states_at(times), reference._inputs_at(times[:-1])
            (signals,) = self._signals(times[:-1, None], states[:-1], inputs, self._model.p0)
            return Aim(signals, inputs, objective.P @ (objective.centre - states[-1]))
        table = self._table
        table[:] = self._drawn
        slope = self._steady_slope if self._steady else self._slope_from_loads(times[-1])
        if reference:
            for name, value in reference.items():
                column = self._column(name)
                try:
                    table[:, column] = [*map(value, times.tolist())] if callable(value) else value
                except (TypeError, ValueError) as error:
                    raise ControlError(
                        f"the reference of {name!r} failed from t = {times[0]:g} s ({error}); "
                        "it must be one number at any time up to the horizon's end"
                    ) from error
            if not np.isfinite(table).all():
                raise FloatingPointError("the reference holds NaN or infinity")
            slope = slope + objective.slopes[:, : table.shape[1]] @ (table[-1] - self._drawn)
        return Aim(table[:-1, :count], table[:-1, count:], slope)

    def _slope_from_loads(self, t: float) -> np.ndarray:
        """Beyond the horizon the loads are taken to stay as they are at its end."""
        objective = self._objective
        (rate,) = self._rate(t, objective.centre, objective.passive, self._model.p0)
        return objective.slopes[:, len(self._drawn) :] @ rate[0]

    def _column(self, name: Any) -> int:
        if name not in self._columns:
            raise ControlError(
                f"{unknown('signal in the reference', name, self._columns)} "
                "Only inputs, and signals that have a weight, can have a reference."
            )
        return self._columns[name]
