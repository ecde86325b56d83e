"""Linear-quadratic problems, and Riccati equations whose solutions are checked."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from casatens.errors import ControlError, warn
from casatens.linear.scaling import full_balance, lyapunov, state_scales
from casatens.linear.spectrum import Group, Spectrum, unit_columns

# The damping ratio, roughly, that a mode gets when the cost would leave it ringing for ever.
_FAINT_DAMPING = 1e-3
_FAINT_RETURN = 1e-2  # the like for a mode at 0 Hz: its rate of decay over the lowest frequency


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

    def within(self, basis: np.ndarray) -> Problem:
        """The problem on the span of orthonormal columns, which A and B do not leave."""
        a, q = (basis.T @ matrix @ basis for matrix in (self.A, self.Q))
        return Problem(a, basis.T @ self.B, q, self.R, basis.T @ self.S, self.dt)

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
    a, _, q = _without_cross_term(scaled)
    values, vectors = np.linalg.eigh(q)
    kept = values > 1e-14 * values.max(initial=0)
    seen = vectors[:, kept] * np.sqrt(values[kept] / values.max(initial=0))
    faint = faint_weights(a, scaled.B, seen.T, problem.dt)
    if faint and not quiet:
        warn_unseen(faint[0][0])
    scaled = replace(scaled, Q=scaled.Q + sum(rows.T @ rows for _, rows in faint))
    p = _stabilizing_solution(scaled)
    return p / np.outer(x, x), scaled.gain(p) * u[:, None] / x


def warn_unseen(mode: Group) -> None:
    warn(
        f"the weights do not see the {mode}, so it is damped only faintly; "
        "weight more signals to damp it well"
    )


def faint_weights(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, dt: float | None = None, slowest: float = 0.0
) -> list[tuple[Group, np.ndarray]]:
    """Each undamped mode that C misses, and rows to add to C so that feedback damps it faintly.

    The inputs are in units that cost 1. With transposes, the rows are the disturbances that make
    an observer follow a mode which nothing else excites. Modes at 0 Hz decay in proportion to the
    rate `slowest`, which by default is A's lowest frequency.
    """
    scale = state_scales(a)
    spectrum = Spectrum((a * scale / scale[:, None]).T, dt)
    b, seen = b / scale[:, None], unit_columns((c * scale).T)
    slowest = slowest or spectrum.slowest
    found = []
    for group in spectrum.lasting:
        shapes = np.zeros((0, 0)) if group.grows else spectrum.missed(group, seen)
        if shapes.size:
            rows = spectrum.duals(group, shapes)
            decay = _FAINT_DAMPING * group.frequency or _FAINT_RETURN * slowest
            reach = np.linalg.norm(rows @ b, 2) or np.abs(b).max()
            rows = np.vstack([rows.real, rows.imag]) if group.pole.imag else rows.real
            found.append((group, rows / scale * (2**0.5 * decay * (dt or 1.0) / reach)))
    return found


def continuous_solution(problem: Problem) -> np.ndarray | None:
    """The stabilizing solution, if there is one, from the Schur form of the Hamiltonian matrix.

    R may be indefinite, as it is in H∞ control.
    """
    size = len(problem.A)
    a, spread, q = _without_cross_term(problem)
    hamiltonian = np.block([[a, -spread], [-q, -a.T]])
    if not np.isfinite(hamiltonian).all():
        return None
    # Balanced with reciprocal units for state and costate, it stays Hamiltonian.
    scales = full_balance(hamiltonian)
    x = 2.0 ** np.round(np.log2(scales[:size] / scales[size:]) / 2)
    both = np.concatenate([x, 1 / x])
    hamiltonian *= both / both[:, None]
    try:
        triangle, vectors, stable = linalg.schur(hamiltonian, sort="lhp")
        top, bottom = vectors[:size, :size], vectors[size:, :size]
        p = np.linalg.solve(top.T, bottom.T)
    except linalg.LinAlgError:
        return None
    on_axis = np.abs(np.diag(triangle)).min() <= 1e-14 * np.linalg.norm(hamiltonian, 1)
    if stable != size or on_axis or np.abs(top.T @ bottom - bottom.T @ top).max() > 1e-5:
        return None
    return _symmetric(p) / np.outer(x, x)


@np.errstate(over="ignore", invalid="ignore")
def _discrete_solution(problem: Problem) -> np.ndarray | None:
    """The discrete cost to go, as the limit over a horizon that doubles at each turn.

    Unlike a solver that sorts poles, it does not mind the repeated ones of a symmetric structure.
    """
    a, spread, p = _without_cross_term(problem)
    for _ in range(50):
        try:
            ahead = np.linalg.solve(np.eye(len(a)) + spread @ p, np.hstack([a, spread]))
        except linalg.LinAlgError:
            return None
        step, reach = np.hsplit(ahead, 2)
        change = _symmetric(a.T @ p @ step)
        a, spread, p = a @ step, spread + a @ reach @ a.T, p + change
        if np.linalg.norm(change) <= 1e-12 * np.linalg.norm(p) < np.inf:
            return p
    return None


def _without_cross_term(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B R⁻¹ Bᵀ and Q, with the input counted from -R⁻¹ Sᵀ x."""
    by_b, by_s = np.hsplit(np.linalg.solve(problem.R, np.hstack([problem.B.T, problem.S.T])), 2)
    spread, q = problem.B @ by_b, problem.Q - problem.S @ by_s
    return problem.A - problem.B @ by_s, _symmetric(spread), _symmetric(q)


def _stabilizing_solution(problem: Problem) -> np.ndarray:
    """Newton's method reaches the solution from any stabilizing gain.

    If no direct solution gives one, that of a problem with a plainer weight does.
    """
    solve = _discrete_solution if problem.dt else continuous_solution
    size = len(problem.A)
    rate = np.linalg.norm(problem.A - bool(problem.dt) * np.eye(size), 1)
    plain = (rate / (np.linalg.norm(problem.B) or 1.0)) ** 2 * np.eye(size)
    if not problem.Q.any() and _decays(problem.A, problem.dt):
        return problem.Q
    for q in (problem.Q, problem.Q + 1e-8 * plain, problem.Q + 1e-2 * plain):
        guess = solve(replace(problem, Q=q))
        p = None if guess is None else _polished(problem, guess)
        if p is not None:
            return p
    raise ControlError(
        "the Riccati equation has no solution in double precision: a mode is barely within reach, "
        "or the weights span too many orders; actuate or measure more, or add damping"
    )


def _polished(problem: Problem, p: np.ndarray) -> np.ndarray | None:
    """Kleinman's iteration: the cost of the gain, then the best gain for that cost."""
    before = np.inf
    for _ in range(60):
        gain = problem.gain(p)
        closed, cross = problem.A - problem.B @ gain, problem.S @ gain
        if not _decays(closed, problem.dt):
            return None
        cost = problem.Q - cross - cross.T + gain.T @ problem.R @ gain
        if problem.dt:
            residual = closed.T @ p @ closed - p + cost
        else:
            residual = closed.T @ p + p @ closed + cost
        change = _symmetric(lyapunov(closed.T, residual, problem.dt))
        size = float(np.linalg.norm(change) / np.linalg.norm(p + change))
        if size < 1e-11 or before / 2 < size < 1e-4:
            return p
        p, before = p + change, size
    return None


def _decays(a: np.ndarray, dt: float | None) -> bool:
    poles = np.linalg.eigvals(a)
    return bool((np.abs(poles) < 1).all() if dt else (poles.real < 0).all())


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2
