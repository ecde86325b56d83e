"""Choosing a reader or a writer by extension. Each is imported when it is first needed."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from casatens.errors import FileError, StructureError, unknown, warn
from casatens.structure import Structure
from casatens.structure.checks import check_size
from casatens.structure.schema import read_defaults

from .description import refuse_functions
from .disk import PathLike, as_path

BUILT_IN = ("tbar", "arm", "ball", "sixbar")
_BUILT_IN_FOLDER = Path(__file__).parents[1] / "structure" / "builtin"
_MODULES = {
    ".yaml": "documents.yaml_file",
    ".yml": "documents.yaml_file",
    ".json": "documents.json_file",
    ".mat": "matlab.mat_file",
    ".csv": "tables.csv_file",
    ".tsv": "tables.csv_file",
    ".txt": "tables.csv_file",
    ".xlsx": "tables.xlsx_file",
    ".xml": "mjcf",
}


def load_structure(
    source: PathLike | Sequence[PathLike], *, defaults: Mapping[str, Any] | None = None
) -> Structure:
    """Read a structure from a file, from several CSV tables or a folder of them, or a built-in."""
    read_defaults(defaults)
    with _reading(source):
        return _read(source, defaults)


def _read(source: PathLike | Sequence[PathLike], defaults: Any) -> Structure:
    if isinstance(source, list | tuple):
        return _module(".csv").read_together([as_path(part) for part in source], defaults)
    path = as_path(source)
    if isinstance(source, str) and source in BUILT_IN:
        path = _BUILT_IN_FOLDER / f"{source}.json"
    elif os.path.isdir(path):
        return _module(".csv").read_folder(path, defaults)
    elif not path.suffix and not os.path.exists(path):
        raise FileError(f"{path}: no such file, and {unknown('built-in', str(path), BUILT_IN)}")
    return _module(path.suffix, path).read(path, defaults)


@contextmanager
def _reading(source: object) -> Iterator[None]:
    # Parsing makes many objects and no garbage, so the garbage collector would only slow it down.
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    except MemoryError:
        raise FileError(f"{source}: does not fit in the memory that is free; free some") from None
    finally:
        if collecting:
            gc.enable()


def save_structure(structure: Structure, path: PathLike) -> None:
    """Write a structure in the format that the extension names."""
    path = as_path(path)
    module = _module(path.suffix, path)
    refuse_functions(structure, path)
    module.write(structure, path)
    members = len(structure.bars) + len(structure.strings) + len(structure.bodies)
    try:
        check_size(len(structure.nodes), members)
    except StructureError as error:
        warn(
            f"{path}: was written, but will not load again: {error}, or keep the code that built it"
        )


def save_system(system: Any, path: PathLike) -> None:
    """Write a ``control.StateSpace`` to a ``.mat`` file for MATLAB's ``ss``."""
    path = as_path(path)
    if path.suffix.lower() != ".mat":
        raise FileError(f"{path}: a linear model is saved for MATLAB only; end the name in .mat")
    _module(".mat").write_system(system, path)


def _module(suffix: str, path: Path | None = None) -> ModuleType:
    if suffix.lower() not in _MODULES:
        raise FileError(f"{path}: {unknown('extension for a structure', suffix, _MODULES)}")
    return import_module(f".{_MODULES[suffix.lower()]}", __package__)
