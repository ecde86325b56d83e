"""Runge-Kutta steps of a fixed length, which unlike adaptive ones can be differentiated."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from ..mechanics import Model
from ..mechanics.assembly import Point
from ..mechanics.element import Expr

# The classical method: stage i starts from x + NODES[i] h k[i - 1].
NODES = (0.0, 0.5, 0.5, 1.0)
WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)

_POWER_ITERATIONS = 40
_NEWTON_STEPS = 3  # brings a bar that is 1 % too long to rounding error


def held_taut(point: Point, symbols: Expr, chosen: Sequence[int] | slice = slice(None)) -> Point:
    """The point with each string acting as a spring whose slackness depends on symbols[chosen]."""
    flags = _dependents(point.mode, symbols, np.arange(symbols.numel())[chosen])
    return _with_flags(point, flags, 1)


def _dependents(values: Expr, symbols: Expr, chosen: np.ndarray) -> np.ndarray:
    rows, columns = ca.jacobian_sparsity(values, symbols).get_triplet()
    return np.unique(np.array(rows, dtype=int)[np.isin(columns, chosen)])


def _with_flags(point: Point, flags: np.ndarray, values: Expr) -> Point:
    if not len(flags):
        return point
    mode = type(point.q)(point.mode)
    mode[flags.tolist()] = values
    return point._replace(mode=mode)


def _ramped(model: Model, point: Point, x: Expr, h: Expr) -> Point:
    """Spread over one step the jump in force as a damped string comes taut.

    The stages sum such a ramp to the same impulse wherever in the step it falls. A sharp switch
    would make the motion a staircase in that moment, with no derivative to show for it.
    """

    def switches(values: Expr) -> np.ndarray:
        # Such a string has two in a row: taut, then pulling, which alone reads its speed.
        pulling = _dependents(values, x, np.arange(x.numel() // 2, x.numel()))
        return np.r_[pulling - 1, pulling]

    flags = switches(point.mode)
    if not len(flags):
        return point
    (gaps,) = model._equations.evaluate(_with_flags(point, flags, 1), "margin")
    gaps = gaps[switches(gaps).tolist()]
    rates = ca.jtimes(gaps, x, ca.vertcat(point.v, 0 * point.v))
    ramps = 0.5 + gaps / ca.fmax(h * ca.fabs(rates), 1e-14)
    return _with_flags(point, flags, ca.fmin(ca.fmax(ramps, 0), 1))


def stage_point(model: Model, taut: Sequence[int] = ()) -> tuple[list[Expr], Point]:
    """Symbols (t, middle, x, u, p) and their point, in a step whose middle is at that time.

    Loads follow the segment of the middle, so a step that ends on a jump never sees its far side.
    The strings of the inputs `taut` do not go slack.
    """
    t, x, u, p = model._symbols.values()
    equations = model._equations
    middle = equations.sym.sym("middle")
    point = equations.point(middle, x, u, equations.data(p))._replace(t=t)
    return [t, middle, x, u, p], held_taut(point, u, list(taut))


def runge_kutta(model: Model, taut: Sequence[int] = (), *, ramps: bool = False) -> ca.Function:
    """One step, (x, t, h, u, p) -> (next x, stages). Column i of `stages` is [x, z] of stage i.

    With `ramps`, the derivatives see the moment at which a damped string snaps taut.
    """
    symbols, point = stage_point(model, taut)
    symbols.append(model._equations.sym.sym("h"))
    if ramps:
        point = _ramped(model, point, symbols[2], symbols[-1])
    accelerations, multipliers = model._equations.motion(point)
    outputs = [ca.vertcat(point.v, accelerations), ca.vertcat(accelerations, multipliers)]
    rate = ca.Function("rate", symbols, [ca.densify(o) for o in outputs], {"cse": True})
    x, t, h, u, p = arguments = step_symbols(model)
    slope, change, stages = 0, 0, []
    for node, weight in zip(NODES, WEIGHTS, strict=True):
        state = x + node * h * slope
        slope, z = rate(t + node * h, t + h / 2, state, u, p, h)
        change += weight * slope
        stages.append(ca.vertcat(state, z))
    return ca.Function("step", arguments, [x + h * change, ca.horzcat(*stages)])


def step_symbols(model: Model) -> list[Expr]:
    """MX symbols for x, t, h, u and p."""
    sizes = {"x": len(model.x0), "t": 1, "h": 1, "u": len(model.u0), "p": len(model.p0)}
    return [ca.MX.sym(name, size) for name, size in sizes.items()]


def rate_gauge(model: Model) -> Callable[[np.ndarray, np.ndarray], float]:
    """(u, p) -> the rate in 1/s of the fastest mode or load, as drawn and with all strings taut."""
    equations, (t, x, inputs, parameters) = model._equations, model._symbols.values()
    scales = equations.scales
    point = held_taut(model._point, ca.vertcat(x, inputs))
    slope = ca.vertcat(point.v, equations.motion(point)[0])
    direction = equations.sym.sym("direction", x.numel())
    units = np.repeat([1.0, scales.rate], equations.size)
    image = ca.jtimes(slope, x, direction * units) / units
    growth = ca.norm_2(image)
    arguments = [direction, t, x, inputs, parameters]
    iterate = ca.Function("iterate", arguments, [ca.densify(image / growth), ca.densify(growth)])
    seed = np.random.default_rng(0).standard_normal(x.numel())
    power_method = iterate.mapaccum(2 * _POWER_ITERATIONS)

    def fastest(u: np.ndarray, p: np.ndarray) -> float:
        growths = power_method(seed, 0, model.x0, u, p)[1].full().ravel()
        # An oscillating mode grows the vector by turns more and less than its rate.
        estimate = np.prod(growths[_POWER_ITERATIONS:] ** (1 / _POWER_ITERATIONS))
        return float(np.fmax(estimate, scales.rate))

    return fastest


def nearest_allowed(model: Model) -> ca.Function:
    """x -> the state nearby that keeps the constraints, and the centre of mass and momentum."""
    equations = model._equations
    x = equations.sym.sym("x", len(model.x0))
    data = equations.data(equations.sym(ca.DM(model.p0)))
    point = equations.point(equations.sym(0), x, equations.sym(ca.DM(model.u0)), data)
    change = 0
    if len(equations.row_lengths):
        mass, jacobian, *errors = equations.evaluate(
            point, "mass", "jacobian", "constraint", "constraint_rate"
        )
        solve = equations.factorize(point, mass, jacobian)
        change = ca.vec(solve(equations.sym.zeros(equations.size, 2), ca.horzcat(*errors))[0])
    return ca.Function("newton", [x], [x - change], {"cse": True}).fold(_NEWTON_STEPS)
