"""The pose about which a model is linearized."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import StaticsError
from ..mechanics import Model, internals
from ..mechanics.start import largest_at_node
from ..statics.frame import Frame
from ..statics.pose import Pose, static_frame, without_signals


def operating_pose(
    model: Model, x: np.ndarray, u: np.ndarray, t: float | None, p: np.ndarray, drawn: bool
) -> Pose:
    """The pose at x or, if that is no equilibrium, the first of its static variants that is.

    Without a time, supports stand still, and a step that starts at 0 is a disturbance rather than
    a part of the equilibrium. If x is the `drawn` state, elements' states may yet have to relax.
    """
    equations, structure = internals(model).equations, model.structure
    q, v, w = equations.split(x)
    v = v * (np.abs(v).max(initial=0) > _still(model))

    def variants() -> Iterator[Pose]:
        frame = Frame(equations)
        if t is None and structure.motions:
            frame = static_frame(model, loads=structure.loads)
        yield (pose := Pose(frame, q, v=v, w=w, u=u, t=t or 0.0, p=p))
        if t is None and len(without_signals(structure).loads) < len(structure.loads):
            yield (pose := Pose(static_frame(model), q, v=v, w=w, u=u, p=p))
        if drawn:
            yield pose.relaxed()

    poses = variants()
    first = next(poses)
    if v.any() or _rests(model, first):
        return first
    return next((pose for pose in poses if _rests(model, pose)), first)


def require_rest(model: Model, pose: Pose, purpose: str, remedy: str) -> None:
    """Refuse a state that moves, breaks a constraint or is out of balance."""
    equations, need = pose.equations, f"{purpose} needs an equilibrium, but"
    node, speed = largest_at_node(equations, pose.point.v)
    if speed:
        raise StaticsError(
            f"{need} node {node!r} moves at {speed:.4g} m/s; give a state at rest{remedy}"
        )
    if (gap := np.abs(pose.gaps).max(initial=0)) > 1e-7 * equations.scales.length:
        node, _ = largest_at_node(equations, pose.jacobian.T @ pose.gaps)
        raise StaticsError(
            f"{need} x breaks a rigid bar or a constraint at node {node!r} by {gap:.4g} m; "
            f"give a state that keeps them{remedy}"
        )
    rates = _state_rates(pose)
    if np.abs(rates).max(initial=0) > _still(model):
        worst = np.abs(rates).argmax()
        raise StaticsError(
            f"{need} {equations.assembly.state_names[worst]!r} changes at {rates[worst]:.4g} m/s; "
            f"give the x and u of casatens.trim, at which winches stand still{remedy}"
        )
    pose.require_balance(purpose, remedy)


def _still(model: Model) -> float:
    """The greatest speed that counts as rest."""
    scales = internals(model).equations.scales
    return 1e-9 * scales.length * scales.frequency


def _state_rates(pose: Pose) -> np.ndarray:
    return pose.evaluate("state_rate")[0] if pose.equations.states else np.zeros(0)


def _rests(model: Model, pose: Pose) -> bool:
    return pose.balanced and np.abs(_state_rates(pose)).max(initial=0) <= _still(model)
