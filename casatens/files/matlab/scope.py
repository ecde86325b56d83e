"""Reading MATLAB variables as numbers, and keeping account of those that are left out."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from casatens.structure import checks
from casatens.structure.checks import refusal
from casatens.structure.matrices import member_ends

from ..disk import MAX_VALUES
from .variables import TooLarge

BAR_NAMES = ("C_b", "Cb", "C_b_in", "Cb_in")
STRING_NAMES = ("C_s", "Cs", "C_s_in", "Cs_in")


class Scope:
    """A struct's fields over the loose variables of its workspace. An empty one counts as absent.

    Attributes
    ----------
    notes : list of str
        What the user must be warned of.
    """

    def __init__(self, *layers: Mapping[str, Any]) -> None:
        self.layers = layers
        self.variables: Mapping[str, Any] = ChainMap(*layers)  # type: ignore[arg-type]
        self.notes: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self.variables and getattr(self.variables[name], "shape", None) != (0, 0)

    def first(self, *names: str) -> str | None:
        """Choose among the names that a variable goes by; a struct's field comes first."""
        return next((name for layer in self.layers for name in names if name in layer), None)

    def peek(self, name: str) -> Any:
        """Give a variable that the rest can do without; None if it is absent or too large."""
        try:
            return self.variables.get(name)
        except TooLarge:
            return None

    def struct(self, name: str) -> Scope:
        """Open a struct, which is empty if it is absent or too large."""
        fields = self.peek(name)
        return Scope(fields if isinstance(fields, Mapping) else {})

    def array(self, name: str) -> np.ndarray:
        """Read finite real numbers."""
        value = self.variables.get(name, np.empty((0, 0)))
        if not hasattr(value, "shape"):
            raise refusal((name,), "must be an array of real numbers; convert it and save again")
        if math.prod(value.shape) > 2 * MAX_VALUES:
            raise refusal((name,), f"has shape {value.shape}, too large for this part")
        value = np.atleast_2d(value.toarray() if hasattr(value, "toarray") else value)
        return checks.array(value, value.shape, name)

    def column(self, name: str, count: int) -> np.ndarray:
        """Read one value for each of `count` parts, or one for all."""
        values = self.array(name)
        if values.size not in (1, count) or values.size not in (0, *values.shape):
            raise refusal((name,), f"expected 1 or {count} values, got shape {values.shape}")
        return np.full(count, values.ravel())

    def columns(self, count: int, **variables: str) -> dict[str, Any]:
        """Read the fields whose variables are there."""
        present = {field: name for field, name in variables.items() if name in self and count}
        return {field: self.column(name, count) for field, name in present.items()}

    def by_node(self, name: str, count: int) -> np.ndarray:
        """Read three values a node, in shape (nodes, 3); zeros if the variable is absent."""
        if name not in self:
            return np.zeros((count, 3))
        values = self.array(name)
        if values.shape in ((3 * count, 1), (1, 3 * count)):
            return values.reshape(count, 3)
        if values.shape not in ((3, count), (count, 3)):
            raise refusal((name,), f"expected shape (3, {count}), got {values.shape}")
        return values.T if len(values) == 3 else values

    def positions(self, name: str) -> np.ndarray:
        """Read the node matrix, in shape (nodes, 3)."""
        shape = self.array(name).shape
        if len(shape) != 2 or 3 not in shape or 0 in shape:
            raise refusal((name,), f"expected shape (3, nodes), with rows x, y and z, got {shape}")
        checks.check_size(math.prod(shape) // 3, 0)
        return self.by_node(name, math.prod(shape) // 3)

    def indices(self, name: str, count: int, values: np.ndarray | None = None) -> np.ndarray:
        """Turn numbers counted from 1 into positions."""
        values = self.array(name) if values is None else values
        bad = (values < 1) | (values > count) | (values != np.round(values))
        if bad.any():
            raise refusal((name,), f"expected numbers from 1 to {count}, got {values[bad][0]:g}")
        return values.astype(int) - 1

    def ends(self, names: tuple[str, ...], nodes: int) -> np.ndarray:
        """Read members, from a connectivity matrix or from pairs of nodes."""
        name = self.first(*names)
        if name is None:
            return np.empty((0, 2), int)
        matrix = self.variables[name]
        checks.check_size(nodes, getattr(matrix, "shape", [0])[0])
        if isinstance(matrix, np.ndarray) and matrix.shape[1:] == (2,) and (matrix >= 0).all():
            return self.indices(name, nodes)
        return member_ends(matrix if hasattr(matrix, "shape") else self.array(name), nodes, name)

    def supports(self, nodes: int) -> np.ndarray | None:
        """Read the fixed coordinates, in any of the forms that the packages use."""
        names = ("fixedNodes", "pinned_nodes", "Pinned_nodes", "pinned_X", "pinned_Y", "pinned_Z")
        if not any(name in self for name in names):
            return None
        fixed = self.by_node("fixedNodes", nodes) != 0
        fixed[self.indices("pinned_nodes", nodes).ravel()] = True
        for axis, letter in enumerate("XYZ"):
            fixed[self.indices(f"pinned_{letter}", nodes).ravel(), axis] = True
        if "Pinned_nodes" in self:
            rows = self.array("Pinned_nodes")
            if rows.shape[1:] != (4,):
                raise refusal(("Pinned_nodes",), f"expected rows [node, x, y, z], got {rows.shape}")
            pinned = self.indices("Pinned_nodes", nodes, rows[:, 0])
            np.logical_or.at(fixed, pinned, rows[:, 1:] != 0)
        return fixed

    def is_nonzero(self, name: str) -> bool:
        """Tell whether a variable is there and holds anything but zeros."""
        if name not in self.variables:
            return False
        value = self.peek(name)
        value = value.data if hasattr(value, "toarray") else value
        return bool(value.any()) if isinstance(value, np.ndarray) else True

    def leave_out(self, name: str, meaning: str) -> None:
        """Note a variable that changes the physics and is not carried over."""
        self.notes.append(f"{name} ({meaning})")


def constant_loads(forces: np.ndarray) -> list[dict[str, Any]]:
    """Turn forces of shape (nodes, 3) into loads."""
    return [{"node": int(n), "force": forces[n]} for n in np.flatnonzero(forces.any(axis=1))]


def in_layout(values: np.ndarray | None) -> np.ndarray | None:
    """Turn (nodes, 3) into the (3, nodes) of `from_matrices`."""
    return None if values is None else values.T
