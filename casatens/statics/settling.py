"""`equilibrium`: the stable shape that a structure settles into."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import StaticsError
from ..runtime.interrupts import interruptible
from ..structure import Structure
from .descent import Station, descend
from .pose import drawn_pose, refuse_net_load, without_signals
from .vibration import Vibration

_ESCAPES = 100
_NUDGE = 0.02  # of a member's length


@interruptible
def equilibrium(structure: Structure) -> Structure:
    """Let a structure settle, under gravity and its constant loads, from the shape as drawn.

    It slides downhill in potential energy to a minimum, and is nudged off any saddle. Rigid bars
    keep their drawn lengths, and all other members their rest lengths. Without supports the centre
    of mass stays where it is. Members pass through each other freely.

    Parameters
    ----------
    structure : Structure

    Returns
    -------
    Structure
        At rest in a stable shape, or in a neutral one if a motion is left free.

    Raises
    ------
    StaticsError
        If no equilibrium is found. The message names the worst node.
    """
    pose = drawn_pose(without_signals(structure))
    if pose.equations.size:
        refuse_net_load(pose, "there is no equilibrium")
        here = _settled(Station(pose))
        for _ in range(_ESCAPES):
            lower = next((s for s in _escapes(here) if here.fall_to(s) > 10 * here.noise), None)
            if lower is None:
                break
            here = lower
        else:
            raise StaticsError(
                f"no stable equilibrium was found after leaving {_ESCAPES} unstable ones; "
                "draw the structure nearer to the shape that it should take"
            )
        pose = here.pose
    return structure.with_state(pose.positions, np.zeros_like(pose.positions))


def _settled(start: Station) -> Station:
    end = descend(start)
    node, force, balanced = end.pose.worst_node
    moved = np.linalg.norm(end.pose.positions - start.pose.positions, axis=1)
    if moved.max() > 1e6 * start.pose.equations.scales.length:
        raise StaticsError(
            f"no equilibrium was found: node {start.pose.structure.nodes.names[moved.argmax()]!r} "
            "moves off without end under its load; tie it to a support"
        )
    if not balanced:
        raise StaticsError(
            f"no equilibrium was found: node {node!r} is left with an unbalanced force of "
            f"{force:.4g} N; check its loads and members, or draw the structure nearer to rest"
        )
    return end


def _escapes(here: Station) -> Iterator[Station]:
    """Where the structure settles after a nudge along the modes that may be unstable.

    A string at its rest length resists only one way, so it counts as slack and both are tried.
    """
    pose = here.pose
    vibration = Vibration(pose, pose.slack_mode)
    if vibration.is_stiff():
        return
    squares, shapes = vibration.lowest_modes(12)
    shapes = shapes[:, squares < 0]
    if not shapes.size:
        return
    mix = shapes @ np.random.default_rng(0).uniform(0.5, 1, shapes.shape[1])
    for shape in [mix, *shapes.T[:3]] if shapes.shape[1] > 1 else [mix]:
        turn = (
            np.linalg.norm((pose.frame.differences @ shape).reshape(-1, 3), axis=1) / pose.lengths
        )
        size = turn.max(initial=0) or np.abs(shape).max() / pose.equations.scales.length
        for nudge in (_NUDGE * shape / size, -_NUDGE * shape / size):
            damping = -4 * squares[0]
            step = here.step(damping, push=0.75 * damping * (vibration.mass @ nudge))
            there = here.take(step) if step else None
            if there:
                yield _settled(there)
