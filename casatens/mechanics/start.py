"""Check a structure's starting state against its equations."""

from __future__ import annotations

from itertools import combinations

import casadi as ca
import numpy as np

from ..errors import ModelError, warn
from ..structure import Structure
from .assembly import Point
from .equations import Equations


def allowed_velocity(equations: Equations) -> np.ndarray:
    """The starting velocity, less what the constraints would take from it in an impact."""
    velocity = equations.structure.nodes.velocities.ravel()[equations.free]
    if not ((velocity.any() or equations.driven) and len(equations.row_lengths) and len(velocity)):
        return velocity
    x = ca.MX(ca.DM(np.concatenate([equations.q0, velocity, equations.w0])))
    u = ca.MX.zeros(len(equations.options.actuated))
    point = equations.point(ca.MX(0), x, u, ca.MX(ca.DM(equations.data())))
    solve = equations.factorize(point, *equations.evaluate(point, "mass", "jacobian"))
    change = ca.evalf(equations.onto_constraints(point, solve).v).full().ravel() - velocity
    if np.abs(change).max() <= 1e-14 * np.abs(velocity).max():
        return velocity
    # A structure at rest is simply taken along by supports that start with a velocity.
    if velocity.any() and np.abs(change).max() > negligible_speed(equations, velocity):
        node, size = largest_at_node(equations, change)
        warn(
            "the starting velocity stretches a rigid bar or breaks a constraint, and was "
            f"projected; the largest change is {size:.6g} m/s, at node {node!r}"
        )
    return velocity + change


def negligible_speed(equations: Equations, velocity: np.ndarray) -> float:
    """A change of this velocity that is not worth a warning."""
    typical = equations.scales.length * equations.scales.frequency
    return float(1e-8 * np.abs(velocity).max(initial=0) + 1e-13 * typical)


def rod_offset(structure: Structure) -> float:
    """How far rounding has left the nodes of any rod off its line, in m. A run puts them on it."""
    offset, bodies = 0.0, structure.bodies
    for row in np.flatnonzero(bodies.rod):
        points = structure.nodes.positions[list(bodies.nodes[row])]
        offset = max(offset, np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[1])
    return float(offset)


def largest_at_node(equations: Equations, vector: np.ndarray) -> tuple[str, float]:
    """The node where a vector over the free coordinates is largest, and its norm there."""
    names = equations.structure.nodes.names
    norms = np.sqrt(np.bincount(equations.free // 3, vector**2, len(names)))
    return names[int(norms.argmax())], float(norms.max())


def refuse_singular_mass(equations: Equations) -> None:
    """Without axial inertia, a bar whose two ends are free stretches with no kinetic energy."""
    if not equations.size:
        return
    mass = equations.numeric("mass")(equations.q0)[0]
    pivots, _, order = ca.ldl(ca.DM(mass), True)
    singular = ~(pivots.full().ravel() > 1e-12 * mass.diagonal()[order])
    if singular.any():
        structure = equations.structure
        node = equations.free[order[singular.argmax()]] // 3
        bars = structure.bars
        at_node = np.flatnonzero(bars.compressible & (bars.nodes == node).any(axis=1))
        names = ", ".join(repr(bars.names[i]) for i in at_node)
        raise ModelError(
            "axial_inertia=False makes the mass matrix singular at node "
            f"{structure.nodes.names[node]!r}: bar {names} would stretch with no inertia; "
            "keep axial_inertia=True, or add a point mass there"
        )


def rigid_stretch(
    structure: Structure, positions: np.ndarray, among: np.ndarray | None = None
) -> tuple[str, float]:
    """The rigid part whose nodes stray most from their distances in (T, nodes, 3), and how far.

    `among` marks the nodes that count; by default all do.
    """
    bars, bodies = structure.bars, structure.bodies
    among = np.ones(len(structure.nodes), dtype=bool) if among is None else among
    rigid = np.flatnonzero(~bars.compressible & among[bars.nodes].all(axis=1))
    parts, pairs = [f"rigid bar {bars.names[i]!r}" for i in rigid], bars.nodes[rigid].tolist()
    for name, nodes in zip(bodies.names, bodies.nodes, strict=True):
        own = list(combinations((node for node in nodes if among[node]), 2))
        parts, pairs = parts + [f"body {name!r}"] * len(own), pairs + own
    if not pairs:
        return "", 0.0
    first, second = np.transpose(pairs)
    drawn, moved = (
        np.linalg.norm(p[..., second, :] - p[..., first, :], axis=-1)
        for p in (structure.nodes.positions, positions)
    )
    errors = np.abs(moved - drawn).max(axis=0, initial=0)
    return parts[int(errors.argmax())], float(errors.max())


def anchor_function(equations: Equations) -> ca.Function:
    """t -> the positions, velocities and accelerations of the fixed coordinates."""
    t = ca.MX.sym("t")
    point = Point(t, ca.MX(0, 1), None, None, None, ca.MX(ca.DM(equations.data())))
    return ca.Function("anchors", [t], list(equations.assembly.anchor_motion(point)))


def refuse_stretching_motions(equations: Equations) -> None:
    """Supports that hold both ends of a rigid part must move so that it keeps its length."""
    structure, knots = equations.structure, equations.jump_times
    periods = [
        1 / abs(omega) for m in structure.motions if (omega := getattr(m.signal, "omega", 0))
    ]
    between = knots[:-1, None] + np.diff(knots)[:, None] * [0.37, 1]
    times = np.r_[
        between.ravel(), knots.max(initial=0) + 1, np.outer(periods, [1, 2.7, 4.4]).ravel()
    ]
    times = times[:: 1 + len(times) // 2000]
    fixed, anchors = structure.nodes.fixed, anchor_function(equations)
    positions = np.tile(structure.nodes.positions, (len(times), 1, 1))
    positions[:, fixed] = anchors.map(len(times))(times)[0].full().T
    part, error = rigid_stretch(structure, positions, np.all(fixed, axis=1))
    if error > 1e-9 * equations.scales.length + 1e-14 * np.abs(positions).max():
        raise ModelError(
            f"the motions of the supports would stretch {part}, which they hold, by {error:.3g} m; "
            "give its nodes one motion, free one of them, or use a compressible bar"
        )
