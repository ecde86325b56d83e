"""One file that holds a clip, the player and plotly.js, and asks the network for nothing."""

from __future__ import annotations

import base64
import gzip
import html
import json
from functools import cache
from importlib.resources import files
from pathlib import Path
from string import Template

from casatens.errors import FileError, unknown, warn
from casatens.files.disk import PathLike, as_path, atomic_write
from casatens.results.result import Result
from casatens.runtime.extras import import_extra
from casatens.statics.modal import Modes
from casatens.structure import Structure

from .clips import Clip, of_item
from .content import content

_MOST_INLINE = 20_000  # members; a notebook shows a larger structure as text, and stays quick


def write_page(
    item: Structure | Result | Modes, path: PathLike, *, index: int = 0, labels: bool = False
) -> None:
    """Write a page on which a browser shows a structure, a run or a mode in three dimensions.

    It opens with no network and no server. One can orbit, zoom, play and scrub, and pointing at a
    part gives its name and its force. This needs the extra ``casatens[viewer]``.

    Parameters
    ----------
    item : Structure, Result or Modes
    path : str or path
        An ``.html`` file. If writing fails, an existing file stays whole.
    index : int
        For modes, which one, counted from 0.
    labels : bool
        Whether the names of the parts are shown at first, up to 400.

    Warns
    -----
    CasatensWarning
        If a run is so long or so large that only some of its samples are kept.
    """
    write(of_item(item, index), path, labels)


def inline(item: Structure | Result | Modes) -> str | None:
    """The page in a frame of its own, for a notebook; None if there is too much or nothing."""
    structure = item if isinstance(item, Structure) else item.structure
    empty = not isinstance(item, Structure) and not len(
        item.t if isinstance(item, Result) else item
    )
    if empty or len(structure.bars) + len(structure.strings) > _MOST_INLINE:
        return None
    return (
        '<iframe title="casatens viewer" sandbox="allow-scripts" '
        'style="width: 100%; height: 540px; border: 0" '
        f'srcdoc="{html.escape(_page(of_item(item, 0), labels=False))}"></iframe>'
    )


def page_path(path: PathLike) -> Path:
    """Refuse the name of a page that cannot be made here."""
    path = as_path(path)
    if path.suffix.lower() != ".html":
        raise FileError(f"{path}: {unknown('extension for a page', path.suffix, ['.html'])}")
    import_extra("plotly", "viewer", f"{path}: the viewer")
    return path


def write(clip: Clip, path: PathLike, labels: bool) -> None:
    path = page_path(path)
    with atomic_write(path) as temporary:
        temporary.write_text(_page(clip, labels), encoding="utf-8", errors="replace")
    if clip.thinned:
        warn(f"{path}: {clip.thinned}, to keep the page small; for more, simulate a shorter time")


def _page(clip: Clip, labels: bool) -> str:
    def source(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    return Template(source("page.html")).substitute(
        title=html.escape(clip.title),
        note=html.escape(f"{clip.thinned.capitalize()}." if clip.thinned else clip.note),
        # With no "<" in it, no name can end the script or open a comment.
        content=json.dumps(content(clip, labels), separators=(",", ":")).replace("<", r"\u003c"),
        plotly=_packed_plotly(),
        scene=source("scene.js"),
        player=source("player.js"),
    )


@cache
def _packed_plotly() -> str:
    """Compressed, it takes 2 MB and not 5, which counts in a notebook with many pages."""
    script = import_extra("plotly.offline", "viewer", "the viewer").get_plotlyjs()
    return base64.b64encode(gzip.compress(script.encode(), 6, mtime=0)).decode()
