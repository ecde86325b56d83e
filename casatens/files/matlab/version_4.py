"""MAT-files of version 4: matrices one after another, each under five whole numbers."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .variables import Decoder, Variables

# The first number has a decimal digit each for the machine, the precision and the kind.
_IEEE = (0, 1)  # the machines whose numbers are read: little-endian and big-endian
_PRECISIONS = {0: "f8", 1: "f4", 2: "i4", 3: "i2", 4: "u2", 5: "u1"}
_FULL, _TEXT, _SPARSE = range(3)


class Version4(Decoder):
    """Decodes version 4, in either byte order."""

    def workspace(self, data: bytes) -> Variables:
        """List the variables."""
        readers: dict[str, Callable[[], Any]] = {}
        offset = count = 0
        while offset < len(data):
            self.check_variables(count := count + 1)
            order = "<" if struct.unpack_from("<I", data, offset)[0] < 5000 else ">"
            code, rows, columns, imaginary, length = struct.unpack_from(order + "5I", data, offset)
            if code // 1000 not in _IEEE:
                raise ValueError("numbers of a VAX or a Cray")
            dtype = np.dtype(order + _PRECISIONS[code % 1000 // 10])
            start, kind = offset + 20 + length, code % 10
            name = data[offset + 20 : start][:200].partition(b"\0")[0].decode("latin-1")
            values = np.frombuffer(data, dtype, rows * columns, start).reshape(columns, rows).T
            readers[name] = partial(self._value, values, None if imaginary else kind, name)
            offset = start + values.nbytes * (2 if imaginary and kind != _SPARSE else 1)
        return Variables(readers)

    def _value(self, values: np.ndarray, kind: int | None, name: str) -> Any:
        with self.guard():
            if kind == _FULL:
                return values if values.size else np.empty((0, 0))
            if kind == _TEXT:
                return self.lines(values, name)
            if kind != _SPARSE or values.shape[1] != 3:  # a fourth column holds imaginary parts
                return None
            # Each row is [row, column, value], counted from 1, and the last gives the shape.
            places = values[:, :2].astype(int)
            self.count_bytes(8 * int(places[-1, 1]), name)
            entries = values[:-1, 2].astype(float), tuple(places[:-1].T - 1)
            return scipy.sparse.csc_array(entries, tuple(places[-1]))
