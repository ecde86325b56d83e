"""`identify`: fit a model's parameters to measured motion."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ..errors import ModelError, warn
from ..mechanics import Model, internals
from ..mechanics.arrays import as_array
from ..runtime.interrupts import interruptible
from .measurements import Measurements, read_measurements
from .predictor import Predictor
from .rollout import checked_times

_FIRST_WINDOW = 2 * np.pi  # in rad of the fastest mode
# In the early windows, changing a parameter by its own size costs as much as missing one more
# measurement by the typical error.
_CAUTION = 1.0
_INVISIBLE = 1e-6  # an effect this far below the largest is the integrator's error
_MOST_EVALUATIONS = 60
_BIAS = 0.2  # the most standard errors by which the integrator's error may move a parameter
_REWEIGHINGS = 2  # of signals in several units, by the misfit that each unit is left with


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Parameters fitted to measurements. ``print(fit)`` gives a table.

    Attributes
    ----------
    values, errors : dict
        Each parameter's value and standard error in SI units, by name. The error is infinite if
        the data do not depend on the parameter, or only on a combination of it with others.
    undetermined : tuple of str
        The parameters whose standard error exceeds their size.
    covariance : (parameters, parameters) ndarray
        Of the values, in the order of `Model.parameter_names`.
    noise : float
        The standard deviation of a measurement that the misfit implies: in m for positions, and
        for named signals, that of the first.
    x0 : (states,) ndarray
        The starting state, as given or fitted.
    positions : (T, nodes, 3) ndarray
        The fitted motion in m.
    signals : dict
        The fitted values of each measured signal, (T,).
    unit : str
        That of `noise`.
    """

    values: dict[str, float]
    errors: dict[str, float]
    undetermined: tuple[str, ...]
    covariance: np.ndarray
    noise: float
    x0: np.ndarray
    positions: np.ndarray
    signals: dict[str, np.ndarray] = field(default_factory=dict)
    unit: str = "m"

    def __repr__(self) -> str:
        width = max(map(len, self.values))
        lines = [
            f"{name:{width}}  {value:.6g} ± {self.errors[name]:.2g}"
            + ("  (undetermined)" if name in self.undetermined else "")
            for name, value in self.values.items()
        ]
        return "\n".join([*lines, f"misfit {self.noise:.3g} {self.unit}"])


