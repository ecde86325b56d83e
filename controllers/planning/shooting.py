"""The model's motion over every interval of a horizon, and its derivatives.

CasADi differentiates the sparse DAE at a point. The chain rule through the linear solve and the
integration steps is dense, and BLAS does it tens of times faster than scalar code. Derivatives are
with respect to w = [u, x] at the start of an interval.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import casadi as ca
import numpy as np

from casatens.errors import ControlError
from casatens.mechanics import Model, internals
from casatens.mechanics.element import Expr
from casatens.mechanics.scales import member_column
from casatens.runtime.buffers import Kernel
from casatens.sensitivity.rk4 import NODES, WEIGHTS, held_taut, rate_gauge, runge_kutta, stage_point

from .limits import Limits

# The angle in rad through which the fastest mode may turn in a step (it is stable up to 2.8): at
# the passive inputs, and at force densities with some headroom over the largest planned.
_ANGLE, _PEAK_ANGLE, _HEADROOM = 1.0, 1.5, 1.5
_MOST_STEPS, _MOST_REFINEMENT = 5000, 16


class Row(NamedTuple):
    """A bound on a signal at the start or the end of each interval, with or without dampers."""

    name: str
    at_end: bool
    elastic: bool
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class SampledLimits(Limits):
    """The limits, with the rows that bound signals at the samples."""

    rows: tuple[Row, ...]

    @property
    def signals(self) -> np.ndarray:
        """The lower and upper bounds of the rows, (2, rows)."""
        return np.reshape([(row.lower, row.upper) for row in self.rows], (-1, 2)).T

    def function(self, model: Model, dt: float) -> ca.Function:
        """(t, x, u, end state) -> the rows of the interval that starts at t.

        A slack string counts with the negative tension of a spring, which tells a solver how far
        it is from taut.
        """
        symbols, point = stage_point(model, self.winches)
        t, _, x, u, _ = symbols
        end, values = type(x).sym("end", x.numel()), type(x).zeros(len(self.rows))
        strings = {f"{name}_tension" for name in model.structure.strings.names}
        kinds = [(row.at_end, row.elastic, row.name in strings) for row in self.rows]
        for at_end, elastic, string in sorted(set(kinds)):
            index = [k for k, kind in enumerate(kinds) if kind == (at_end, elastic, string)]
            where = held_taut(point, ca.vertcat(x, u)) if string else point
            where = where._replace(v=type(x).zeros(point.v.shape)) if elastic else where
            signals = internals(model).signals.express(where, [self.rows[k].name for k in index])
            arguments = t + dt * at_end, t + dt / 2, end if at_end else x, u, model.p0
            values[index] = ca.Function("signals", symbols, [signals])(*arguments)
        return ca.Function("limits", [t, x, u, end], [ca.densify(values)], {"cse": True})


def at_samples(model: Model, limits: Limits) -> SampledLimits:
    """Add the rows of the user's limits, and those that keep the winches' strings taut."""
    structure, winches = model.structure, limits.winches
    members = list(internals(model).equations.options.actuated)
    ranges = {(name, False): pair for name, pair in limits.ranges.items()}
    damping = member_column(structure, "damping")[members]
    for k, elastic in product(winches, (False, True)):
        if damping[k] or not elastic:  # a damper adds nothing to a string below its rest length
            key = f"{model.input_names[k]}_tension", elastic
            lower, upper = ranges.get(key, (0.0, np.inf))
            ranges[key] = max(lower, 0.0), max(upper, 0.0)
    rows = [
        Row(name, at_end, elastic, *pair)
        for (name, elastic), pair in ranges.items()
        for at_end in (False, True)
        if at_end or name.endswith("_tension")  # only tensions jump with the input
    ]
    return SampledLimits(**vars(limits), rows=tuple(rows))


class _Stage(NamedTuple):
    """A Runge-Kutta stage at the point [x, z]: ∂x/∂w, ∂x'/∂[u, x], ∂z/∂[u, x] and ∂residual/∂z."""

    point: np.ndarray
    state: np.ndarray
    slope: np.ndarray
    algebraic: np.ndarray
    matrix: np.ndarray


