"""Check the arguments of an environment, and choose those that were left out."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import ModelError
from ..mechanics import Model, internals
from ..mechanics.bounds import input_bounds, parse_bounds
from ..mechanics.scales import member_column, member_lengths
from ..structure import Structure

Draw = Callable[[np.random.Generator], float]

_LEAST_STRAIN = 0.01  # the reach of an action on a member that has no prestress


def as_model(model: Any, varied: list[str]) -> Model:
    """The model as given, or that of a structure with a winch on every string."""
    if isinstance(model, Structure):
        return Model(model, control="rest_length", parameters=varied)
    if not isinstance(model, Model):
        raise ModelError(
            f"an environment is built from a Structure or a Model, not a {type(model).__name__}; "
            "get one from casatens.load"
        )
    if not model.input_names:
        raise ModelError("the model has no inputs to act on; build it with control='rest_length'")
    internals(model).parameter_values(dict.fromkeys(varied, 1.0))
    return model


def function(name: str, value: Any, *arguments: str) -> Any:
    """Refuse what cannot be called with these arguments."""
    with suppress(TypeError):
        with suppress(ValueError):  # some built-in functions have no signature to check
            inspect.signature(value).bind(*arguments)
        return value
    raise ModelError(f"{name} is {value!r}; give a function of ({', '.join(arguments)})")


def draws(randomize: Any) -> dict[str, Draw]:
    """For each parameter, the function that draws its value."""
    if not isinstance(randomize, Mapping | None):
        raise ModelError(f"randomize is {randomize!r}; give a dict such as {{'b1.mass': (1, 2)}}")
    return {name: _draw(name, how) for name, how in (randomize or {}).items()}


def _draw(name: str, how: Any) -> Draw:
    if callable(how):
        return function(f"randomize[{name!r}]", how, "rng")
    with suppress(TypeError, ValueError):
        low, high = map(float, how)
        if -np.inf < low <= high < np.inf:
            return lambda rng: rng.uniform(low, high)
    raise ModelError(f"randomize[{name!r}] is {how!r}; give (low, high), or a function of (rng)")


def action_range(model: Model, bounds: Any) -> tuple[np.ndarray, np.ndarray]:
    """The inputs that the actions -1 and 1 stand for. Bounds that are not given are chosen."""
    given = np.array(parse_bounds(model.input_names, bounds))
    return input_bounds(model, np.where(np.isinf(given), _usual_range(model), given))


def _usual_range(model: Model) -> np.ndarray:
    """From no force to twice the force as drawn; or the speeds of the winches."""
    structure, members = model.structure, list(internals(model).equations.options.actuated)
    length, rest = member_lengths(structure), member_column(structure, "rest_length")
    stretch = abs(length - rest)
    stretch = np.where(stretch > 1e-9 * length, stretch, _LEAST_STRAIN * length)
    if model.control == "winch_speed":
        speed = np.append(np.full(len(structure.bars), np.inf), structure.strings.max_speed)
        reach = np.where(np.isfinite(speed), speed, stretch)  # its stretch in a second
    elif model.control == "force_density":
        reach = member_column(structure, "stiffness") * stretch / length
    else:
        reach = np.minimum(stretch, rest / 2)
    return model.u0 + [[-1], [1]] * reach[members]
