"""The loads and other histories of TsgFEM, which have one column for each step."""

from __future__ import annotations

import numpy as np

from .scope import Scope

_GRAVITY = 9.8  # m/s², as in its examples
_AGREE = 1e-6


def history(scope: Scope, name: str, *rows: int) -> np.ndarray | None:
    """Read a history that has one of these numbers of rows. Any other is named as left out."""
    if name not in scope.variables:
        return None
    values = scope.peek(name)
    if hasattr(values, "toarray"):
        values = scope.array(name)
    if isinstance(values, np.ndarray) and not values.size:
        return None
    if isinstance(values, np.ndarray) and values.ndim == 2:
        values = values.T if len(values) == 1 and 1 not in rows else values
        if len(values) in rows and np.isfinite(values).all():
            return values
    scope.leave_out(name, "steps that are a script, too long to unpack, or of another shape")
    return None


def varies(values: np.ndarray) -> np.ndarray:
    """Mark the rows that change from step to step."""
    low, high = values.min(axis=1).astype(float), values.max(axis=1).astype(float)
    return high - low > 1e-9 * np.maximum(-low, high)


def gravity_and_loads(scope: Scope, shares: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Split the forces on the nodes into gravity and constant loads.

    The variable ``gravity`` says only whether gravity acts. The solver gets the members' weight as
    a part of the loads ``w_t``, so its direction is found there. `shares` is the mass that each
    node carries, or None if the file gives no masses.
    """
    count = len(scope.positions("N"))
    design = scope.by_node("w0", count)  # the loads that the prestress was designed for
    steps = history(scope, "w_t", 3 * count)
    stages = [design] if steps is None else [steps[:, k].reshape(-1, 3) * 1.0 for k in (0, -1)]
    gravity = _gravity(scope, stages, shares, solved=steps is not None)
    weight = np.outer(np.zeros(count) if shares is None else shares, gravity)

    def less_weight(forces: np.ndarray) -> np.ndarray:
        return np.where(np.isclose(forces, weight, rtol=_AGREE, atol=0), 0, forces - weight)

    if shares is not None and np.array_equal(_fit(design, shares), gravity):
        design = less_weight(design)
    if steps is None:
        return gravity, design
    if shares is None and gravity.any():
        scope.leave_out("w_t", "loads that cannot be told from the weight, without the masses")
        return gravity, design
    changing = varies(steps).reshape(-1, 3)
    loads = np.where(changing, 0, less_weight(stages[0]))
    if changing.any():
        scope.leave_out("w_t", "loads that change step by step")
        return gravity, design if design.any() else loads
    if design.any() and not np.allclose(design, loads, rtol=_AGREE, atol=0):
        scope.leave_out("w0", "the loads of the design; those of the solver, w_t, are used")
    return gravity, loads


def _gravity(
    scope: Scope, stages: list[np.ndarray], shares: np.ndarray | None, *, solved: bool
) -> np.ndarray:
    if not scope.is_nonzero("gravity"):
        return np.zeros(3)
    for forces in stages:
        if (gravity := _direction(forces) if shares is None else _fit(forces, shares)).any():
            return gravity
    if not solved:
        if any(note.startswith("w_t") for note in scope.notes):
            scope.leave_out("gravity", "its direction, which is only in w_t; -z is assumed")
        return np.array([0, 0, -_GRAVITY])
    if any(forces.any() for forces in stages):
        scope.leave_out("w_t", "which part is weight: no gravity fits, so all is read as loads")
    return np.zeros(3)


def _fit(forces: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Find the force per unit mass that the nodes agree on, though some bear loads as well."""
    ratios = forces[shares > 0] / shares[shares > 0, None]
    return np.array([_commonest(column) for column in ratios.T]) if len(ratios) else np.zeros(3)


def _commonest(ratios: np.ndarray) -> float:
    """Choose one component of gravity from each node's force per unit mass along an axis."""
    ordered = np.sort(ratios)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _AGREE * np.abs(ordered))
    values, votes = ordered[starts], np.diff(starts, append=len(ordered))
    # One node that shows 0 or the Earth's gravity outvotes all others, which then bear loads.
    votes += len(ratios) * ((np.abs(np.abs(values) - _GRAVITY) < 0.02) | (values == 0))
    return float(f"{values[votes.argmax()]:.12g}") if votes.max() > 1 else 0.0


def _direction(forces: np.ndarray) -> np.ndarray:
    """Find the one axis along which every node is pulled the same way, when no masses are known."""
    signs = np.subtract((forces > 0).all(axis=0), (forces < 0).all(axis=0), dtype=float)
    return _GRAVITY * signs if np.abs(signs).sum() == 1 else np.zeros(3)
