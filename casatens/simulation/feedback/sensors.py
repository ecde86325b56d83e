"""What a controller reads of the plant: named signals, and the noise on them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from casatens.errors import ControlError, ModelError, unknown
from casatens.mechanics import Model, internals
from casatens.names import by_label

from .linear_law import Datum


class Gauge:
    """Evaluates named signals of a model in microseconds. Not for sharing between threads."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self.function = function = internals(model).keep(("output", *names), model.output, names)
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self._values = np.zeros(len(names))
        for k, argument in enumerate(self._arguments):
            self._buffer.set_arg(k, argument.data)
        self._buffer.set_res(0, self._values.data)

    def __call__(self, t: float, x: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
        for argument, value in zip(self._arguments, (t, x, u, p), strict=True):
            argument[:] = value
        self._evaluate()
        return self._values.copy()


class Sensors:
    """The signals that one run's controller reads.

    Attributes
    ----------
    names : tuple of str
    noisy : bool
        Whether any of them has noise.
    """

    def __init__(
        self,
        plant: Model,
        p: np.ndarray,
        names: Sequence[str],
        noise: Any,
        seed: Any,
        datums: Sequence[Datum] = (),
    ) -> None:
        self.names, self._plant, self._p = tuple(names), plant, p
        self._datums, self._whole_state = datums, self.names == plant.state_names and not datums
        known = internals(plant).signals.outputs
        for name in () if self._whole_state else self.names:
            if name not in known:
                raise ControlError(
                    "the plant lacks a signal that the controller measures: "
                    + unknown("signal", name, known)
                )
        self._sizes = _noise_sizes(noise, self.names)
        self.noisy = bool(self._sizes.any())
        self._random = generator(seed) if self.noisy or seed is not None else None
        self._gauge: Gauge | None = None

    def exact(self, t: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The signals, free of noise, while the plant's input is u."""
        if self._whole_state:
            return x.copy()
        y, count = self._built()(t, x, u, self._p), len(self.names)
        for k, (place, _, drawn) in enumerate(self._datums, count):
            y[place] -= y[k] - drawn
        return y[:count]

    def noise(self) -> np.ndarray:
        """The errors of one new reading."""
        if self._random is None or not self.noisy:
            return self._sizes
        return self._sizes * self._random.standard_normal(len(self.names))

    def refuse_algebraic_loop(self, direct: np.ndarray) -> None:
        """Refuse continuous feedback that passes on at once a signal that u changes at once.

        `direct` marks the signals that are passed on at once.
        """
        locate = internals(self._plant).signals.outputs.locate
        if self._whole_state or all(locate(n)[0] in ("position", "velocity") for n in self.names):
            return
        instant = self._built().function.which_depends("u", ["y"], 1, True)[: len(self.names)]
        for k in np.flatnonzero(direct & instant):
            raise ControlError(
                f"the controller feeds {self.names[k]!r} straight through, and the inputs change "
                "that signal at once: an algebraic loop; filter the signal or sample the controller"
            )

    def _built(self) -> Gauge:
        if self._gauge is None:
            self._gauge = Gauge(self._plant, [*self.names, *(d.signal for d in self._datums)])
        return self._gauge


def generator(seed: Any) -> np.random.Generator:
    """The random numbers of a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"seed is {seed!r}; give a whole number from 0, or NumPy's SeedSequence or Generator"
        ) from error


def _noise_sizes(noise: Any, names: tuple[str, ...]) -> np.ndarray:
    """The standard deviation for each signal, from one for all, one for each, or some by name."""
    if isinstance(noise, Mapping):
        given = {by_label(name, names): size for name, size in noise.items()}
        for name in given.keys() - set(names):
            raise ControlError(
                "noise acts on what the controller reads, which is its measurements or else the "
                f"states: {unknown('signal', name, names)}"
            )
        noise = [given.get(name, 0.0) for name in names]
    try:
        sizes = np.broadcast_to(np.asarray(0 if noise is None else noise, float), len(names))
    except (TypeError, ValueError) as error:
        raise ControlError(
            f"noise does not fit the {len(names)} signals that the controller reads; give one "
            "standard deviation for all, one for each, or {signal: standard deviation}"
        ) from error
    for k in np.flatnonzero(~(np.isfinite(sizes) & (sizes >= 0))):
        raise ControlError(
            f"the noise on {names[k]!r} is {sizes[k]:g}; give a standard deviation of 0 or more"
        )
    return sizes
