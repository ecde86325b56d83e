"""The feedback for the kernel, as C that CasADi generates from the same expressions.

Inputs that are merely held need none. Any other feedback is written in vector operations, which
become loops, so only its sizes and index tables depend on the structure.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casatens.mechanics.element import Expr

from ..state import Settings, read_settings
from ..system.closed_loop import Outline
from .expressions import generate
from .libraries import Unit, find


class Controller:
    """The functions that the struct `Feedback` points to.

    Attributes
    ----------
    follows : whether the inputs change within a step, or the controller has a continuous state
    timed : whether they depend on the time
    """

    def __init__(self, outline: Outline) -> None:
        self.outline, feedback = outline, outline.feedback
        sizes = 1, outline.ends[-1], outline.memory.start, len(feedback.memory), outline.data_size
        self._symbols = [ca.MX.sym("given", size) for size in (*sizes, len(Settings._fields))]
        t, y, mode, memory, data, settings = self._symbols
        point, rates = outline.close(t, y, mode, memory, data)
        self._response = response = ca.vertcat(point.u, rates)
        self.timed = ca.depends_on(response, t)
        self.follows = self.timed or any(ca.depends_on(response, x) for x in (y, mode))
        self._functions = {"respond": self._function("respond", point.u, rates)}
        if feedback.dt is not None:
            gains, limits = outline.gains(data), read_settings(settings)
            sampled = feedback.sample(point, memory, gains, limits)
            self._functions["sample"] = self._function("sample", sampled)
            self._functions["due"] = self._function("due", feedback.next_sample(memory, limits))
        self._in_c = self.follows or feedback.dt is not None

    @cached_property
    def jacobian(self) -> ca.Function:
        """The derivative of -[u, the rates of the controller's state] by y, which is sparse."""
        y, response = self._symbols[1], self._response
        pattern = ca.Function("response", self._symbols, [response]).jac_sparsity(0, 1)
        # Columns that share no row get one colour, and a loop differentiates along each colour.
        # CasADi's own Jacobian would write the code out once for each.
        colouring = pattern.uni_coloring()
        columns, own = colouring.get_triplet()
        colours, colour = np.zeros(y.numel(), dtype=int), ca.MX.sym("colour")
        colours[columns] = own
        change = -ca.jtimes(response, y, ca.DM(colours) == colour)
        along = ca.Function("along", [colour, *self._symbols], [ca.densify(change)], {"cse": True})
        count = max(colouring.size2(), 1)
        shared = along.map(count, [False] + [True] * len(self._symbols), [False])
        changes = shared(ca.DM(range(count)).T, *self._symbols)
        i, j = (np.array(index, dtype=int) for index in pattern.get_triplet())
        entries = ca.vec(changes)[(i + response.numel() * colours[j]).tolist(), :]
        return ca.Function("jacobian", self._symbols, [ca.sparsity_cast(entries, pattern)])

    def units(self, *, stiff: bool) -> list[Unit]:
        """The libraries that the feedback needs."""
        if not self._in_c:
            return []
        return [self._unit, self._stiff_unit] if stiff and self.follows else [self._unit]

    def fields(self, *, stiff: bool) -> dict[str, Any]:
        """Those of the struct, with fresh working space."""
        if not self._in_c:
            return {}
        functions = list(self._functions.values())
        fields = {name: getattr(find(self._unit), f"feedback_{name}") for name in self._functions}
        if stiff and self.follows:
            functions.append(self.jacobian)
            fields["jacobian"] = find(self._stiff_unit).jacobian

        def space(size: str, kind: Any) -> Any:
            return (kind * (max(getattr(f, size)() for f in functions) + 2))()

        return fields | {
            "follows": self.follows,
            "arguments": space("sz_arg", ctypes.c_void_p),
            "results": space("sz_res", ctypes.c_void_p),
            "integers": space("sz_iw", ctypes.c_longlong),
            "work": space("sz_w", ctypes.c_double),
        }

    def setter(
        self, memory: np.ndarray, data: np.ndarray, u: np.ndarray
    ) -> Callable[[], None] | None:
        """A call that computes held inputs into `u`; None if the C code does, or there are none."""
        if self._in_c or not len(u):
            return None
        buffer, evaluate = self._functions["respond"].buffer()
        buffer.set_arg(3, memory.data)
        buffer.set_arg(4, data.data)
        buffer.set_res(0, u.data)
        evaluate.buffer = buffer
        return evaluate

    def _function(self, name: str, *outputs: Expr) -> ca.Function:
        dense = [ca.densify(output) for output in outputs]
        return ca.Function(f"feedback_{name}", self._symbols, dense, {"cse": True})

    @cached_property
    def _unit(self) -> Unit:
        return _generate(list(self._functions.values()))

    @cached_property
    def _stiff_unit(self) -> Unit:
        return _generate([self.jacobian])


def _generate(functions: list[ca.Function]) -> Unit:
    library = generate(functions)
    return Unit(library.source, library.flags, library.seconds)
