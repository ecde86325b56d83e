"""Rodas5P: Steinebach's L-stable Rosenbrock method of order 5, with the exact Jacobian."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

from casatens.mechanics.saddle import scaled_qr

from ..system.closed_loop import System
from .base import TERMS, Method, Start, Stepper, Trial, mean_square, tableau, tolerances

# A turning bar that is nearly rigid costs a Rosenbrock method some of its order. The many short
# steps then err alike, so each gets only a share of the tolerance.
SHARE = 0.2
LEEWAY = 0.15  # lets the stepper damp a fast vibration too small to matter, not follow it


def _build(system: System) -> Stepper:
    """(I/(γh) - ∂f/∂y) k_i = f(t + c_i h, y + Σ A_ij k_j) + Σ C_ij k_j / h + d_i h ∂f/∂t."""
    method = tableau("Rodas5P")
    factorize = _stage_solver(system)
    rates = system.rates(system.t, system.y, system.held, system.data)
    time_derivative = system.function(
        "f_t", [ca.densify(ca.jtimes(rates, system.t, 1 + 0 * system.t))]
    )

    def step(s: Start) -> Trial:
        t, h, constants = s.t, s.h, (s.held, s.data)
        solve = factorize(s, method["gamma"] * h)
        drift = h * time_derivative(t, s.y, *constants)
        stages = [solve(s.f + method["d"][0] * drift)]
        for a, coupling, c, d in list(zip(*(method[key] for key in "ACcd"), strict=True))[1:]:
            earlier = ca.hcat(stages)
            y = s.y + earlier @ ca.DM(a)
            f = system.rates(t + c * h, y, *constants)
            stages.append(solve(f + earlier @ ca.DM(coupling) / h + d * drift))
        y1 = y + stages[-1]
        allowed = SHARE * tolerances(system, y1, s.settings, LEEWAY)
        error = ca.sqrt(mean_square(stages[-1] / allowed))
        return Trial(y1, error, ca.hcat(stages))

    def interpolant(s: Start, trial: Trial, f1: ca.MX) -> ca.MX:
        first, second, third = ca.horzsplit(trial.stages @ ca.DM(method["dense"]).T)
        return ca.horzcat(first, second + third, -third, ca.MX.zeros(first.numel(), TERMS - 5))

    return Stepper(step, interpolant, order=5)


def _stage_solver(system: System) -> Callable[[Start, ca.MX], Callable[[ca.MX], ca.MX]]:
    """(start, g) -> a solver of (I/g - ∂f/∂y) k = r.

    ∂f/∂y is dense, but the DAE's G(q, v, ξ, a, λ) = 0 is sparse; ξ stands for the states of both
    the elements and the controller. With k_q = g (r_q + k_v) and
    δa = k_v/g - r_v, one sparse system in k_v, δλ and k_ξ remains. The work feeds nothing back.
    """
    equations, n, sym = system.equations, system.size, system.equations.sym
    rows, states = len(equations.rows), system.feedback.states + equations.states
    z, g = sym.sym("z", n + rows), sym.sym("g")
    residual = equations.residual(system.point, z, regularized=True)
    own_rates = equations.evaluate(system.point, "state_rate")[0], system.controller_rates
    jacobian = ca.jacobian(ca.vertcat(residual, -ca.vertcat(*own_rates)), ca.vertcat(system.y, z))
    ends = [*system.ends, system.ends[-1] + n, jacobian.size2()]
    by_q, by_v, by_w, _, by_controller, by_a, by_multipliers = ca.horzsplit(jacobian, ends)
    by_state = ca.horzcat(by_w, by_controller)
    own_state = ca.vertcat(sym(n + rows, states), sym.eye(states))
    matrix = ca.horzcat(g * by_q + by_v + by_a / g, by_multipliers, by_state + own_state / g)
    row_scales = ca.vertcat(
        1 / ca.diag(by_a[:n, :]),
        equations.row_scales(system.point)[equations.rows, :],
        sym.ones(states),
    )
    outputs = [matrix, row_scales, by_q, by_a, ca.gradient(system.power, system.y)]
    linearized = system.function("linearized", outputs, z, g)
    algebraic = system.function("algebraic", [system.algebraic])

    def factorize(s: Start, g: ca.MX) -> Callable[[ca.MX], ca.MX]:
        here = s.t, s.y, s.held, s.data
        matrix, row_scales, by_q, by_a, power_gradient = linearized(*here, algebraic(*here), g)
        inverse = (
            scaled_qr(matrix, row_scales, reuse=True) if matrix.numel() else lambda right: right
        )

        def solve(r: ca.MX) -> ca.MX:
            r_q, r_v, r_w, r_work, r_state = ca.vertsplit(r, system.ends)
            right = by_a @ r_v - by_q @ (g * r_q) + ca.vertcat(ca.MX.zeros(n + rows), r_w, r_state)
            ends = [0, n, n + rows, n + rows + equations.states, n + rows + states]
            k_v, _, k_w, k_state = ca.vertsplit(inverse(right), ends)
            k_q = g * (r_q + k_v)
            k_work = g * (r_work + ca.dot(power_gradient, ca.vertcat(k_q, k_v, k_w, 0, k_state)))
            return ca.vertcat(k_q, k_v, k_w, k_work, k_state)

        return solve

    return factorize


RODAS5P = Method(_build)
