"""MAT-files of versions 5 to 7: tagged elements, which version 7 compresses."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .variables import MAX_VARIABLES, Decoder, Variables, by_columns

_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TEXT = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
_HEAD = 1 << 15  # bytes at the start of a variable that hold its name and those of its fields

Elements = Iterator[tuple[int, memoryview]]


class Version5(Decoder):
    """Decodes versions 5 to 7. `order` is the byte order, ``<`` or ``>``."""

    def __init__(self, path: Path, order: str) -> None:
        super().__init__(path)
        self.order = order

    def workspace(self, data: memoryview) -> Variables:
        """List the variables that follow the file's header."""
        readers: dict[str, Callable[[], Any]] = {}
        structs: dict[str, list[str]] = {}
        for count, (kind, body) in enumerate(self._elements(data), 1):
            self.check_variables(count)
            head = body
            if kind == _COMPRESSED:
                head = memoryview(zlib.decompressobj().decompress(body[: 2 * _HEAD], _HEAD))[8:]
            elif kind != _MATRIX:
                raise ValueError("not a variable")
            parts = self._elements(head, whole=False)
            flags, shape, name = self._header(parts)
            read = self._inflate if kind == _COMPRESSED else self._value
            readers[name] = partial(read, body, name, 0)
            structs.pop(name, None)  # of two variables with one name, the later one counts
            if flags & 0xFF == _STRUCT and math.prod(shape) == 1:
                structs[name] = self._field_names(parts)
        return Variables(readers, structs)

    def _elements(self, data: memoryview, *, whole: bool = True) -> Elements:
        offset = 0
        while offset + 8 <= len(data):
            kind, size = struct.unpack_from(self.order + "2I", data, offset)
            if kind >> 16:  # an element of up to four bytes is packed into its tag
                yield kind & 0xFFFF, data[offset + 4 : offset + 8][: kind >> 16]
                offset += 8
                continue
            if whole and offset + 8 + size > len(data):
                raise ValueError("an element runs past the end")
            yield kind, data[offset + 8 : offset + 8 + size]
            offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _inflate(self, body: memoryview, name: str, depth: int) -> Any:
        with self.guard():
            _, size = struct.unpack(self.order + "2I", zlib.decompressobj().decompress(body, 8))
            self.count_bytes(size, name)
            stream = zlib.decompressobj()
            data = stream.decompress(body, size + 16)
            # Some versions of MATLAB stop after the last value, and write no checksum.
            if not stream.eof and len(data) != size + 8:
                raise ValueError("the checksum was not reached")
        return self._value(memoryview(data)[8:], name, depth)

    def _numbers(self, kind: int, data: memoryview) -> np.ndarray:
        return np.frombuffer(data, self.order + _NUMBERS[kind])

    def _header(self, parts: Elements) -> tuple[int, list[int], str]:
        flags = int(self._numbers(*next(parts))[0])
        shape = [] if flags & 0xFF == _OPAQUE else self._numbers(*next(parts))[:32].tolist()
        if not all(isinstance(size, int) and size >= 0 for size in shape):
            raise ValueError("not a shape")
        return flags, shape, str(next(parts)[1][:200], "latin-1")

    def _field_names(self, parts: Elements) -> list[str]:
        width = int(self._numbers(*next(parts))[0])
        names = str(next(parts)[1], "latin-1")
        starts = range(0, len(names), width or 1)[:MAX_VARIABLES]
        return [names[start : start + width].partition("\0")[0] for start in starts]

    def _value(self, body: memoryview, name: str, depth: int) -> Any:
        self.check_depth(depth, name)
        if not body:
            return np.empty((0, 0))
        with self.guard():
            parts = self._elements(body)
            flags, shape, _ = self._header(parts)
            kind, count = flags & 0xFF, math.prod(shape)
            if flags & _COMPLEX:
                return None
            if kind in _NUMERIC and not count:
                return np.empty((0, 0))
            if kind in _NUMERIC:
                return self._numbers(*next(parts)).reshape(shape, order="F")
            if kind == _SPARSE:
                return self._sparse(parts, shape, logical=bool(flags & _LOGICAL))
            if kind == _CHAR:
                return self._text(*next(parts), shape[0], name) if count else ""
            if kind == _CELL:
                self.count_cells(count, name)
                return [self._value(next(parts)[1], name, depth + 1) for _ in range(count)]
            if kind == _STRUCT and count == 1:
                readers: dict[str, Callable[[], Any]] = {}
                for field in self._field_names(parts):
                    readers.setdefault(
                        field, partial(self._value, next(parts)[1], field, depth + 1)
                    )
                return Variables(readers)
            return None

    def _text(self, kind: int, data: memoryview, rows: int, name: str) -> str | list[str]:
        ending = ("-le" if self.order == "<" else "-be") if kind in (4, 17, 18) else ""
        text = str(data, _TEXT[kind] + ending, "replace")
        self.count_cells(rows - 1, name)
        return text if rows == 1 else [text[row::rows] for row in range(rows)]

    def _sparse(self, parts: Elements, shape: list[int], *, logical: bool) -> Any:
        height, width = shape
        rows, starts = self._numbers(*next(parts)), self._numbers(*next(parts))[: width + 1]
        kind, data = next(parts)
        # MATLAB tags the values of a logical matrix as doubles, and writes one byte for each.
        as_bytes = logical and len(data) in (int(starts[width]), len(rows))
        values = np.frombuffer(data, "u1") if as_bytes else self._numbers(kind, data)
        return by_columns(values, rows, starts, height)
