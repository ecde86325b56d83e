"""The law of contact between a node and a plane."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from ..element import TINY, Element, Piece, States, Terms, vector_properties
from .context import Context

_PARAMETERS = ("stiffness", "dissipation", "friction", "shear_damping")

# While sliding, friction is at most the trial force. A step that is frozen as sliding runs on past
# that point before it is cut; this bound keeps the force there from reversing abruptly.
_MOST_OVERRUN = 3


def contact(e: Element) -> Terms:
    """Hunt and Crossley's normal force, and a spring and damper in series with a Coulomb slider.

    With δ the depth, s the shear and v_t the velocity, both along the plane's two tangents,

        N = k max(0, δ) max(0, 1 - d n·v),      F* = -k s - c v_t,
        F = F* min(1, μ N / |F*|),              s' = -(F + k s) / c.
    """
    normal, tangents = e.vector("normal"), ca.horzcat(e.vector("first"), e.vector("second"))
    stiffness, damping = e["stiffness"], e["shear_damping"]
    depth = e["level"] - ca.dot(normal, e.q)
    pressed = touching = e.switch(depth * e["per_length"], "touch")
    rebound = 1 - e["dissipation"] * ca.dot(normal, e.v)
    if "dissipation" in e:  # the ground never pulls
        pressed = touching * e.switch(touching * rebound + (1 - touching), "lift")
    elastic = touching * stiffness * depth
    pressure = pressed * stiffness * depth * rebound

    trial = -stiffness * e.w - damping * (tangents.T @ e.v)
    size, grip = ca.sqrt(ca.sumsqr(trial) + TINY), e["friction"] * pressure
    stuck = pressed * e.switch(pressed * (grip - size) * e["per_force"] + (1 - pressed), "stick")
    sliding = ca.fmin(ca.fmax(grip / size, -_MOST_OVERRUN), _MOST_OVERRUN)
    friction = (stuck + (1 - stuck) * sliding) * trial
    return Terms(
        potential=elastic * depth / 2 + stiffness / 2 * ca.sumsqr(e.w),
        displacement=e.q,
        effort=(pressure - elastic) * normal + tangents @ friction,
        state_rate=-(friction + stiffness * e.w) / damping,
        contact=pressure * normal + tangents @ friction,
    )


def plane_tangents(normal: np.ndarray) -> np.ndarray:
    """(2, 3) unit vectors along which the shear is measured: x and y on a level floor."""
    axis = np.eye(3)[int(abs(normal[0]) > 0.9)]
    first = axis - (axis @ normal) * normal
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first)])


def ground_pieces(context: Context) -> Iterator[Piece]:
    """One piece for each plane, with an element for each node that can move.

    The planes are the parts "ground", "ground2" and so on. The states of node n3 are "n3_shear1"
    and "n3_shear2" on the first plane, and "n3_ground2_shear1" and so on for the others.
    """
    nodes, length = context.structure.nodes, context.scales.length
    chosen = np.flatnonzero(~nodes.fixed.all(axis=1))
    count = len(chosen)
    for k, plane in enumerate(context.structure.ground if count else ()):
        part, tangents = f"ground{k + 1}" if k else "ground", plane_tangents(plane.normal)
        numbers = {key: getattr(plane, key) for key in _PARAMETERS}
        numbers |= {"per_length": 1 / length, "per_force": 1 / (plane.stiffness * length)}
        if not context.needed([part], "dissipation", np.array([plane.dissipation]))[0]:
            del numbers["dissipation"]
        properties = {key: np.full(count, value) for key, value in numbers.items()}
        properties["level"] = nodes.radius[chosen] + plane.normal @ plane.point
        for name, vector in zip(
            ("normal", "first", "second"), (plane.normal, *tangents), strict=True
        ):
            properties |= vector_properties(name, np.tile(vector, (count, 1)))
        label = f"{part}_shear" if k else "shear"
        states = States(
            2 * count * k + np.arange(2 * count).reshape(count, 2),
            [f"{nodes.names[node]}_{label}{axis}" for node in chosen for axis in (1, 2)],
            plane.shears[chosen] @ tangents.T,
        )
        yield Piece(
            contact,
            chosen[:, None],
            properties,
            states=states,
            names=[part] * count,
            parameters=_PARAMETERS,
            support=True,
        )
