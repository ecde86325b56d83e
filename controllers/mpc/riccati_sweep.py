"""Equality-constrained least squares over a horizon, in time proportional to its length.

Stage k has the variables z = [u, s], where the state s ends in a constant 1, so that matrices hold
the affine terms too. The problem is

    minimize  Σ (|Y z|² + Σ weight y² + 2 gradient · y) + s' P s at the end,   y = [u, G z],
    subject to  next s = E z,  from  s = [0, ..., 0, 1].

Neighbouring stages are first merged into blocks (partial condensing), because for small matrices
each call of BLAS costs more than its arithmetic. A Riccati recursion then runs over the blocks.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv, dpotrs

SINGULAR = "the Hessian of the QP is singular in double precision"
_BLOCK_INPUTS = 40  # beyond this the cube of a block's size outweighs the calls that it saves
_BLOCK_GROWTH = 100.0  # a block's Hessian loses the square of its unstable growth in accuracy


def block_length(horizon: int, inputs: int, growth: float) -> int:
    """How many stages to merge, if an unstable mode grows by the factor `growth` in each."""
    longest = min(_BLOCK_INPUTS / inputs, np.log(_BLOCK_GROWTH) / np.log(max(growth, 1.001)))
    return max(k for k in range(1, max(1, int(longest)) + 1) if horizon % k == 0)


class RiccatiSweep:
    """Solves the problem for one set of matrices and many weights and gradients.

    Attributes
    ----------
    dynamics, costs, rows : ndarray
        E, Y and G of every stage, for the caller to fill before `condense`.
    terminal : ndarray
        P, likewise.
    """

    def __init__(
        self, horizon: int, inputs: int, states: int, costs: int, rows: int, length: int
    ) -> None:
        width, blocks, merged = inputs + states, horizon // length, length * inputs
        self.dynamics = np.zeros((horizon, states, width))
        self.dynamics[:, -1, -1] = 1
        self._outputs = np.zeros((horizon, costs + rows, width))
        self.costs, self.rows = self._outputs[:, :costs], self._outputs[:, costs:]
        self.terminal = np.zeros((states, states))
        self._inputs, self._merged, self._blocks = inputs, merged, blocks
        # z of each stage as a linear map of its block's variables: all inputs, then the first s.
        self._maps = maps = np.zeros((blocks, length + 1, width, merged + states))
        maps[:, :-1, :inputs] = np.eye(merged, merged + states).reshape(length, inputs, -1)
        maps[:, 0, inputs:, merged:] = np.eye(states)
        dynamics = self.dynamics.reshape(blocks, length, states, width)
        self._products = [
            (dynamics[:, j], maps[:, j], maps[:, j + 1, inputs:]) for j in range(length)
        ]
        self._transitions = list(maps[:, -1, inputs:])
        self._variables = np.zeros((blocks, merged + states))

    def condense(self, damping: np.ndarray | None = None) -> None:
        """Merge the stages once the matrices are filled, adding damping · z² to each one's cost."""
        for dynamics, before, after in self._products:
            np.matmul(dynamics, before, out=after)
        maps, costs = self._maps[:, :-1], self.costs.shape[1]
        outputs = self._outputs.reshape(*maps.shape[:2], -1, maps.shape[2]) @ maps
        shape = self._blocks, -1, maps.shape[3]
        residuals = outputs[:, :, :costs].reshape(shape)
        self._hessians = np.ascontiguousarray(residuals.mT) @ residuals
        if damping is not None:
            damped = (np.sqrt(damping)[:, None] * maps).reshape(shape)
            self._hessians += damped.mT @ damped
        self._rows = outputs[:, :, costs:].reshape(shape)

    def factor(self, weights: np.ndarray) -> None:
        """Sweep backwards with these (horizon, inputs + rows) weights."""
        merged, size = self._merged, self._variables.shape[1]
        on_inputs, on_rows = self._split(weights)
        cost_to_go, self._factors = self.terminal, []
        for k in reversed(range(self._blocks)):
            transition = self._transitions[k]
            hessian = transition.T @ (cost_to_go @ transition)
            hessian += self._hessians[k]
            hessian.ravel()[: merged * size : size + 1] += on_inputs[k]
            if on_rows.size and on_rows[k].any():
                used = on_rows[k] > 0
                rows = self._rows[k, used]
                hessian += rows.T @ (on_rows[k, used, None] * rows)
            # The first block needs only the response to the constant.
            coupling = hessian[merged:, :merged] if k else hessian[-1:, :merged]
            cholesky, gain, failed = dposv(hessian[:merged, :merged].T, coupling.T, lower=1)
            if failed:
                raise np.linalg.LinAlgError(SINGULAR)
            self._factors.append((cholesky, gain))
            if k:
                cost_to_go = hessian[merged:, merged:] - coupling @ gain
                cost_to_go = (cost_to_go + cost_to_go.T) / 2
        self._factors.reverse()

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """y at the optimum, for the weights last factored. Both are (horizon, inputs + rows)."""
        merged, variables = self._merged, self._variables
        on_inputs, on_rows = self._split(gradient)
        pull = np.zeros(variables.shape)
        pull[:, :merged] = on_inputs
        if on_rows.size:
            pull += (on_rows[:, None] @ self._rows)[:, 0]
        for k in range(self._blocks - 1, 0, -1):
            costate = pull[k, merged:] - pull[k, :merged] @ self._factors[k][1]
            pull[k - 1] += costate @ self._transitions[k - 1]
        variables[0, -1] = 1
        for k, (cholesky, gain) in enumerate(self._factors):
            if k:
                variables[k, merged:] = self._transitions[k - 1] @ variables[k - 1]
            feedback = gain @ variables[k, -gain.shape[1] :]
            variables[k, :merged] = -feedback - dpotrs(cholesky, pull[k, :merged], lower=1)[0]
        values = np.empty(gradient.shape)
        values[:, : self._inputs] = variables[:, :merged].reshape(len(values), -1)
        if on_rows.size:
            values[:, self._inputs :] = (self._rows @ variables[..., None]).reshape(len(values), -1)
        return values

    def states(self) -> np.ndarray:
        """s after each stage at the last solution, (horizon, states)."""
        after = self._maps[:, 1:, self._inputs :] @ self._variables[:, None, :, None]
        return after.reshape(len(self.dynamics), -1)

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs, blocks = self._inputs, self._blocks
        return values[:, :inputs].reshape(blocks, -1), values[:, inputs:].reshape(blocks, -1)
