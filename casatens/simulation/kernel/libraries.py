"""The shared libraries of the kernel: one for the loop, and a small one for each law."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from casatens.runtime.c_compiler import load_library
from casatens.runtime.container import usable_cores

from ..loop import events, graph
from ..steppers import base, rodas5p
from ..system import closed_loop, projection
from ..system.sample import REPORTED
from .element_loops import LOOPS
from .expressions import literal
from .sources import read_c, shared_structs

_FLAGS = ("-Wno-psabi", "-fno-semantic-interposition")
_LONG_LAW = 3000  # statements; beyond this, -O2 takes many times longer and gains little
_MOST_COMPILERS = 4


class Unit(NamedTuple):
    """The source of a library, its flags, and an estimate of the seconds to compile it."""

    source: str
    flags: tuple[str, ...]
    seconds: float


_loaded: dict[tuple[Unit, tuple[str | None, ...]], Any] = {}


def law_unit(source: str) -> Unit:
    """The unit of one law's loops."""
    statements = source.count(";")
    level = "-O1" if statements > _LONG_LAW else "-O2"
    return Unit(source, (level, *_FLAGS), 0.05 + 4e-4 * statements)


@cache
def loop_unit() -> Unit:
    """The stepping loop, which is the same for all structures."""
    files = "run", "system", "projection", "dop853", "rodas5p", "events", "loop"
    head = read_c("vectors", "elements", "arrays", "sparse", "solver")
    return Unit(head + shared_structs() + _constants() + read_c(*files), ("-O2", *_FLAGS), 1.0)


def toolchain() -> tuple[str | None, ...]:
    """The compiler and the cache that the environment chooses."""
    return os.environ.get("CC"), os.environ.get("CASATENS_CACHE")


def find(unit: Unit, *, build: bool = False) -> Any:
    """The unit's library, from this process, the cache or, with `build`, the compiler; or None."""
    key = unit, toolchain()
    if _loaded.get(key) is None:
        _loaded[key] = load_library(unit.source, build=build, flags=unit.flags)
    return _loaded[key]


def missing(units: Iterable[Unit]) -> list[Unit]:
    """Those that would have to be compiled, the slowest first."""
    absent = (unit for unit in dict.fromkeys(units) if find(unit) is None)
    return sorted(absent, key=lambda unit: -unit.seconds)


def build(units: Sequence[Unit]) -> None:
    """Compile the units side by side. Raise `CompilerError` if one fails."""
    pool = ThreadPoolExecutor(min(usable_cores(), _MOST_COMPILERS))
    try:
        list(pool.map(lambda unit: find(unit, build=True), units))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C does not wait


def _constants() -> str:
    """The numbers that define the methods, from the modules that explain them."""
    numbers: dict[str, Any] = {
        "REPORTS": len(REPORTED),
        "TERMS": base.TERMS,
        "FIT_COUNT": len(events.FIT_NODES),
        **{name.upper(): k for k, name in enumerate(LOOPS)},
    }
    for module, names in (
        (closed_loop, "LOOK_AHEAD"),
        (events, "FIT_NODES FIT GRID BISECTIONS"),
        (graph, "MOST_ATTEMPTS CORRECTIONS SAMPLE_THRESHOLD"),
        (graph, "SAFETY LEAST_GROWTH MOST_GROWTH NO_ERROR NOTCH"),
        (projection, "EPSILON WORK_SHARE MOST_SCALING"),
        (rodas5p, "SHARE LEEWAY"),
    ):
        numbers |= {name: getattr(module, name) for name in names.split()}
    for method in ("DOP853", "Rodas5P"):
        table = base.tableau(method)
        numbers |= {f"{method.upper()}_{key}": table[key] for key in table if key != "source"}
    return "".join(_definition(name, value) for name, value in numbers.items())


def _definition(name: str, value: Any) -> str:
    def row(numbers: Any) -> str:
        return "{" + (", ".join(map(literal, numbers)) or "0") + "}"

    if np.isscalar(value):
        return f"#define {name} {value!r}\n"
    if np.isscalar(value[0]):
        return f"static const double {name}[] = {row(value)};\n"
    rows = ",\n".join(map(row, value))
    return f"static const double {name}[][{max(map(len, value))}] = {{{rows}}};\n"
