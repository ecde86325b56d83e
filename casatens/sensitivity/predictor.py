"""The signals that a rollout predicts, and their derivatives in the unknowns of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy import linalg

from ..mechanics import Model, internals
from ..mechanics.arrays import as_array
from ..runtime.c_compiler import compile_functions
from ..statics.constrained import Split
from .rk4 import nearest_allowed, rate_gauge, step_symbols
from .rollout import STEP_ANGLE, lay_grid, plain_step, repeater

# Steps times instructions of the ODE times unknowns, from which compiling saves time.
_WORTH_COMPILING = 5e6
# The first steps, in rad of the fastest mode. They are stable, and a stiff cable's fastest mode is
# seldom in the data.
_COARSE_ANGLE = 0.8


class Predictor:
    """The unknowns are the parameters in their `units`, then the changes of the start, if fitted.

    `inputs` has a row for each time, and `names` are the signals to predict.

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
        names: Sequence[str],
        x0: Any,
        inputs: np.ndarray,
        guess: Any,
        fit_start: bool,
        max_step: float | None,
    ) -> None:
        self.model, self._times, self._inputs, self._max_step = model, times, inputs, max_step
        p = internals(model).parameter_values(guess)
        self.units = np.where(p != 0, np.abs(p), _typical_values(model))
        # Unless x0 says otherwise, a winch starts at the rest length that is being fitted.
        labels = ["_".join(name.rsplit(".", 1)) for name in model.parameter_names]
        tied = (np.array(model.state_names)[:, None] == labels) & (x0 is None)
        x0 = model.x0 if x0 is None else as_array("x0", x0, model.x0.shape)
        project, basis = nearest_allowed(model), np.zeros((len(x0), 0))
        if fit_start:
            basis = _allowed_changes(model, project(x0, times[0], p).full().ravel(), times[0])
            basis = basis[:, ~basis[tied.any(axis=1)].any(axis=0)]
        # A search that starts on its bound of 0 does not get off it.
        self.guess = np.r_[np.where(p != 0, p / self.units, 0.01), np.zeros(basis.shape[1])]
        ratios = np.array([name.endswith(".poisson_ratio") for name in model.parameter_names])
        self.bounds = np.outer([-np.inf, np.inf], np.ones(len(self.guess)))
        self.bounds[:, : len(p)] = np.where(ratios, [[-1.0], [0.5]], [[0.0], [np.inf]]) / self.units

        unknowns = ca.MX.sym("unknowns", len(self.guess))
        values = unknowns[: len(p)] * self.units
        start = x0 * ~tied.any(axis=1) + ca.sparsify(ca.DM(1.0 * tied)) @ values
        start = project(start + ca.DM(basis) @ unknowns[len(p) :, :], times[0], values)
        self._unpack = ca.Function(
            "unpack", [unknowns], [start, values, ca.jacobian(start, unknowns)]
        )

        x, t, h, u, p = step_symbols(model)
        step, self._output = plain_step(model), model.output(names)
        seeds = ca.MX.sym("seeds", x.numel(), len(self.guess))
        directions = ca.vertcat(seeds, np.eye(p.numel(), len(self.guess)) * self.units[:, None])
        end, signals, state = step(x, t, h, u, p), self._output(t, x, u, p), ca.veccat(x, seeds)
        moved, changed = (ca.jtimes(y, ca.vertcat(x, p), directions) for y in (end, signals))
        self._changes = ca.Function("changes", [t, state, u, p], [ca.vec(ca.densify(changed))])
        following = ca.veccat(end, ca.densify(moved))
        self._steps = [step, ca.Function("sensitivity_step", [state, t, h, u, p], [following])]
        self._repeaters, self._compiled = [repeater(step) for step in self._steps], False
        self._fastest, self.rate, self._angle = rate_gauge(model), 0.0, _COARSE_ANGLE
        self.adapt(self.guess)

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
        self._lay_grid()
        return True

    def refine(self) -> bool:
        """Halve the steps, unless they are as short as the rollout's or were given."""
        angle = self._grid.lengths.max() * self.rate
        if self._max_step is not None or min(angle, self._angle) <= STEP_ANGLE:
            return False
        self._angle = max(angle / 2, STEP_ANGLE)
        self._lay_grid()
        return True

    def _lay_grid(self) -> None:
        step = self._angle / self.rate if self._max_step is None else self._max_step
        self._grid = lay_grid(self.model, self._times, step)
        work = self._grid.counts.sum() * self.model.ode.n_instructions() * len(self.guess)
        if work > _WORTH_COMPILING and not self._compiled:
            steps = compile_functions(self._steps) or self._steps
            self._repeaters, self._compiled = [repeater(step) for step in steps], True

    def states(self, unknowns: np.ndarray) -> np.ndarray:
        """The state at each time, (T, states)."""
        x0, p, _ = self._unpack(unknowns)
        return self._run(0, x0, p, len(self._times)).full().T

    def signals(self, unknowns: np.ndarray, samples: int) -> np.ndarray:
        """The signals at the first samples, (samples, signals)."""
        x0, p, _ = self._unpack(unknowns)
        return self._read(self._output, self._run(0, x0, p, samples), p)

    def sensitivities(self, unknowns: np.ndarray, samples: int) -> np.ndarray:
        """Their derivatives, (samples, signals, unknowns)."""
        x0, p, seeds = self._unpack(unknowns)
        states = self._run(1, ca.veccat(x0, ca.densify(seeds)), p, samples)
        return self._read(self._changes, states, p).reshape(samples, len(unknowns), -1).mT

    def _run(self, which: int, start: ca.DM, p: ca.DM, samples: int) -> ca.DM:
        grid, repeat, states = self._grid, self._repeaters[which], [start]
        for k in range(grid.samples[samples - 1]):
            piece = grid.starts[k], grid.lengths[k], self._inputs[grid.intervals[k]]
            states.append(repeat(grid.counts[k])(states[-1], *piece, p))
        return ca.hcat([states[k] for k in grid.samples[:samples]])

    def _read(self, function: ca.Function, states: ca.DM, p: ca.DM) -> np.ndarray:
        count = states.size2()
        arguments = self._times[None, :count], states, self._inputs[:count].T, p
        return function.map(count)(*arguments).full().T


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
    return np.array([sizes.get(name.rpartition(".")[2], 1.0) for name in model.parameter_names])


def _allowed_changes(model: Model, x0: np.ndarray, t: float) -> np.ndarray:
    """A basis of the changes of state that keep the constraints, each of a moderate size."""
    equations, scales = internals(model).equations, internals(model).equations.scales
    null = np.eye(equations.size)
    if len(equations.row_lengths):
        jacobian = equations.numeric("jacobian")(x0[: equations.size], t=t)[0].toarray()
        null = Split.of(jacobian / equations.row_lengths[:, None]).null
    blocks = null, scales.frequency * null, np.eye(equations.states)
    return 0.1 * scales.length * linalg.block_diag(*blocks)
