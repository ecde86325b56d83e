"""The variables of a MAT-file of version 4 to 7, decoded when asked for and within limits.

``scipy.io.loadmat`` trusts the sizes and type codes in a file, so a damaged one can crash the
interpreter or exhaust memory, and checking them all first is as much work as decoding.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from casatens.errors import FileError
from casatens.structure.checks import MAX_NODES

from ..description import too_deep
from ..disk import MAX_BYTES, MAX_DEPTH, read_bytes, too_large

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
_COMPLEX = 0x800
_HEAD = 1 << 15  # enough of a variable to hold its name and those of its fields
_MAX_VARIABLES = 10_000
_RESAVE = "in MATLAB, load it and run save('model.mat', '-v7')"


class Variables(Mapping[str, Any]):
    """A workspace or a struct.

    A value is an array, a sparse matrix, a str, a list for a cell array, `Variables` for a struct,
    or None for any other kind.

    Attributes
    ----------
    structs : dict
        The names of the fields of each struct in a workspace.
    """

    def __init__(
        self, readers: dict[str, Callable[[], Any]], structs: dict[str, list[str]] | None = None
    ) -> None:
        self._readers = {name: cache(reader) for name, reader in readers.items()}
        self.structs = structs or {}

    def __getitem__(self, name: str) -> Any:
        return self._readers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)


def read_workspace(path: Path) -> Variables:
    """List the variables of a file."""
    data = read_bytes(path)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise FileError(f"{path}: is a v7.3 (HDF5) MAT-file, which is not read; {_RESAVE}")
    decoder = _Decoder(path, ">" if data[126:128] == b"MI" else "<")
    with decoder.guard():
        if 0 in data[:4] and len(data) >= 20:
            return Variables(dict(islice(_version_4(data), _MAX_VARIABLES)))
        if data[126:128] not in (b"IM", b"MI"):
            raise FileError(f"{path}: is not a binary MAT-file; {_RESAVE}")
        return decoder.workspace(memoryview(data)[128:])


def _version_4(data: bytes) -> Iterator[tuple[str, Callable[[], Any]]]:
    offset = 0
    while offset < len(data):
        kind, rows, columns, imaginary, length = struct.unpack_from("<5I", data, offset)
        dtype = np.dtype({0: "<f8", 1: "<f4", 2: "<i4", 3: "<i2", 4: "<u2", 5: "u1"}[kind // 10])
        start = offset + 20 + length
        values = np.frombuffer(data, dtype, rows * columns, start).reshape(columns, rows).T
        readable = None if imaginary or kind % 10 else values
        yield data[offset + 20 : start].rstrip(b"\0").decode(), partial(lambda v: v, readable)
        offset = start + values.nbytes * (2 if imaginary else 1)


Elements = Iterator[tuple[int, memoryview]]


class _Decoder:
    """Decodes the tagged elements of versions 5 to 7."""

    def __init__(self, path: Path, order: str) -> None:
        self.path, self.order = path, order
        self.inflated = 0
        self.cells = 0

    @contextmanager
    def guard(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, ArithmeticError, StopIteration, struct.error, zlib.error):
            raise FileError(f"{self.path}: is damaged or cut short; {_RESAVE}") from None

    def elements(self, data: memoryview, *, whole: bool = True) -> Elements:
        offset = 0
        while offset + 8 <= len(data):
            kind, size = struct.unpack_from(self.order + "2I", data, offset)
            if kind >> 16:  # up to four bytes share their tag
                yield kind & 0xFFFF, data[offset + 4 : offset + 8][: kind >> 16]
                offset += 8
                continue
            if whole and offset + 8 + size > len(data):
                raise ValueError("an element runs past the end")
            yield kind, data[offset + 8 : offset + 8 + size]
            offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def workspace(self, data: memoryview) -> Variables:
        readers: dict[str, Callable[[], Any]] = {}
        structs = {}
        for count, (kind, body) in enumerate(self.elements(data)):
            if count == _MAX_VARIABLES:
                raise FileError(f"{self.path}: has over {count:,} variables; save fewer")
            head = body
            if kind == _COMPRESSED:
                head = memoryview(zlib.decompressobj().decompress(body[: 2 * _HEAD], _HEAD))[8:]
            elif kind != _MATRIX:
                raise ValueError("not a variable")
            parts = self.elements(head, whole=False)
            flags, shape, name = self.header(parts)
            read = self.inflate if kind == _COMPRESSED else self.value
            readers[name] = partial(read, body, name, 0)
            if flags & 0xFF == _STRUCT and math.prod(shape) == 1:
                structs[name] = self.field_names(parts)
        return Variables(readers, structs)

    def inflate(self, body: memoryview, name: str, depth: int) -> Any:
        with self.guard():
            _, size = struct.unpack(self.order + "2I", zlib.decompressobj().decompress(body, 8))
            if self.inflated + size > MAX_BYTES:
                total = (self.inflated + size) / 1e6
                raise too_large(self.path, f"unpacks to {total:,.0f} MB with variable {name!r}")
            self.inflated += size
            stream = zlib.decompressobj()
            data = stream.decompress(body, size + 16)
            if not stream.eof:
                raise ValueError("the checksum was not reached")
        return self.value(memoryview(data)[8:], name, depth)

    def numbers(self, parts: Elements) -> np.ndarray:
        kind, data = next(parts)
        return np.frombuffer(data, self.order + _NUMBERS[kind])

    def header(self, parts: Elements) -> tuple[int, list[int], str]:
        flags = int(self.numbers(parts)[0])
        shape = [] if flags & 0xFF == _OPAQUE else self.numbers(parts)[:32].tolist()
        if not all(isinstance(size, int) and size >= 0 for size in shape):
            raise ValueError("not a shape")
        return flags, shape, str(next(parts)[1][:200], "latin-1")

    def field_names(self, parts: Elements) -> list[str]:
        width = int(self.numbers(parts)[0])
        names = str(next(parts)[1], "latin-1")
        starts = range(0, len(names), width or 1)[:_MAX_VARIABLES]
        return [names[start : start + width].partition("\0")[0] for start in starts]

    def value(self, body: memoryview, name: str, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise too_deep(f"{self.path}, variable {name!r}")
        if not body:
            return np.empty((0, 0))
        with self.guard():
            parts = self.elements(body)
            flags, shape, _ = self.header(parts)
            kind, count = flags & 0xFF, math.prod(shape)
            if flags & _COMPLEX:
                return None
            if kind in _NUMERIC:
                return self.numbers(parts).reshape(shape, order="F") if count else np.empty((0, 0))
            if kind == _SPARSE:
                return self.sparse(parts, shape)
            if kind == _CHAR:
                return self.text(*next(parts)) if count else ""
            if kind == _CELL:
                self.cells += count
                if self.cells > 2 * MAX_NODES:
                    raise FileError(f"{self.path}: {name!r} has too many cells; save fewer")
                return [self.value(next(parts)[1], name, depth + 1) for _ in range(count)]
            if kind == _STRUCT and count == 1:
                fields = {field: next(parts)[1] for field in self.field_names(parts)}
                return Variables(
                    {k: partial(self.value, v, k, depth + 1) for k, v in fields.items()}
                )
            return None

    def text(self, kind: int, data: memoryview) -> str:
        ending = ("-le" if self.order == "<" else "-be") if kind in (4, 17, 18) else ""
        return str(data, _TEXT[kind] + ending)

    def sparse(self, parts: Elements, shape: list[int]) -> Any:
        rows, starts, values = self.numbers(parts), self.numbers(parts), self.numbers(parts)
        if rows.dtype.kind == "f" or starts.dtype.kind == "f" or (np.diff(starts) < 0).any():
            raise ValueError("not indices")
        count = int(starts[-1])
        matrix = scipy.sparse.csc_array(
            (values[:count].astype(float), rows[:count].astype(int), starts.astype(int)),
            tuple(shape),
        )
        matrix.check_format(full_check=True)
        return matrix
