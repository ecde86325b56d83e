"""Check the arrays that users pass in."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ..errors import ModelError


def is_symbolic(value: object) -> bool:
    return isinstance(value, ca.SX | ca.MX)


def frozen(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


def as_array(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    """Finite floats of the given shape, or a CasADi symbol of it. A vector may be a column."""
    if not is_symbolic(value):
        try:
            value = value.full() if isinstance(value, ca.DM) else np.array(value, dtype=float)
        except (TypeError, ValueError) as error:
            raise ModelError(f"{name} must be numbers of shape {shape}: {error}") from error
        if not np.isfinite(value).all():
            raise ModelError(f"{name} holds NaN or infinity; give finite numbers")
    if len(shape) == 1 and value.shape in ((*shape, 1), (1, *shape), () if shape == (1,) else None):
        return ca.vec(value) if is_symbolic(value) else value.ravel()
    if value.shape != shape:
        raise ModelError(f"{name} has shape {value.shape}; it must have shape {shape}")
    return value
