"""MAT-files: telling which package wrote one, and writing structures and linear models."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from casatens.errors import FileError, StructureError
from casatens.structure import Structure, checks, from_matrices
from casatens.structure.schema import build, layered, read_defaults

from ..description import default_name
from ..disk import atomic_write, warn
from . import motes, own, stedy, tsgfem
from .layout import recognize
from .scope import BAR_NAMES, STRING_NAMES, Scope, constant_loads, in_layout
from .variables import Variables
from .workspace import open_workspace

# Names under which the packages keep physics. Among bare matrices, their meaning is a guess.
_PROPERTY_NAMES = (
    *("K", "Lk", "damper", "Mp", "g", "gravity", "bars", "strings", "m", "ms", "k", "c", "Nd0"),
    *("P", "E", "A", "l0", "mass", "rho", "w0", "stiffness", "rest_length", "damping", "fixed"),
    *("E_c", "A_c", "l0_c", "l0_t", "l0_ct", "w_t", "S", "k_h", "E_sa", "s_0"),
)


def read(path: Path, defaults: Any) -> Structure:
    """Read a structure of STEDY, MOTES, TsgFEM, CTSFEM or our own, or bare matrices."""
    try:
        # NumPy need not warn of an overflow, since the structure's own checks refuse it.
        with open_workspace(path) as workspace, np.errstate(all="ignore"):
            if own.STRUCT in workspace.structs:
                return build(own.description(workspace, path), defaults=defaults)
            arguments, notes = _translate(workspace, read_defaults(defaults))
        checks.check_size(0, len(arguments["Cb"]) + len(arguments["Cs"]))
        structure = from_matrices(**arguments, name=default_name(path))
    except checks.InvalidEntry as error:
        raise StructureError(f"{path}: {error}") from None
    if notes:
        warn(path, f"not carried over: {'; '.join(notes)}")
    return structure


def _translate(workspace: Variables, defaults: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    layout, rivals = recognize(workspace)
    loose = Scope(workspace)
    struct = Scope(workspace[layout.struct]) if layout.struct else loose
    both = Scope(*struct.layers, workspace)
    if layout.reader == "motes":
        arguments = motes.translate(struct, loose, defaults["nodes"].get("mass"))
        defaults |= {key: layered(defaults[key], value) for key, value in motes.DEFAULTS.items()}
    elif layout.reader == "stedy":
        arguments = stedy.translate(struct, loose)
    elif layout.reader == "tsgfem":
        arguments = tsgfem.translate(both)
    else:
        arguments = _geometry(both)
    for rival in rivals:
        both.leave_out(", ".join(rival.marks), "a second structure, in another package's layout")
    notes = dict.fromkeys([*struct.notes, *both.notes, *loose.notes])
    return arguments | {"defaults": defaults}, list(notes)


def _geometry(scope: Scope) -> dict[str, Any]:
    """Read bare matrices, or MOTES statics, where ``W`` is all the load that there is."""
    positions = scope.positions("N")
    count = len(positions)
    if not scope.first(*BAR_NAMES, *STRING_NAMES):
        raise checks.refusal(("C",), "does not tell bars from strings; save C_b and C_s")
    for name in _PROPERTY_NAMES:
        if scope.is_nonzero(name):
            scope.leave_out(name, "not part of a known layout")
    return {
        "N": positions.T,
        "Cb": scope.ends(BAR_NAMES, count),
        "Cs": scope.ends(STRING_NAMES, count),
        "fixed": in_layout(scope.supports(count)),
        "loads": constant_loads(scope.by_node("W", count)),
        **({"gravity": (0, 0, 0)} if scope.first("W", "Pinned_nodes") else {}),
    }


def write(structure: Structure, path: Path) -> None:
    """Write ``N``, ``C_b``, ``C_s`` and ``fixedNodes``, with the rest in a struct."""
    _save(path, own.variables(structure))


def write_system(system: Any, path: Path) -> None:
    """Write the arguments of MATLAB's ``ss``: matrices, sample time and the signals' names."""
    variables: dict[str, Any] = {}
    for name in "ABCD":
        variables[name] = np.atleast_2d(np.asarray(getattr(system, name), float))
        if not np.isfinite(variables[name]).all():
            raise FileError(f"{path}: the matrix {name} is not finite; check the linear model")
    step = getattr(system, "dt", 0)
    variables["Ts"] = -1.0 if step is True else float(step or 0)  # -1 is MATLAB's "unspecified"
    for kind in ("state", "input", "output"):
        variables[f"{kind.title()}Name"] = own.cells(getattr(system, f"{kind}_labels", ()))
    _save(path, variables)


def _save(path: Path, variables: Mapping[str, Any]) -> None:
    from scipy.io import savemat  # slow to import, and no reader needs it

    with atomic_write(path) as temporary, temporary.open("wb") as file:
        savemat(file, variables, oned_as="column", do_compression=True)
