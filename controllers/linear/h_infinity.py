"""H∞ output feedback."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from casatens.errors import ControlError
from casatens.linear.derivatives import Matrices
from casatens.linear.scaling import balanced, bilinear, tustin
from casatens.linear.spectrum import Spectrum
from casatens.mechanics import Model, internals
from casatens.runtime.interrupts import interruptible

from .base import LinearController
from .design import design_plant, disturbance_sizes, named_signals, one_each, positive, signal_list
from .neutral import Drift, with_counted_lengths
from .plant import Plant, tangent_plant
from .riccati import require_detectable, require_stabilizable
from .synthesis import synthesize


class HInfinity(LinearController):
    """The output feedback with the least worst-case gain from disturbances and noise to errors.

    The errors are ``sqrt(weight) * deviation`` and ``sqrt(effort) * (u - u0)``. Each measurement
    is its signal plus `noise` times a noise input. The drift of a floating structure is left alone,
    and deviations are counted from the drifting shape.

    Any weight, effort, disturbance or noise may be a stable, proper transfer function W(s) of
    python-control. It multiplies its signal, so as a weight or an effort it stands for the number
    ``|W|²``. Those of effort and noise must not vanish at high frequency.

    Parameters
    ----------
    model : Model
        With inputs, and in equilibrium as drawn or at `x`.
    weights : dict
        Signals by name, each with a number or a transfer function.
    effort : float, transfer function, sequence or dict
        The weight of every input, or of each.
    disturbances : sequence of str or dict, optional
        The nodal forces, members or base accelerations that are disturbed, and as a dict the
        size of each, which is otherwise 1. By default the force on every free
        coordinate. With ``"base_ax"``, positions and velocities in x are relative to the supports.
    measurements : sequence of str, optional
        The signals that the controller reads. By default the weighted ones.
    noise : float, transfer function, sequence or dict
        The size of the noise on every measurement, or on each, in its unit.
    bounds : (lower, upper) or dict, optional
        The inputs saturate there, as for `LQR`.
    dt : float, optional
        A sample time in s. The design is then for the sampled plant: inputs and disturbances are
        held between samples, and errors count at the samples. An error that jumps with the inputs,
        such as a tension or an acceleration, counts by its mean over the sample. Transfer functions
        are sampled by Tustin's rule, unless they have this sample time already.
    x, u : array_like, optional
        The equilibrium to hold, such as one from `casatens.trim`. By default the shape as drawn.

    Attributes
    ----------
    model : Model
    dt : float or None
    measurements : tuple of str
        The signals that the controller reads, in the order that `from_measurements` takes them.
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

    Warns
    -----
    CasatensWarning
        If a mode that stretches no member and changes no weighted signal is left ringing.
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
        dt: float | None = None,
        x: ArrayLike | None = None,
        u: ArrayLike | None = None,
    ) -> None:
        point = design_plant(model, "HInfinity", x, u)
        dt = None if dt is None else positive("dt", dt)
        weights, members = named_signals(model, weights, "weights"), model.input_names
        sizes = disturbance_sizes(model, disturbances)
        measured = weights if measurements is None else measurements
        sensors = signal_list(measured, internals(model).signals.outputs, "measurements")
        errors = _filters("weight", weights, tuple(weights), dt, power=0.5)
        errors += _filters("effort", effort, members, dt, power=0.5, biproper=True)
        sources = _filters("disturbance", sizes, tuple(sizes), dt, power=1)
        sources += _filters("noise", noise, sensors, dt, power=1, biproper=True)

        drift = Drift(point, list(weights))
        drift.require_shape(list(weights))
        plant = drift.observed(tangent_plant(point, list(sizes), list(weights), sensors))
        winches = model.control == "winch_speed"
        if winches:
            plant = with_counted_lengths(plant, len(members))[0]
        _require_within_reach(plant, drift, None)
        direct, slowest = plant.D22, 0.0
        if winches or plant.drifting:
            slowest = Spectrum(balanced(plant.A, plant.B2, plant.C2)[0]).slowest
        if dt:
            # The bilinear map keeps stability and every gain, so a continuous design on the image
            # of the sampled plant is the discrete design.
            plant = replace(plant.averaged(dt), D22=0 * direct)
            _require_within_reach(plant, drift, dt)
            plant = plant.like(bilinear(plant.matrices, dt))
        plant = _weighted(plant, sources, errors)
        core, self.gamma = synthesize(plant, slowest)
        drift.warn_of_idle_modes()
        closed = core.closed_loop(plant)
        if dt:
            core, closed = core.sampled(plant.D22, dt), tustin(closed, dt)
        loop = closed, [*sizes, *(f"{name}_noise" for name in sensors)], [*weights, *members]
        law = core.law(point, sensors, list(sizes), direct, dt)
        super().__init__(point, law, loop, direct, bounds)