@interruptible
def identify(
    model: Model,
    times: ArrayLike,
    positions: ArrayLike | Mapping[str, ArrayLike],
    *,
    x0: ArrayLike | None = None,
    fit_start: bool = False,
    inputs: ArrayLike | None = None,
    guess: Mapping[str, float] | ArrayLike | None = None,
    noise: float | Mapping[str, float] | None = None,
    max_step: float | None = None,
) -> Fit:
    """Fit a model's parameters to measured signals, by least squares on its motion.

    The fit starts on the first moments and takes in ever more of the record, so that a guess with
    the wrong frequencies does not lock onto the wrong oscillation. Standard errors assume
    independent noise, and that the model is otherwise right.

    Parameters
    ----------
    model : Model
        Its `parameters` are fitted, such as a stiffness, a mass or the ground's friction.
    times : (T,) array_like
        Increasing times of the measurements in s.
    positions : (T, nodes, 3) array_like or dict
        All positions in m, or any signals of `Model.output` by name, as in
        ``{"n3_x": values, "s2_length": values, "n3_az": values}``. NaN marks a missing value.
    x0 : array_like, optional
        The state at the first time, by default `model.x0`.
    fit_start : bool
        Whether to fit the starting state too, from `x0` as a guess. Do, unless it is known exactly.
    inputs : (T, inputs) array_like, optional
        The inputs applied, each row held until the next time, as in `Result.inputs`. The last row
        may be left out. By default they are `model.u0`.
    guess : dict or array_like, optional
        Where the search starts, by default the values in the structure.
    noise : float or dict, optional
        The standard deviation of all measurements or of each signal, if known. A fit far worse than
        that gives a warning. Without it, signals of one unit are taken to be equally noisy, and
        each unit's noise is estimated from its misfit.
    max_step : float, optional
        The longest step in s. By default the steps start as long as is stable, and are halved until
        that no longer changes the fit, or they are as short as those of `rollout`.

    Returns
    -------
    Fit

    Warns
    -----
    CasatensWarning
        If the data cannot determine a parameter, or the fit has not converged or is poor.
    """
    times = checked_times(model, times, "identify")
    names = model.parameter_names
    if not names:
        raise ModelError(
            "the model has no parameters to fit; name them, as in "
            "Model(structure, parameters=['s2.stiffness', 's2.damping'])"
        )
    data = read_measurements(model, len(times), positions, noise)
    held = _inputs(model, len(times), inputs)
    predictor = Predictor(model, times, data.names, x0, held, guess, fit_start, max_step)
    measured, unknowns = data.values, predictor.guess
    # A first value that nothing fitted can change would only add its noise to the misfit.
    measured[0, ~predictor.sensitivities(unknowns, 1)[0].any(axis=1)] = np.nan
    count = np.isfinite(measured).sum()
    if count <= len(unknowns):
        raise ModelError(
            f"{count} measured values cannot determine {len(unknowns)} unknowns; measure more of "
            "what moves, or fit fewer"
        )
    weights = data.weights()
    for samples in _windows(times, measured, len(unknowns), _FIRST_WINDOW / predictor.rate):
        unknowns = _fit(predictor, measured[:samples], weights, unknowns, _CAUTION).x
    # In the last fits the pull is just enough to keep what the data cannot see where it is.
    solution = _fit(predictor, measured, weights, unknowns, _INVISIBLE)
    if predictor.adapt(solution.x):
        solution = _fit(predictor, measured, weights, solution.x, _INVISIBLE)
    while True:
        for _ in range(_REWEIGHINGS * data.is_mixed):
            weights = data.weights(predictor.signals(solution.x, len(times)))
            solution = _fit(predictor, measured, weights, solution.x, _INVISIBLE)
        if not _refined(predictor, measured, weights, solution.x):
            break
        solution = _fit(predictor, measured, weights, solution.x, _INVISIBLE)

    known = None if data.noise is None else float(data.noise[0])
    fit = _summarize(predictor, times, data, weights, solution.x, known)
    _warn(fit, solution.status > 0, known, count)
    return fit


def _inputs(model: Model, count: int, inputs: Any) -> np.ndarray:
    """One row for each time."""
    if inputs is None:
        return np.tile(model.u0, (count, 1))
    rows = count - 1 if hasattr(inputs, "__len__") and len(inputs) == count - 1 else count
    return as_array("inputs", inputs, (rows, len(model.u0)))[np.arange(count).clip(max=rows - 1)]


def _windows(times: np.ndarray, measured: np.ndarray, unknowns: int, first: float) -> list[int]:
    """Sample counts whose spans double, up to but without the whole record."""
    enough = np.searchsorted(np.isfinite(measured).sum(axis=1).cumsum(), 2 * unknowns) + 1
    duration = times[-1] - times[0]
    spans = duration / 2.0 ** np.arange(1, np.log2(duration / first))
    counts = np.unique(np.searchsorted(times, times[0] + spans, side="right"))
    return [int(count) for count in counts if max(enough, 2) <= count < len(times)]


def _fit(
    predictor: Predictor,
    measured: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
    caution: float,
) -> Any:
    """Least squares on these first samples, with a pull back towards `start`."""
    predictor.adapt(start)
    seen = np.isfinite(measured)

    def misfit(unknowns: np.ndarray) -> np.ndarray:
        return (weights * (predictor.signals(unknowns, len(measured)) - measured))[seen]

    with np.errstate(all="ignore"):
        size = np.sqrt(np.mean(misfit(start) ** 2))
    if not np.isfinite(size):
        raise ModelError(
            "the model's motion is not finite with the guessed parameters; check the guess, x0 and "
            "the inputs, or give a shorter max_step"
        )
    unit = max(size, 1e-12 * internals(predictor.model).equations.scales.length)

    def residuals(unknowns: np.ndarray) -> np.ndarray:
        return np.r_[misfit(unknowns) / unit, caution * (unknowns - start)]

    def jacobian(unknowns: np.ndarray) -> np.ndarray:
        rows = (weights[:, None] * predictor.sensitivities(unknowns, len(measured)))[seen] / unit
        return np.vstack([rows, caution * np.eye(len(start))])

    tolerance = 1e-3 * caution
    options = {"ftol": tolerance, "xtol": tolerance, "max_nfev": _MOST_EVALUATIONS}
    with np.errstate(all="ignore"):
        return least_squares(residuals, start, jacobian, predictor.bounds, **options)


