"""Put a state back on its constraints and on its energy balance.

A step leaves small errors in three things that should hold exactly: the constraints R(q) = 0, their
rates R' = 0, and the balance E = E(0) + W of energy and work. `residual` measures the worst of
them, and `correct` removes them by the least change of q, v and W. The loop repeats the two until
the residual is within its threshold. This is the paper's Algorithm 1.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from casatens.mechanics.assembly import Point
from casatens.mechanics.element import Expr
from casatens.mechanics.equations import Equations

from ..state import Settings

EPSILON = float(np.finfo(float).eps)

# W weighs in as δW² / (WORK_SHARE |W|). So it stays exactly 0 when nothing does work, and takes
# the correction only once the motion has died down to a small part of the work done.
WORK_SHARE = 1e-3

# The most by which one correction may scale the motion. Near rest no small change of the state
# changes the energy, and this keeps the correction as small as the motion.
MOST_SCALING = 0.1


def speed_scale(speed: Expr, settings: Settings) -> Expr:
    """The speed that `tol` is relative to. Its floor keeps rounding from passing for error."""
    amplitude = ca.fmax(1e-4 * settings.length, 10 * EPSILON * settings.extent / settings.tol)
    return speed + amplitude * settings.frequency


def largest(vector: Expr) -> Expr:
    return ca.norm_inf(vector) if vector.numel() else 0


def residual(equations: Equations, point: Point, work: Expr, settings: Settings) -> Expr:
    """The largest violation of position, velocity and energy that is held, each made unitless."""
    constraint, rate, energy = equations.evaluate(point, "constraint", "constraint_rate", "energy")
    per_length = equations.row_scales(point)
    speed = speed_scale(ca.sqrt(ca.sumsqr(point.v) / max(equations.size, 1)), settings)
    # The scale of the energy is twice the kinetic, but never so small that rounding would count.
    size = ca.fabs(energy) + ca.fabs(work)
    force_times_length = ca.sqrt(settings.mass * size) * settings.extent * settings.frequency
    rounding = EPSILON * (force_times_length + 10 * size)
    energy_scale = settings.mass * speed**2 + rounding / settings.threshold
    violations = ca.vertcat(
        constraint * per_length**2,
        rate * per_length / speed,
        settings.hold_energy * (energy - settings.energy - work) / energy_scale,
    )
    return settings.hold_constraints * largest(violations)


def correct(equations: Equations, point: Point, work: Expr, settings: Settings) -> Expr:
    """[q, v, w, W] after one Newton step. The elements' states w stay as they are.

    The change is least in the norm ω² δqᵀM δq + δvᵀM δv + δW²/(c |W|), whose terms are all
    energies. It is a step onto the constraints, plus a step of size α along the energy's gradient
    within them, which restores E = E(0) + W.
    """
    names = "mass", "jacobian", "constraint", "energy", "energy_size", "energy_gradient"
    mass, jacobian, constraint, energy, size, gradient = equations.evaluate(point, *names)
    solve = equations.factorize(point, mass, jacobian)
    no_force, no_rows = type(work).zeros(equations.size), type(work).zeros(constraint.numel())
    along_work = WORK_SHARE * ca.fabs(work)
    # An error that rounding explains is left alone: near rest it would be turned into motion.
    rounding = EPSILON / 2 * (size + ca.sum1(ca.fabs(gradient * point.q)) + ca.fabs(work))

    def scaling(energy: Expr, slope: Expr) -> Expr:
        error = energy - settings.energy - work
        error = settings.hold_energy * (error - _clip(error, rounding))
        return _clip(-error / (slope + along_work + 1e-300), MOST_SCALING)

    if equations.driven:
        # Moving supports do work on any change of q, so q is settled first and then left alone.
        point = equations.onto_constraints(point, solve)
        energy, momentum = equations.evaluate(point, "energy", "momentum")
        along_v = _internal(equations, mass, solve(momentum, no_rows)[0])
        alpha = scaling(energy, ca.dot(along_v, momentum))
    else:
        along_q = _internal(equations, mass, solve(gradient, no_rows)[0]) / settings.frequency**2
        along_v = _internal(equations, mass, point.v)
        step = solve(no_force, -constraint)[0]
        energy += ca.dot(gradient, step)
        alpha = scaling(
            energy, ca.fabs(ca.dot(gradient, along_q)) + ca.dot(along_v, mass @ along_v)
        )
        point = equations.onto_constraints(point, solve, step + alpha * along_q)
    return ca.vertcat(point.q, point.v + alpha * along_v, point.w, work - alpha * along_work)


def _clip(value: Expr, limit: Expr) -> Expr:
    return ca.fmin(ca.fmax(value, -limit), limit)


def _internal(equations: Equations, mass: Expr, motion: Expr) -> Expr:
    """The motion less its free translation, so that a correction keeps the linear momentum."""
    for axis in equations.floating_axes:
        translation = ca.sparsify(ca.DM((equations.free % 3 == axis).astype(float)))
        momentum = mass @ translation
        motion = motion - translation * (ca.dot(momentum, motion) / ca.dot(momentum, translation))
    return motion
