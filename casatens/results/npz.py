"""Result files: NumPy's archive of arrays, with two JSON texts and no pickle.

``format`` is the version. ``structure`` is the structure's own format as JSON, and ``run`` holds
`control`, `input_names` and `stats`; both are UTF-8 bytes. The rest are the result's arrays,
of which those in `OPTIONAL` may be missing. Format 2 is for a structure of format 2 and for the
states of elements, whose names `run` holds; every other result is written as format 1.
"""

from __future__ import annotations

import dataclasses
import json
import math
import stat
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any, NoReturn

import numpy as np
from numpy.lib import format as npy

from ..errors import FileError, StructureError
from ..files.disk import MAX_BYTES
from ..files.documents import json_file
from ..runtime.memory import available_memory
from ..structure import Structure, from_dict, to_dict
from ..structure.schema import format_of as structure_format
from .record import OPTIONAL, Record, Statistics, arrays, shapes

FORMAT = 2
_MOST_ENTRIES = 100
_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
_STAT_TYPES = {"str": (str,), "int": (int,), "float": (float, int), "bool": (bool,)}
# What zipfile, zlib and NumPy's header parser raise on bytes that make no sense.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, TokenError, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, SyntaxError, OverflowError),
)


def format_of(record: Record) -> int:
    """The oldest format that holds this result."""
    return max(structure_format(record.structure), 2 if record.element_state_names else 1)


def structure_text(structure: Structure) -> str:
    """A structure as JSON. A force that is a function becomes null."""
    return json.dumps(to_dict(structure), default=lambda function: None, separators=(",", ":"))


def function_not_saved(t: Any, positions: Any, velocities: Any) -> NoReturn:
    """Stands for a load that was a function, so that no model is built without it unawares."""
    raise FileError(
        "it was a function, which a result file cannot hold; give it back with with_loads"
    )


def write_npz(result: Record, path: Path) -> None:
    """Write without compression, which gains little on floats and would hide the true size."""
    run = {
        "control": result.control,
        "input_names": result.input_names,
        "stats": dataclasses.asdict(result.stats),
    }
    if result.element_state_names:
        run["element_state_names"] = result.element_state_names
    entries: dict[str, Any] = arrays(result)
    with path.open("wb") as file:
        np.savez(
            file,
            format=format_of(result),
            structure=structure_text(result.structure).encode(),
            run=json.dumps(run, default=np.generic.item).encode(),
            **entries,
        )


def read_npz(path: Path) -> Record:
    """Read a result. Every size is checked before memory is taken for it."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise FileError(f"{path}: is a folder or a device; name a file")
        file = path.open("rb")
    except OSError as error:
        raise FileError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            _check_size(archive, path, status.st_size)
            return _result(archive, path)
    except MemoryError:
        raise FileError(f"{path}: does not fit in the memory that is free; free some") from None
    except (*_DAMAGE, StructureError) as error:
        raise FileError(
            f"{path}: is damaged or is no result file ({str(error)[:300] or 'it ends early'}); "
            "copy it again, or save the result again"
        ) from None


def _check_size(archive: zipfile.ZipFile, path: Path, on_disk: int) -> None:
    entries = archive.infolist()
    if len(entries) > _MOST_ENTRIES:
        raise ValueError(f"it has {len(entries):,} entries")
    if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
        raise ValueError("it is compressed in a way that NumPy does not write")
    size = sum(entry.file_size for entry in entries)
    if size > max(MAX_BYTES, on_disk):
        raise FileError(
            f"{path}: expands to {size / 1e6:,.0f} MB, over the limit of {MAX_BYTES // 10**6} MB "
            "for a compressed result; save it without compression, as casatens does"
        )
    if size > available_memory():
        raise FileError(
            f"{path}: needs {size / 1e9:,.1f} GB of memory, more than can be had; "
            "read one array at a time with numpy.load"
        )


def _result(archive: zipfile.ZipFile, path: Path) -> Record:
    version = int(_array(archive, "format", "iu", ()))
    if version > FORMAT:
        raise FileError(
            f"{path}: format {version} is newer than format {FORMAT}, which this casatens reads; "
            "upgrade casatens"
        )
    if version < 1:
        raise ValueError(f"there is no format {version}")
    structure, run = _structure(_json(archive, "structure", path)), _json(archive, "run", path)
    control, names = run.get("control"), run.get("input_names")
    members = {*structure.bars.names, *structure.strings.names}
    if control not in (None, "force_density", "rest_length", "winch_speed"):
        raise ValueError(f"its control is {control!r}")
    if not isinstance(names, list) or not members.issuperset(names):
        raise ValueError("its input_names are not members of its structure")
    t = _array(archive, "t", "f", None)
    states = run.get("element_state_names", [])
    if not (isinstance(states, list) and all(isinstance(name, str) for name in states)):
        raise ValueError("its element_state_names are no names")
    needed = {"element_states": bool(states), "contact_forces": bool(structure.ground)}
    found: dict[str, Any] = {"element_state_names": tuple(states)}
    for field, shape in shapes(structure, t.size, len(names), len(states)).items():
        if field not in OPTIONAL or needed.get(field) or f"{field}.npy" in archive.namelist():
            found[field] = _array(archive, field, "f", shape).astype(float, copy=False)
            if not np.isfinite(found[field]).all():
                raise ValueError(f"{field} holds NaN or infinity")
    if (t[1:] <= t[:-1]).any():
        raise ValueError("its times do not increase")
    stats = _statistics(run.get("stats"))
    return Record(structure, input_names=tuple(names), control=control, stats=stats, **found)


def _array(
    archive: zipfile.ZipFile, name: str, kinds: str, shape: tuple[int, ...] | None
) -> np.ndarray:
    """One entry, if its dtype is of these kinds and it has this shape."""
    if f"{name}.npy" not in archive.namelist():
        raise ValueError(f"it has no entry {name!r}")
    entry = archive.getinfo(f"{name}.npy")
    with archive.open(entry) as file:
        if (version := npy.read_magic(file)) not in _HEADERS:
            raise ValueError(f"{name} is an array of version {version}")
        found, _, dtype = _HEADERS[version](file)
        if dtype.kind not in kinds:
            raise ValueError(f"{name} holds values of type {dtype}")
        if shape not in (None, found):
            raise ValueError(f"{name} has shape {found}, not {shape}")
        if file.tell() + math.prod(found) * dtype.itemsize != entry.file_size:
            raise ValueError(f"{name} is not of the size that it states")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _json(archive: zipfile.ZipFile, name: str, path: Path) -> dict[str, Any]:
    text = _array(archive, name, "S", ()).item().decode()
    document = json_file.parse(text, path, in_file=False)
    if not isinstance(document, dict):
        raise ValueError(f"{name} is no JSON object")
    return document


def _structure(description: dict[str, Any]) -> Structure:
    for load in description.get("loads") or ():
        if isinstance(load, dict) and load.get("force", 0) is None:
            load["force"] = function_not_saved
    return from_dict(description)


def _statistics(entries: Any) -> Statistics:
    if not isinstance(entries, dict):
        raise ValueError("it has no stats")
    values = {}
    for field in dataclasses.fields(Statistics):
        values[field.name] = entries.get(field.name, field.default)
        if type(values[field.name]) not in _STAT_TYPES[str(field.type)]:
            raise ValueError(f"its stats lack a valid {field.name!r}")
    return Statistics(**values)
