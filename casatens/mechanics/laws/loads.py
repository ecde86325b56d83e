"""The laws of loads."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from casatens.errors import ModelError
from casatens.structure import FunctionLoad, Sine

from ..element import Element, Expr, Piece, Terms, vector_properties
from .context import Context
from .piecewise import Piecewise


def load_pieces(context: Context) -> Iterator[Piece]:
    """One piece for the constant loads, one for the sines, and one for each other signal."""
    structure = context.structure
    groups: dict[Any, list[Any]] = defaultdict(list)
    for load in structure.loads:
        if isinstance(load, FunctionLoad):
            law = partial(_function_load, load=load, name=structure.nodes.names[load.node])
            yield Piece(law, np.arange(len(structure.nodes))[None])
        else:
            groups[Sine if isinstance(load.signal, Sine) else load.signal].append(load)
    for signal, loads in groups.items():
        properties = vector_properties("force", np.array([load.force for load in loads]))
        level: Callable[[Element], Expr] = _constant
        jumps = np.zeros(0)
        if signal is Sine:
            level = _sine
            properties["omega"] = np.array([load.signal.omega for load in loads], dtype=float)
            properties["phase"] = np.array([load.signal.phase for load in loads], dtype=float)
        elif signal is not None:
            path = Piecewise.linear(signal)
            level, jumps = path.level, path.knots
        nodes = np.array([[load.node] for load in loads])
        yield Piece(partial(_signal_load, level=level), nodes, properties, jumps=jumps)


def _signal_load(e: Element, level: Callable[[Element], Expr]) -> Terms:
    return Terms(displacement=e.q, effort=e.vector("force") * level(e))


def _constant(e: Element) -> Expr:
    return 1


def _sine(e: Element) -> Expr:
    return ca.sin(e["omega"] * e.t + e["phase"])


def _function_load(e: Element, load: FunctionLoad, name: str) -> Terms:
    usage = "write it as f(t, positions, velocities) -> 3 forces, with CasADi operations"
    try:
        force = load.function(e.t, e.q.T, e.v.T)
        if isinstance(force, list | tuple | np.ndarray):
            force = ca.vertcat(*force)
        force = ca.vec(ca.SX(force))
        traced = ca.Function("load", [e.t, e.q, e.v], [force])
    except Exception as error:
        raise ModelError(f"the load on node {name!r} failed ({error}); {usage}") from error
    if force.numel() != 3:
        raise ModelError(f"the load on node {name!r} gives {force.numel()} numbers; {usage}")
    # math.sin and its like turn a symbol into NaN without complaint.
    steps = range(traced.n_instructions())
    constants = [traced.instruction_constant(k) for k in steps if _is_constant(traced, k)]
    if np.isnan(constants).any():
        raise ModelError(f"the load on node {name!r} gives NaN for symbols; {usage}")
    return Terms(displacement=e.q[:, load.node], effort=force)


def _is_constant(function: ca.Function, instruction: int) -> bool:
    return bool(function.instruction_id(instruction) == ca.OP_CONST)
