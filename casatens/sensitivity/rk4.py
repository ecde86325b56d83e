"""Runge-Kutta steps of a fixed length, which unlike adaptive ones can be differentiated."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from ..mechanics import Model, internals
from ..mechanics.assembly import Point
from ..mechanics.element import Expr

# The classical method: stage i starts from x + NODES[i] h k[i - 1].
NODES = (0.0, 0.5, 0.5, 1.0)
WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)

_POWER_ITERATIONS = 40
_NEWTON_STEPS = 3  # brings a bar that is 1 % too long to rounding error


def held_taut(point: Point, symbols: Expr, chosen: Sequence[int] | slice = slice(None)) -> Point:
    """The point with each string acting as a spring whose slackness depends on symbols[chosen]."""
    rows, columns = ca.jacobian_sparsity(point.mode, symbols).get_triplet()
    dependent = np.isin(columns, np.arange(symbols.numel())[chosen])
    return _with_flags(point, np.unique(np.array(rows, dtype=int)[dependent]), 1)


def _with_flags(point: Point, flags: np.ndarray, values: Expr) -> Point:
    if not len(flags):
        return point
    mode = type(point.q)(point.mode)
    mode[flags.tolist()] = values
    return point._replace(mode=mode)


def _ramped(model: Model, point: Point, x: Expr, width: Expr) -> Point:
    """Spread each switch smoothly over the time `width` before and after it.

    The ramp's slope is a hat, which steps of that length sum to 1 wherever it falls. A sharp switch
    would hide from the derivatives how its moment shifts, and a damped string's force jumps there.
    """
    flags = np.flatnonzero(internals(model).equations.assembly.flags)
    (gaps,) = internals(model).equations.evaluate(_with_flags(point, flags, 1), "margin")
    rates = ca.jtimes(gaps, x, ca.vertcat(point.v, 0 * point.v, 0 * point.w))
    phase = ca.fmin(ca.fmax(gaps / ca.fmax(width * ca.fabs(rates), 1e-14), -1), 1)
    return _with_flags(point, flags, 0.5 + phase * (1 - ca.fabs(phase) / 2))


def stage_point(model: Model, taut: Sequence[int] = ()) -> tuple[list[Expr], Point]:
    """Symbols (t, middle, x, u, p) and their point, in a step whose middle is at that time.

    Loads follow the segment of the middle, so a step that ends on a jump never sees its far side.
    The strings of the inputs `taut` do not go slack.
    """
    t, x, u, p = internals(model).symbols.values()
    equations = internals(model).equations
    middle = equations.sym.sym("middle")
    point = equations.point(middle, x, u, equations.data(p))._replace(t=t)
    return [t, middle, x, u, p], held_taut(point, u, list(taut))


def runge_kutta(model: Model, taut: Sequence[int] = ()) -> ca.Function:
    """One step, (x, t, h, u, p) -> (next x, stages). Column i of `stages` is [x, z] of stage i."""
    symbols, point = stage_point(model, taut)
    accelerations, multipliers = internals(model).equations.motion(point)
    report = ca.vertcat(symbols[2], accelerations, multipliers)
    return _stages(
        model, symbols, internals(model).equations.rates(point, accelerations=accelerations), report
    )


def ramped_step(model: Model) -> ca.Function:
    """(x, t, h, u, p, width) -> (next x, the slack flags at each stage).

    Strings go slack and taut over about the time `width`.
    """
    symbols, point = stage_point(model)
    symbols.append(internals(model).equations.sym.sym("width"))
    point = _ramped(model, point, symbols[2], symbols[-1])
    slope = internals(model).equations.rates(point)
    flags = np.flatnonzero(internals(model).equations.assembly.flags).tolist()
    return _stages(model, symbols, slope, point.mode[flags, :])


def _stages(model: Model, symbols: list[Expr], slope: Expr, report: Expr) -> ca.Function:
    """The step along `slope`, and `report` at each stage. Symbols after p are passed on."""
    rate = ca.Function("rate", symbols, [ca.densify(slope), ca.densify(report)], {"cse": True})
    x, t, h, *held = arguments = step_symbols(model) + rate.mx_in()[5:]
    slope, change, reports = 0, 0, []
    for node, weight in zip(NODES, WEIGHTS, strict=True):
        slope, report = rate(t + node * h, t + h / 2, x + node * h * slope, *held)
        change += weight * slope
        reports.append(report)
    return ca.Function("step", arguments, [x + h * change, ca.horzcat(*reports)])


def step_symbols(model: Model) -> list[Expr]:
    """MX symbols for x, t, h, u and p."""
    sizes = {"x": len(model.x0), "t": 1, "h": 1, "u": len(model.u0), "p": len(model.p0)}
    return [ca.MX.sym(name, size) for name, size in sizes.items()]


def rate_gauge(model: Model) -> Callable[[np.ndarray, np.ndarray], float]:
    """(u, p) -> the rate in 1/s of the fastest mode or load, as drawn and with all strings taut."""
    equations, (t, x, inputs, parameters) = (
        internals(model).equations,
        internals(model).symbols.values(),
    )
    scales = equations.scales
    point = held_taut(internals(model).point, ca.vertcat(x, inputs))
    slope = equations.rates(point)
    direction = equations.sym.sym("direction", x.numel())
    units = np.repeat([1.0, scales.rate, 1.0], [equations.size, equations.size, equations.states])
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
    equations = internals(model).equations
    x = equations.sym.sym("x", len(model.x0))
    data = equations.data(equations.sym(ca.DM(model.p0)))
    point = equations.point(equations.sym(0), x, equations.sym(ca.DM(model.u0)), data)
    if len(equations.row_lengths):
        solve = equations.factorize(point, *equations.evaluate(point, "mass", "jacobian"))
        point = equations.onto_constraints(point, solve)
    return ca.Function("newton", [x], [ca.vertcat(point.q, point.v, point.w)], {"cse": True}).fold(
        _NEWTON_STEPS
    )
