"""Let IPOPT call NumPy, and stop when the user asks."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import casadi as ca
import numpy as np


class Blocks(ca.Callback):
    """A block-diagonal matrix for CasADi, from a NumPy function that gives (count, *shape).

    After a failure, or once `stop` is set, it gives NaN, at which IPOPT stops.
    """

    def __init__(
        self,
        blocks: Callable[..., np.ndarray],
        sizes: list[int],
        count: int,
        shape: tuple[int, int],
        stop: threading.Event,
    ) -> None:
        super().__init__()
        self._blocks, self._sizes, self._count, self._stop = blocks, sizes, count, stop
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
        if not self._stop.is_set():
            given = (np.frombuffer(argument).reshape(self._count, -1) for argument in arguments)
            with suppress(np.linalg.LinAlgError):
                result[:] = self._blocks(*given).mT.ravel()
        return 0


@contextmanager
def deferred_interrupt(stop: threading.Event) -> Iterator[None]:
    """Have Ctrl-C set `stop` and act afterwards, for CasADi and IPOPT swallow its exception."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    stop.clear()
    signal.signal(signal.SIGINT, lambda *_: stop.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if stop.is_set():
            stop.clear()
            handler(signal.SIGINT, None)
