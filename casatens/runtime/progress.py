"""Displays of progress for long runs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: float, unit: str, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """A function to report how much is done. By default a slow task shows a bar on a terminal."""
    if not _is_shown(wanted):
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}% |{bar}| {n:.4g} of {total:.4g} {unit} [{remaining} left]"
    with tqdm(total=total or 1, unit=unit, bar_format=layout, delay=0.5, leave=False) as bar:
        yield lambda done: bar.update(min(done, total) - bar.n)


@contextmanager
def status_line(wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """A function to say what a task of unknown length is doing. It is shown as a bar would be."""
    if not _is_shown(wanted):
        yield lambda text: None
        return
    from tqdm import tqdm

    with tqdm(bar_format="{desc}", delay=0 if wanted else 0.5, miniters=1, leave=False) as line:

        def show(text: str) -> None:
            line.set_description_str(text, refresh=False)
            line.update()

        yield show


def _is_shown(wanted: bool | None) -> bool:
    return sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted
