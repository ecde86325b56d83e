"""The struct ``tData`` of STEDY."""

from __future__ import annotations

from typing import Any

import numpy as np

from casatens.structure.checks import refusal
from casatens.structure.members import lengths

from .scope import BAR_NAMES, STRING_NAMES, Scope, in_layout

_COMPRESSIBLE = 3  # the value of Correction that selects compressible bars


def translate(scope: Scope, workspace: Scope) -> dict[str, Any]:
    """Give the arguments of `from_matrices`. `scope` is the struct alone."""
    positions = scope.positions("N")
    count = len(positions)
    bars, strings = scope.ends(BAR_NAMES, count), scope.ends(STRING_NAMES, count)
    if scope.is_nonzero("F"):
        scope.leave_out("F", "external forces, which are in the script ext_F.m")
    return {
        "N": positions.T,
        "Cb": bars,
        "Cs": strings,
        "fixed": in_layout(scope.supports(count)),
        "velocities": in_layout(_velocities(workspace, positions)),
        "point_masses": _point_masses(
            scope, workspace, np.setdiff1d(np.arange(count), bars), count
        ),
        "bars": _bars(scope, lengths(positions, bars)),
        "strings": scope.columns(len(strings), stiffness="K", rest_length="Lk", damping="damper"),
        **({"gravity": _gravity(scope)} if "g" in scope else {}),
    }


def _gravity(scope: Scope) -> np.ndarray:
    if scope.array("g").size != 3:
        raise refusal(("g",), "expected the three components of gravity, such as [0; 0; -9.806]")
    return scope.column("g", 3)


def _bars(scope: Scope, length: np.ndarray) -> dict[str, Any]:
    bars, count = scope.struct("bars"), len(length)
    fields = bars.columns(count, mass="listM")
    material = bars.columns(count, density="rho", radius="r")
    if not fields and len(material) == 2:
        # Giving the radius itself would add a term to the inertia that STEDY does not have.
        fields["mass"] = material["density"] * np.pi * material["radius"] ** 2 * length
    if "Correction" in scope and scope.column("Correction", 1)[0] == _COMPRESSIBLE:
        stiffness = {"stiffness": "listK"} if "listK" in bars else {"youngs_modulus": "E"}
        fields |= bars.columns(count, rest_length="L0", radius="r", poisson_ratio="nu", **stiffness)
        fields["compressible"] = True
    return fields


def _point_masses(
    scope: Scope, workspace: Scope, barless: np.ndarray, count: int
) -> np.ndarray | None:
    """STEDY puts a point mass at each node that no bar touches, and keeps it only in ``M``."""
    masses = np.zeros(count)
    matrix = scope.variables.get("M") if len(barless) else None
    holder = scope if "Mp" in scope else workspace
    if matrix is not None and getattr(matrix, "shape", None) == (3 * count, 3 * count):
        masses[barless] = matrix.diagonal()[3 * barless]
    elif len(barless) and "Mp" in holder:
        masses[barless] = holder.column("Mp", len(barless))
    else:
        return None
    return masses


def _velocities(workspace: Scope, positions: np.ndarray) -> np.ndarray | None:
    """Read the starting state ``x0``: positions, velocities and, at times, the work done."""
    if "x0" not in workspace:
        return None
    state, size = workspace.array("x0").ravel(), positions.size
    if len(state) in (2 * size, 2 * size + 1) and np.array_equal(state[:size], positions.ravel()):
        return state[size : 2 * size].reshape(-1, 3)
    workspace.leave_out("x0", "a starting state whose positions are not N")
    return None
