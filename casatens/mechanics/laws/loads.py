"""The laws of loads."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from casatens.errors import ModelError
from casatens.structure import Doublet, FunctionLoad, Sine, Step, Structure

from ..element import Element, Expr, Piece, Terms

_INLINE_KNOTS = 32  # a longer table stays one vector operation, not one instruction a knot


def load_pieces(structure: Structure) -> Iterator[Piece]:
    """One piece for the constant loads, one for the sines, and one for each other signal."""
    groups: dict[Any, list[Any]] = defaultdict(list)
    for load in structure.loads:
        if isinstance(load, FunctionLoad):
            law = partial(_function_load, load=load, name=structure.nodes.names[load.node])
            yield Piece(law, np.arange(len(structure.nodes))[None])
        else:
            groups[Sine if isinstance(load.signal, Sine) else load.signal].append(load)
    for signal, loads in groups.items():
        forces = np.array([load.force for load in loads], dtype=float)
        properties = dict(zip(("fx", "fy", "fz"), forces.T, strict=True))
        level: Callable[[Element], Expr]
        if signal is None:
            level = _constant
        elif signal is Sine:
            level = _sine
            properties["omega"] = np.array([load.signal.omega for load in loads], dtype=float)
            properties["phase"] = np.array([load.signal.phase for load in loads], dtype=float)
        else:
            level = partial(_piecewise_linear, lookup=_lookup(*_knots(signal)))
        nodes = np.array([[load.node] for load in loads])
        yield Piece(partial(_signal_load, level=level), nodes, properties)


def jump_times(structure: Structure) -> np.ndarray:
    """The times, ascending, at which a load jumps or bends."""
    signals = {load.signal for load in structure.loads if not isinstance(load, FunctionLoad)}
    times = [_knots(s)[0] for s in signals if s is not None and not isinstance(s, Sine)]
    return np.unique(np.concatenate([[], *times]))


def _signal_load(e: Element, level: Callable[[Element], Expr]) -> Terms:
    return Terms(displacement=e.q, effort=ca.vertcat(e["fx"], e["fy"], e["fz"]) * level(e))


def _constant(e: Element) -> Expr:
    return 1


def _sine(e: Element) -> Expr:
    return ca.sin(e["omega"] * e.t + e["phase"])


def _piecewise_linear(e: Element, lookup: ca.Function) -> Expr:
    """The segment is frozen, so a step that ends on a jump never sees the far side of it."""
    start, value, slope = ca.vertsplit(e.freeze(lookup(e.t)))
    return value + slope * (e.t - start)


def _knots(signal: Any) -> tuple[np.ndarray, np.ndarray]:
    """Times and values of a step, doublet or table; a time stands twice at a jump."""
    if isinstance(signal, Step):
        return np.repeat(float(signal.start), 2), np.array([0.0, 1.0])
    if isinstance(signal, Doublet):
        times = signal.start + signal.width * np.arange(3.0)
        return np.repeat(times, 2), np.array([0.0, 1.0, 1.0, -1.0, -1.0, 0.0])
    return np.asarray(signal.times, dtype=float), np.asarray(signal.values, dtype=float)


def _lookup(times: np.ndarray, values: np.ndarray) -> ca.Function:
    """t -> start, value and slope of the segment that holds from t on."""
    widths = np.diff(times)
    slopes = np.divide(np.diff(values), widths, out=np.zeros_like(widths), where=widths > 0)
    segments = np.array([np.r_[times[0], times], np.r_[values[0], values], np.r_[0, slopes, 0]])
    t = ca.MX.sym("t")
    passed = t >= ca.DM(times)
    inside = ca.vertcat(1, passed) - ca.vertcat(passed, 0)
    outputs = [ca.DM(segments) @ inside]
    if len(times) <= _INLINE_KNOTS:
        return ca.Function("segment", [t], outputs).expand()
    return ca.Function("segment", [t], outputs, {"never_inline": True})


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
