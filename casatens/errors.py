"""The exceptions and the warning that casatens raises."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable
from typing import Any

_PASSED_OVER = ("casatens", "contextlib", "functools", "numpy")


class CasatensError(Exception):
    """Root of every refusal. The message names the part, the cause and the remedy."""


class StructureError(CasatensError):
    """A structure is not valid."""


class FileError(CasatensError):
    """A file cannot be read or written."""


class ModelError(CasatensError):
    """An argument or a name does not fit the model."""


class StaticsError(CasatensError):
    """No prestress or equilibrium exists, or a structure is not at the one required."""


class ControlError(CasatensError):
    """A controller cannot be designed or used as asked."""


class SimulationError(CasatensError):
    """A simulation cannot go on.

    Attributes
    ----------
    result : Result or None
        The samples reached before the failure.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class CasatensWarning(UserWarning):
    """Input was accepted, but changed or read in a way that the user should know of."""


def warn(message: str) -> None:
    """Give a `CasatensWarning` at the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CasatensWarning, stacklevel=level)


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Word the refusal of a name, with the nearest valid one."""
    choices = list(valid)
    message = f"unknown {kind} {name!r}"
    if not choices:
        return f"{message}; there is none to choose from"
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower()[:100], by_lower_case, n=1, cutoff=0)
    shown = (choice if choice.isprintable() else repr(choice) for choice in choices)
    listing = f" Valid: {', '.join(shown)}." if len(choices) <= 16 else ""
    return f"{message}; did you mean {by_lower_case[nearest[0]]!r}?{listing}"