def _require_within_reach(plant: Plant, drift: Drift, dt: float | None) -> None:
    steered, estimated = (plant.within(plant.but(kind)) for kind in (plant.drifting, plant.counted))
    if dt:
        require_stabilizable(steered.A, steered.B2, dt)
    else:
        drift.require_reach(steered.A, steered.B2)
    require_detectable(estimated.A, estimated.C2, dt)
    if dt and np.abs(np.linalg.eigvals(plant.A) + 1).min() < 1e-6:
        raise ControlError(
            f"an undamped mode turns exactly half way in dt = {dt:g} s; change dt, or add damping"
        )


def _filters(
    label: str,
    given: Any,
    names: tuple[str, ...],
    dt: float | None,
    *,
    power: float,
    biproper: bool = False,
) -> list[Matrices]:
    """A continuous system for each name. A number is raised to `power`."""
    import control

    filters = []
    for name, value in zip(names, one_each(given, names, label), strict=True):
        what = f"the {label} of {name!r}"
        if isinstance(value, control.StateSpace | control.TransferFunction):
            filters.append(_dynamic(what, value, dt, biproper))
        else:
            gain = positive(what, value, or_zero=not biproper) ** power
            filters.append(
                (np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[gain]]))
            )
    return filters


def _dynamic(what: str, system: Any, dt: float | None, biproper: bool) -> Matrices:
    import control

    sampled = system.isdtime(strict=True)
    if not system.issiso() or (sampled and not (dt and system.dt in (dt, True))):
        timing = f"continuous or sampled at {dt:g} s" if dt else "continuous"
        raise ControlError(f"{what} must be {timing}, with one input and one output")
    try:
        a, b, c, d = (np.asarray(matrix, dtype=float) for matrix in control.ssdata(system))
    except ValueError as error:
        raise ControlError(
            f"{what} grows without end at high frequency; add a fast pole"
        ) from error
    if not all(np.isfinite(matrix).all() for matrix in (a, b, c, d)):
        raise ControlError(f"{what} holds NaN or infinity; give finite numbers")
    for pole in np.linalg.eigvals(a):
        if abs(pole) >= 1 if sampled else pole.real >= 0:
            raise ControlError(
                f"{what} has a pole at {pole:.4g}, which no controller can stabilize; "
                "make it decay a little, as 1 / (s + 0.001) for 1 / s"
            )
    if sampled and dt:
        a, b, c, d = bilinear((a, b, c, d), dt)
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
    return plant.like(system, first=sum(len(source[0]) for source in sources))


def _beside(filters: Sequence[Matrices], through: int) -> Matrices:
    """The filters side by side, and then some signals that pass unchanged."""
    wire = np.zeros((0, 0)), np.zeros((0, through)), np.zeros((through, 0)), np.eye(through)
    a, b, c, d = (linalg.block_diag(*parts) for parts in zip(*filters, wire, strict=True))
    return a, b, c, d


def _series(first: Matrices, second: Matrices) -> Matrices:
    (a1, b1, c1, d1), (a2, b2, c2, d2) = first, second
    a = np.block([[a1, np.zeros((len(a1), len(a2)))], [b2 @ c1, a2]])
    return a, np.vstack([b1, b2 @ d1]), np.hstack([d2 @ c1, c2]), d2 @ d1
