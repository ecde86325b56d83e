"""One run's buffers, and the calls of a kernel on them."""

from __future__ import annotations

import io
import sys
import threading

import numpy as np

from .cache import Kernel
from .state import Clock, Settings

SETTING = Settings(*range(len(Settings._fields)))  # the index of each setting
CLOCK = Clock(*range(len(Clock._fields)))
_STDERR = threading.RLock()  # two threads that redirect it at once would not put it back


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
        self.kernel = kernel
        function = kernel.compiled if compiled and kernel.compiled else kernel.interpreted
        self.compiled = function is kernel.compiled
        self._buffer, self._evaluate = function.buffer()
        for index, array in enumerate((self._state, self._data, self.settings)):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate((self._next, self.sample)):
            self._buffer.set_res(index, array.data)

    def call(self) -> bool:
        """Advance. If the kernel fails, return False and leave the state as it was."""
        if self.kernel.method != "idas":
            self._evaluate()
        elif not self._call_idas():
            return False
        if self._buffer.ret():
            return False
        self._state[:] = self._next
        return True

    def _call_idas(self) -> bool:
        """IDAS fails by an exception, and CasADi then prints every argument of every caller."""
        printed = io.StringIO()
        try:
            with _STDERR:
                # Not redirect_stderr: Ctrl-C can land in its own code, and leave stderr taken.
                usual = sys.stderr
                try:
                    sys.stderr = printed
                    self._evaluate()
                finally:
                    sys.stderr = usual
        except (RuntimeError, SystemError) as error:
            if "KeyboardInterrupt" in f"{error} {error.__cause__!r} {printed.getvalue()}":
                raise KeyboardInterrupt from None
            return False
        return True
