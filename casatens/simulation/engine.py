"""One run's buffers, and the calls of a kernel on them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .cache import Kernel
from .kernel.program import Sweep
from .kernel.sources import BLOCK
from .loop.graph import state_shapes
from .state import Clock, Settings
from .steppers.methods import METHODS

SETTING = Settings(*range(len(Settings._fields)))  # the index of each setting
CLOCK = Clock(*range(len(Clock._fields)))


class Engine:
    """Calls a kernel with no copies or conversions, once `use` has chosen one.

    It is not for sharing between threads.

    Attributes
    ----------
    settings, sample : the kernel's input and output of those names
    clock, y, held : views of the loop's state, which may be written to
    call : advance. If the kernel fails, it returns False and leaves the state as it was.
    sweep : advance through many sample times in one call; only a compiled loop can
    """

    call: Callable[[], bool]
    sweep: Sweep | None

    def __init__(self, kernel: Kernel, data: np.ndarray, settings: Settings) -> None:
        self.settings = np.array(settings, dtype=float)
        self.sample = np.zeros(kernel.system.layout.size)
        self._arrays = {"settings": self.settings, "sample": self.sample}
        self._arrays["data"] = np.concatenate([data, np.zeros(BLOCK)])[: len(data)]
        sizes = {name: math.prod(shape) for name, shape in state_shapes(kernel.system).items()}
        self._state, start = np.zeros(sum(sizes.values()) + BLOCK)[:-BLOCK], 0
        for name, size in sizes.items():
            self._arrays[name] = self._state[start : start + size]
            start += size
        self.clock, self.y, self.held = (self._arrays[name] for name in ("clock", "y", "held"))

    def use(self, kernel: Kernel, *, compiled: bool) -> None:
        """Go on with this kernel. All kernels of one system share the layout of the state."""
        program = kernel.compiled if compiled else None
        self.kernel, self.compiled = kernel, program is not None
        self.call, self.sweep = (
            program.bind(self._arrays) if program else (self._interpret(kernel), None)
        )

    def _interpret(self, kernel: Kernel) -> Callable[[], bool]:
        buffer, evaluate = kernel.interpreted.buffer()
        state, following = self._state, np.zeros_like(self._state)
        for index, array in enumerate((state, self._arrays["data"], self.settings)):
            buffer.set_arg(index, array.data)
        for index, array in enumerate((following, self.sample)):
            buffer.set_res(index, array.data)
        guard = METHODS[kernel.method].guard

        def call() -> bool:
            if not guard(evaluate) or buffer.ret():
                return False
            state[:] = following
            return True

        return call
