"""H∞ output feedback."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from casatens.errors import ControlError
from casatens.linear.derivatives import Matrices
from casatens.mechanics import Model, internals
from casatens.runtime.interrupts import interruptible

from .base import LinearController, Plant, disturbance_sizes, signal_list, tangent_plant
from .design import design_plant, named_signals, one_each, positive
from .synthesis import synthesize


class HInfinity(LinearController):
    """The output feedback with the least worst-case gain from disturbances and noise to errors.

    The errors are ``sqrt(weight) * deviation`` and ``sqrt(effort) * (u - u0)``. Each measurement
    is its signal plus `noise` times a noise input.

    Any weight, effort, disturbance or noise may be a stable, proper transfer function W(s) of
    python-control. It multiplies its signal, so as a weight or an effort it stands for the number
    ``|W|²``. Those of effort and noise must not vanish at high frequency.

    Parameters
    ----------
    model : Model
        Built with `control`. Its drawn shape, which must be an equilibrium, is the one held.
    weights : dict
        Positions, velocities and tensions by name, each with a number or a transfer function.
    effort : float, transfer function, sequence or dict
        The weight of every input, or of each.
    disturbances : sequence of str or dict, optional
        The nodal forces or members that are disturbed, and as a dict the size of each, which is
        otherwise 1. By default the force on every free coordinate.
    measurements : sequence of str, optional
        The signals that the controller reads. By default the weighted ones.
    noise : float, transfer function, sequence or dict
        The size of the noise on every measurement, or on each, in its unit.
    bounds : (lower, upper) or dict, optional
        The inputs saturate there, as for `LQR`.

    Attributes
    ----------
    model : Model
    dt : None
        The controller is continuous.
    bounds : (ndarray, ndarray)
    gamma : float
        The H∞ norm of `closed_loop`, as measured. It is within 5 % of the least possible.
    system : control.StateSpace
        The controller, from the deviations of the measurements to those of the inputs.
    closed_loop : control.StateSpace
        From the disturbances and the noises, such as ``"n3_x_noise"``, to the errors, which have
        the names of their signals and members.

    Raises
    ------
    ControlError
        If the problem is ill-posed: an input is free or a measurement noiseless, the inputs cannot
        stabilize a mode or the measurements detect one, or the weights or the disturbances miss an
        undamped one.
    """

    @interruptible
    def __init__(
        self,
        model: Model,
        weights: Mapping[str, Any],
        effort: Any = 1.0,
        disturbances: Iterable[str] | Mapping[str, Any] | None = None,
        measurements: Iterable[str] | None = None,
        noise: Any = 1e-3,
        *,
        bounds: Any = None,
    ) -> None:
        point = design_plant(model, "HInfinity")
        weights, members = named_signals(model, weights, "weights"), model.input_names
        sizes = disturbance_sizes(point, disturbances)
        measured = weights if measurements is None else measurements
        sensors = signal_list(measured, internals(model).signals.outputs, "measurements")
        errors = _filters("weight", weights, tuple(weights), power=0.5)
        errors += _filters("effort", effort, members, power=0.5, biproper=True)
        sources = _filters("disturbance", sizes, tuple(sizes), power=1)
        sources += _filters("noise", noise, sensors, power=1, biproper=True)
        plant = _weighted(
            tangent_plant(point, list(sizes), list(weights), sensors), sources, errors
        )
        core, self.gamma = synthesize(plant)
        inputs = [*sizes, *(f"{name}_noise" for name in sensors)]
        loop = core.closed_loop(plant), inputs, [*weights, *members]
        super().__init__(point, core.law(point, sensors, plant.D22, None), loop, bounds)


def _filters(
    label: str, given: Any, names: tuple[str, ...], *, power: float, biproper: bool = False
) -> list[Matrices]:
    """A system for each name. A number is raised to `power`."""
    import control

    filters = []
    for name, value in zip(names, one_each(given, names, label), strict=True):
        what = f"the {label} of {name!r}"
        if isinstance(value, control.StateSpace | control.TransferFunction):
            filters.append(_dynamic(what, value, biproper))
        else:
            gain = positive(what, value, or_zero=not biproper) ** power
            filters.append(
                (np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[gain]]))
            )
    return filters


def _dynamic(what: str, system: Any, biproper: bool) -> Matrices:
    import control

    if not system.issiso() or system.isdtime(strict=True):
        raise ControlError(f"{what} must be continuous, with one input and one output")
    try:
        a, b, c, d = (np.asarray(matrix, dtype=float) for matrix in control.ssdata(system))
    except ValueError as error:
        raise ControlError(
            f"{what} grows without end at high frequency; add a fast pole"
        ) from error
    if not all(np.isfinite(matrix).all() for matrix in (a, b, c, d)):
        raise ControlError(f"{what} holds NaN or infinity; give finite numbers")
    for pole in np.linalg.eigvals(a):
        if pole.real >= 0:
            raise ControlError(
                f"{what} has a pole at {pole:.4g}, which no controller can stabilize; "
                "move it a little to the left, as 1 / (s + 0.001) for 1 / s"
            )
    if biproper and not d.any():
        raise ControlError(
            f"the H∞ problem is ill-posed: {what} vanishes at high frequency, where the gain "
            "would have no limit; add a constant to it"
        )
    return a, b, c, d


def _weighted(plant: Plant, sources: Sequence[Matrices], errors: Sequence[Matrices]) -> Plant:
    """Add noise to each measurement, and put the filters before w and after z."""
    (sensors, inputs), states = plant.D22.shape, len(plant.A)
    b = np.hstack([plant.B1, np.zeros((states, sensors)), plant.B2])
    d = np.block(
        [
            [plant.D11, np.zeros((len(plant.C1), sensors)), plant.D12],
            [plant.D21, np.eye(sensors), plant.D22],
        ]
    )
    system = plant.A, b, np.vstack([plant.C1, plant.C2]), d
    system = _series(_series(_beside(sources, inputs), system), _beside(errors, sensors))
    return Plant.of(system, inputs, sensors)


def _beside(filters: Sequence[Matrices], through: int) -> Matrices:
    """The filters side by side, and then some signals that pass unchanged."""
    wire = np.zeros((0, 0)), np.zeros((0, through)), np.zeros((through, 0)), np.eye(through)
    a, b, c, d = (linalg.block_diag(*parts) for parts in zip(*filters, wire, strict=True))
    return a, b, c, d


def _series(first: Matrices, second: Matrices) -> Matrices:
    (a1, b1, c1, d1), (a2, b2, c2, d2) = first, second
    a = np.block([[a1, np.zeros((len(a1), len(a2)))], [b2 @ c1, a2]])
    return a, np.vstack([b1, b2 @ d1]), np.hstack([d2 @ c1, c2]), d2 @ d1
