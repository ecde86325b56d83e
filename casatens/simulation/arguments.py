"""The arguments of `simulate`, checked, and the settings of the loop that follow from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import ControlError, ModelError, unknown
from ..mechanics import Model, internals
from ..mechanics.arrays import as_array
from ..runtime.memory import available_memory
from ..structure import FunctionLoad
from .feedback.called import CalledFeedback
from .feedback.connect import Hardware, connect
from .feedback.kinds import Feedback
from .measures import measures
from .state import Settings
from .steppers.methods import METHODS
from .system.projection import EPSILON

_CORRECTIONS = ("energy", "constraints", "none")
_LEAST_TOL, _MOST_TOL = 1e-15, 1e-1


@dataclass(frozen=True)
class Request:
    """The checked arguments of `simulate`."""

    model: Model
    times: np.ndarray
    x0: np.ndarray
    p: np.ndarray
    feedback: Feedback
    method: str
    tol: float
    threshold: float
    correction: str
    compile: bool | str


def check_request(
    model: Model,
    times: Any,
    x0: Any,
    controller: Any,
    method: str,
    tol: float,
    correction: str,
    compile: bool | str,
    parameters: Any,
    threshold: float | None,
    hardware: Hardware,
) -> Request:
    """Refuse what `simulate` cannot run, and name the cause."""
    times = sample_times(model, times)
    for kind, name, valid in (
        ("method", method, ("auto", *METHODS)),
        ("correction", correction, _CORRECTIONS),
    ):
        if not isinstance(name, str) or name not in valid:
            raise ModelError(unknown(kind, name, valid))
    if not (isinstance(compile, bool | np.bool_) or compile == "auto"):
        raise ModelError(f"unknown compile option {compile!r}; use 'auto', True or False")
    inner = internals(model)
    p = inner.parameter_values(parameters)
    start = np.concatenate([model.x0[: 2 * inner.equations.size], inner.starting_states(p)])
    return Request(
        model=model,
        times=times,
        x0=start if x0 is None else as_array("x0", x0, model.x0.shape),
        p=p,
        feedback=connect(model, p, controller, hardware),
        method=method,
        tol=_tolerance("tol", tol),
        threshold=_tolerance("threshold", tol if threshold is None else threshold),
        correction=correction,
        compile=compile if isinstance(compile, str) else bool(compile),
    )


def first_settings(request: Request) -> Settings:
    """The settings of the first call, which projects on the constraints alone."""
    structure, scales = request.model.structure, internals(request.model).equations.scales
    times, feedback = request.times, request.feedback
    span, max_step = float(times[-1] - times[0]), math.inf
    if isinstance(feedback, CalledFeedback) or any(
        isinstance(load, FunctionLoad) for load in structure.loads
    ):  # nothing tells when such a function acts, so a structure at rest must not step over it
        max_step = min(span / 100, np.diff(times).max(initial=0))
    if request.method in METHODS and (stride := METHODS[request.method].stride):
        max_step = min(max_step, stride(internals(request.model).equations, span))
    resolution = time_resolution(max(abs(times[0]), abs(times[-1])))
    for dt in [feedback.dt or math.inf, *(timer.period for timer in feedback.timers)]:
        if not (resolution < 1e-3 * dt and span < 1e9 * dt):
            raise ControlError(
                f"the controller would be sampled every {dt:g} s, which is too short for these "
                "times; lengthen its dt or its delay, or shorten the run"
            )
    shortest, extent = measures(request.model).shortest_string, measures(request.model).extent
    return Settings(
        sample=times[0],
        stop=times[0],
        budget=0,
        tol=request.tol,
        threshold=request.threshold,
        hold_constraints=1,
        hold_energy=0,
        energy=0,
        start=times[0],
        dt=feedback.dt or 0,
        resolution=resolution,
        max_step=max_step,
        length=scales.length,
        mass=scales.mass,
        frequency=scales.frequency,
        shortest_string=shortest,
        extent=extent * max(1, 0.01 / math.sqrt(internals(request.model).equations.weakest)),
        hysteresis=request.tol / 10 + 20 * EPSILON * extent / shortest,
        controller_scale=feedback.state_scale,
    )


def time_resolution(t: float) -> float:
    """Times of this size are one if they are no further apart."""
    return 8 * EPSILON * abs(float(t))


def sample_times(model: Model, times: Any) -> np.ndarray:
    """`times` as a checked array."""
    if not isinstance(model, Model):
        raise ModelError(
            f"a simulation takes a Model, not a {type(model).__name__}; "
            "pass casatens.Model(structure)"
        )
    usage = "give increasing times in seconds, such as numpy.linspace(0, 10, 1001)"
    try:
        refuse_oversized(model, len(times))
        times = np.array(times, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"times is not a list of numbers; {usage}") from error
    if times.ndim != 1 or not len(times):
        raise ModelError(f"times has shape {times.shape}; {usage}")
    if not np.isfinite(times).all():
        raise ModelError(f"times holds NaN or infinity; {usage}")
    for k in np.flatnonzero(times[1:] <= times[:-1])[:1]:
        raise ModelError(f"times[{k + 1}] = {times[k + 1]:g} is not after {times[k]:g}; {usage}")
    return times


def refuse_oversized(model: Model, count: int) -> None:
    """Refuse a result of `count` samples that would not fit in memory, with its working copies."""
    needed = 8 * count * (2 * measures(model).layout.size + 15 * len(model.structure.nodes) + 8)
    if needed > 2**26 and needed > (available := available_memory()):
        raise ModelError(
            f"{count:,} samples need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB can be had; ask for fewer times"
        )


def _tolerance(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not _LEAST_TOL <= float(value) <= _MOST_TOL:
        raise ModelError(f"{name} is {value!r}; give a number from {_LEAST_TOL} to {_MOST_TOL}")
    return float(value)
