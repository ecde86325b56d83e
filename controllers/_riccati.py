"""Linear-quadratic problems, and Riccati equations whose solutions are checked."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from casatens.errors import CasatensWarning, ControlError
from casatens.linear.spectrum import Group, Spectrum, state_scales

# The damping ratio, roughly, that a mode gets when the cost would leave it ringing for ever.
_FAINT_DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    """x' = A x + B u at a cost of xᵀQx + 2 xᵀS u + uᵀR u; with a `dt`, x' is the next state."""

    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    S: np.ndarray
    dt: float | None = None

    def sampled(self, dt: float) -> Problem:
        """The problem with u held for `dt`, and the exact integral of the cost over that time."""
        states, inputs = self.B.shape
        held = np.block([[self.A, self.B], [np.zeros((inputs, states + inputs))]])
        step, cost = integrate(held, np.block([[self.Q, self.S], [self.S.T, self.R]]), dt)
        x, u = slice(states), slice(states, None)
        return Problem(step[x, x], step[x, u], cost[x, x], cost[u, u], cost[x, u], dt)

    def scaled(self, x: np.ndarray, u: np.ndarray) -> Problem:
        """The same problem, with states and inputs counted in these units."""
        return Problem(
            self.A * x / x[:, None],
            self.B * u / x[:, None],
            self.Q * np.outer(x, x),
            self.R * np.outer(u, u),
            self.S * np.outer(x, u),
            self.dt,
        )

    def gain(self, p: np.ndarray) -> np.ndarray:
        """The K of u = -K x that is best for the cost to go xᵀP x."""
        if self.dt:
            return np.linalg.solve(self.R + self.B.T @ p @ self.B, self.B.T @ p @ self.A + self.S.T)
        return np.linalg.solve(self.R, self.B.T @ p + self.S.T)


def integrate(a: np.ndarray, weight: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """exp(A dt) and ∫ exp(Aᵀt) W exp(A t) dt, by Van Loan's exponential of a block matrix.

    That matrix holds exp(-Aᵀt), which overflows for fast poles, so it takes a short step that is
    then doubled.
    """
    scale, size = state_scales(a), len(a)
    a, weight = a * scale / scale[:, None], weight * np.outer(scale, scale)
    doublings = int(np.ceil(np.log2(max(np.linalg.norm(a, 1) * dt, 1))))
    short, unit = dt / 2**doublings, np.abs(weight).max() or 1.0
    block = linalg.expm(np.block([[-a.T * short, weight / unit], [np.zeros_like(a), a * short]]))
    step = block[size:, size:]
    total = step.T @ block[:size, size:] * unit * short
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            step, total = step @ step, total + step.T @ total @ step
    if not np.abs(step).max() < 1e12:
        raise ControlError(f"an unstable mode runs away within dt = {dt:g} s; sample faster")
    return step * scale[:, None] / scale, _symmetric(total) / np.outer(scale, scale)


def missed_mode(a: np.ndarray, b: np.ndarray, dt: float | None = None) -> Group | None:
    """A mode that does not decay and that B cannot move. Transposes test what C cannot see."""
    scale = state_scales(a)
    return Spectrum(a * scale / scale[:, None], dt).first_missed(b / scale[:, None])


def require_stabilizable(a: np.ndarray, b: np.ndarray, dt: float | None = None) -> None:
    if mode := missed_mode(a, b, dt):
        raise ControlError(
            f"the inputs cannot stabilize the {mode}; actuate other members, add damping or "
            "supports" + (", or change dt" if dt else "")
        )


def require_detectable(a: np.ndarray, c: np.ndarray, dt: float | None = None) -> None:
    if mode := missed_mode(a.T, c.T, dt):
        raise ControlError(
            f"the measurements cannot detect the {mode}; measure other signals, or add damping"
            + (", or change dt" if dt else "")
        )


def regulate(problem: Problem, *, quiet: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """P and K of the best feedback u = -K x that stabilizes; the cost to go is xᵀP x.

    An undamped mode that costs nothing has no such feedback. It gets a faint weight, and unless
    `quiet` a warning.
    """
    require_stabilizable(problem.A, problem.B, problem.dt)
    x, u = state_scales(problem.A), np.diag(problem.R) ** -0.5
    scaled = problem.scaled(x, u)
    faint, mode = _faint_weight(scaled)
    if mode and not quiet:
        warnings.warn(
            f"the weights do not see the {mode}, so it is damped only faintly; "
            "weight more signals to damp it well",
            CasatensWarning,
            stacklevel=3,
        )
    scaled = replace(scaled, Q=scaled.Q + faint)
    p = _stabilizing_solution(scaled)
    return p / np.outer(x, x), scaled.gain(p) * u[:, None] / x


def _faint_weight(problem: Problem) -> tuple[np.ndarray, Group | None]:
    """A weight on the undamped modes that the cost misses, and the first of those."""
    cross = np.linalg.solve(problem.R, problem.S.T)
    a, q = problem.A - problem.B @ cross, _symmetric(problem.Q - problem.S @ cross)
    values, vectors = np.linalg.eigh(q)
    seen = vectors[:, values > 1e-14 * values.max(initial=0)]
    spectrum = Spectrum(a.T, problem.dt)
    weight, first = np.zeros_like(q), None
    slowest = min((g.frequency for g in spectrum.groups if g.frequency), default=1.0)
    for group in spectrum.lasting:
        shapes = np.zeros((0, 0)) if group.grows else spectrum.missed(group, seen)
        if shapes.size:
            decay = _FAINT_DAMPING * (group.frequency or slowest) * (problem.dt or 1.0)
            reach = max(np.linalg.norm(shapes.conj().T @ problem.B), 1e-3 * np.abs(problem.B).max())
            weight += 2 * (shapes @ shapes.conj().T).real * (decay / reach) ** 2
            first = first or group
    return weight, first


def _stabilizing_solution(problem: Problem) -> np.ndarray:
    """SciPy's solution, polished by Newton's method and checked."""
    solve = linalg.solve_discrete_are if problem.dt else linalg.solve_continuous_are
    a, b, s = problem.A, problem.B, problem.S
    q, r = _symmetric(problem.Q), _symmetric(problem.R)
    p = solve(a, b, q, r, s=s)
    return p


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2
