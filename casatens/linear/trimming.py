"""`trim`: the state of rest, and the inputs, at which signals have given values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ControlError, ModelError, StaticsError
from ..mechanics import Model, internals
from ..mechanics.arrays import frozen
from ..mechanics.bounds import input_bounds
from ..names import KINDS, checked_names
from ..runtime.interrupts import interruptible
from ..statics.pose import Pose, static_frame
from ..statics.settling.search import settled_pose
from .rest_problem import Rest, RestProblem

# What a missed target costs beside the change of shape. The first price holds any ordinary one,
# and tells best why another cannot be held. The second also stretches very stiff members.
_PRICES = (1e3, 1e7)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A state of rest, and the inputs that hold it. Get one from `trim`.

    Attributes
    ----------
    x : ndarray, shape (states,)
        With the rest lengths of winches and the shears of contacts.
    u : ndarray, shape (inputs,)
        Absolute values, in the units of the model's `control`. Winch speeds are 0.
    """

    x: np.ndarray
    u: np.ndarray


@interruptible
def trim(
    model: Model,
    targets: Mapping[str, float],
    *,
    bounds: Any = None,
    parameters: Mapping[str, float] | ArrayLike | None = None,
) -> OperatingPoint:
    """Find the rest at which signals have given values, held by the actuated members alone.

    Of all such rests it takes one near the shape as drawn, and there the tensions nearest to the
    drawn ones. Strings stay taut where they can. Feet stay where they stand on the ground, and a
    free structure keeps its centre of mass. The rest need not be stable.

    Parameters
    ----------
    model : Model
    targets : dict
        A value for each of some signals, such as ``{"n3_x": 3.0, "s2_tension": 50.0}``.
    bounds : optional
        Limits on the inputs: ``(lower, upper)``, or ``{name: (lower, upper)}``.
    parameters : dict or array_like, optional
        Values for the model's parameters.

    Returns
    -------
    OperatingPoint

    Raises
    ------
    StaticsError
        If no allowed inputs hold the targets. The message names the signal, tells how near it
        gets, and names the member or the foot that stops it.

    Examples
    --------
    >>> tbar = casatens.prestress(casatens.load("tbar"), 10.0)
    >>> model = Model(tbar, control="rest_length")
    >>> point = trim(model, {"n3_x": 3.0})
    >>> print(model.positions(point.x)[2, 0].round(9))
    3.0
    """
    if not (isinstance(model, Model) and model.input_names):
        raise ModelError(
            "trim needs a Model with inputs; build one with "
            "casatens.Model(structure, control='rest_length')"
        )
    names, values = _targets(model, targets)
    start = _start(model, internals(model).parameter_values(parameters))
    start.freedom.require_regular("a smooth family of rests to trim in")
    problem = RestProblem(start, names, values, input_bounds(model, bounds))
    first = rest = problem.solve(_PRICES[0])
    if rest is not None and rest.missed.any():
        rest = problem.solve(_PRICES[1], rest)
    if rest is None or rest.missed.any():
        raise StaticsError(_refusal(model, problem, first))
    point = rest.pose.point
    return OperatingPoint(frozen(np.concatenate([point.q, point.v, point.w])), frozen(point.u))


def _targets(model: Model, targets: Any) -> tuple[list[str], np.ndarray]:
    if not isinstance(targets, Mapping):
        raise ModelError(f"targets are {targets!r}; give them by name, as in {{'n3_x': 3.0}}")
    names = checked_names(targets, internals(model).signals.outputs, "target")
    for name, value in targets.items():
        number = np.asarray(value)[()] if isinstance(value, np.ndarray) else value
        if isinstance(number, bool) or not (
            isinstance(number, Real) and np.isfinite(float(number))
        ):
            raise ModelError(f"the target of {name!r} is {value!r}; give a finite number")
    return names, np.array(list(targets.values()), dtype=float)


def _start(model: Model, p: np.ndarray) -> Pose:
    """The shape as drawn, but on the ground the one that the structure settles into."""
    inner, frame = internals(model), static_frame(model)
    u, w = inner.passive_inputs(p), inner.starting_states(p)
    pose = Pose(frame, frame.equations.q0, w=w, u=u, p=p).relaxed()
    if not frame.equations.size:
        raise ControlError("trim has nothing to hold: no node can move; free some")
    if pose.balanced or not len(frame.contacts):
        return pose
    settled, w = settled_pose(model.structure), pose.point.w.copy()
    w[frame.contacts.states] = settled.point.w[settled.frame.contacts.states]
    if model.control == "force_density":
        u = (settled.tensions / settled.lengths)[list(frame.equations.options.actuated)]
    return Pose(frame, settled.point.q, w=w, u=u, p=p).relaxed()


def _refusal(model: Model, problem: RestProblem, rest: Rest | None) -> str:
    if rest is None:
        node, force, balanced = problem.start.worst_node
        drawn = "" if balanced else f"; as drawn, node {node!r} is out of balance by {force:.4g} N"
        return (
            f"no rest was found that holds {', '.join(map(repr, problem.names)) or 'the structure'}"
            f"{drawn}; start from casatens.equilibrium, choose targets nearer to the drawn shape, "
            "widen the bounds or actuate more members"
        )
    worst = int(np.argmax(rest.missed))
    name = problem.names[worst]
    unit = KINDS[internals(model).signals.outputs.locate(name)[0]].unit
    others = " together with the other targets" if len(problem.names) > 1 else ""
    cause = rest.obstacle or "the actuated members cannot take it further"
    return (
        f"no allowed inputs hold {name!r} at {problem.targets[worst]:.6g} {unit}{others}: it gets "
        f"to {rest.values[worst]:.6g} {unit}, where {cause}; choose a target within that reach, "
        "or actuate more members"
    )
