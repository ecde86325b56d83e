"""The text of an MJCF model and its includes, made ready for today's MuJoCo.

MuJoCo's parser forgives much that XML forbids, such as ``--`` in a comment, and published models
rely on that. So we find their tags with patterns, and leave the parsing to MuJoCo.
"""

from __future__ import annotations

import html
import math
import os
import re
from collections import Counter
from pathlib import Path

from casatens.errors import FileError
from casatens.structure import checks

from ..disk import MAX_BYTES, read_text, too_large

# The attributes that MuJoCo has dropped, by element. Each lists those of its values that changed
# the physics, and so get a warning.
_OBSOLETE: dict[str, dict[str, tuple[str, ...]]] = {
    "option": {
        "collision": ("predefined", "dynamic"),
        **dict.fromkeys(("apirate", "mpr_iterations", "mpr_tolerance"), ()),
        **dict.fromkeys(("impedance", "reference"), ()),
    },
    "flag": {"sensornoise": (), "solverstat": (), "passive": ("disable",)},
    "compiler": {"convexhull": (), "exactmeshinertia": ("true",)},
    "size": {"nemax": ()},
    "global": {"treedepth": ()},
    "quality": {"numarrows": ()},
}
_FILES = ("include", "model")
_COPIES = ("replicate", "composite", "flexcomp")
_NODES, _MEMBERS = ("site", "geom"), ("body", "spatial")
_TAG = re.compile(
    r"<!--.*?(?:-->|\Z)|<(/?)({})\b((?:\"[^\"<]*+\"|'[^'<]*+'|[^'\"<>])*+)>".format(
        "|".join((*_OBSOLETE, *_FILES, *_COPIES, *_NODES, *_MEMBERS))
    ),
    re.DOTALL,
)
_ATTRIBUTE = re.compile(r"\b(\w++)\s*+=\s*+(\"[^\"]*+\"|'[^']*+')")
_MAX_FILES = 200


class Source:
    """The files of a model, within the limits of a structure and without obsolete attributes.

    Attributes
    ----------
    main : str
        The full path of the model.
    texts : dict
        The text of each file in UTF-8, by its full path. Lines keep their numbers.
    notes : list of str
        The obsolete attributes that the user must be warned of.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.main = path, os.path.abspath(path)
        self.texts: dict[str, bytes] = {}
        self.notes: list[str] = []
        self._counts: Counter[str] = Counter()
        self._bytes = 0
        self._add(path, 1)

    def _add(self, path: Path, copies: int) -> None:
        if (key := os.path.abspath(path)) in self.texts:
            return  # MuJoCo refuses a file that is included twice
        if len(self.texts) == _MAX_FILES:
            raise FileError(f"{self.path}: includes over {_MAX_FILES} files; join some of them")
        self.texts[key], text = b"", read_text(path)
        self._bytes += len(text)
        if self._bytes > MAX_BYTES:
            raise too_large(self.path, f"is {self._bytes / 1e6:,.0f} MB with its includes")
        repeats = [copies]  # how often the contents of each open `replicate` will be made

        def visit(tag: re.Match[str]) -> str:
            closes, name, rest = tag.groups()
            if closes and name == "replicate" and len(repeats) > 1:
                repeats.pop()
            elif closes or not name:
                pass
            elif name in _OBSOLETE:
                return _ATTRIBUTE.sub(lambda attribute: self._current(name, attribute), tag[0])
            elif name in _FILES:
                if file := _attribute(rest, "file"):
                    self._include(file, path, repeats[-1])
            elif name in _COPIES:
                sizes = re.findall(r"\d{1,12}", _attribute(rest, "count"))[:3]
                count = repeats[-1] * math.prod(map(int, sizes))
                self._count(name, count)
                repeats.extend([count] if name == "replicate" and rest[-1:] != "/" else [])
            elif name != "site" or not _attribute(rest, "site"):  # a tendon only refers to a site
                self._count(name, repeats[-1])
            return tag[0]

        self.texts[key] = _TAG.sub(visit, text).encode()

    def _include(self, file: str, including: Path, copies: int) -> None:
        if not file.lower().endswith((".mjb", ".mjz")):
            places = [folder / file for folder in (self.path.parent, including.parent)]
            self._add(next(filter(os.path.exists, places), places[0]), copies)

    def _count(self, name: str, count: int) -> None:
        self._counts[name] += count
        if self._counts[name] > checks.MAX_MEMBERS:
            nodes = max(self._counts[key] for key in (*_NODES, *_COPIES))
            checks.check_size(nodes, sum(self._counts[key] for key in _MEMBERS))

    def _current(self, element: str, attribute: re.Match[str]) -> str:
        """Give an attribute back, or only its line ends if it is obsolete."""
        text, name, value = attribute[0], attribute[1], attribute[2][1:-1]
        if name not in _OBSOLETE[element]:
            return text
        if value in _OBSOLETE[element][name]:
            self.notes.append(f'the obsolete {element} {name}="{value}"')
        return "\n" * text.count("\n")


def _attribute(text: str, name: str) -> str:
    if name not in text:
        return ""
    return html.unescape(dict(_ATTRIBUTE.findall(text)).get(name, "")[1:-1])
