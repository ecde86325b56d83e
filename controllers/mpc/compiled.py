"""The engine of the real-time iteration in C, and how it gets compiled.

There are two libraries. The solver in the folder `c` reads every size at run time, so it is
compiled once for all models. The other holds one model's functions of `stage.py`.
"""

from __future__ import annotations

import ctypes
import threading
import time
import weakref
from concurrent.futures import Future
from importlib import resources
from typing import Any

import casadi as ca
import numpy as np

from casatens.runtime.c_compiler import Library, in_background, load_library, vector_lanes

from . import interpreted, prediction, qp
from .workspace import Workspace

# Seconds that a controller must live before it is worth compiling for. Many are only tried out.
_PATIENCE = 2.0
_ONE_AT_A_TIME = threading.Lock()
_FILES = ("dense", "prediction", "plan", "qp")
_BOUND_SIZE = 11  # doubles in the struct Bound of qp.c
_SHARED = """
    times states inputs last forces measured kept_states kept_inputs wound dt targets ends signals
    checked before planned changes steps goal miss rate bounds active effort stiffness scale metric
    picked
"""
_POINTERS = {"d": "double *", "i": "int *", "?": "unsigned char *"}


class Compiled:
    """An `Engine`, once `load` has succeeded."""

    def __init__(self, work: Workspace) -> None:
        self._work = work
        self._model_source = Library(work.stage).source
        self._fields = _numbers(work) | _patterns(work) | _scratch(work)
        self._fields |= {name: getattr(work, name) for name in _SHARED.split()}

    def load(self, *, build: bool) -> bool:
        """Take the libraries from the cache, or `build` them, which may raise `CompilerError`."""
        functions = ("rates", "runge_kutta", "slopes", "weighted", "limited", "settling")
        declared = {name: _declared(value) for name, value in self._fields.items()}
        declared |= dict.fromkeys(functions, ("void *", ctypes.c_void_p))
        members = "".join(f"    {kind} {name};\n" for name, (kind, _) in declared.items())
        files = (resources.files(__package__) / "c" / f"{name}.c" for name in _FILES)
        source = f"#define LANES {vector_lanes()}\ntypedef struct {{\n{members}}} Work;\n"
        source += "".join(file.read_text(encoding="utf-8") for file in files)
        source = source.encode("ascii", "replace").decode()  # for the comments' sake
        solver = load_library(source, build=build, flags=("-O2", "-ffp-contract=fast"))
        model = solver and load_library(self._model_source, build=build, flags=("-O1",))
        if model is None:
            return False

        layout = {"_fields_": [(name, kind) for name, (_, kind) in declared.items()]}
        values = [v.ctypes.data if isinstance(v, np.ndarray) else v for v in self._fields.values()]
        names = (*functions[:-1], "settle")
        values += [ctypes.cast(getattr(model, name), ctypes.c_void_p) for name in names]
        self._struct = type("Work", (ctypes.Structure,), layout)(*values)
        self._address, self._solver = ctypes.c_void_p(ctypes.addressof(self._struct)), solver
        solver.solve.argtypes = solver.advance.argtypes = ctypes.c_void_p, ctypes.c_double
        solver.begin.argtypes = ctypes.c_void_p, ctypes.c_double, ctypes.c_int
        solver.solve.restype = solver.linearize.restype = ctypes.c_double
        return True

    def load_later(self) -> Future[bool]:
        """Build in the background, unless the engine is soon dropped."""
        engine = weakref.ref(self)

        def job() -> bool:
            time.sleep(_PATIENCE)
            with _ONE_AT_A_TIME:
                alive = engine()
                return alive is not None and alive.load(build=True)

        return in_background(job)

    def begin(self, t: float, shift: int) -> None:
        if self._solver.begin(self._address, t, shift):
            raise np.linalg.LinAlgError(interpreted.BAD_STATE)

    def keep(self) -> None:
        self._solver.keep(self._address)

    def linearize(self) -> float:
        gap = self._solver.linearize(self._address)
        if gap < 0:
            raise np.linalg.LinAlgError(prediction.NOT_FINITE)
        return gap

    def solve(self, damping: float) -> float:
        largest = self._solver.solve(self._address, damping)
        if largest < 0:
            raise np.linalg.LinAlgError(qp.FAILURES[int(-largest) - 1])
        return largest

    def advance(self, part: float) -> None:
        self._solver.advance(self._address, part)

    def check(self) -> None:
        if self._solver.check(self._address):
            raise np.linalg.LinAlgError(prediction.NOT_FINITE)


def _declared(value: Any) -> tuple[str, Any]:
    """The type of a field of the struct Work, in C and in ctypes."""
    if isinstance(value, np.ndarray):
        return _POINTERS[value.dtype.char], ctypes.c_void_p
    return ("int", ctypes.c_int) if isinstance(value, int) else ("double", ctypes.c_double)


