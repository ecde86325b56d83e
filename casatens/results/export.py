"""Writing a result: the choice of a format, and the two that other programs read."""

from __future__ import annotations

import csv
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FileError, unknown, warn
from ..files.disk import PathLike, as_path, atomic_write, spreadsheet_text
from ..names import SignalTable
from ..structure import FunctionLoad
from .npz import format_of, structure_text, write_npz
from .record import Record, arrays

_CELLS = 200_000  # numbers turned into text at a time
_MAT_BYTES = 2**31  # in one variable, before MATLAB's v7.3


def save_result(result: Record, path: PathLike) -> None:
    """Write a result in the format that the extension names."""
    path = result_path(path)
    write = _WRITERS[path.suffix.lower()]
    if write is _write_mat and max(result.positions.nbytes, result.tensions.nbytes) >= _MAT_BYTES:
        raise FileError(f"{path}: a MAT file holds up to 2 GB in a variable; save it as .npz")
    with atomic_write(path) as temporary:
        write(result, temporary)
    structure = result.structure
    nodes = [load.node for load in structure.loads if isinstance(load, FunctionLoad)]
    if nodes and write is not _write_csv:
        names = ", ".join(repr(structure.nodes.names[node]) for node in nodes)
        warn(
            f"{path}: the run is saved whole, but a file cannot hold the function that loads "
            f"{names}; to simulate the saved structure again, give it back with with_loads"
        )


def result_path(path: PathLike) -> Path:
    """Refuse a name whose extension is no format for a result."""
    path = as_path(path)
    if path.suffix.lower() not in _WRITERS:
        raise FileError(f"{path}: {unknown('extension for a result', path.suffix, _WRITERS)}")
    return path


def _write_csv(result: Record, path: Path) -> None:
    """One row a sample. Numbers have the fewest digits that read back exactly."""
    structure = result.structure
    nodes, bars = structure.nodes.names, structure.bars
    rigid = [name for name, soft in zip(bars.names, bars.compressible, strict=True) if not soft]
    table = SignalTable(nodes, bars.names + structure.strings.names)
    columns = {
        "t": ["t"],
        "positions": table.of_kind("position"),
        "velocities": table.of_kind("velocity"),
        "tensions": table.of_kind("tension")[len(bars) :],
        "bar_forces": table.of_kind("tension")[: len(bars)],
        "inputs": [f"{name}_input" for name in result.input_names],
        **{field: [field] for field in ("energy", "work", "energy_error")},
        "length_error": [f"{name}_length_error" for name in rigid],
    }
    if format_of(result) > 1:  # programs that read format 1 may count on its columns
        columns["accelerations"] = table.of_kind("acceleration")
        columns["reactions"] = table.of_kind("reaction")
        columns["element_states"] = list(result.element_state_names)
    header = [spreadsheet_text(name) for names in columns.values() for name in names]
    # Excel needs the byte-order mark to see UTF-8; other readers are better off without it.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    step = max(1, _CELLS // len(header))
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for start in range(0, len(result.t), step):
            blocks = [getattr(result, field)[start : start + step] for field in columns]
            writer.writerows(
                np.hstack([block.reshape(len(block), -1) for block in blocks]).tolist()
            )


def _write_mat(result: Record, path: Path) -> None:
    from scipy.io import savemat  # slow to import

    def cells(names: tuple[str, ...]) -> np.ndarray:
        return np.array(names, dtype=object).reshape(-1, 1)

    structure = result.structure
    stats = dataclasses.asdict(result.stats)
    variables: dict[str, Any] = {
        "format": float(format_of(result)),
        **arrays(result),
        "node_names": cells(structure.nodes.names),
        "bar_names": cells(structure.bars.names),
        "string_names": cells(structure.strings.names),
        "input_names": cells(result.input_names),
        "element_state_names": cells(result.element_state_names),
        "bar_nodes": structure.bars.nodes + 1.0,
        "string_nodes": structure.strings.nodes + 1.0,
        "control": result.control or "",
        # MATLAB rounds whatever is computed from an integer.
        "stats": {key: float(x) if type(x) is int else x for key, x in stats.items()},
        "structure": structure_text(structure),
    }
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")


_WRITERS: dict[str, Callable[[Record, Path], None]] = {
    ".npz": write_npz,
    ".csv": _write_csv,
    ".mat": _write_mat,
}
