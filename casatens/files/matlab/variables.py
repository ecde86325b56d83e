"""What the decoders of every version of MAT-file share: lazy variables, and the limits."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from casatens.errors import FileError
from casatens.structure.checks import MAX_NODES

from ..description import too_deep
from ..disk import MAX_BYTES, MAX_DEPTH, too_large

MAX_VARIABLES = 10_000
RESAVE = "in MATLAB, load it and run save('model.mat', '-v7')"
_DAMAGE = (
    *(ValueError, LookupError, ArithmeticError, StopIteration, struct.error, zlib.error),
    *(OSError, RuntimeError, TypeError),  # from h5py
)


class Variables(Mapping[str, Any]):
    """A workspace or a struct, whose values are decoded when they are first asked for.

    A value is an array, a sparse matrix, a str, a list for a cell array or for several lines of
    text, `Variables` for a struct, or None for any other kind.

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


class TooLarge(FileError):
    """A variable is past the limit on size. The rest of its file may still be read."""


class Decoder:
    """Counts what has been unpacked from one file, and refuses what would pass a limit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._bytes = self._cells = 0

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Turn the failures of decoding into one refusal."""
        try:
            yield
        except _DAMAGE:
            raise FileError(f"{self.path}: is damaged or cut short; {RESAVE}") from None

    def count_bytes(self, size: int, name: str) -> None:
        """Allow a variable to be unpacked."""
        if (total := self._bytes + size) > MAX_BYTES:
            cause = f"unpacks to {total / 1e6:,.0f} MB with variable {name!r}"
            raise TooLarge(*too_large(self.path, cause).args)
        self._bytes = total

    def count_cells(self, count: int, name: str) -> None:
        """Allow a cell array to be decoded."""
        if self._cells + count > 2 * MAX_NODES:
            raise TooLarge(f"{self.path}: {name!r} has too many cells; save fewer")
        self._cells += count

    def check_variables(self, count: int) -> None:
        """Refuse a workspace that is too long to list."""
        if count > MAX_VARIABLES:
            raise FileError(f"{self.path}: has over {MAX_VARIABLES:,} variables; save fewer")

    def check_depth(self, depth: int, name: str) -> None:
        """Refuse cells and structs that are nested too deeply."""
        if depth > MAX_DEPTH:
            raise too_deep(f"{self.path}, variable {name!r}")

    def lines(self, codes: np.ndarray, name: str) -> str | list[str]:
        """Decode a matrix of UTF-16 code units, one line a row."""
        if not codes.size:
            return ""
        self.count_cells(len(codes) - 1, name)
        rows = [row.tobytes().decode("utf-16-le", "replace") for row in codes.astype("<u2")]
        return rows[0] if len(rows) == 1 else rows


def by_columns(values: np.ndarray, rows: np.ndarray, starts: np.ndarray, height: int) -> Any:
    """Make a sparse matrix from its entries, their rows and where each column starts."""
    if rows.dtype.kind == "f" or starts.dtype.kind == "f":
        raise ValueError("not indices")
    starts = starts.astype(int)
    if (np.diff(starts) < 0).any():
        raise ValueError("not indices")
    count = starts[-1]
    entries = values[:count].astype(float), rows[:count].astype(int), starts
    matrix = scipy.sparse.csc_array(entries, (height, len(starts) - 1))
    matrix.check_format(full_check=True)
    return matrix
