"""Evaluate quantities at numbers."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .assembly import Assembly, Point
from .quantities import Quantity, quantity

_AXES = {"t": "total", "u": "input", "mode": "mode", "multipliers": "row", "w": "state"}


def symbolic_point(assembly: Assembly) -> Point:
    """A point whose every field is a symbol."""
    sizes = {name: assembly.sizes[_AXES.get(name, "coordinate")] for name in Point._fields}
    sizes["data"] = len(assembly.data)
    return Point(**{name: ca.MX.sym(name, size) for name, size in sizes.items()})


class Numeric:
    """Gives vectors as 1-D arrays and matrices as scipy.sparse.

    Numbers pass through buffers, because converting them to `casadi.DM` costs more than the sums.
    """

    def __init__(self, assembly: Assembly, names: tuple[str | Quantity, ...]) -> None:
        self._assembly, self._names = assembly, names
        self._symbols = symbolic_point(assembly)
        self._sizes = {name: symbol.numel() for name, symbol in self._symbols._asdict().items()}
        self._idle: dict[bool, list[Any]] = {False: [], True: []}
        self._built: dict[bool, tuple[ca.Function, list[Any]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_idle": {False: [], True: []}}

    def __call__(self, q: np.ndarray, v: np.ndarray | None = None, **given: Any) -> list[Any]:
        """Take the other fields of `Point` by name.

        `data` defaults to the structure's, `w` to its starting values, `mode` to what the state
        implies, and the rest to 0.
        """
        from scipy.sparse import csc_matrix

        defaults = {"q": q, "v": v, "data": self._assembly.data, "w": self._assembly.state_starts}
        given = defaults | {name: value for name, value in given.items() if value is not None}
        function, patterns = self._build(frozen="mode" in given)
        arguments = []
        for name, size in self._sizes.items():
            value = given.get(name)
            known = value is not None and np.size(value)
            arguments.append(np.array(value, float).reshape(size) if known else np.zeros(size))
        results = [np.zeros(function.nnz_out(k)) for k in range(len(patterns))]
        # A buffer's work arrays cost as much to allocate as to use, but threads cannot share them.
        idle = self._idle["mode" in given]
        try:
            buffer, run = idle.pop()
        except IndexError:
            buffer, run = function.buffer()
        for k, value in enumerate(arguments):
            buffer.set_arg(k, value.data)
        for k, value in enumerate(results):
            buffer.set_res(k, value.data)
        run()
        idle.append((buffer, run))
        return [
            value if at is None else csc_matrix((value, at[0].copy(), at[1].copy()), at[2])
            for value, at in zip(results, patterns, strict=True)
        ]

    def _build(self, frozen: bool) -> tuple[ca.Function, list[Any]]:
        if frozen not in self._built:
            point = self._symbols
            at = point if frozen else point._replace(mode=None)
            values = self._assembly.evaluate(at, *self._names)
            patterns = [
                None if quantity(name).columns == "total" else _pattern(value.sparsity())
                for name, value in zip(self._names, values, strict=True)
            ]
            self._built[frozen] = ca.Function("quantities", point, values), patterns
        return self._built[frozen]


def _pattern(sparsity: ca.Sparsity) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    return np.array(sparsity.row(), np.int32), np.array(sparsity.colind(), np.int32), sparsity.shape
