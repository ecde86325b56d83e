"""Opening a MAT-file of any version.

We decode versions 4 to 7 ourselves. ``scipy.io.loadmat`` trusts the sizes and type codes in a
file, so a damaged one can crash the interpreter or exhaust memory, and checking them all first is
as much work as decoding.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from casatens.errors import FileError

from ..disk import read_bytes
from .variables import RESAVE, Variables
from .version_4 import Version4
from .version_5 import Version5
from .version_7_3 import Version73

_HEADER = 128  # bytes of text, which end with the version and a mark of the byte order


@contextmanager
def open_workspace(path: Path) -> Iterator[Variables]:
    """List the variables of a file, which can be read until the block ends."""
    head = b""
    with suppress(OSError):  # read_bytes, below, refuses a file that cannot be read
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEADER)
    is_7_3 = head.startswith(b"MATLAB 7.3") or (
        0 not in head[:4] and head[124:] in (b"\0\2IM", b"\2\0MI")
    )
    if is_7_3 or head.startswith(b"\x89HDF"):
        with Version73(path).workspace(has_header=is_7_3) as variables:
            yield variables
    else:
        yield _before_7_3(path, read_bytes(path))


def _before_7_3(path: Path, data: bytes) -> Variables:
    if 0 in data[:4] and len(data) >= 20:
        with (old := Version4(path)).guard():
            return old.workspace(data)
    mark = data[_HEADER - 2 : _HEADER]
    if mark not in (b"IM", b"MI"):
        raise FileError(f"{path}: is not a binary MAT-file; {RESAVE}")
    with (decoder := Version5(path, ">" if mark == b"MI" else "<")).guard():
        return decoder.workspace(memoryview(data)[_HEADER:])
