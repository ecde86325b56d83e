"""The positions that a rollout predicts, and their derivatives in the unknowns of a fit."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy import linalg

from ..mechanics import Model, internals
from ..runtime.c_compiler import compile_functions
from .rk4 import nearest_allowed, rate_gauge, step_symbols
from .rollout import STEP_ANGLE, lay_grid, plain_step, repeater

# Steps times instructions of the ODE times unknowns, from which compiling saves time.
_WORTH_COMPILING = 5e6


class Predictor:
    """The unknowns are the parameters in their `units`, then the changes of the start, if fitted.

    Attributes
    ----------
    guess, bounds : ndarray
        Of the unknowns.
    units : ndarray
        The size of each parameter.
    rate : float
        That of the fastest mode which the steps allow for, in 1/s.
    """

    def __init__(
        self,
        model: Model,
        times: np.ndarray,
        x0: np.ndarray,
        inputs: np.ndarray,
        guess: Any,
        fit_start: bool,
        max_step: float | None,
    ) -> None:
        self.model, self._times, self._inputs, self._max_step = model, times, inputs, max_step
        p = internals(model).parameter_values(guess)
        self.units = np.where(p != 0, np.abs(p), _typical_values(model))
        project = nearest_allowed(model)
        x0 = project(x0).full().ravel()
        basis = _allowed_changes(model, x0) if fit_start else np.zeros((len(x0), 0))
        # A search that starts on its bound of 0 does not get off it.
        self.guess = np.r_[np.where(p != 0, p / self.units, 0.01), np.zeros(basis.shape[1])]
        ratios = np.array([name.endswith(".poisson_ratio") for name in model.parameter_names])
        self.bounds = np.outer([-np.inf, np.inf], np.ones(len(self.guess)))
        self.bounds[:, : len(p)] = np.where(ratios, [[-1.0], [0.5]], [[0.0], [np.inf]]) / self.units

        unknowns = ca.MX.sym("unknowns", len(self.guess))
        start = project(x0 + ca.DM(basis) @ unknowns[len(p) :, :])
        outputs = [start, unknowns[: len(p)] * self.units, ca.jacobian(start, unknowns)]
        self._unpack = ca.Function("unpack", [unknowns], outputs)
        self._fastest, self.rate = rate_gauge(model), 0.0
        self.adapt(self.guess)

        steps = [plain_step(model), self._sensitivity_step()]
        work = self._grid.counts.sum() * model.ode.n_instructions() * len(self.guess)
        compiled = compile_functions(steps) if work > _WORTH_COMPILING else None
        self._repeaters = [repeater(step) for step in compiled or steps]

    def unpack(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starting state and the parameters."""
        x0, p, _ = self._unpack(unknowns)
        return x0.full().ravel(), p.full().ravel()

    def adapt(self, unknowns: np.ndarray) -> bool:
        """Shorten the steps if these parameters need it, and tell whether they did."""
        rate = self._fastest(self._inputs.max(axis=0), self.unpack(unknowns)[1])
        if rate <= 1.3 * self.rate:
            return False
        self.rate = rate
        step = STEP_ANGLE / rate if self._max_step is None else self._max_step
        self._grid = lay_grid(self.model, self._times, step)
        return True

    def positions(self, unknowns: np.ndarray, samples: int) -> np.ndarray:
        """The free coordinates at the first samples, (samples, size)."""
        x0, p, _ = self._unpack(unknowns)
        return self._run(0, x0, p, samples)[:, 0]

    def sensitivities(self, unknowns: np.ndarray, samples: int) -> np.ndarray:
        """Their derivatives, (samples, size, unknowns)."""
        x0, p, seeds = self._unpack(unknowns)
        return self._run(1, ca.veccat(x0, ca.densify(seeds)), p, samples)[:, 1:].mT

    def _run(self, which: int, start: ca.DM, p: ca.DM, samples: int) -> np.ndarray:
        grid, repeat, states = self._grid, self._repeaters[which], [start]
        for k in range(grid.samples[samples - 1]):
            piece = grid.starts[k], grid.lengths[k], self._inputs[grid.intervals[k]]
            states.append(repeat(grid.counts[k])(states[-1], *piece, p))
        sampled, n = ca.horzcat(*states).full().T[grid.samples[:samples]], len(self.model.x0)
        return sampled.reshape(samples, -1, n)[:, :, : n // 2]

    def _sensitivity_step(self) -> ca.Function:
        """The step of [x, ∂x/∂unknowns], by forward differentiation."""
        x, t, h, u, p = step_symbols(self.model)
        seeds = ca.MX.sym("seeds", x.numel(), len(self.guess))
        by_unknown = np.eye(p.numel(), len(self.guess)) * self.units[:, None]
        end = plain_step(self.model)(x, t, h, u, p)
        moved = ca.jtimes(end, ca.vertcat(x, p), ca.vertcat(seeds, by_unknown))
        state, following = ca.veccat(x, seeds), ca.veccat(end, ca.densify(moved))
        return ca.Function("sensitivity_step", [state, t, h, u, p], [following])


def _typical_values(model: Model) -> np.ndarray:
    """A size for each parameter whose guess is 0."""
    scales = internals(model).equations.scales
    sizes = {
        "mass": scales.node_mass,
        "stiffness": scales.node_mass * scales.frequency**2,
        "damping": 0.1 * scales.node_mass * scales.frequency,
        "rest_length": scales.length,
        "poisson_ratio": 0.5,
    }
    return np.array([sizes[name.rpartition(".")[2]] for name in model.parameter_names])


def _allowed_changes(model: Model, x0: np.ndarray) -> np.ndarray:
    """A basis of the changes of state that keep the constraints, each of a moderate size."""
    equations, scales = internals(model).equations, internals(model).equations.scales
    null = np.eye(equations.size)
    if len(equations.row_lengths):
        jacobian = equations.numeric("jacobian")(x0[: equations.size])[0].toarray()
        null = linalg.null_space(jacobian / equations.row_lengths[:, None], rcond=1e-9)
    return 0.1 * scales.length * linalg.block_diag(null, scales.frequency * null)
