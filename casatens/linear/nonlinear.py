"""A model as a `control.NonlinearIOSystem`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import casadi as ca
import control
import numpy as np

from ..mechanics import Model, internals
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .names import direct_terms, input_maps, labels, signal_names


@interruptible
def nonlinear_system(
    model: Model | Structure,
    inputs: Iterable[str] | None = None,
    outputs: Iterable[str] | None = None,
) -> control.NonlinearIOSystem:
    """The model's ODE for python-control, with named states, inputs and outputs.

    Signals are absolute values, not deviations, so a run starts from ``model.x0``. python-control
    integrates it with no projection; `simulate` is faster and keeps the bars' lengths.

    Parameters
    ----------
    model : Model or Structure
        Its parameters become the system's `params`.
    inputs : sequence of str, optional
        Actuated members, nodal forces that add to the loads, and accelerations of the supports, as
        for `linearize`. A member that is left out keeps its `u0`.
    outputs : sequence of str, optional
        Any signals of `Model.output`. By default the state.

    Returns
    -------
    control.NonlinearIOSystem
    """
    model = model if isinstance(model, Model) else Model(model)
    inputs, outputs = signal_names(model, inputs, model.state_names if outputs is None else outputs)
    members, forces, base = input_maps(model, inputs)
    equations, symbols = internals(model).equations, internals(model).symbols
    t, x, p = (symbols[name] for name in "txp")
    given, idle = equations.sym.sym("inputs", len(inputs)), symbols["u"]
    u = ca.DM(members) @ given + ca.DM(1 - members.sum(axis=1).A1) * idle
    point = equations.point(t, x, u, equations.data(p))
    applied, shaking = ca.DM(forces) @ given, ca.DM(base) @ given
    if base.nnz:
        applied -= equations.evaluate(point, "base_inertia")[0] @ shaking
    extra = applied[equations.free.tolist(), :]
    by_force, by_base = map(ca.DM, direct_terms(model, outputs))
    signals = internals(model).signals.express(point, outputs, extra)
    update, output = (
        _Evaluator(model, ca.Function("system", [t, x, given, idle, p], [ca.densify(value)]))
        for value in (
            equations.rates(point, extra),
            signals + by_force @ applied + by_base @ shaking,
        )
    )
    return control.NonlinearIOSystem(
        update,
        output,
        params=dict(zip(model.parameter_names, model.p0.tolist(), strict=True)),
        inputs=labels(inputs),
        outputs=labels(outputs),
        states=labels(model.state_names),
        dt=0,
    )


class _Evaluator:
    """A CasADi function with python-control's arguments."""

    def __init__(self, model: Model, function: ca.Function) -> None:
        self._model, self._function = model, function

    def __call__(self, t: float, x: Any, u: Any, params: Mapping[str, float]) -> np.ndarray:
        model, p, idle = self._model, self._model.p0, self._model.u0
        if len(p):  # an interconnection hands every system's parameters to each
            p = internals(model).parameter_values(
                {k: params[k] for k in model.parameter_names if k in params}
            )
            idle = internals(model).passive_inputs(p)
        x, u = (np.asarray(value, dtype=float) for value in (x, u))
        return self._function(t, x, u, idle, p).full().ravel()
