"""The laws of supports: linear constraints, and motions of fixed coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import casadi as ca
import numpy as np

from casatens.structure import Sine, Table

from ..element import Element, Expr, Piece, Rows, Terms, vector_properties
from .context import Context
from .piecewise import Piecewise


def _linear_term(e: Element, axis: int) -> Terms:
    """One term of a row of A (q - q0) = 0."""
    return Terms(constraint=e["coefficient"] * (e.q[axis] - e["start"]))


def constraint_pieces(context: Context) -> Iterator[Piece]:
    """Each row is scaled to the norm of a typical bar's, so that one threshold serves all rows."""
    structure, length = context.structure, context.scales.length
    terms = []
    for row, constraint in enumerate(structure.constraints):
        norm = np.linalg.norm([coefficient for _, _, coefficient in constraint.terms]) or 1.0
        terms += [(row, node, axis, c * length / norm) for node, axis, c in constraint.terms]
    for axis in sorted({term[2] for term in terms}):
        index, nodes, _, coefficient = map(
            np.array, zip(*(term for term in terms if term[2] == axis), strict=True)
        )
        properties = {"coefficient": coefficient, "start": structure.nodes.positions[nodes, axis]}
        rows = Rows(index[:, None], np.full((len(index), 1), length))
        law = partial(_linear_term, axis=axis)
        yield Piece(law, nodes[:, None], properties, rows=rows, support=True)


def _motion(e: Element, level: Callable[[Element], Expr]) -> Terms:
    """The node moves by a vector times a function of time that is 0 at t = 0."""
    return Terms(motion=e.vector("vector") * level(e))


def _sine(e: Element) -> Expr:
    return ca.sin(e["omega"] * e.t + e["phase"]) - ca.sin(e["phase"])


def _sine_integrated_twice(e: Element) -> Expr:
    """((x - sin x) cos φ + (1 - cos x) sin φ) / ω², with x = ω t.

    Both differences lose their digits at small x, and a stepper cannot follow such noise. So the
    first is a series there, and the second is written as 2 sin²(x/2).
    """
    x = e["omega"] * e.t
    series = sum((-1) ** k / math.factorial(2 * k + 3) * x ** (2 * k + 3) for k in range(6))
    odd = ca.if_else(ca.fabs(x) < 0.25, series, x - ca.sin(x))
    even = 2 * ca.sin(x / 2) ** 2
    return (odd * ca.cos(e["phase"]) + even * ca.sin(e["phase"])) / e["omega"] ** 2


def motion_pieces(context: Context) -> Iterator[Piece]:
    """One piece for each motion."""
    for motion in context.structure.motions:
        signal, displaced = motion.signal, motion.kind == "displacement"
        nodes = np.array(motion.nodes)[:, None]
        properties = vector_properties("vector", np.tile(motion.vector, (len(nodes), 1)))
        if isinstance(signal, Sine) and (signal.omega or displaced):
            properties |= {key: np.full(len(nodes), value) for key, value in vars(signal).items()}
            law = partial(_motion, level=_sine if displaced else _sine_integrated_twice)
            jumps = np.zeros(0)
        else:
            if signal is None or isinstance(signal, Sine):
                signal = Table((0.0,), (1.0 if signal is None else np.sin(signal.phase),))
            if displaced and isinstance(signal, Table):
                path = Piecewise.spline(signal.times, signal.values).from_zero()
            else:
                path = Piecewise.linear(signal).integral().integral()
            law, jumps = partial(_motion, level=path.level), path.knots
        yield Piece(law, nodes, properties, moves_supports=True, jumps=jumps)
