"""Turn whatever the user passes as `controller` into a `Feedback`."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from casatens.errors import ControlError, unknown
from casatens.mechanics import Model, internals

from .actuators import Wiring
from .kinds import CalledFeedback, Feedback, LinearFeedback
from .linear_law import LinearLaw


def connect(model: Model, p: np.ndarray, controller: Any, dt: Any, bounds: Any) -> Feedback:
    """Check a controller against the plant, and start it afresh."""
    if controller is None:
        if dt is not None:
            raise ControlError("dt is a controller's sample time, but no controller is given")
        return Feedback(Wiring(model, p, bounds, model, ()))
    if not callable(controller):
        raise ControlError(
            f"a controller is a function (t, x) -> u or a control.StateSpace, "
            f"not a {type(controller).__name__}"
        )
    if model.control is None:
        raise ControlError(
            "the model has no inputs for the controller to drive; "
            "build it with control='force_density' or control='rest_length'"
        )
    design = getattr(controller, "model", None)
    design = design if isinstance(design, Model) else model
    if hasattr(controller, "output_labels"):
        law: LinearLaw | None = _state_space_law(model, p, controller, dt)
    else:
        law = getattr(controller, "_law", None)
    dt = _sample_time(getattr(controller, "dt", None) if law is None else law.dt, dt, law)
    if hasattr(controller, "reset"):
        controller.reset()
    driven = design.input_names if law is None else law.inputs
    wiring = Wiring(model, p, bounds, design, driven, getattr(controller, "bounds", None))
    if law is not None:
        _check_measurements(model, law)
        return LinearFeedback(wiring, law)
    if design is not model and design.state_names != model.state_names:
        raise ControlError(
            "the controller was designed on a model with other nodes or supports; "
            "plant and design model may differ only in their properties"
        )
    return CalledFeedback(wiring, controller) if dt is None else Feedback(wiring, controller, dt)


def _sample_time(own: Any, given: Any, law: LinearLaw | None) -> float | None:
    own = own or None
    for dt in (own, given):
        valid = isinstance(dt, Real) and not isinstance(dt, bool) and 0 < float(dt) < np.inf
        if dt is not None and not valid:
            raise ControlError(f"the sample time dt is {dt!r}; give a positive number of seconds")
    if given is not None and given != own and (own is not None or law is not None):
        design = "continuous time" if own is None else f"dt = {own:g} s"
        raise ControlError(
            f"dt = {given:g} s was given, but the controller is designed for {design}; "
            "design it for that sample time, or leave dt out"
        )
    return None if own is None and given is None else float(own or given)


def _state_space_law(model: Model, p: np.ndarray, system: Any, dt: Any) -> LinearLaw:
    """u - u0 = system(y - y0), with y0 the signals in the structure as given."""
    if not hasattr(system, "A"):
        raise ControlError(
            f"a {type(system).__name__} cannot run as a controller; convert it with control.ss"
        )
    a, b, c, d = (np.array(getattr(system, name), dtype=float) for name in "ABCD")
    if not all(np.isfinite(matrix).all() for matrix in (a, b, c, d)):
        raise ControlError("the controller's matrices hold NaN or infinity")
    measurements, inputs = tuple(system.input_labels), tuple(system.output_labels)
    if d.shape != (len(inputs), len(measurements)):
        raise ControlError("the controller names a signal twice; give each its own name")
    for kind, names, valid in (
        ("input", measurements, internals(model).signals.outputs),
        ("output", inputs, model.input_names),
    ):
        for name in names:
            if name not in valid:
                raise ControlError(
                    f"{unknown(f'controller {kind}', name, valid)} Name a controller's inputs "
                    "after the signals that it measures, and its outputs after actuated members."
                )
    u0 = internals(model).passive_inputs(p)
    return LinearLaw(
        measurements,
        inputs,
        setpoint=model.output(measurements)(0, model.x0, u0, p).full().ravel(),
        u0=u0[[model.input_names.index(name) for name in inputs]],
        A=a,
        B=b,
        C=c,
        D=d,
        windup=np.zeros(c.T.shape),
        drift=np.zeros(len(a)),
        dt=(dt or True) if system.dt is True else system.dt or None,
    )


def _check_measurements(model: Model, law: LinearLaw) -> None:
    """Each signal must exist, and continuous feedback must form no algebraic loop."""
    bars = model.structure.bars
    rigid = [name for name, soft in zip(bars.names, bars.compressible, strict=True) if not soft]
    instant = {f"{name}_tension" for name in (*model.input_names, *rigid)}
    for name, gains in zip(law.measurements, law.D.T, strict=True):
        if name not in internals(model).signals.outputs:
            raise ControlError(
                f"the plant lacks a signal that the controller measures: "
                f"{unknown('signal', name, internals(model).signals.outputs)}"
            )
        if law.dt is None and name in instant and gains.any():
            raise ControlError(
                f"the controller feeds {name!r} straight through, and the inputs change that "
                "signal at once: an algebraic loop; filter the signal or sample the controller"
            )
