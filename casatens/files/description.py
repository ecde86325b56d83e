"""What YAML and JSON share: one schema, and refusals that give the line."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from casatens.errors import FileError, StructureError
from casatens.structure import FunctionLoad, Structure
from casatens.structure.checks import InvalidEntry, Place
from casatens.structure.schema import build

from .disk import MAX_DEPTH, MAX_VALUES

# The keys that lead to each value of a document, in order, with its line.
Outline = Iterable[tuple[Place, int]]


def build_located(
    description: Any, path: Path, defaults: Any, where: Callable[[Place], str]
) -> Structure:
    """Build the structure in a file. `where` words the place of a refusal."""
    try:
        return build(description, defaults=defaults, name=default_name(path), from_file=True)
    except InvalidEntry as error:
        raise StructureError(f"{where(error.place)}: {error}") from None


def default_name(path: Path) -> str:
    """Name a structure after its file."""
    return "".join(filter(str.isprintable, path.stem)).strip() or "structure"


def nearest_line(path: Path, outline: Outline, place: Place) -> str:
    """Word the place of the value that a document has furthest along these keys."""
    wanted = tuple(map(str, place))
    depth, found = 0, ""
    for keys, line in outline:
        if len(keys) <= depth or depth == len(wanted):
            break
        if tuple(map(str, keys)) == wanted[: len(keys)]:
            depth, found = len(keys), f", line {line}"
    return f"{path}{found}"


def duplicate(path: Path, line: int, key: object) -> FileError:
    """Word the refusal of a key given twice."""
    return FileError(
        f"{path}, line {line}: duplicate name or key {key!r:.80}; rename or remove one"
    )


def too_deep(where: object) -> FileError:
    """Word the refusal of deep nesting."""
    return FileError(f"{where}: nesting is over the limit of {MAX_DEPTH} levels; a structure has 5")


def too_many(where: object, counted: str = "") -> FileError:
    """Word the refusal of a document that is too large to be a structure."""
    return FileError(
        f"{where}: holds more than the limit of {MAX_VALUES:,} values{counted}; "
        "save only the structure"
    )


def refuse_functions(structure: Structure, path: Path) -> None:
    """Refuse to save what is code, since no reader runs any."""
    for row, load in enumerate(structure.loads):
        if isinstance(load, FunctionLoad):
            raise FileError(
                f"{path}: loads[{row}], on node {structure.nodes.names[load.node]!r}, is a "
                "function, which a file cannot hold; replace it with a signal, using with_loads"
            )
