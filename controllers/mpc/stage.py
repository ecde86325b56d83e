"""The CasADi functions that MPC evaluates in each interval of its horizon.

All of them take (t, middle, x, u, forces, flags, frozen). Loads follow the segment at the time
`middle`, so a step that ends on a jump never sees its far side. `forces` act on the free
coordinates beside the loads. If `frozen` is 1, the switches take the given `flags` instead of
those that the state implies.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from casatens.mechanics import Model, internals
from casatens.mechanics.assembly import Point
from casatens.mechanics.element import Expr
from casatens.sensitivity.rk4 import NODES, WEIGHTS

from ..planning.limits import Limits
from .rows import Row

_HALFWAY = (5 / 24, 1 / 6, 1 / 6, -1 / 24)  # the weights of the stages for the middle of a step
_STIFF_ANGLE = 4.0  # in rad, through which the fastest mode turns in a sample
_RESTORING = 2.0  # per sample
_SMALL = 9  # unknowns of the DAE, up to which scalar code solves for them faster than a matrix does


class Stage(NamedTuple):
    """The functions. Derivatives are with respect to [u, x].

    Attributes
    ----------
    rates : x'
    runge_kutta : the state after one classical step from t, and at the step's `middle`
    slopes : the implied flags, and `direct`, `left` and `right`
        The derivative of x' is `direct`, plus the first rows of left⁻¹ right for the accelerations.
        Its last two arguments are the mean accelerations of an interval, and 1 to use them.
    weighted, limited : the weighted signals or the rows, and the gradient of each as a column
    settle : x after one Newton step to the constraints, with the winches' slack taken up
    """

    rates: ca.Function
    runge_kutta: ca.Function
    slopes: ca.Function
    weighted: ca.Function
    limited: ca.Function
    settle: ca.Function


def stage_functions(
    model: Model,
    dt: float,
    names: tuple[str, ...],
    limits: Limits,
    rows: list[Row],
    *,
    disturbed: bool = False,
) -> Stage:
    """`names` are the weighted signals. If `disturbed`, u ends in forces to differentiate by."""
    symbols = _Symbols(model, dt, limits, disturbed)
    equations, express = symbols.equations, internals(model).signals.express
    point, forces = symbols.point(), symbols.forces
    accelerations = equations.motion(point, forces, restoring=symbols.restoring)[0]
    rates = symbols.function("rates", equations.rates(point, accelerations=accelerations))
    weighted = express(symbols.point(symbols.driven), names, forces)
    limited = ca.vertcat(equations.sym(0, 1), *_row_values(model, symbols, rows))
    return Stage(
        rates,
        _runge_kutta(rates),
        _slopes(symbols),
        symbols.function("weighted", weighted, ca.jacobian(weighted, symbols.variables).T),
        symbols.function("limited", limited, ca.jacobian(limited, symbols.variables).T),
        symbols.function("settle", _settled(model, symbols, limits)),
    )


class _Symbols:
    """The arguments of the functions, and the points that they describe.

    A switch that an input turns off would hide that input from the derivatives for good. So the
    strings of winches act as springs and no winch reaches its top speed, which the rows then
    enforce. The `driven` switches, by which a force density's string never pushes, are held on in
    derivatives alone.

    Among stiff members, a slight error in a bar's length makes a large force, which no input can
    undo. So there such errors die away, at the rate `restoring`.
    """

    def __init__(self, model: Model, dt: float, limits: Limits, disturbed: bool) -> None:
        self.equations = equations = internals(model).equations
        sym, kinds = equations.sym, equations.assembly.flag_kinds
        t, middle, x = sym.sym("t"), sym.sym("middle"), sym.sym("x", len(model.x0))
        u, forces = sym.sym("u", len(model.u0)), sym.sym("forces", equations.size)
        further = sym.sym("further", equations.size * disturbed)
        self.forces = forces + further if disturbed else forces
        self.variables, data = ca.vertcat(u, further, x), sym(ca.DM(equations.data()))
        self._point = point = equations.point(t, x, u, data)

        structure, by_density = model.structure, model.control == "force_density"
        elastic = not by_density or len(model.u0) < len(structure.strings) or structure.ground
        stiff = elastic and equations.rows and equations.scales.frequency * dt > _STIFF_ANGLE
        self.restoring = _RESTORING / dt if stiff else 0.0

        self.of_strings = np.isin(kinds, ["slack", "push"])
        wound = [len(model.u0) + further.numel() + k for k in limits.wound if k >= 0]
        held = self.of_strings & depends(point.mode, self.variables)[:, limits.winches + wound].any(
            1
        )
        held |= kinds == "speed"
        self.driven = self.of_strings & depends(point.mode, u).any(axis=1)
        self.driven &= by_density
        self.standing = np.isin(kinds, ["lift", "stick"])  # the switches of feet that stick
        if (kinds == "touch").any():
            drawn = ca.evalf(equations.point(0, sym(model.x0), sym(model.u0), data).mode)
            self.standing |= (kinds == "touch") & (drawn.full().ravel() > 0)
        flags = equations.assembly.flags
        free = np.flatnonzero(flags & ~held & ~self.driven).tolist()
        segments = np.flatnonzero(~flags).tolist()
        given, frozen = sym.sym("flags", len(free)), sym.sym("frozen")
        self.arguments = [t, middle, x, ca.vertcat(u, further), forces, given, frozen]

        self.implied_flags = point.mode[free, :]
        self._mode = mode = _switched_on(point.mode, held)
        mode[free, :] = frozen * given + (1 - frozen) * self.implied_flags
        # Besides segments a law freezes the sign of an input, which may pass 0 by rounding.
        mode[segments, :] = equations.point(middle, x, ca.fabs(u), data).mode[segments, :]

    def point(self, held: np.ndarray | None = None) -> Point:
        """The point, with the switches in the mask `held` on as well."""
        mode = self._mode if held is None else _switched_on(self._mode, held)
        return self._point._replace(mode=mode)

    def function(self, name: str, vector: Expr, *matrices: Expr) -> ca.Function:
        return ca.Function(name, self.arguments, [ca.densify(vector), *matrices], {"cse": True})


def depends(values: Expr, symbols: Expr) -> np.ndarray:
    """(values, symbols): whether each value depends on each symbol."""
    pattern = np.zeros((values.numel(), symbols.numel()), dtype=bool)
    if pattern.size:
        pattern[tuple(ca.jacobian_sparsity(values, symbols).get_triplet())] = True
    return pattern


def _switched_on(mode: Expr, mask: np.ndarray) -> Expr:
    mode = type(mode)(mode)
    if mask.any():
        mode[np.flatnonzero(mask).tolist()] = 1
    return mode


def _slopes(symbols: _Symbols) -> ca.Function:
    """A stiff cable that rings gives light nodes huge accelerations, which average out.

    A Jacobian that held one of them through an interval would stretch the bars, and so make up
    modes that grow. That is why it can take the mean accelerations instead.
    """
    equations, variables, forces = symbols.equations, symbols.variables, symbols.forces
    sym, size, point = equations.sym, equations.size, symbols.point(symbols.driven)
    z, mean = sym.sym("z", size + len(equations.rows)), sym.sym("mean", size)
    averaged, own, restoring = sym.sym("averaged"), symbols.arguments[:-2], symbols.restoring
    if z.numel() <= _SMALL and sym is ca.SX and not restoring:
        direct = ca.jacobian(equations.rates(point, forces), variables)
        matrices = [direct, sym(0, 0), sym(0, variables.numel())]
    else:
        residual = equations.residual(point, z, forces, regularized=True, restoring=restoring)
        sides = [ca.jacobian(residual, z), -ca.jacobian(residual, variables)]
        solution = ca.vertcat(*equations.motion(point, forces, restoring=restoring))
        solution[:size] = averaged * mean + (1 - averaged) * solution[:size]
        known = equations.rates(point, accelerations=sym.zeros(size))
        at_solution = ca.Function("sides", [*symbols.arguments, z], sides)
        matrices = [
            ca.jacobian(known, variables),
            *at_solution.call([*symbols.arguments, solution]),
        ]
    results = [ca.densify(symbols.implied_flags), *matrices]
    switched = ca.Function("switched", [*symbols.arguments, mean, averaged], results)
    results = switched.call([*own, 0, 0, mean, averaged])
    return ca.Function("slopes", [*own, mean, averaged], results, {"cse": True})


def _runge_kutta(rates: ca.Function) -> ca.Function:
    arguments = rates.mx_in()
    t, middle, x, *held = arguments
    h, slopes = 2 * (middle - t), [0]
    for node in NODES:
        slopes.append(rates(t + node * h, middle, x + node * h * slopes[-1], *held))
    ends = [x + h * ca.hcat(slopes[1:]) @ ca.DM(weights) for weights in (WEIGHTS, _HALFWAY)]
    return ca.Function("runge_kutta", arguments, ends)


def _row_values(model: Model, symbols: _Symbols, rows: list[Row]) -> list[Expr]:
    """A slack string counts with the negative tension of a spring: how far it is from taut."""
    signals, equations = internals(model).signals, symbols.equations
    point, taut = symbols.point(symbols.driven), symbols.point(symbols.of_strings)
    taut = taut._replace(multipliers=equations.sym.zeros(len(equations.row_lengths)))
    tension, length, rest_length, speed = equations.evaluate(
        taut, "tension", "length", "rest_length", "state_rate"
    )
    stretch = internals(model).member_values("stiffness", model.p0) * (length - rest_length)
    names = [row.name for row in rows if row.source == "signal"]
    sources = {"tension": tension, "stretch": stretch, "speed": speed, "cable": rest_length}
    sources["signal"] = signals.express(point, names, symbols.forces)
    if any(row.source == "grip" for row in rows):
        (grip,) = equations.evaluate(symbols.point(symbols.standing), "support_force")

    def value(row: Row) -> Expr:
        if row.source == "grip":
            return ca.dot(ca.DM(row.direction), grip[3 * row.place : 3 * row.place + 3])
        return sources[row.source][names.index(row.name) if row.source == "signal" else row.place]

    return [value(row) for row in rows]


def _settled(model: Model, symbols: _Symbols, limits: Limits) -> Expr:
    equations, point = symbols.equations, symbols.point()
    if len(equations.row_lengths):
        solve = equations.factorize(point, *equations.evaluate(point, "mass", "jacobian"))
        point = equations.onto_constraints(point, solve)
    x, (length,) = ca.vertcat(point.q, point.v, point.w), equations.evaluate(point, "length")
    for k, place in zip(limits.winches, limits.wound, strict=True):
        if place >= 0:
            x[place] = ca.fmin(x[place], length[equations.options.actuated[k]])
    return x
