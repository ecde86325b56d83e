"""The measurements that a fit is to explain, and how much each counts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import ModelError, unknown
from ..mechanics import Model, internals
from ..names import KINDS

_FINEST = 1e-7  # no sensor is taken to be better than this part of its signal's range


@dataclass(frozen=True, eq=False)
class Measurements:
    """Signals over time.

    Attributes
    ----------
    names : list of str
    units : (signals,) ndarray of str
    values : (T, signals) ndarray
        NaN where there is no measurement.
    noise : (signals,) ndarray or None
        The standard deviation of each signal, if it is known.
    """

    names: list[str]
    units: np.ndarray
    values: np.ndarray
    noise: np.ndarray | None

    @property
    def is_mixed(self) -> bool:
        """Whether signals of several units have to be weighed without knowing their noise."""
        return self.noise is None and len(set(self.units)) > 1

    def weights(self, predicted: np.ndarray | None = None) -> np.ndarray:
        """The factor of each signal that gives it the noise of the first.

        Where the noise is unknown, signals of one unit are taken to share one: the misfit of the
        `predicted` values, or before there are any, a fixed part of the signals' range.
        """
        if self.noise is not None:
            return self.noise[0] / self.noise
        measured = np.ma.masked_invalid(self.values)
        sizes = self._by_unit(measured - measured.mean(axis=0))
        sizes = np.maximum(sizes, 1e-3 * self._by_unit(measured))
        if predicted is not None:
            sizes = np.maximum(self._by_unit(measured - predicted), _FINEST * sizes)
        sizes[sizes == 0] = 1
        return sizes[0] / sizes

    def _by_unit(self, values: np.ma.MaskedArray) -> np.ndarray:
        """For each signal, the root mean square of the values of all signals with its unit."""
        groups = {unit: values[:, self.units == unit].compressed() for unit in set(self.units)}
        squares = {unit: own @ own / max(len(own), 1) for unit, own in groups.items()}
        return np.sqrt([squares[unit] for unit in self.units])


def read_measurements(model: Model, count: int, data: Any, noise: Any) -> Measurements:
    """Check `count` samples of all positions or of named signals. Fixed ones are left out."""
    signals, nodes = internals(model).signals, model.structure.nodes
    shape, names = (count, len(nodes), 3), signals.coordinates()
    fixed = set(np.array(names)[nodes.fixed.ravel()])
    if isinstance(data, Mapping):
        names = list(data)
        for name in names:
            if name not in signals.outputs:
                raise ModelError(unknown("measured signal", name, signals.outputs))
    try:
        if isinstance(data, Mapping):
            columns = [np.asarray(data[name], dtype=float).reshape(count) for name in names]
            values = np.reshape(columns, (-1, count)).T
        elif np.shape(data) != shape:
            raise ValueError(f"their shape is {np.shape(data)}")
        else:
            values = np.asarray(data, dtype=float).reshape(count, -1)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"positions must have shape {shape}, or be a dict of {count} values for each "
            f"signal: {error}"
        ) from error
    if np.isinf(values).any():
        raise ModelError("positions holds infinity; mark a missing value with NaN")
    kept = [k for k, name in enumerate(names) if name not in fixed]
    used = [names[k] for k in kept]
    units = np.array([KINDS[signals.outputs.locate(name)[0]].unit for name in used], dtype=str)
    return Measurements(used, units, values[:, kept], _noise(noise, names, used, units))


def _noise(noise: Any, names: list[str], used: list[str], units: np.ndarray) -> np.ndarray | None:
    if noise is None:
        return None
    if not isinstance(noise, Mapping):
        if len(set(units)) > 1:
            raise ModelError(
                f"noise is one number, but the data are in {' and '.join(dict.fromkeys(units))}; "
                "give a dict with the standard deviation of each signal"
            )
        return np.full(len(used), _deviation("noise", noise))
    for name in noise:
        if name not in names:
            raise ModelError(unknown("signal in noise", name, names))
    return np.array([_deviation(f"the noise of {name!r}", noise.get(name)) for name in used])


def _deviation(label: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise ModelError(
            f"{label} is {value!r}; give a standard deviation above 0, in the signal's unit"
        )
    return float(value)
