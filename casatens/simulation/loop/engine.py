"""One run's buffers, and the calls of a kernel on them."""

from __future__ import annotations

import numpy as np

from ..steppers.methods import METHODS
from .cache import Kernel
from .state import Clock, Settings

SETTING = Settings(*range(len(Settings._fields)))  # the index of each setting
CLOCK = Clock(*range(len(Clock._fields)))


class Engine:
    """Calls a kernel with no copies or conversions. Not for sharing between threads.

    Attributes
    ----------
    settings, sample : the kernel's input and output of those names
    clock, y, held : views of the loop's state, which may be written to
    """

    def __init__(self, kernel: Kernel, data: np.ndarray, settings: Settings) -> None:
        function = kernel.interpreted
        self.settings = np.array(settings, dtype=float)
        self.sample = np.zeros(function.nnz_out(1))
        self._data = np.ascontiguousarray(data, dtype=float)
        self._state, self._next = np.zeros((2, function.nnz_in(0)))
        ends = np.cumsum([rows * columns for rows, columns in kernel.shapes.values()])
        self.clock, self.y, self.held = np.split(self._state, ends)[:3]
        self.use(kernel, compiled=False)

    def use(self, kernel: Kernel, *, compiled: bool) -> None:
        """Go on with this kernel. All kernels of one system share the layout of the state."""
        self.kernel, self._guard = kernel, METHODS[kernel.method].guard
        function = kernel.compiled if compiled and kernel.compiled else kernel.interpreted
        self.compiled = function is kernel.compiled
        self._buffer, self._evaluate = function.buffer()
        for index, array in enumerate((self._state, self._data, self.settings)):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate((self._next, self.sample)):
            self._buffer.set_res(index, array.data)

    def call(self) -> bool:
        """Advance. If the kernel fails, return False and leave the state as it was."""
        if not self._guard(self._evaluate) or self._buffer.ret():
            return False
        self._state[:] = self._next
        return True
