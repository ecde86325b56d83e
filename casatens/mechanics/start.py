"""Check a structure's starting state against its equations."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..errors import ModelError, warn
from .equations import Equations


def allowed_velocity(equations: Equations) -> np.ndarray:
    """The starting velocity, less what the constraints would take from it in an impact."""
    velocity = equations.structure.nodes.velocities.ravel()[equations.free]
    if not (velocity.any() and len(equations.row_lengths)):
        return velocity
    x = ca.MX(ca.DM(np.concatenate([equations.q0, velocity])))
    u = ca.MX.zeros(len(equations.options.actuated))
    point = equations.point(ca.MX(0), x, u, ca.MX(ca.DM(equations.data())))
    mass, jacobian, rate = equations.evaluate(point, "mass", "jacobian", "constraint_rate")
    change, _ = equations.factorize(point, mass, jacobian)(ca.MX.zeros(equations.size), -rate)
    change = ca.evalf(change).full().ravel()
    if np.abs(change).max() <= 1e-14 * np.abs(velocity).max():
        return velocity
    if np.abs(change).max() > negligible_speed(equations, velocity):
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