def _padded(count: int) -> int:
    return -(-count // 8) * 8


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    count = int(np.prod(shape))
    raw = np.zeros(count + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + count].reshape(shape)


def _numbers(work: Workspace) -> dict[str, Any]:
    (horizon, m), n, slopes = work.inputs.shape, len(work.goal), work.stage.slopes
    grid, objective, constant = work.grid, work.objective, m + n + work.rates
    counts = {
        "horizon": horizon,
        "n": n,
        "m": m,
        "size": work.size,
        "rated": work.rates,  # the inputs whose last values the QP's state carries
        "carried": n + work.rates + 1,
        "constant": constant,  # the column of the 1
        "width": _padded(constant + 1),
        "costs": work.signals.shape[1],
        "rows": len(work.before),
        "bounded": len(work.effort),
        "flag_count": slopes.nnz_out(0),
        "unknowns": slopes.size1_out(2),
        "left_width": _padded(slopes.size1_out(2)),
        "substeps": grid.steps,
        "checks": grid.checks,
        "most_steps": grid.most_steps,
        "steered": objective.steering is not None,
        "most_doublings": prediction.MOST_DOUBLINGS,
        "newton_steps": interpreted.NEWTON_STEPS,
        "guesses": qp.GUESSES,
        "most_iterations": qp.MOST_ITERATIONS,
        "sweeps": 0,
    }
    reals = {key: getattr(grid, key) for key in ("h", "explicit", "series", "calibration")}
    reals |= {"tolerance": qp.TOLERANCE, "last_gap": qp.LAST_GAP, "damping": 0.0}
    reals["holding"] = qp.HOLDING
    reals |= {"frozen": prediction.FROZEN, "leeway": prediction.LEEWAY}
    arrays = {"weights": objective.weights, "pull": objective.effort, "root": objective.root}
    arrays["steering"] = np.zeros(0) if objective.steering is None else objective.steering
    return (
        {key: int(value) for key, value in counts.items()}
        | {key: float(value) for key, value in reals.items()}
        | {key: np.ascontiguousarray(value, dtype=float) for key, value in arrays.items()}
    )


def _patterns(work: Workspace) -> dict[str, Any]:
    """Where the nonzeros of the sparse results go."""
    stage, numbers = work.stage, _numbers(work)
    patterns: dict[str, Any] = {}
    for k, name in enumerate(("direct", "left", "right"), 1):
        rows, columns = np.array(stage.slopes.sparsity_out(k).get_triplet(), dtype=np.intc)
        width = numbers["left_width" if name == "left" else "width"]
        patterns |= {f"{name}_count": len(rows), f"{name}_cells": rows * width + columns}
    for name, function in ("cost", stage.weighted), ("row", stage.limited):
        starts, columns = (np.array(a, dtype=np.intc) for a in function.sparsity_out(1).get_ccs())
        patterns |= {f"{name}_starts": starts, f"{name}_columns": columns}
    return patterns


def _scratch(work: Workspace) -> dict[str, np.ndarray]:
    """What only the compiled code reads and writes."""
    sizes, stage = _numbers(work), work.stage
    horizon, n, m, width, rates = (sizes[key] for key in ("horizon", "n", "m", "width", "rated"))
    bounded, unknowns = sizes["bounded"], sizes["unknowns"]

    def most(size: Any) -> tuple[int]:
        return (max(8, *map(size, stage)),)

    shapes = {
        "arguments": most(ca.Function.sz_arg),
        "results": most(ca.Function.sz_res),
        "integers": most(ca.Function.sz_iw),
        "reals": most(ca.Function.sz_w),
        "nonzeros": most(ca.Function.nnz_out),
        "flags": (horizon, sizes["flag_count"]),
        "trial": (n,),
        "vectors": (5, n),
        "left": (unknowns, sizes["left_width"]),
        "right": (unknowns, width),
        "jacobian": (0,),  # set to that of the interval in hand
        "levels": (prediction.MOST_DOUBLINGS + 1, n, width),
        "totals": (2, n, width),
        "last_stage": (n, width),
        "misses": (sizes["costs"] + m + n, width),
        "forcing": (n, 8),
        "narrow": (3, n, 8),
        "gradients": (work.checked[0].size + rates, width),
        "dynamics": (horizon, sizes["carried"], width),
        "qp_rows": (horizon, bounded - m, width),
        "cost_values": (horizon, stage.weighted.nnz_out(1)),
        "hessian": (width, width),
        "product": (width, width),
        "factors": (horizon, m, width),
        "pivots": (horizon, m),
        "offsets": (horizon, m),
        "costates": (horizon, width),
        "variables": (horizon + 1, width),
        "springs": (horizon, bounded),
        "pulls": (horizon, bounded),
        "bound_list": (2 * horizon * bounded, _BOUND_SIZE),
    }
    scratch = {name: _aligned(*shape) for name, shape in shapes.items()}
    dynamics, rows, identity = scratch["dynamics"], scratch["qp_rows"], np.eye(rates)
    dynamics[:, -1, sizes["constant"]] = 1
    dynamics[:, n:-1, :rates] = rows[:, :rates, :rates] = identity
    rows[:, :rates, m + n : m + n + rates] = -identity
    return scratch
