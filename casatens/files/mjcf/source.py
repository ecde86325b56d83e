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

from ..disk import MAX_BYTES, MAX_DEPTH, read_text, too_large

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
        The model's key in `texts`.
    texts : dict
        The text of each file in UTF-8, by a full path in its own folder. Lines keep their numbers.
    notes : list of str
        The obsolete attributes that the user must be warned of.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.texts: dict[str, bytes] = {}
        self.notes: list[str] = []
        self._counts: Counter[str] = Counter()
        self._bytes = self._files = 0
        self._open: set[str] = set()
        self._aliases: dict[str, Path] = {}
        self.main = str(self._add(path, 1))

    def _alias(self, path: str) -> Path:
        """Rename a file if need be: MuJoCo ignores the folder of a text, and does not know .XML."""
        alias, taken = Path(path), {other.name.lower() for other in self._aliases.values()}
        while (alias := alias.with_suffix(".xml")).name.lower() in taken:
            alias = alias.with_name(f"_{alias.name}")
        return alias

    def _add(self, path: Path, copies: int) -> Path:
        """Take in a file with all that it includes, and give the path under which it is kept."""
        key, self._files = os.path.abspath(path), self._files + 1
        if key in self._open:  # MuJoCo crashes on a model that attaches itself
            raise FileError(f"{path}: includes itself, directly or through others; remove that")
        if self._files > _MAX_FILES or len(self._open) > MAX_DEPTH:
            raise FileError(
                f"{self.path}: its includes are over the limit of {_MAX_FILES} files or "
                f"{MAX_DEPTH} levels; join some of them"
            )
        text = read_text(path)
        self._open.add(key)
        alias = self._aliases[key] = self._aliases.get(key) or self._alias(key)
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
                return _ATTRIBUTE.sub(lambda found: self._include(found, path, repeats[-1]), tag[0])
            elif name in _COPIES:
                sizes = re.findall(r"\d{1,12}", _attribute(rest, "count"))[:3]
                count = repeats[-1] * math.prod(map(int, sizes))
                self._count(name, count)
                repeats.extend([count] if name == "replicate" and rest[-1:] != "/" else [])
            elif name != "site" or not _attribute(rest, "site"):  # a tendon only refers to a site
                self._count(name, repeats[-1])
            return tag[0]

        self.texts[str(alias)] = _TAG.sub(visit, text).encode()
        self._open.remove(key)
        return alias

    def _include(self, attribute: re.Match[str], including: Path, copies: int) -> str:
        """Take in the file that an attribute names, and point the attribute at its alias."""
        file = html.unescape(attribute[2][1:-1])
        if attribute[1] != "file" or not file or file.lower().endswith((".mjb", ".mjz")):
            return attribute[0]
        places = [folder / file for folder in (self.path.parent, including.parent)]
        alias = self._add(next(filter(os.path.exists, places), places[0]), copies)
        return f'file="{html.escape(str(Path(file).with_name(alias.name)))}"'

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
