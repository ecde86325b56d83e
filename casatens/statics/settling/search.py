"""`equilibrium`: the stable shape that a structure settles into."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from casatens.errors import StaticsError
from casatens.runtime.interrupts import interruptible
from casatens.structure import Structure

from ..pose import Pose, drawn_pose, refuse_net_load, without_signals
from ..vibration import Vibration
from .descent import onto_constraints, settle
from .station import Station

_ESCAPES = 100
_NUDGE = 0.02  # of a member's length


@interruptible
def equilibrium(structure: Structure) -> Structure:
    """Let a structure settle, under gravity and its constant loads, from the shape as drawn.

    It slides downhill in potential energy to a minimum, and is nudged off any saddle. Rigid bars
    keep their drawn lengths, and all other members their rest lengths. Without supports the centre
    of mass stays where it is. Members pass through each other freely.

    A structure above the ground falls onto it. Its feet stick where friction can hold them, and
    slide where it cannot.

    Parameters
    ----------
    structure : Structure

    Returns
    -------
    Structure
        At rest in a stable shape, or in a neutral one if a motion is left free. Its ground holds
        the shears of the feet, so it stays still in a simulation, on a slope too.

    Raises
    ------
    StaticsError
        If no equilibrium is found, as on too steep a slope. The message names the worst node.
    """
    return at_rest(structure, settled_pose(structure))


def settled_pose(structure: Structure) -> Pose:
    """The pose that `equilibrium` gives."""
    pose = drawn_pose(without_signals(structure))
    if not pose.equations.size:
        return pose
    refuse_net_load(pose, "there is no equilibrium")
    here = settle(Station(onto_constraints(pose)))
    for _ in range(_ESCAPES):
        lower = next((s for s in _escapes(here) if here.fall_to(s) > 10 * here.noise), None)
        if lower is None:
            return here.pose
        here = lower
    raise StaticsError(
        f"no stable equilibrium was found after leaving {_ESCAPES} unstable ones; "
        "draw the structure nearer to the shape that it should take"
    )


def at_rest(structure: Structure, pose: Pose) -> Structure:
    """The structure in this pose, with its shears."""
    if len(pose.frame.contacts) and not np.array_equal(pose.point.w, pose.equations.w0):
        structure = pose.frame.contacts.sheared(structure, pose.point.w)
    return structure.with_state(pose.positions, np.zeros_like(pose.positions))


def _escapes(here: Station) -> Iterator[Station]:
    """Where the structure settles after a nudge along the modes that may be unstable.

    A string at its rest length resists only one way, so it counts as slack and both are tried.
    """
    pose = here.pose
    vibration = Vibration(pose, pose.slack_mode, pose.jacobian)
    if vibration.is_stiff():
        return
    squares, shapes = vibration.lowest_modes(12)
    shapes = shapes[:, squares < 0]
    if not shapes.size:
        return
    mix = shapes @ np.random.default_rng(0).uniform(0.5, 1, shapes.shape[1])
    for shape in [mix, *shapes.T[:3]] if shapes.shape[1] > 1 else [mix]:
        size = pose.swing(shape) or np.abs(shape).max() / pose.equations.scales.length
        for nudge in (_NUDGE * shape / size, -_NUDGE * shape / size):
            damping = -4 * squares[0]
            step = here.step(damping, push=0.75 * damping * (vibration.mass @ nudge))
            there = here.take(step) if step else None
            if there:
                yield settle(there)
