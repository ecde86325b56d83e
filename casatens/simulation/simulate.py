"""`simulate`: check the arguments, run, and gather the result."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ControlError, SimulationError, warn
from ..mechanics import Model, internals
from ..results.record import Statistics
from ..results.result import Result
from ..runtime.interrupts import interruptible
from ..runtime.progress import progress_bar
from .arguments import Request, check_request
from .driver import Run
from .feedback.connect import Hardware
from .measures import measures
from .plausibility import NOT_FINITE, CommandCheck, lost_energy, torn_part, warn_of_buried_start


@interruptible
def simulate(
    model: Model,
    times: ArrayLike,
    x0: ArrayLike | None = None,
    controller: Any = None,
    method: str = "auto",
    tol: float = 1e-10,
    correction: str = "energy",
    compile: bool | str = "auto",
    *,
    dt: float | None = None,
    bounds: Any = None,
    parameters: Mapping[str, float] | ArrayLike | None = None,
    threshold: float | None = None,
    progress: bool | None = None,
    noise: Mapping[str, float] | ArrayLike | None = None,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    delay: float = 0.0,
    conversion: str | None = None,
) -> Result:
    """Simulate a model, in open or closed loop.

    Parameters
    ----------
    model : Model
    times : (T,) array_like
        Increasing sample times in s. The run starts at the first.
    x0 : array_like, optional
        The starting state, by default `model.x0`. One that breaks a constraint is projected,
        with a warning.
    controller : callable or control.StateSpace, optional
        One of `casatens.controllers`, any function ``(t, x) -> u``, or a `control.StateSpace` from
        measured signals to actuated members, in deviations from the structure as given. Without
        one the inputs stay at `model.u0`. A `reset` method is called before the run.
    method : {"auto", "explicit", "stiff", "idas"}
        DOP853, Rodas5P or SUNDIALS' IDAS. "auto" starts explicit, and turns stiff while that is
        faster.
    tol : float
        The error allowed in one step, relative to a typical member's length and to the largest
        speed.
    correction : {"energy", "constraints", "none"}
        What the projection holds after each step and at each sample: the constraints and the
        energy balance, the constraints alone, or nothing.
    compile : {"auto", True, False}
        Whether to compile the stepping loop with a C compiler. "auto" does when that saves time.
        The answer is the same either way, up to rounding.
    dt : float, optional
        The sample time in s of a controller that has none of its own; its output is held in
        between. By default such a controller is continuous.
    bounds : tuple or dict, optional
        ``(lower, upper)`` or ``{member: (lower, upper)}``, at which the inputs saturate.
    parameters : dict or array_like, optional
        Values for the model's parameters, by name or as a whole p.
    threshold : float, optional
        The relative residual below which a step's projection stops; by default `tol`.
    progress : bool, optional
        Whether a long run shows a progress bar; by default it does on a terminal.
    noise : float, array_like or dict, optional
        Standard deviations of Gaussian noise on what the controller reads, which is its
        `measurements` or else the state: one for all, one for each, or ``{signal: deviation}``.
        Each sample has new noise; a continuous controller gets it every millisecond.
    seed : int, numpy.random.SeedSequence or numpy.random.Generator, optional
        Makes the noise repeatable.
    delay : float
        The time in s from a reading to the action on it. Until then the inputs stay at rest.
    conversion : {"plant", "design"}, optional
        Whose stiffness turns a controller's force densities into the plant's rest lengths. By
        default it is the plant's, with a warning if the design model's differs.

    Returns
    -------
    Result

    Raises
    ------
    SimulationError
        If the run cannot go on. Its `result` holds the samples reached.
    KeyboardInterrupt
        On Ctrl-C. It too has the samples reached as `result`, if the run had begun.

    Examples
    --------
    >>> result = simulate(Model(casatens.load("tbar")), np.linspace(0, 10, 1001))
    >>> bool(abs(result.energy_error).max() < 1e-12)
    True
    """
    hardware = Hardware(dt, bounds, noise, seed, delay, conversion)
    request = check_request(
        model,
        times,
        x0,
        controller,
        method,
        tol,
        correction,
        compile,
        parameters,
        threshold,
        hardware,
    )
    start, end = request.times[[0, -1]]
    if x0 is not None:
        warn_of_buried_start(model, start, request.x0)
    with progress_bar(end - start, "s simulated", progress) as report:
        run = Run(request, lambda t: report(t - start))
        result = _execute(request, run)
    _warn(request, result, run.obstacle)
    return result


def _warn(request: Request, result: Result, obstacle: str | None) -> None:
    stats, messages = result.stats, []
    if request.compile is True and not stats.compiled:
        messages.append(f"compile=True, but the run was interpreted: {obstacle}")
    if internals(request.model).equations.singular and stats.projections > 3 * stats.steps + 100:
        messages.append(
            "rigid bars lock: they lie in one line or plane and are loaded across it, which takes "
            "unbounded forces. Positions are held, but bar forces and velocities are not reliable; "
            "brace the bars across, or make them compressible"
        )
    elif request.correction == "energy" and (lost := lost_energy(request.model, result)):
        messages.append(
            f"the energy balance is off by {lost:.3g} J, which the projection could not restore: "
            f"tol = {request.tol:g} is too loose for the stiffest contact or member; tighten it"
        )
    for message in messages:
        warn(message)


def _execute(request: Request, run: Run) -> Result:
    layout = measures(request.model).layout
    samples = np.empty((len(request.times), layout.size))
    failure: BaseException | None = None
    try:
        run.record(request.times, samples)
    except (SimulationError, ControlError) as error:
        failure = error
    except KeyboardInterrupt as press:
        vars(press)["result"] = _gather(
            request, layout.fields(samples[: run.recorded]), run.finish()
        )
        raise
    count = run.recorded
    fields = layout.fields(samples[:count])
    if fault := _first_fault(request, samples[:count], fields["positions"]):
        count, cause = fault
        fields = layout.fields(samples[:count])
        failure = SimulationError(
            f"the simulation stopped at t = {request.times[count]:.9g} s: {cause}."
        )
    result = _gather(request, fields, run.finish())
    if request.model.control and (check := CommandCheck(request.model)).suspects(result.inputs):
        check.review(result.t, result.inputs, result.positions)
    if failure is not None:
        raise SimulationError(str(failure), result) from failure.__cause__
    return result


def _first_fault(
    request: Request, samples: np.ndarray, positions: np.ndarray
) -> tuple[int, str] | None:
    """The first sample that cannot be true, and why."""
    model, finite = request.model, np.isfinite(samples).all(axis=1)
    count = len(samples) if finite.all() else int(finite.argmin())
    if request.correction != "none" and count and torn_part(model, positions[:count]):
        first = bisect_left(
            range(count), True, key=lambda k: bool(torn_part(model, positions[: k + 1]))
        )
        return first, str(torn_part(model, positions[: first + 1]))
    return (count, NOT_FINITE) if count < len(samples) else None


def _gather(request: Request, fields: dict[str, Any], stats: Statistics) -> Result:
    model, bars = request.model, request.model.structure.bars
    positions, energy = fields["positions"], fields["energy"]
    first, second = bars.nodes[~bars.compressible].T
    spans = positions.take(second, axis=1) - positions.take(first, axis=1)
    lengths = np.sqrt(np.square(spans) @ np.ones(3))
    return Result(
        structure=model.structure,
        t=request.times[: len(energy)],
        input_names=model.input_names,
        element_state_names=internals(model).equations.assembly.state_names,
        control=model.control,
        energy_error=energy - energy[:1] - fields["work"],
        length_error=lengths - bars.rest_length[~bars.compressible],
        stats=stats,
        **fields,
    )