class Shooting:
    """`count` intervals of length `dt`, each with its own starting state and held input.

    Methods take the starting times (count, 1), states (count, n) and inputs (count, m). The strings
    that the `limits` keep taut act as springs.

    Attributes
    ----------
    steps : int
        The integration steps in an interval.
    covered : ndarray
        The force densities up to which those are known to be enough.
    """

    def __init__(self, model: Model, dt: float, count: int, limits: Limits) -> None:
        self.model, self.dt, self.count = model, dt, count
        self._fastest = rate_gauge(model)
        rate = self._fastest(model.u0, model.p0)
        if rate * dt / _ANGLE > _MOST_STEPS:
            raise ControlError(
                f"the fastest mode, at {rate / (2 * np.pi):.3g} Hz, needs {rate * dt / _ANGLE:.3g} "
                f"integration steps in dt = {dt:g} s, and the limit is {_MOST_STEPS}; shorten dt, "
                "or design on a model whose stiffest bars are rigid"
            )
        self._least_steps = int(np.ceil(rate * dt / _ANGLE))
        self.reset()
        self._step = runge_kutta(model, limits.winches)
        self._symbols, self._point = stage_point(model, limits.winches)
        equations, n, m = internals(model).equations, len(model.x0), len(model.u0)
        self._z = equations.sym.sym("z", equations.size + len(equations.rows))
        self._w = ca.vertcat(self._point.u, self._symbols[2])
        self._residual = equations.residual(self._point, self._z, regularized=True)
        self._identity = np.eye(n, m + n, m)
        self._slope = np.tile(np.eye(n, m + n, m + n // 2), (count, 1, 1))

    def reset(self) -> None:
        """Take the steps that the passive inputs need."""
        self.steps, self.covered = self._least_steps, np.abs(self.model.u0)

    def cover(self, inputs: np.ndarray) -> bool:
        """Take more steps if these force densities stiffen the structure, and tell if they do."""
        if self.model.control != "force_density" or not (inputs > self.covered).any():
            return False
        self.covered = np.maximum(self.covered, _HEADROOM * inputs.max(axis=0))
        needed = np.ceil(self._fastest(self.covered, self.model.p0) * self.dt / _PEAK_ANGLE)
        before, most = self.steps, _MOST_REFINEMENT * self._least_steps
        self.steps = int(np.clip(needed, before, most))
        return self.steps > before

    def interval(self) -> ca.Function:
        """(t, x, u) -> the state at t + dt, in the present number of steps."""
        x, t, _, u, _ = self._step.mx_in()
        starts = t + self._h * ca.DM(np.arange(self.steps)).T
        ends = self._step.mapaccum(self.steps)(x, starts, self._h, u, self.model.p0)[0]
        return ca.Function("interval", [t, x, u], [ends[:, -1]])

    def exact(self, t: np.ndarray, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The exact Jacobians of the end states, (count, n, m + n)."""
        total = None
        for k in range(self.steps):
            x, step, _ = self._differentiate(t + k * self._h, x, u)
            total = _chain(step, total)
        return _checked(total)

    def hessian(
        self, t: np.ndarray, x: np.ndarray, u: np.ndarray, costate: np.ndarray
    ) -> np.ndarray:
        """The exact Hessians of costate · end state, (count, m + n, m + n), by a reverse sweep."""
        m, n, h, p = u.shape[1], x.shape[1], self._h, self.model.p0
        starts = [x]
        for k in range(self.steps - 1):
            starts.append(self._plain_step(starts[-1], t + k * h, h, u, p)[0].copy())
        held = np.tile(np.eye(m, m + n), (self.count, 1, 1))
        total, costate = np.zeros((self.count, m + n, m + n)), costate[:, :, None]
        for k in reversed(range(self.steps)):
            _, step, stages = self._differentiate(t + k * h, starts[k], u)
            lift = np.concatenate([held, step], axis=1)
            total, later = lift.mT @ total @ lift, np.zeros_like(costate)
            for node, weight, stage in reversed([*zip(NODES, WEIGHTS, stages, strict=True)]):
                adjoint = h * (weight * costate + later)  # of this stage's slope
                later = node * stage.slope[:, :, m:].mT @ adjoint
                seed = np.zeros((self.count, self._z.numel(), 1))
                seed[:, : n // 2] = -adjoint[:, n // 2 :]
                multipliers = np.linalg.solve(stage.matrix.mT, seed)[:, :, 0]
                times = t + (k + node) * h, t + (k + 0.5) * h
                state, z = np.hsplit(stage.point, [n])
                (curvature,) = self._curvature(*times, state, u, p, z, multipliers)
                lift = np.concatenate([held, stage.state], axis=1)
                lift = np.concatenate([lift, stage.algebraic @ lift], axis=1)
                total += lift.mT @ curvature @ lift
            costate = step[:, :, m:].mT @ costate
        return _checked(total)

    def _differentiate(
        self, t: np.ndarray, x: np.ndarray, u: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[_Stage]]:
        """The end of one step, its Jacobian and its stages."""
        end, *outputs = self._every_stage(t, self._h, x, u, self.model.p0)
        change, step, stages = np.zeros_like(self._slope), self._identity, []
        for i, (node, weight) in enumerate(zip(NODES, WEIGHTS, strict=True)):
            point, right, left = outputs[3 * i : 3 * i + 3]
            state, algebraic = self._identity + node * change, np.linalg.solve(left, right)
            slope = self._slope_jacobian(algebraic).copy()
            change = self._h * _chain(slope, state)
            step = step + weight * change
            stages.append(_Stage(point, state, slope, algebraic, left))
        return end, step, stages

    def _slope_jacobian(self, algebraic: np.ndarray) -> np.ndarray:
        """∂x'/∂[u, x] from ∂z/∂[u, x]. The next call overwrites it."""
        size = self._slope.shape[1] // 2
        self._slope[:, size:] = algebraic[:, :size]
        return self._slope

    @property
    def _h(self) -> float:
        return self.dt / self.steps

    @cached_property
    def _plain_step(self) -> Kernel:
        return Kernel(self._step, self.count)

    @cached_property
    def _every_stage(self) -> Kernel:
        return self._stage_kernel(range(len(NODES)), self._dae_jacobians)

    @cached_property
    def _dae_jacobians(self) -> list[Expr]:
        """The right and the left side of the linear system for ∂z/∂[u, x]."""
        return [-ca.jacobian(self._residual, self._w), ca.jacobian(self._residual, self._z)]

    @cached_property
    def _curvature(self) -> Kernel:
        """The Hessian of multipliers · residual in [u, x, z]."""
        multipliers = type(self._z).sym("multipliers", self._z.numel())
        hessian, _ = ca.hessian(ca.dot(multipliers, self._residual), ca.vertcat(self._w, self._z))
        arguments = [*self._symbols, self._z, multipliers]
        return Kernel(ca.Function("curvature", arguments, [hessian], {"cse": True}), self.count)

    def _stage_kernel(self, stages: Iterable[int], wanted: list[Expr]) -> Kernel:
        """(t, h, x, u, p) -> the next x, then for each stage [x, z] and what is `wanted` there."""
        evaluate = ca.Function("stage", [*self._symbols, self._z], wanted, {"cse": True})
        x, t, h, u, p = self._step.mx_in()
        end, points = self._step(x, t, h, u, p)
        outputs = [end]
        for i in stages:
            state, z = ca.vertsplit(points[:, i], [0, x.numel(), points.size1()])
            outputs += [points[:, i], *evaluate.call([t + NODES[i] * h, t + h / 2, state, u, p, z])]
        return Kernel(ca.Function("linearized_step", [t, h, x, u, p], outputs), self.count)


def _chain(outer: np.ndarray, inner: np.ndarray | None) -> np.ndarray:
    """The Jacobian of f(u, g(u, x)) from those of f and g. None stands for g = x."""
    if inner is None:
        return outer
    m = outer.shape[2] - outer.shape[1]
    product = outer[:, :, m:] @ inner
    product[:, :, :m] += outer[:, :, :m]
    return product


def _checked(derivatives: np.ndarray | None) -> np.ndarray:
    if derivatives is None or not np.isfinite(derivatives.sum()):
        raise np.linalg.LinAlgError("the predicted motion is not finite")
    return derivatives
