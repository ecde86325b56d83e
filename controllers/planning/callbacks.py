"""Let IPOPT call NumPy, and stop when the user asks."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import casadi as ca
import numpy as np

from casatens.runtime.interrupts import interrupt_waits


class Blocks(ca.Callback):
    """A block-diagonal matrix for CasADi, from a NumPy function that gives (count, *shape).

    After a failure, or once Ctrl-C is pressed, it gives NaN, at which IPOPT stops.
    """

    def __init__(
        self,
        blocks: Callable[..., np.ndarray],
        sizes: list[int],
        count: int,
        shape: tuple[int, int],
    ) -> None:
        super().__init__()
        self._blocks, self._sizes, self._count = blocks, sizes, count
        self._pattern = ca.diagcat(*[ca.Sparsity.dense(*shape)] * count)
        self.construct("blocks", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[i])

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[memoryview], results: list[memoryview]) -> int:
        result = np.frombuffer(results[0])
        result[:] = np.nan
        if not interrupt_waits():
            given = (np.frombuffer(argument).reshape(self._count, -1) for argument in arguments)
            with suppress(np.linalg.LinAlgError):
                result[:] = self._blocks(*given).mT.ravel()
        return 0
