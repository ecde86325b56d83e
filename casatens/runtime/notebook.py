"""How a notebook shows a structure, a result or modes."""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec


def repr_html(item: object) -> str | None:
    """The viewer's page for `item`; None, for plain text, if the viewer's library is missing."""
    if find_spec("plotly") is None:
        return None
    # Found by name: the classes that call this lie below `plotting`, which imports them.
    return import_module("casatens.plotting.viewer").inline(item)
