"""The arguments that all controllers share, checked and turned into matrices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from casatens.errors import ControlError, unknown
from casatens.linear.derivatives import Linearization
from casatens.linear.names import input_names
from casatens.mechanics import Model, internals
from casatens.names import as_names

from .riccati import Problem


def require_inputs(model: Model, name: str) -> None:
    """Refuse what cannot be controlled. `name` is the controller's."""
    if not isinstance(model, Model):
        raise ControlError(
            f"{name} is designed on a Model, not a {type(model).__name__}; build one with "
            "casatens.Model(structure, control='force_density')"
        )
    if not model.input_names:
        raise ControlError(
            f"{name} needs a model with inputs; build it with control='force_density', "
            "'rest_length' or 'winch_speed'"
        )


def design_plant(
    model: Model, name: str, x: ArrayLike | None, u: ArrayLike | None
) -> Linearization:
    """The linearization about an equilibrium; by default the shape as drawn, at rest."""
    require_inputs(model, name)
    plant = Linearization(model, x, u, at_rest=x is None)
    plant.require_rest(name)
    plant.pose.warn_at_rest_length()
    if not len(plant.space.projection):
        raise ControlError(f"{name} has nothing to control: no node can move; free some")
    return plant


def positive(label: str, value: Any, *, or_zero: bool = False) -> float:
    """Accept one finite number above 0."""
    if isinstance(value, np.ndarray) and value.shape == ():
        value = value.item()
    number = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
    if not (number and (value > 0 or (or_zero and value == 0))):
        least = "0 or more" if or_zero else "above 0"
        raise ControlError(f"{label} is {value!r}; it must be a finite number, {least}")
    return float(value)


def named_signals(model: Model, given: Any, label: str) -> dict[str, Any]:
    """Accept a dict whose keys are outputs of the model."""
    if not isinstance(given, Mapping) or not given:
        raise ControlError(f"{label} must name at least one signal, as in {{'n3_x': 1e3}}")
    for name in given:
        if name not in internals(model).signals.outputs:
            raise ControlError(
                unknown(f"signal in {label}", name, internals(model).signals.outputs)
            )
    return dict(given)


def one_each(given: Any, names: tuple[str, ...], label: str) -> list[Any]:
    """One value for each name, from one for all, a sequence or a dict."""
    if isinstance(given, Mapping):
        for name in given:
            if name not in names:
                raise ControlError(unknown(f"name in {label}", name, names))
        for name in names:
            if name not in given:
                raise ControlError(f"{label} has no value for {name!r}; give one for each name")
        return [given[name] for name in names]
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        if len(given) != len(names):
            raise ControlError(
                f"{label} has {len(given)} values; give one for all, or {len(names)}, one for each"
            )
        return list(given)
    return [given] * len(names)


def positive_each(given: Any, names: tuple[str, ...], label: str) -> np.ndarray:
    """A number above 0 for each name."""
    pairs = zip(names, one_each(given, names, label), strict=True)
    return np.array([positive(f"the {label} of {name!r}", value) for name, value in pairs])


def signal_weights(model: Model, weights: Any) -> tuple[tuple[str, ...], np.ndarray]:
    """The weighted signals and their weights."""
    weights = named_signals(model, weights, "weights")
    values = [positive(f"the weight of {k!r}", v, or_zero=True) for k, v in weights.items()]
    return tuple(weights), np.array(values)


def effort_weights(model: Model, effort: Any) -> np.ndarray:
    """The weight of each input."""
    return positive_each(effort, model.input_names, "effort")


def quadratic_problem(plant: Linearization, weights: Any, effort: Any) -> Problem:
    """The tangent model, at a cost of Σ weight * deviation² + Σ effort * (u - u0)²."""
    model = plant.model
    names, values = signal_weights(model, weights)
    a, b, c, d = plant.matrices(model.input_names, names)
    c, d = (np.sqrt(values)[:, None] * matrix for matrix in (c, d))
    return Problem(a, b, c.T @ c, np.diag(effort_weights(model, effort)) + d.T @ d, c.T @ d)


def signal_list(given: Any, valid: Iterable[str], label: str) -> tuple[str, ...]:
    """Accept some distinct names."""
    names, valid = as_names(given) if isinstance(given, Iterable) else [], dict.fromkeys(valid)
    if not names:
        raise ControlError(f"{label} must name at least one signal, not {given!r}")
    for name in names:
        if not isinstance(name, str) or name not in valid:
            raise ControlError(unknown(f"signal in {label}", name, valid))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ControlError(f"{label} names {twice!r} twice; name it once")
    return tuple(names)


def disturbance_sizes(model: Model, given: Any) -> dict[str, Any]:
    """Each disturbance and its size. By default there is a unit force on every free coordinate."""
    forces = internals(model).signals.coordinates("f")
    if given is None:
        given = [forces[k] for k in internals(model).equations.free]
    names = signal_list(given, input_names(model), "disturbances")
    return dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, 1.0)
