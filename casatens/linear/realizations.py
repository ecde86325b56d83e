"""`linearize`: a model as a `control.StateSpace` with named signals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import control
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, unknown
from ..mechanics import Model, internals
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .derivatives import Linearization, Matrices
from .minimal import minimal
from .names import labels, signal_names
from .tangent import TangentSpace

_REALIZATIONS = ("cartesian", "tangent", "minimal")


@interruptible
def linearize(
    model: Model | Structure,
    inputs: Iterable[str] | None = None,
    outputs: Iterable[str] | None = None,
    realization: str = "minimal",
    *,
    x: ArrayLike | None = None,
    u: ArrayLike | None = None,
    t: float | None = None,
    parameters: Mapping[str, float] | ArrayLike | None = None,
) -> control.StateSpace:
    """Differentiate a model. States, inputs and outputs are deviations from the operating point.

    Parameters
    ----------
    model : Model or Structure
    inputs : sequence of str, optional
        Actuated members (``"s2"``, in N/m, m or m/s, by the model's `control`), nodal forces
        (``"n3_fx"``, N) and the acceleration of all supports and the ground (``"base_ax"``, m/s²).
        By default the model's inputs or, if it has none, the force on every free coordinate.
    outputs : sequence of str, optional
        Any signals of `Model.output`, such as ``"n3_x"`` or ``"s2_tension"``. Positions and
        velocities are relative to the supports, and accelerations are absolute. By default every
        free position.
    realization : {"minimal", "tangent", "cartesian"}
        ``"cartesian"`` has the positions and then the velocities of all nodes, 6 n states, and
        holds at any state. ``"tangent"`` has the states of `tangent_space`, twice the degrees of
        freedom. Both end with the rest lengths of winches. ``"minimal"`` keeps of the tangent
        states what the inputs move and the outputs see. The last two need an equilibrium.
    x, u : array_like, optional
        The operating point; by default the model's `x0` and `u0`.
    t : float, optional
        The time in s at which loads and motions are frozen. By default 0; but then supports stand
        still, and loads with a signal are left out if the structure rests only without them.
    parameters : dict or array_like, optional
        Values for the model's parameters.

    Returns
    -------
    control.StateSpace

    Raises
    ------
    StaticsError
        If an equilibrium is needed and this is none, or if a folded linkage has no linear model.

    Warns
    -----
    CasatensWarning
        If a string is exactly at its rest length. It is taken as taut.
    """
    if not isinstance(realization, str) or realization not in _REALIZATIONS:
        raise ModelError(unknown("realization", realization, _REALIZATIONS))
    model = model if isinstance(model, Model) else Model(model)
    inputs, outputs = signal_names(model, inputs, outputs)
    point = Linearization(model, x, u, t, parameters)
    states = None
    if realization == "cartesian":
        matrices = _with_fixed_coordinates(model, point.cartesian(inputs, outputs))
        states = internals(model).signals.coordinates() + internals(model).signals.coordinates("v")
        states += point.kept_names
    else:
        remedy = "; realization='cartesian' works at any state"
        point.require_rest(f"the {realization} realization", remedy)
        matrices = point.matrices(inputs, outputs)
        if realization == "tangent":
            states = _mode_names(len(matrices[0]) - len(point.kept)) + point.kept_names
        else:
            matrices = minimal(*matrices)
    point.pose.warn_at_rest_length()
    return state_space(matrices, inputs, outputs, states)


@interruptible
def tangent_space(
    model: Model | Structure,
    *,
    x: ArrayLike | None = None,
    u: ArrayLike | None = None,
    t: float | None = None,
    parameters: Mapping[str, float] | ArrayLike | None = None,
) -> TangentSpace:
    """The maps between a model's state and the states of its tangent realization.

    Parameters
    ----------
    model : Model or Structure
    x, u, t, parameters
        The equilibrium, as for `linearize`.

    Returns
    -------
    TangentSpace
    """
    point = Linearization(model if isinstance(model, Model) else Model(model), x, u, t, parameters)
    point.require_rest("the tangent space")
    return point.space


def _mode_names(states: int) -> list[str]:
    return [f"mode{k + 1}{suffix}" for suffix in ("", "_rate") for k in range(states // 2)]


def state_space(
    matrices: Matrices,
    inputs: Sequence[str],
    outputs: Sequence[str],
    states: Sequence[str] | None = None,
    dt: float | None = None,
) -> control.StateSpace:
    """A labelled system that keeps every state, whatever python-control's defaults say."""
    names = {"inputs": inputs, "outputs": outputs, "states": states}
    named = {kind: labels(given) for kind, given in names.items() if given}
    return control.StateSpace(*matrices, dt or 0, remove_useless_states=False, **named)


def _with_fixed_coordinates(model: Model, matrices: Matrices) -> Matrices:
    """Give fixed coordinates their states, which nothing moves and nothing depends on."""
    a, b, c, d = matrices
    free, every = internals(model).equations.free, 3 * len(model.structure.nodes)
    size = 2 * every + len(a) - 2 * len(free)
    kept = np.concatenate([free, every + free, np.arange(2 * every, size)])
    full_a = np.pad(np.eye(2 * every, k=every), (0, size - 2 * every))
    full_b, full_c = np.zeros((size, b.shape[1])), np.zeros((len(c), size))
    full_a[np.ix_(kept, kept)], full_b[kept], full_c[:, kept] = a, b, c
    return full_a, full_b, full_c, d
