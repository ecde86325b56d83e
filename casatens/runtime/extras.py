"""Import an optional dependency, or say how to install it."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from ..errors import CasatensError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """The `module` that the package's `extra` installs. `purpose` starts the refusal."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise CasatensError(
            f"{purpose} needs {package}, which the extra casatens[{extra}] brings; run "
            f"`pip install {package}`, or `pip install '.[{extra}]'` in a clone of casatens"
        ) from error
