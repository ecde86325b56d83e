"""Read the C files, and mirror their structs so that Python can fill them in."""

from __future__ import annotations

import ctypes
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..state import Clock, Settings

LANES = 4  # as in vectors.c
BLOCK = 16  # as in arrays.c: how far the C code may read past the end of an array

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_INCLUDE = re.compile(r'#include "(\w+)\.c"\n')
_STRUCT = re.compile(r"typedef struct \{([^}]*)\} (\w+);")
_FIELD = re.compile(r"(\**)(\w+)(?:\[(\d+)\])?")


@cache
def read_c(*names: str) -> str:
    """The text of these files in the folder `c`, with those that they include."""
    folder = Path(__file__).with_name("c")
    text = "".join((folder / f"{name}.c").read_text(encoding="utf-8") for name in names)
    return _INCLUDE.sub(lambda match: read_c(match[1]), text)


def shared_structs() -> str:
    """The vectors of named numbers in `state`, as C structs."""
    kinds = Settings, Clock
    return "".join(
        f"typedef struct {{ double {', '.join(kind._fields)}; }} {kind.__name__};\n"
        for kind in kinds
    )


class Struct(ctypes.Structure):
    """A C struct that keeps alive what it points to."""

    def fill(self, **fields: Any) -> Any:
        """Set fields to numbers, or point them to arrays, structs or functions. Return self."""
        kept = vars(self).setdefault("kept", {})
        for name, value in fields.items():
            getattr(type(self), name)  # ctypes would take any name in silence
            kept[name] = value
            setattr(self, name, address(value))
        return self


def address(value: Any) -> Any:
    """Where an array or a C object lies. A number or None stays as it is."""
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    if isinstance(value, ctypes.Structure | ctypes.Array):
        return ctypes.addressof(value)
    if callable(value):
        return ctypes.cast(value, ctypes.c_void_p).value
    return value


def integers(values: Any) -> np.ndarray:
    """An array of C's int."""
    return np.ascontiguousarray(values, dtype=np.intc)


def struct(name: str) -> Any:
    """The subclass of `Struct` that mirrors a struct of the C files."""
    return _structs()[name]


@cache
def _structs() -> dict[str, Any]:
    types: dict[str, Any] = {"int": ctypes.c_int, "double": ctypes.c_double}
    for body, name in _STRUCT.findall(_COMMENT.sub("", read_c("elements", "sparse", "run"))):
        fields = []
        for declaration in body.replace("const ", "").replace("long long", "long").split(";")[:-1]:
            kind, names = declaration.split(maxsplit=1)
            for pointer, field, count in _FIELD.findall(names):
                own = ctypes.c_void_p if pointer else types.get(kind)
                fields.append((field, own * int(count) if own and count else own))
        if all(own for _, own in fields):  # Python has no use for those that hold vectors
            types[name] = type(name, (Struct,), {"_fields_": fields})
    return types
