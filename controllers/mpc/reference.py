"""What MPC aims at over one horizon, from set points, functions of time or a trajectory."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from casatens.errors import ControlError, unknown
from casatens.mechanics import Model
from casatens.runtime.buffers import Kernel

from ..planning.trajectory import Trajectory
from .objective import Objective
from .stage import Stage


class Aim(NamedTuple):
    """What a solver aims at over one horizon.

    Attributes
    ----------
    signals, inputs : ndarray
        The references at each stage.
    slope : ndarray
        Of the terminal cost, at the objective's centre.
    forces : ndarray
        On the free coordinates, beside the loads.
    stiffness : dict
        The cost of each limit's excess, squared, at each sample.
    """

    signals: np.ndarray
    inputs: np.ndarray
    slope: np.ndarray
    forces: np.ndarray
    stiffness: dict[str, float]


class References:
    """Checks a reference, and evaluates it at the times of a horizon.

    Attributes
    ----------
    columns : dict
        The place of each weighted signal and each input among the targets.
    drawn : ndarray
        The targets that a reference leaves out.
    """

    def __init__(self, model: Model, objective: Objective, stage: Stage, horizon: int) -> None:
        self._model, self._objective = model, objective
        names = (*objective.names, *model.input_names)
        self.columns = {name: k for k, name in enumerate(names)}
        self.drawn = np.concatenate([objective.values, objective.passive])
        self._signals = Kernel(model.output(objective.names), horizon + 1)
        self._rates = Kernel(stage.rates)

    def check(self, reference: Any) -> dict[str, Any] | Trajectory:
        """The reference in the form that `fill` takes."""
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

    def fill(
        self,
        targets: np.ndarray,
        reference: dict[str, Any] | Trajectory,
        times: np.ndarray,
        forces: np.ndarray | None,
    ) -> np.ndarray | float:
        """Write the targets at the `times`, and give the state to end in, or NaN if unknown."""
        objective, count = self._objective, len(self._objective.names)
        if isinstance(reference, Trajectory):
            states, inputs = reference._states_at(times), reference._inputs_at(times)
            targets[:, :count] = self._signals(times[:, None], states, inputs, self._model.p0)[0]
            targets[:, count:] = inputs
        else:
            targets[:] = self.drawn
            for name, value in reference.items():
                column = self._column(name)
                try:
                    targets[:, column] = [*map(value, times.tolist())] if callable(value) else value
                except (TypeError, ValueError) as error:
                    raise ControlError(
                        f"the reference of {name!r} failed from t = {times[0]:g} s ({error}); "
                        "it must be one number at any time up to the horizon's end"
                    ) from error
            if reference and not np.isfinite(targets).all():
                raise FloatingPointError("the reference holds NaN or infinity")
        if forces is not None:
            targets[:, count:] += objective.carrying @ forces
        elif isinstance(reference, Trajectory):
            return states[-1]
        elif objective.at_rest and not reference:
            return objective.centre
        if objective.steering is not None:
            return np.nan
        changes = targets[-1] - self.drawn
        goal = objective.centre + objective.aiming[:, : len(changes)] @ changes
        if objective.at_rest and forces is None:
            return goal
        t, held = times[-1], (objective.passive, 0.0 if forces is None else forces, 0, 0)
        rate = self._rates(t, t, objective.centre, *held)[0][0]
        return goal + objective.aiming[:, len(changes) :] @ rate

    def _column(self, name: Any) -> int:
        if name not in self.columns:
            raise ControlError(
                f"{unknown('signal in the reference', name, self.columns)} "
                "Only inputs, and signals that have a weight, can have a reference."
            )
        return self.columns[name]
