"""Turn whatever the user passes as `controller` into a `Feedback`."""

from __future__ import annotations

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from casatens.errors import ControlError, unknown
from casatens.mechanics import Model, internals
from casatens.names import by_label

from .actuators import Wiring
from .called import CalledFeedback
from .delay_line import DelayLine
from .kinds import DelayedFeedback, Feedback, SampledFeedback
from .linear_kinds import ContinuousLinear, SampledLinear, as_function
from .linear_law import LinearLaw
from .sensors import Sensors, generator


class Hardware(NamedTuple):
    """The arguments of `simulate` that describe what lies between controller and plant."""

    dt: Any = None
    bounds: Any = None
    noise: Any = None
    seed: Any = None
    delay: Any = 0.0
    conversion: Any = None


def connect(model: Model, p: np.ndarray, controller: Any, hardware: Hardware) -> Feedback:
    """Check a controller against the plant, and start it afresh."""
    delay = _delay(hardware.delay)
    if controller is None:
        return _open_loop(model, p, hardware, delay)
    if not callable(controller):
        raise ControlError(
            f"a controller is a function (t, x) -> u or a control.StateSpace, "
            f"not a {type(controller).__name__}"
        )
    if model.control is None:
        raise ControlError(
            "the model has no inputs for the controller to drive; "
            "build it with control='force_density', 'rest_length' or 'winch_speed'"
        )
    design = getattr(controller, "model", None)
    design = design if isinstance(design, Model) else model
    if hasattr(controller, "output_labels"):
        law: LinearLaw | None = _state_space_law(model, p, controller, hardware.dt)
    else:
        law = getattr(controller, "_law", None)
    dt = _sample_time(getattr(controller, "dt", None) if law is None else law.dt, hardware.dt, law)
    if hasattr(controller, "reset"):
        controller.reset()
    wiring = Wiring(
        model,
        p,
        hardware.bounds,
        design,
        design.input_names if law is None else law.inputs,
        getattr(controller, "bounds", None),
        hardware.conversion,
    )
    function: Any
    function, names = (
        _reader(controller, model, design) if law is None else (None, law.measurements)
    )
    sensors = Sensors(model, p, names, hardware.noise, hardware.seed, law.datums if law else ())
    if dt is not None:
        if law is not None and not (sensors.noisy or delay or law.drift_at):
            return SampledLinear(wiring, law)
        return SampledFeedback(
            wiring, function if law is None else as_function(law, wiring), sensors, dt, delay
        )
    line = (
        DelayLine(delay, wiring.resting, internals(model).equations.scales.rate) if delay else None
    )
    if line is None and (law is None or law.settling is None):
        direct = np.ones(len(names), bool) if law is None else np.count_nonzero(law.D, axis=0) > 0
        sensors.refuse_algebraic_loop(direct)
    if law is not None:
        return ContinuousLinear(wiring, law, sensors, line)
    if line is not None:
        return DelayedFeedback(wiring, function, sensors, line)
    return CalledFeedback(wiring, function, sensors)


def _open_loop(model: Model, p: np.ndarray, hardware: Hardware, delay: float) -> Feedback:
    for given, meaning in (
        (hardware.dt is not None, "dt is a controller's sample time"),
        (hardware.noise is not None, "noise acts on what a controller reads"),
        (delay > 0, "delay is the time that a controller takes to act"),
    ):
        if given:
            raise ControlError(f"{meaning}, but no controller is given")
    if hardware.seed is not None:
        generator(hardware.seed)

    def make() -> Feedback:
        wiring = Wiring(model, p, hardware.bounds, model, (), conversion=hardware.conversion)
        return Feedback(wiring)

    # The plainest feedback is kept, since making it would be much of a short run.
    plain = hardware.bounds is None and hardware.conversion is None and not len(p)
    return internals(model).keep(_open_loop, make) if plain else make()


def _reader(controller: Any, plant: Model, design: Model) -> tuple[Any, tuple[str, ...]]:
    """The function to call with a reading, and the signals that it reads."""
    if getattr(controller, "measurements", None) and hasattr(controller, "from_measurements"):
        return controller.from_measurements, tuple(controller.measurements)
    if design is not plant:
        own, other = (m.state_names[: internals(m).equations.size] for m in (design, plant))
        if own != other:
            raise ControlError(
                "the controller was designed on a model with other nodes or supports; "
                "plant and design model may differ only in their properties"
            )
    return controller, design.state_names


def _delay(delay: Any) -> float:
    if delay is None:
        return 0.0
    if not isinstance(delay, Real) or isinstance(delay, bool) or not 0 <= float(delay) < np.inf:
        raise ControlError(f"delay is {delay!r}; give a number of seconds from 0")
    return float(delay)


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
    signals = internals(model).signals.outputs
    measurements = tuple(by_label(label, signals) for label in system.input_labels)
    inputs = tuple(by_label(label, model.input_names) for label in system.output_labels)
    if d.shape != (len(inputs), len(measurements)):
        raise ControlError("the controller names a signal twice; give each its own name")
    for kind, names, valid in (
        ("input", measurements, signals),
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
