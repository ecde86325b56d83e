"""The workspaces of MOTES dynamics, which give each bar its own nodes and tie those together."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from casatens.structure.checks import AXES, refusal

from .scope import BAR_NAMES, STRING_NAMES, Scope, constant_loads

# What MOTES assumes where its input is silent.
DEFAULTS = {"bars": {"mass": 1.0}, "strings": {"stiffness": 100.0}}
_STRING_NODE_MASS = 0.1
_PROPERTIES = ("m", "ms", "k", "c", "W", "Nd0")


def translate(task: Scope, workspace: Scope, node_mass: float | None) -> dict[str, Any]:
    """Give the arguments of `from_matrices`.

    `task` is the struct that was simulated, or the workspace if there is none.
    """
    scope = Scope(*task.layers, *workspace.layers)
    in_struct = task is not workspace and "N" in task
    positions = scope.positions("N" if in_struct else scope.first("N_new", "N_simple") or "N")
    ties = _ties(scope, positions)
    node = _merged(positions, ties, scope)
    count = node.max() + 1
    struct = Scope({}) if task is workspace else task
    bars, strings = (_ends(struct, scope, names, node) for names in (BAR_NAMES, STRING_NAMES))

    def summed(values: np.ndarray) -> np.ndarray:
        totals = np.zeros((count, *values.shape[1:]))
        np.add.at(totals, node, values)
        return totals

    barless = np.flatnonzero(~np.isin(node, bars))
    masses = np.zeros(len(positions))
    unstated = _STRING_NODE_MASS if node_mass is None else node_mass
    masses[barless] = task.columns(len(barless), mass="ms").get("mass", unstated)
    fixed, constraints = _supports(scope, ties, node)
    _note_omissions(task, workspace)
    forces = np.zeros_like(positions) if _forces_vary(task) else task.by_node("W", len(node))
    return {
        "N": positions[np.unique(node, return_index=True)[1]].T,
        "Cb": bars,
        "Cs": strings,
        "fixed": fixed.T,
        "velocities": summed(task.by_node("Nd0", len(node))).T / np.bincount(node),
        "point_masses": summed(masses),
        "bars": task.columns(len(bars), mass="m"),
        "strings": task.columns(len(strings), stiffness="k", damping="c")
        | _rest_lengths(task if "s_0" in task else scope, len(strings), task),
        "gravity": (0, 0, 0),
        "constraints": constraints,
        "loads": constant_loads(summed(forces)),
    }


def _ends(struct: Scope, scope: Scope, names: tuple[str, ...], node: np.ndarray) -> np.ndarray:
    """Read members from the struct, from ``C_b_new`` or its like, or in the simple numbering."""
    if struct.first(*names):
        return node[struct.ends(names, len(node))]
    if scope.first(copied := f"{names[0]}_new"):
        return node[scope.ends((copied,), len(node))]
    if "N_simple" in scope:
        return scope.ends(names, node.max() + 1)
    return node[scope.ends(names, len(node))]


def _ties(scope: Scope, positions: np.ndarray) -> np.ndarray:
    """Read the matrix ``P`` of the constraints ``N P = D``."""
    if "P" not in scope:
        return np.zeros((len(positions), 0))
    ties = scope.array("P")
    if ties.ndim != 2 or len(ties) != len(positions):
        raise refusal(
            ("P",), f"expected a row for each of {len(positions)} nodes, got {ties.shape}"
        )
    drawn = positions.T @ ties
    stated = scope.array("D") if "D" in scope else drawn
    if stated.shape != drawn.shape or np.abs(stated - drawn).max() > 1e-9 * np.abs(positions).max():
        raise refusal(("D",), "the nodes do not satisfy N*P = D; draw them where they are held")
    return ties


def _merged(positions: np.ndarray, ties: np.ndarray, scope: Scope) -> np.ndarray:
    """Give, for each node of the file, the node of the structure that it is a copy of."""
    simple = scope.positions("N_simple") if "N_simple" in scope else np.empty((0, 3))
    row = {tuple(point): index for index, point in enumerate(simple.tolist())}
    matched = np.array([row.get(tuple(point), -1) for point in positions.tolist()])
    is_copy = matched.min() >= 0 and len(np.unique(matched)) == len(simple)
    if is_copy and not ties.size:
        return matched
    joins = ties[:, ((ties != 0).sum(axis=0) == 2) & (ties.sum(axis=0) == 0)]
    pairs = joins.T.nonzero()[1].reshape(-1, 2)
    gaps = np.abs(positions[pairs[:, 0]] - positions[pairs[:, 1]]).max(axis=1)
    pairs = pairs[gaps <= 1e-12 * np.abs(positions).max()]
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(positions),) * 2)
    count, node = connected_components(graph, directed=False)
    # MOTES moves the nodes that no bar touches to the end; N_simple has the user's numbering.
    return matched if is_copy and count == len(simple) else node


def _supports(
    scope: Scope, ties: np.ndarray, node: np.ndarray
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    count = node.max() + 1
    merged = np.zeros((count, ties.shape[1]))
    np.add.at(merged, node, ties)
    terms = (merged != 0).sum(axis=0)
    fixed = np.zeros((count, 3), bool)
    fixed[merged[:, terms == 1].any(axis=1)] = True
    if not fixed.any():
        fixed[scope.indices("pinned_nodes", count).ravel()] = True
    constraints = [
        {"terms": {f"n{row + 1}_{axis}": column[row] for row in np.flatnonzero(column)}}
        for column in merged.T[terms > 1]
        for axis in AXES
    ]
    return fixed, constraints


def _forces_vary(task: Scope) -> bool:
    """Note forces that are the name of a script, or have a third dimension for time."""
    forces = task.variables.get("W")
    varying = isinstance(forces, str) or getattr(forces, "ndim", 0) == 3
    if varying:
        task.leave_out("W", "forces that vary with time")
    return varying


def _rest_lengths(scope: Scope, count: int, task: Scope) -> dict[str, np.ndarray]:
    if isinstance(script := scope.variables.get("s_0"), str):
        task.leave_out("s_0", f"rest lengths set at each step by the script {script!r:.80}")
        return {}
    values = scope.array("s_0")
    if values.ndim == 2 and len(values) == count and values.shape[1] > 1:
        if np.ptp(values, axis=1).any():
            task.leave_out("s_0", "its change with time; the first column is used")
        return {"rest_length": values[:, 0]}
    return scope.columns(count, rest_length="s_0")


def _note_omissions(task: Scope, workspace: Scope) -> None:
    for name in ("mgyro", "gyro_omega"):
        if task.is_nonzero(name):
            task.leave_out(name, "gyroscopic wheels")
    for name in _PROPERTIES:
        if name not in task and workspace.is_nonzero(name):
            task.leave_out(name, "a loose variable that is not in the struct that was simulated")
