"""Runge-Kutta steps of a fixed length, which unlike adaptive ones can be differentiated."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from ..mechanics import Model, internals
from ..mechanics.assembly import Point
from ..mechanics.element import Expr
from ..mechanics.equations import Equations

# The classical method: stage i starts from x + NODES[i] h k[i - 1].
NODES = (0.0, 0.5, 0.5, 1.0)
WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)

_POWER_ITERATIONS = 40
_NEWTON_STEPS = 3  # brings a bar that is 1 % too long to rounding error


def ramped_step(model: Model) -> ca.Function:
    """(x, t, h, u, p, width) -> (the next x, the flags of the switches at each stage).

    Switches take about the time `width` to turn. Loads follow the segment of the step's middle, so
    a step that ends on a jump never sees its far side.
    """
    equations, (t, x, u, p) = internals(model).equations, internals(model).symbols.values()
    middle, width = equations.sym.sym("middle"), equations.sym.sym("width")
    flags, data = np.flatnonzero(equations.assembly.flags), equations.data(p)
    now = equations.point(t, x, u, data)
    point = _with_flags(equations.point(middle, x, u, data), flags, now.mode[flags.tolist(), :])
    point = _ramped(equations, point._replace(t=t), x, width)
    outputs = [ca.densify(equations.rates(point)), ca.densify(point.mode[flags.tolist(), :])]
    rate = ca.Function("rate", [t, middle, x, u, p, width], outputs, {"cse": True})

    x, t, h, *held = arguments = [*step_symbols(model), ca.MX.sym("width")]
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


def _with_flags(point: Point, flags: np.ndarray, values: Expr) -> Point:
    if not len(flags):
        return point
    mode = type(point.q)(point.mode)
    mode[flags.tolist()] = values
    return point._replace(mode=mode)


def _ramped(equations: Equations, point: Point, x: Expr, width: Expr) -> Point:
    """Turn each switch smoothly, from the time `width` before its moment to `width` after it.

    A damped string's force jumps as it snaps taut. Behind a sharp switch, the derivatives would not
    see that the moment of the jump shifts. The ramp's slope is a triangle, so that steps of the
    length `width` sum it to exactly 1 wherever it falls.

    A switch that reads velocities, such as that from sticking to sliding, stays sharp. The forces
    of the laws are continuous there, so their derivatives need no ramp.
    """
    flags = np.flatnonzero(equations.assembly.flags)
    if not len(flags):
        return point
    gaps, moving = _gaps(equations, point), ca.vertcat(point.t, x)
    rows, columns = map(np.array, ca.jacobian_sparsity(gaps, moving).get_triplet())
    by_velocity = (equations.size < columns) & (columns <= 2 * equations.size)
    sharp = np.unique(rows[by_velocity]).astype(int).tolist()
    smooth = np.setdiff1d(rows, sharp).astype(int).tolist()
    if not smooth:
        return point
    gaps, (state_rate,) = gaps[smooth, :], equations.evaluate(point, "state_rate")
    rates = ca.jtimes(gaps, moving, ca.vertcat(1, point.v, 0 * point.v, state_rate))
    phase = ca.fmin(ca.fmax(gaps / ca.fmax(width * ca.fabs(rates), 1e-14), -1), 1)
    # A string that is partly taut must already know whether its damper would make it push.
    engaged = _gaps(equations, _with_flags(point, flags[smooth], phase > -1))
    point = _with_flags(point, flags[sharp], engaged[sharp, :] > 0)
    return _with_flags(point, flags[smooth], 0.5 + phase * (1 - ca.fabs(phase) / 2))


def _gaps(equations: Equations, point: Point) -> Expr:
    """For each switch, the number whose sign sets it. Its flag must be 0 or 1."""
    flags = np.flatnonzero(equations.assembly.flags).tolist()
    return equations.evaluate(point, "margin")[0] / (point.mode[flags, :] - 0.5)


def rate_gauge(model: Model) -> Callable[[np.ndarray, np.ndarray], float]:
    """(u, p) -> the rate in 1/s of the fastest mode or load, as drawn and with all strings taut.

    What is not touched as drawn, such as the ground, counts with its stiffness against a node.
    """
    equations, (t, x, inputs, parameters) = (
        internals(model).equations,
        internals(model).symbols.values(),
    )
    assembly, scales = equations.assembly, equations.scales
    strings = np.flatnonzero(np.isin(assembly.flag_kinds, ["slack", "push"]))
    slope = equations.rates(_with_flags(internals(model).point, strings, 1))
    direction = equations.sym.sym("direction", x.numel())
    units = np.repeat([1.0, scales.rate, 1.0], [equations.size, equations.size, equations.states])
    image = ca.jtimes(slope, x, direction * units) / units
    growth = ca.norm_2(image)
    arguments = [direction, t, x, inputs, parameters]
    iterate = ca.Function("iterate", arguments, [ca.densify(image / growth), ca.densify(growth)])
    seed = np.random.default_rng(0).standard_normal(x.numel())
    power_method = iterate.mapaccum(2 * _POWER_ITERATIONS)
    others = assembly.flags.sum() > len(strings)
    mode, matrices = equations.numeric("mode"), equations.numeric("stiffness", "mass")

    def against_a_node(u: np.ndarray, p: np.ndarray) -> float:
        given = {"u": u, "data": equations.data(p)}
        engaged = np.where(assembly.flags, 1, mode(equations.q0, **given)[0])
        stiffness, mass = matrices(equations.q0, mode=engaged, **given)
        return float(np.sqrt(np.max(stiffness.diagonal() / mass.diagonal(), initial=0)))

    def fastest(u: np.ndarray, p: np.ndarray) -> float:
        growths = power_method(seed, 0, model.x0, u, p)[1].full().ravel()
        # An oscillating mode grows the vector by turns more and less than its rate.
        estimate = np.prod(growths[_POWER_ITERATIONS:] ** (1 / _POWER_ITERATIONS))
        return float(np.nanmax([estimate, scales.rate, against_a_node(u, p) if others else 0]))

    return fastest


def nearest_allowed(model: Model) -> ca.Function:
    """(x, t, p) -> the nearest state that keeps the constraints, by the model's own projection."""
    equations, (t, x, _, p) = internals(model).equations, internals(model).symbols.values()
    point = equations.point(t, x, equations.sym(ca.DM(model.u0)), equations.data(p))
    if len(equations.row_lengths):
        solve = equations.factorize(point, *equations.evaluate(point, "mass", "jacobian"))
        point = equations.onto_constraints(point, solve)
    moved = ca.vertcat(point.q, point.v, point.w)
    newton = ca.Function("newton", [x, t, p], [moved], {"cse": True})
    arguments = newton.mx_in()
    return ca.Function("nearest_allowed", arguments, [newton.fold(_NEWTON_STEPS)(*arguments)])
