"""H∞ synthesis from two Riccati equations, after Glover and Doyle (1988), with any D11."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from casatens.errors import ControlError, warn
from casatens.linear.scaling import balanced, state_scales

from .plant import Core, Plant
from .riccati import Problem, continuous_solution, faint_weights

_PRECISION = 1.002  # of the search for the least gamma
_PROMISE = 1.05  # how far above it the result may be
# At the least gamma a pole of the controller goes to infinity, so the design stays this far above.
# The later margins are for problems in which rounding spoils the first.
_MARGINS = (1.04, 1.02, 1.1, 1.3, 2.0)


def synthesize(plant: Plant, slowest: float) -> tuple[Core, float]:
    """The central controller a little above the least gamma, and its closed loop's norm.

    If modes at 0 Hz which w does not move or z does not see are to be expected, `slowest` is the
    structure's lowest frequency in rad/s. Otherwise it is 0.
    """
    normal = _Normalized.of(plant, slowest)

    def design(gamma: float) -> tuple[Core | None, float]:
        core = normal.central(gamma)
        return core, np.inf if core is None else _measured(core, plant)

    # The controller of an infinite gamma is the H2 one, and its norm bounds the search.
    best, norm = design(np.inf)
    if best is None or norm == np.inf:
        raise ControlError(
            "the H∞ problem has no solution in double precision: a mode is barely within reach, or "
            "the weights span too many orders; actuate or measure more, or add damping"
        )
    if not norm:
        raise ControlError("the disturbances never reach the weighted signals; name others")
    lower, upper = 1e-9 * norm, norm
    while upper > _PRECISION * lower:
        middle = max(np.sqrt(lower * upper), upper / 4)
        lower, upper = (lower, middle) if normal.central(middle) else (middle, upper)
    for margin in _MARGINS:
        if norm <= margin * upper and norm <= _PROMISE * lower:
            break
        core, achieved = design(margin * upper)
        if core is not None and achieved < norm:
            best, norm = core, achieved
        if norm <= _PROMISE * lower:
            break
    else:
        warn(
            f"rounding kept gamma at {norm:.4g}, where {lower:.4g} may be possible; "
            "use weights that span fewer orders"
        )
    return best, norm


def _measured(core: Core, plant: Plant) -> float:
    from casatens.linear.peak import peak_gain  # it imports python-control

    a, b, c, d = core.closed_loop(plant)
    if np.linalg.eigvals(a).real.max() >= 0:
        return np.inf
    return peak_gain(*balanced(a, b, c), d)[0]


def _without_zeros_on_axis(plant: Plant, slowest: float, fault: str) -> Plant:
    """Refuse a normalized plant with an undamped mode that the best controller would leave so.

    With a `slowest` frequency, such modes at 0 Hz are expected, and get a faint weight instead.
    """
    steered, inputs = plant.but(plant.drifting), plant.B2.shape[1]
    shape = plant.within(steered)
    errors, effort = shape.C1[:-inputs], shape.C1[-inputs:]
    errors = errors[np.abs(errors).max(axis=1) > 1e-13 * np.abs(shape.C1).max()]
    for mode, rows in faint_weights(shape.A - shape.B2 @ effort, shape.B2, errors, None, slowest):
        if mode.frequency or not slowest:
            raise ControlError(f"the H∞ problem is ill-posed: {fault.format(mode)}")
        d11, d12 = (np.pad(d, ((len(rows), 0), (0, 0))) for d in (plant.D11, plant.D12))
        plant = replace(plant, C1=np.vstack([rows @ steered.T, plant.C1]), D11=d11, D12=d12)
    return plant


@dataclass(frozen=True)
class _Normalized:
    """The plant with D12 = [0; I] and D21 = [0 I], and the units of its u and y."""

    plant: Plant
    to_input: np.ndarray
    from_measurement: np.ndarray

    @classmethod
    def of(cls, plant: Plant, slowest: float) -> _Normalized:
        plant, to_input = _with_unit_effort(plant)
        fault = "the weights do not see the {}; weight more signals, or add damping"
        plant = _without_zeros_on_axis(plant, slowest, fault)
        dual, from_measurement = _with_unit_effort(plant.dual())
        fault = "the disturbances do not excite the {}; name more disturbances, or add damping"
        dual = _without_zeros_on_axis(dual, slowest, fault)
        return cls(dual.dual(), to_input, from_measurement.T)

    def central(self, gamma: float) -> Core | None:
        """The central controller that keeps the norm below gamma, if any controller does."""
        p = self.plant
        inputs, sensors = p.B2.shape[1], len(p.C2)
        top, bottom = p.D11[:-inputs], p.D11[-inputs:]
        for part in (top, p.D11[:, :-sensors]):  # what no controller can change
            if part.size and np.linalg.norm(part, 2) >= gamma:
                return None
        control = _full_information(p, gamma)
        estimation = control and _full_information(p.dual(), gamma)
        if not (control and estimation):
            return None
        (x, f), (y, gain) = control, (estimation[0], estimation[1].T)
        coupling = y @ x / gamma**2
        if np.abs(np.linalg.eigvals(coupling)).max() >= 1:
            return None
        corner = top[:, :-sensors] / gamma
        relief = np.linalg.solve(np.eye(len(top)) - corner @ corner.T, top[:, -sensors:] / gamma)
        d = -bottom[:, :-sensors] @ corner.T @ relief - bottom[:, -sensors:]
        seen = p.C2 + f[-inputs - sensors : -inputs]
        right = np.hstack([p.B2 + gain[:, -sensors - inputs : -sensors], -gain[:, -sensors:]])
        applied, b = np.hsplit(np.linalg.solve(np.eye(len(x)) - coupling, right), [inputs])
        a = p.A + np.hstack([p.B1, p.B2]) @ f - b @ seen - applied @ f[-inputs:]
        return Core(
            a,
            b @ self.from_measurement,
            self.to_input @ (f[-inputs:] - d @ seen),
            self.to_input @ d @ self.from_measurement,
            np.linalg.solve(self.to_input.T, applied.T).T,
        )


def _with_unit_effort(plant: Plant) -> tuple[Plant, np.ndarray]:
    """Rotate z and scale u so that D12 = [0; I]."""
    inputs = plant.D12.shape[1]
    rotation, triangle = linalg.qr(plant.D12)
    rotation, unit = np.roll(rotation, -inputs, axis=1).T, np.linalg.inv(triangle[:inputs])
    d12 = np.eye(len(rotation), inputs, inputs - len(rotation))
    c1, d11 = rotation @ plant.C1, rotation @ plant.D11
    return replace(plant, B2=plant.B2 @ unit, C1=c1, D11=d11, D12=d12), unit


def _full_information(p: Plant, gamma: float) -> tuple[np.ndarray, np.ndarray] | None:
    """X ≥ 0, and the F that gives the worst w and the best u from the state.

    Both are 0 on the drift, which costs nothing.
    """
    steered = p.but(p.drifting)
    p = p.within(steered)
    disturbances = p.B1.shape[1]
    b, d = np.hstack([p.B1 / gamma, p.B2]), np.hstack([p.D11 / gamma, p.D12])
    r = d.T @ d - np.diag(np.arange(b.shape[1]) < disturbances)
    problem = Problem(p.A, b, p.C1.T @ p.C1, r, p.C1.T @ d)
    x = continuous_solution(problem)
    if x is None:
        return None
    scale = state_scales(p.A)
    values = np.linalg.eigvalsh(x * np.outer(scale, scale))
    if values[0] < -1e-9 * values[-1]:
        return None
    f = -problem.gain(x)
    f[:disturbances] /= gamma
    return steered @ x @ steered.T, f @ steered.T
