"""What the rest of the package may use of a `Model` beyond its public interface."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, unknown
from .arrays import as_array
from .assembly import Point
from .element import Expr
from .equations import Equations
from .scales import member_column, member_lengths
from .signals import Signals
from .start import anchor_function

_DIVISORS = (".response_time", ".max_speed", ".shear_damping")

_Kept = TypeVar("_Kept")


class Internals:
    """The equations behind a model. Get them from `internals(model)`; they are not public.

    Attributes
    ----------
    equations : Equations
        The equations of motion, and the scales of the structure.
    signals : Signals
        Looks up and expresses named signals.
    cache : dict
        What `keep` has made, by key.
    parameter_names : tuple of str
    """

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.signals = Signals(equations)
        self.cache: dict[Hashable, Any] = {}
        self.parameter_names = tuple(".".join(pair) for pair in equations.options.parameters)

    def keep(self, key: Hashable, make: Callable[..., _Kept], *given: Any) -> _Kept:
        """`make(*given)`, made once for each key. It suits what depends on the model alone."""
        if key not in self.cache:
            self.cache[key] = make(*given)
        found: _Kept = self.cache[key]
        return found

    @cached_property
    def symbols(self) -> dict[str, Expr]:
        """The symbols t, x, u and p of the model's DAE, in that order."""
        equations = self.equations
        sizes = {
            "t": 1,
            "x": 2 * equations.size + equations.states,
            "u": len(equations.options.actuated),
            "p": len(self.parameter_names),
        }
        return {name: equations.sym.sym(name, size) for name, size in sizes.items()}

    @cached_property
    def point(self) -> Point:
        """The point that `symbols` describe, in the mode that they imply."""
        t, x, u, p = self.symbols.values()
        return self.equations.point(t, x, u, self.equations.data(p))

    @cached_property
    def anchors(self) -> ca.Function:
        """t -> the positions, velocities and accelerations of the fixed coordinates."""
        return anchor_function(self.equations)

    def parameter_values(self, values: Mapping[str, float] | ArrayLike | None) -> np.ndarray:
        """A checked p, from all its entries or from some of them by name."""
        names, p0 = self.parameter_names, self.equations.p0
        if isinstance(values, Mapping):
            for name in values.keys() - set(names):
                advice = "Name it in Model(parameters=...) to vary it."
                raise ModelError(f"{unknown('parameter', name, names)} {advice}")
            values = [values.get(name, default) for name, default in zip(names, p0, strict=True)]
        p = p0 if values is None else as_array("parameters", values, p0.shape)
        for name, value in zip(names, p, strict=True):
            if value < 0 and not name.endswith(".poisson_ratio"):
                raise ModelError(f"parameter {name!r} is {value:g}; it cannot be negative")
            if value == 0 and name.endswith(_DIVISORS):
                raise ModelError(f"parameter {name!r} is 0; it must be positive")
        return p

    def starting_states(self, p: np.ndarray) -> np.ndarray:
        """w at the start. A winch whose rest length is a parameter starts at that length."""
        w, names = self.equations.w0.copy(), self.equations.assembly.state_names
        for (part, key), value in zip(self.equations.options.parameters, p, strict=True):
            if f"{part}_{key}" in names:
                w[names.index(f"{part}_{key}")] = value
        return w

    def member_values(self, key: str, p: np.ndarray) -> np.ndarray:
        """One property of the bars and then the strings, with the parameters at p."""
        values = member_column(self.equations.structure, key)
        for (part, name), value in zip(self.equations.options.parameters, p, strict=True):
            if name == key and part in self.signals.members:
                values[self.signals.members.index(part)] = value
        return values

    def passive_inputs(self, p: np.ndarray) -> np.ndarray:
        """The inputs that give each actuated member its spring's force, as drawn."""
        options, structure = self.equations.options, self.equations.structure
        inputs = self.member_values("rest_length", p)
        if options.control == "winch_speed":
            return np.zeros(len(options.actuated))
        if options.control == "force_density":
            inputs = self.member_values("stiffness", p) * (1 - inputs / member_lengths(structure))
            strings = inputs[len(structure.bars) :]
            strings[structure.strings.tension_only & (strings < 0)] = 0
        return inputs[list(options.actuated)]
