"""`load` and `save`: one way in and one way out for everything that goes in a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from .errors import CasatensError, FileError
from .files import load_structure, save_structure, save_system
from .files.disk import PathLike, as_path, read_bytes
from .results.npz import read_npz
from .results.result import Result
from .structure import Structure


def load(
    source: PathLike | Sequence[PathLike], *, defaults: Mapping[str, Any] | None = None
) -> Any:
    """Read a structure or a result, in the format that the extension names.

    Parameters
    ----------
    source : str, path or a list of them
        A ``.yaml``, ``.json``, ``.mat``, ``.xlsx``, ``.csv`` or MJCF ``.xml`` file; a node table
        and a member table as a pair of CSV files, or their folder; or a built-in: ``"tbar"``,
        ``"arm"``, ``"ball"``, ``"sixbar"``. An ``.npz`` file holds a result.
    defaults : dict, optional
        Properties that the file leaves out, in SI units, such as
        ``{"bars": {"mass": 1.0}, "strings": {"stiffness": 100.0}}``.

    Returns
    -------
    Structure or Result
    """
    if not isinstance(source, list | tuple) and (path := as_path(source)).suffix.lower() == ".npz":
        if defaults:
            raise FileError(f"{path}: a result is complete, so defaults have no effect; omit them")
        return Result(**vars(read_npz(path)))
    try:
        return load_structure(source, defaults=defaults)
    except CasatensError:
        if _is_exported_result(source):
            raise FileError(
                f"{source}: is a result written for other programs, which does not load back; "
                "save a run as .npz to load it again"
            ) from None
        raise


def save(item: Any, path: PathLike) -> None:
    """Write a structure, a result or a linear model. If this fails, an existing file stays whole.

    Parameters
    ----------
    item : Structure, Result or control.StateSpace
    path : str or path
        For a structure ``.yaml``, ``.json``, ``.mat``, ``.xlsx``, ``.csv``, or ``.xml`` for
        MuJoCo. For a result ``.npz``, ``.csv`` or ``.mat``. For a linear model ``.mat``.
    """
    if isinstance(item, Structure):
        save_structure(item, path)
    elif isinstance(item, Result):
        item.save(path)
    elif all(hasattr(item, matrix) for matrix in "ABCD"):
        save_system(item, path)
    else:
        raise FileError(
            f"cannot save a {type(item).__name__}; call save(item, path) with a Structure, a "
            "Result or a control.StateSpace"
        )


def _is_exported_result(source: object) -> bool:
    with suppress(FileError, MemoryError):
        if (path := as_path(source)).suffix.lower() in (".csv", ".mat"):
            return b"energy_error" in read_bytes(path)  # a column, or a variable
    return False
