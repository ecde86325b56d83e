"""MAT-files of version 7.3, which are HDF5 files with every array transposed.

Only the variables that are asked for leave the disk, so the file itself may have any size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from casatens.errors import FileError
from casatens.runtime.extras import import_extra

from .variables import RESAVE, Decoder, Variables, by_columns

_NUMERIC = (
    *("", "double", "single", "logical"),
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)
_FILTERS = (1, 2, 3)  # deflate, shuffle and checksum; any other would load a plug-in
# HDF5 spends about as long on one chunk or one cell as on this many bytes.
_CHUNK_COST, _CELL_COST = 1024, 10_000


class Version73(Decoder):
    """Decodes version 7.3 with h5py."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.h5py = import_extra("h5py", "hdf5", f"{path}: reading a v7.3 MAT-file")

    @contextmanager
    def workspace(self, *, has_header: bool) -> Iterator[Variables]:
        """List the variables, which can be read until the block ends."""
        try:
            file = self.h5py.File(self.path, "r", locking=False)
        except OSError:
            raise FileError(
                f"{self.path}: is a v7.3 MAT-file that is damaged or cut short; {RESAVE}"
            ) from None
        with file:
            with self.guard():
                items = {name: self._member(file, name) for name in self._names(file)}
                if not has_header and not any(map(_class, items.values())):
                    raise FileError(
                        f"{self.path}: is an HDF5 file but not a MAT-file; in MATLAB or Octave, "
                        "load it and run save('-v7', 'model.mat')"
                    )
                structs = {k: self._names(v) for k, v in items.items() if self._is_struct(v)}
            readers: Any = {k: partial(self._value, v, k, 0) for k, v in items.items()}
            yield Variables(readers, structs)

    def _names(self, group: Any) -> list[str]:
        self.check_variables(len(group))
        return [name for name in group if not name.startswith("#")]

    def _member(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self.h5py.HardLink):
            raise self._elsewhere(name)
        return group[name]

    def _elsewhere(self, name: str) -> FileError:
        return FileError(
            f"{self.path}: {name!r:.80} is a link, or is stored in a way that MATLAB does not "
            f"write, so it is not read; {RESAVE}"
        )

    def _is_struct(self, item: Any) -> bool:
        """Tell one struct from an array of them, whose fields are references with no class."""
        if not isinstance(item, self.h5py.Group) or "MATLAB_sparse" in item.attrs:
            return False
        fields = [self._member(item, name) for name in self._names(item)[:1]]
        is_array = any(self._refers(field) and not _class(field) for field in fields)
        return _class(item) in ("", "struct") and not is_array

    def _refers(self, item: Any) -> bool:
        is_dataset = isinstance(item, self.h5py.Dataset)
        return is_dataset and self.h5py.check_ref_dtype(item.dtype) is self.h5py.Reference

    def _field(self, group: Any, name: str, depth: int) -> Any:
        with self.guard():
            return self._value(self._member(group, name), name, depth)

    def _value(self, item: Any, name: str, depth: int) -> Any:
        self.check_depth(depth, name)
        with self.guard():
            kind = _class(item)
            if self._is_struct(item):
                fields = self._names(item)
                return Variables({k: partial(self._field, item, k, depth + 1) for k in fields})
            if isinstance(item, self.h5py.Group):
                return self._sparse(item, name) if "MATLAB_sparse" in item.attrs else None
            if not isinstance(item, self.h5py.Dataset) or item.shape is None:
                return None
            if item.attrs.get("MATLAB_empty", 0):  # the values are then the shape
                return {"char": "", "cell": []}.get(kind, np.empty((0, 0)))
            if kind == "cell" and self._refers(item):
                self.count_bytes(_CELL_COST * item.size, name)
                cells = self._array(item, name).ravel()
                return [self._value(item.file[cell], name, depth + 1) for cell in cells]
            if item.dtype.kind not in "biuf" or kind not in (*_NUMERIC, "char"):
                return None
            values = np.atleast_2d(self._array(item, name)).T
            if kind == "char":
                return self.lines(values, name)
            return values if values.size else np.empty((0, 0))

    def _array(self, item: Any, name: str) -> np.ndarray:
        layout = item.id.get_create_plist()
        filters = [layout.get_filter(index)[0] for index in range(layout.get_nfilters())]
        if item.is_virtual or item.external or not set(filters) <= set(_FILTERS):
            raise self._elsewhere(name)
        size = item.size * item.dtype.itemsize
        if item.chunks:  # a chunk is unpacked whole, however little of it the array fills
            count = math.prod(
                -(-n // chunk) for n, chunk in zip(item.shape, item.chunks, strict=True)
            )
            size = count * max(math.prod(item.chunks) * item.dtype.itemsize, _CHUNK_COST)
        self.count_bytes(size, name)
        return np.asarray(item[()])

    def _sparse(self, group: Any, name: str) -> Any:
        parts = []
        for key in ("data", "ir", "jc"):  # a matrix of zeros has only jc
            part = self._member(group, key) if key in group else None
            if part is not None and getattr(part, "dtype", np.dtype("V")).kind not in "biuf":
                return None
            parts.append(np.empty(0, int) if part is None else self._array(part, name).ravel())
        values, rows, starts = parts
        return by_columns(values, rows, starts, int(np.ravel(group.attrs["MATLAB_sparse"])[0]))


def _class(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
