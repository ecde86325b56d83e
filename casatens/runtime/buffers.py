"""Call a CasADi function at many points from NumPy, in a microsecond more than it runs."""

from __future__ import annotations

from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class one_thread:
    """Holds BLAS to one thread, for NumPy's and SciPy's pools spin against each other otherwise."""

    def __enter__(self) -> None:
        counts = [(pool, pool.get_num_threads()) for pool in _thread_pools()]
        self._counts = [(pool, count) for pool, count in counts if count != 1]
        for pool, _ in self._counts:
            pool.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        for pool, count in self._counts:
            pool.set_num_threads(count)


class Kernel:
    """Evaluates `function` at `count` points at once.

    Each argument is broadcast to (count, entries). A dense column comes back as (count, entries)
    and any other output as (count, rows, columns). The next call overwrites both.
    """

    def __init__(self, function: ca.Function, count: int = 1) -> None:
        self._function = function.map(count)
        self._buffer, self._run = self._function.buffer()
        self._arguments = [np.zeros((count, function.nnz_in(i))) for i in range(function.n_in())]
        for i, argument in enumerate(self._arguments):
            if argument.size:
                self._buffer.set_arg(i, argument.reshape(-1).data)
        self._results: list[np.ndarray] = []
        self._scatter: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._nonzeros = [np.zeros((count, function.nnz_out(i))) for i in range(function.n_out())]
        for i, nonzeros in enumerate(self._nonzeros):
            self._buffer.set_res(i, nonzeros.reshape(-1).data)
            pattern = function.sparsity_out(i)
            if pattern.is_column() and pattern.is_dense():
                self._results.append(nonzeros)
                continue
            dense = np.zeros((count, *pattern.shape))
            rows, columns = (np.array(index, dtype=int) for index in pattern.get_triplet())
            cells = np.arange(count)[:, None] * pattern.numel() + rows * pattern.size2() + columns
            self._scatter.append((dense.reshape(-1), cells.ravel(), nonzeros.reshape(-1)))
            self._results.append(dense)

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        for target, value in zip(self._arguments, arguments, strict=True):
            target[...] = value
        self._run()
        if self._buffer.ret():
            raise np.linalg.LinAlgError("the equations of motion are singular")
        for dense, cells, nonzeros in self._scatter:
            dense[cells] = nonzeros
        return self._results