def _refined(
    predictor: Predictor, measured: np.ndarray, weights: np.ndarray, unknowns: np.ndarray
) -> bool:
    """Halve the steps, and tell whether that matters beside the misfit."""
    seen, coarse = np.isfinite(measured), predictor.signals(unknowns, len(measured))
    if not predictor.refine():
        return False
    change = (weights * (predictor.signals(unknowns, len(measured)) - coarse))[seen]
    misfit = (weights * (coarse - measured))[seen]
    return bool(np.linalg.norm(change) > _BIAS * np.sqrt(np.mean(misfit**2)))


def _summarize(
    predictor: Predictor,
    times: np.ndarray,
    data: Measurements,
    weights: np.ndarray,
    unknowns: np.ndarray,
    noise: float | None,
) -> Fit:
    model, measured, seen = predictor.model, data.values, np.isfinite(data.values)
    names, count = model.parameter_names, len(model.parameter_names)
    fitted = predictor.signals(unknowns, len(measured))
    # Each column is the effect of changing an unknown by its own size.
    sizes = np.r_[np.maximum(np.abs(unknowns[:count]), 1), np.ones(len(unknowns) - count)]
    jacobian = (weights[:, None] * predictor.sensitivities(unknowns, len(measured)))[seen] * sizes
    _, effects, directions = np.linalg.svd(jacobian, full_matrices=False)
    largest = max(internals(model).equations.scales.length, np.abs(weights * fitted).max())
    rounding = 1e-11 * largest * np.sqrt(seen.sum())
    norms = np.linalg.norm(jacobian, axis=0)
    # A direction is hidden if the effects of its parameters cancel, or if they have none.
    visible = effects > np.maximum(_INVISIBLE * np.abs(directions) @ norms, rounding)
    misfit = np.linalg.norm((weights * (fitted - measured))[seen]) / np.sqrt(
        seen.sum() - visible.sum()
    )

    units = sizes[:count] * predictor.units
    root = (noise or misfit) * directions[visible, :count] / effects[visible, None] * units
    covariance = root.T @ root
    hidden = np.linalg.norm(directions[~visible, :count], axis=0) > 1e-3
    covariance[hidden, hidden] = np.inf
    errors = np.sqrt(np.diag(covariance))
    x0, values = predictor.unpack(unknowns)
    return Fit(
        values=dict(zip(names, values.tolist(), strict=True)),
        errors=dict(zip(names, errors.tolist(), strict=True)),
        undetermined=tuple(names[k] for k in np.flatnonzero(errors > units)),
        covariance=covariance,
        noise=float(misfit),
        x0=x0,
        positions=np.array(list(map(model.positions, predictor.states(unknowns), times))),
        signals=dict(zip(data.names, fitted.T, strict=True)),
        unit=str(data.units[0]),
    )


def _warn(fit: Fit, converged: bool, noise: float | None, count: int) -> None:
    messages = []
    if fit.undetermined:
        messages.append(
            f"the data cannot determine {', '.join(map(repr, fit.undetermined))}; measure a motion "
            "that depends on each in its own way, or leave some out of the model's parameters"
        )
    if not converged:
        messages.append("the fit has not converged; call again with guess=fit.values")
    if noise and fit.noise > noise * (1.2 + 3 / np.sqrt(count)):
        messages.append(
            f"the fit misses the data by {fit.noise:.3g} {fit.unit}, well above the noise, so its "
            "errors mean little; check the model, improve the guess, or use fit_start=True"
        )
    for message in messages:
        warn(message)
