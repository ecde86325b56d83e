"""The files that a command writes. All are checked before the work that fills them."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import casatens

from ..errors import FileError, unknown
from .source import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
FILMS = (".gif", ".mp4")
PAGE = ".html"  # the viewer, which serves for a picture and for a film


class _Abandoned(Exception):
    """Ends a trial write, so that it replaces nothing."""


def check_outputs(source: Source, *outputs: tuple[str | None, Callable[[str], Path]]) -> None:
    """Refuse a file that could not be written. Each comes with the check of its extension."""
    from ..files import BUILT_IN
    from ..files.disk import as_path, atomic_write

    inputs = [as_path(name) for name in source.paths if name not in BUILT_IN]
    for name, check_extension in outputs:
        if name is not None:
            path = check_extension(name)
            if os.path.exists(path) and any(os.path.exists(p) and path.samefile(p) for p in inputs):
                raise FileError(f"{path}: is the source, and would be lost; choose another name")
            with suppress(_Abandoned), atomic_write(path):
                raise _Abandoned


def ending_in(kind: str, extensions: tuple[str, ...]) -> Callable[[str], Path]:
    """A check that a name has one of these extensions."""

    def check(name: str) -> Path:
        from ..files.disk import as_path

        path = as_path(name)
        if path.suffix.lower() not in extensions:
            raise FileError(f"{path}: {unknown(f'extension for {kind}', path.suffix, extensions)}")
        return path

    return check


def picture_path(name: str) -> Path:
    path = ending_in("a picture", (*PICTURES, PAGE))(name)
    return film_path(name) if path.suffix.lower() == PAGE else path


def film_path(name: str) -> Path:
    from ..plotting import animation

    return animation.film_path(name)


def result_path(name: str) -> Path:
    from ..results import export

    return export.result_path(name)


def write(name: str | None, writer: Callable[[str], Any]) -> None:
    """Write a file if it was asked for, and say so."""
    if name is not None:
        writer(name)
        click.echo(f"Wrote {click.format_filename(name)}")


def draw(
    name: str | None,
    size: tuple[float, float],
    fill: Callable[[Figure], Any],
    shown: Any,
    **options: Any,
) -> None:
    """Write a picture if it was asked for. It needs no display, so pyplot stays out of it.

    For a page of the viewer, `write_page` gets what is `shown` and the `options` instead.
    """
    if name is None or name.lower().endswith(PAGE):
        return write(name, lambda name: casatens.write_page(shown, name, **options))
    from matplotlib.figure import Figure

    from ..files import atomic_write

    def save(name: str) -> None:
        figure = Figure(size, layout="constrained")
        fill(figure)
        with atomic_write(name) as temporary:
            figure.savefig(temporary, dpi=130)

    return write(name, save)
