"""Follow damped Newton steps down to a rest, and refuse a structure that finds none."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from casatens.errors import StaticsError

from ..constrained import Saddle
from ..pose import Pose
from ..shares import EPS
from .station import Station

_STEPS = 3000
_FAR = 1e6  # member lengths; a node that gets this far is falling
_TIMID = 0.1  # member lengths; a step this short that went as promised was damped far too much
_STILL = 1e-7  # member lengths; a step this short may be the last
_JAMMED = 1e-6  # of a cable's length; a span this short has closed
_LEG = 4  # sizes of a structure; one that travels this far over one plane does not stop


def settle(start: Station) -> Station:
    """Where the descent from a station comes to rest."""
    end, names, scales = start, start.pose.structure.nodes.names, start.pose.equations.scales
    watch = _Watch(start.pose)
    for end in _descent(start):
        watch.see(end.pose)
        _refuse_jammed(end.pose)
        moved = np.linalg.norm(end.pose.positions - start.pose.positions, axis=1)
        if moved.max() > _FAR * scales.length:
            grounded = (
                "; if it slides, raise the friction" if len(start.pose.frame.contacts) else ""
            )
            raise StaticsError(
                f"no equilibrium was found: node {names[moved.argmax()]!r} moves off without end "
                f"under its load; tie it to a support{grounded}"
            )
    node, force, balanced = end.pose.worst_node
    if not balanced:
        raise StaticsError(
            f"no equilibrium was found: node {node!r} is left with an unbalanced force of "
            f"{force:.4g} N; check its loads and members, or draw the structure nearer to rest"
            f"{end.pose.freedom.hint}"
        )
    return end


def onto_constraints(pose: Pose) -> Pose:
    """The nearest pose that keeps the constraints. As drawn, only a new law can break one."""
    close = 1e-12 * pose.equations.scales.length + 16 * EPS * np.abs(pose.positions).max()
    for _ in range(50):
        if np.abs(pose.gaps).max(initial=0) <= close:
            return pose
        saddle = Saddle(pose.evaluate("mass")[0], pose.jacobian)
        step = saddle.solve(0 * pose.force, -pose.gaps)[0]
        pose = pose.moved(pose.point.q + step, pose.point.w).relaxed()
    return pose


def _descent(here: Station) -> Iterator[Station]:
    """Go down until the forces balance to rounding, or until nothing more is gained."""
    if here.excess <= 10:  # a rest that was found before stays as it is, to the last bit
        return
    # The first step moves no node by much more than a tenth of a member.
    masses = here.pose.frame.spread(here.matrices[0].diagonal()).max(axis=1)
    pull = np.max(here.pose.unbalanced[masses > 0] / masses[masses > 0])
    damping = max(10 * pull / here.pose.equations.scales.length, 1e-6 * here.highest)
    idle, best, wary, good = 0, np.inf, False, damping
    for _ in range(_STEPS):
        step = here.step(damping)
        there = here.take(step) if step and step.promise > -here.noise else None
        quality = -np.inf
        if step and there:
            quality = (here.fall_to(there, step) + here.noise) / (abs(step.promise) + here.noise)
        if not (step and there and quality > 0.01):
            damping, wary = max(4 * damping, np.sqrt(damping * good)), True
            if damping > 1e12 * here.highest:
                return
            continue
        swing, good = here.pose.swing(step.change), damping
        # Less damping than the convergence needs would let rounding carry a free structure off.
        slow = there.pose.unbalanced.max() > 1e-2 * here.pose.unbalanced.max()
        # A long structure's softest modes hardly show in the forces, and lie many decades down.
        if quality > 0.6 and (slow or here.slenderness > 1):
            timid = quality > 0.95 and swing < _TIMID and not wary
            cut = max(100, here.slenderness) if timid else 10 if quality > 0.9 else 2
            damping = max(damping / cut, 1e-16 * there.highest)
        elif quality < 0.2:
            damping *= 2
        stalled = step.promise <= here.noise and there.excess > 0.7 * best
        here, idle, best = there, idle + 1 if stalled else 0, min(best, there.excess)
        wary = False
        yield here
        # The rounding of a very stiff member's force can hide an error across that member.
        undamped = step.change @ (step.drag @ step.change) < 0.01 * step.promise
        still = swing < _STILL * (min(here.slenderness, 1e3) if undamped else 1)
        if (here.excess <= 1 and still) or idle >= (3 if here.excess < 100 else 30):
            return


def _refuse_jammed(pose: Pose) -> None:
    """A taut cable has no direction in a span of no length, so no forces balance there."""
    frame = pose.frame
    short = pose.reaches < _JAMMED * frame.on_spans(pose.lengths)
    for span in np.flatnonzero(short & (frame.on_spans(pose.tensions) > 0)):
        first, second = (pose.structure.nodes.names[i] for i in frame.spans[span])
        raise StaticsError(
            f"no equilibrium was found: cable {frame.members[frame.owners[span]]!r} pulls its "
            f"nodes {first!r} and {second!r} into each other, as when a pulley runs to the end of "
            "its rope; hold them apart with a bar, or change the cable's rest length"
        )


class _Watch:
    """Refuses a loose structure that slides or rolls on, with no other plane in its way."""

    def __init__(self, start: Pose) -> None:
        self._loose = len(start.frame.contacts) and not start.structure.nodes.fixed.all(1).any()
        self._start: tuple[np.ndarray, set[int], float] | None = None

    def see(self, pose: Pose) -> None:
        if not self._loose:
            return
        contacts, ground = pose.frame.contacts, pose.structure.ground
        planes = set(contacts.planes[pose.switched_on[contacts.touch]].tolist())
        if not planes:
            return
        centre = pose.positions.mean(axis=0)
        if self._start is None or planes != self._start[1]:
            size = max(np.ptp(pose.positions, axis=0).max(), pose.equations.scales.length)
            self._start = centre, planes, size
        way = centre - self._start[0]
        ahead = any(plane.normal @ way < 0 for k, plane in enumerate(ground) if k not in planes)
        if np.linalg.norm(way) < _LEG * self._start[2] or ahead:
            return
        load, further = (_net_load(pose, shift) for shift in (0 * way, way))
        if further @ way < (1 - 1e-6) * (load @ way):  # something else is catching it
            return
        plane = ground[min(planes)]
        angle = np.arctan2(np.linalg.norm(np.cross(load, plane.normal)), -load @ plane.normal)
        slides = np.tan(angle) > plane.friction * 0.999 or angle > np.pi / 2
        node = pose.structure.nodes.names[contacts.nodes[pose.switched_on[contacts.touch]][0]]
        cause = (
            f"is too steep for a friction of {plane.friction:g}, so node {node!r} slides away; "
            f"it takes a friction above {np.tan(angle):.4g}"
            if slides
            else "is too steep for the structure, which tips over and rolls away; widen its base"
        )
        raise StaticsError(
            f"there is no equilibrium: the ground's slope of {np.degrees(angle):.4g}° against the "
            f"load {cause}, a gentler slope, or a support"
        )


def _net_load(pose: Pose, shift: np.ndarray) -> np.ndarray:
    """The sum of all forces but those of the ground, with the whole structure shifted."""
    frame, mode = pose.frame, pose.point.mode.copy()
    mode[frame.flags[frame.contacts.touch]] = 0
    q = pose.point.q + np.tile(shift, len(pose.positions))[pose.equations.free]
    return frame.spread(pose.evaluate("force", q=q, mode=mode)[0]).sum(axis=0)
