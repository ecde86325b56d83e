"""The file format as YAML 1.2.

libyaml scans the text. Values are built here from its events, so that limits apply while the file
is read, scalars follow the 1.2 core schema, a name stays as it was typed and no tag runs code.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from casatens.errors import FileError
from casatens.structure import Structure, to_dict
from casatens.structure.checks import Place
from casatens.structure.members import FLAGS

from ..description import build_located, duplicate, nearest_line, too_deep, too_many
from ..disk import MAX_DEPTH, MAX_VALUES, read_text, write_text
from ..pasted import read_pasted
from .anchors import Respelling
from .census import check_yaml

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_DUMPER = getattr(yaml, "CBaseDumper", yaml.BaseDumper)
_CORE = "tag:yaml.org,2002:"
_TAGS = {
    None,
    "!",
    *(_CORE + kind for kind in ("str", "int", "float", "bool", "null", "seq", "map")),
}
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_NUMBER = re.compile(r"[-+]?(\.[0-9]++|[0-9]++(\.[0-9]*+)?)([eE][-+]?[0-9]++)?")
_RADIX = re.compile(r"0x[0-9a-fA-F]{1,16}|0o[0-7]{1,22}")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null")),
    **{"true": True, "false": False},
    **{sign + ".inf": float(sign + "inf") for sign in ("", "+", "-")},
    ".nan": float("nan"),
}
_ANSWERS = {"yes": True, "on": True, "no": False, "off": False}
_NAME_KEYS = ("name", "node", "nodes", "via")
_MERGE = object()


def read(path: Path, defaults: Any) -> Structure:
    """Read a structure."""
    return read_pasted(read_text(path), path, lambda text: _build(text, path, defaults))


def _build(text: str, path: Path, defaults: Any) -> Structure:
    check_yaml(text, path)
    source = Respelling(text)
    try:
        description = _Reader(source, path).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        where = str(path)
        if mark:
            lines = source.text.split("\n")
            before = lines[min(mark.line, len(lines) - 1)][: mark.column]
            where += f", line {mark.line + 1}, column {len(source.as_typed(before)) + 1}"
        if "nesting" in str(error.problem):  # the scanner looks ahead, and has its own limit
            raise too_deep(where) from None
        began = f" from line {error.context_mark.line + 1}" if error.context_mark else ""
        context = f"{error.context}{began}, " if error.context else ""
        raise FileError(
            f"{where}: is not valid YAML ({context}{error.problem}); check the brackets and "
            "quotes there, and indent with spaces"
        ) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise FileError(f"{path}: is not valid YAML ({error}); remove that character") from None
    return build_located(
        description,
        path,
        defaults,
        lambda place: nearest_line(path, _outline(source), place),
    )


def _scalar(text: str, key: Any) -> Any:
    """Resolve a scalar that has no quotes, as a value of this key."""
    if _WHOLE.fullmatch(text):
        return int(text)
    if key in _NAME_KEYS:
        return text or None
    if _NUMBER.fullmatch(text):
        return float(text)
    if _RADIX.fullmatch(text):
        return int(text, 0)
    return (_WORDS | _ANSWERS if key in (*FLAGS, "fixed") else _WORDS).get(text.lower(), text)


class _Reader:
    """Builds the one document of a file, counting values as if aliases were written out."""

    def __init__(self, source: Respelling, path: Path) -> None:
        self.next = _LOADER(source.text).get_event
        self.as_typed = source.as_typed
        self.path = path
        self.values = 0
        self.deepest = 0
        self.anchors: dict[str, tuple[Any, int, int]] = {}

    def document(self) -> Any:
        self.next()
        if isinstance(self.next(), yaml.StreamEndEvent):
            raise FileError(f"{self.path}: is empty; it needs at least nodes")
        description = self.value(self.next(), None, 0)
        self.next()
        while not isinstance(event := self.next(), yaml.StreamEndEvent):
            if getattr(event, "value", "") or isinstance(event, yaml.CollectionStartEvent):
                raise FileError(f"{self.where(event)}: a second document; keep one in each file")
        return description

    def where(self, event: Any) -> str:
        return f"{self.path}, line {event.start_mark.line + 1}"

    def value(self, event: Any, key: Any, depth: int) -> Any:
        kind = type(event)
        if kind is yaml.AliasEvent:
            return self.alias(event, depth)
        if event.tag not in _TAGS:
            raise FileError(
                f"{self.where(event)}: the tag {event.tag!r:.80} is not read; remove it"
            )
        before, outer = self.values, self.deepest
        self.values += 1
        if self.values > MAX_VALUES:
            raise too_many(self.where(event))
        self.deepest = depth
        if kind is yaml.ScalarEvent:
            plain = (
                event.implicit[0] if event.tag is None else event.tag not in ("!", _CORE + "str")
            )
            text = self.as_typed(event.value)
            value = _scalar(text, key) if plain else text
        elif depth >= MAX_DEPTH:
            raise too_deep(self.where(event))
        elif kind is yaml.MappingStartEvent:
            value = self.mapping(depth + 1)
        else:
            value = []
            while type(item := self.next()) is not yaml.SequenceEndEvent:
                value.append(self.value(item, key, depth + 1))
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - depth
        self.deepest = max(outer, self.deepest)
        return value

    def alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self.anchors:
            raise FileError(
                f"{self.where(event)}: the alias *{self.as_typed(event.anchor):.80} has no anchor "
                "that ends before it; define one, or put a name that starts with * in quotes"
            )
        value, size, height = self.anchors[event.anchor]
        self.values += size
        self.deepest = max(self.deepest, depth + height)
        if self.values > MAX_VALUES:
            raise too_many(self.where(event), " once its aliases are written out")
        if self.deepest > MAX_DEPTH:
            raise too_deep(self.where(event))
        return value

    def mapping(self, depth: int) -> dict[Any, Any]:
        entries: dict[Any, Any] = {}
        while type(event := self.next()) is not yaml.MappingEndEvent:
            key = self.value(event, "name", depth)
            if not isinstance(key, str | int):
                raise FileError(f"{self.where(event)}: a key must be a name; check the colons")
            key = _MERGE if key == "<<" and not getattr(event, "style", None) else str(key)
            if key in entries:
                raise duplicate(self.path, event.start_mark.line + 1, key)
            entries[key] = self.value(self.next(), key, depth)
        merged = entries.pop(_MERGE, [])
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise FileError(f"{self.where(event)}: << merges mappings only; give it an alias")
            entries = source | entries
        return entries


def _outline(source: Respelling) -> Iterator[tuple[Place, int]]:
    keys: list[Any] = []  # in a mapping, None until the next key has been read
    for event in yaml.parse(source.text, _LOADER):
        if isinstance(event, yaml.CollectionEndEvent):
            keys.pop()
        elif not isinstance(event, yaml.NodeEvent):
            continue
        elif keys and not isinstance(keys[-1], str):
            is_key = keys[-1] is None
            keys[-1] = source.as_typed(getattr(event, "value", "")) if is_key else keys[-1] + 1
            yield tuple(keys), event.start_mark.line + 1 if event.start_mark else 0
            if is_key:
                continue
        if isinstance(event, yaml.CollectionStartEvent):
            keys.append(-1 if isinstance(event, yaml.SequenceStartEvent) else None)
        elif keys and isinstance(keys[-1], str):
            keys[-1] = None


def write(structure: Structure, path: Path) -> None:
    """Write a structure, one node or member a line."""

    def stream() -> Iterator[yaml.Event]:
        yield from (yaml.StreamStartEvent(), yaml.DocumentStartEvent())
        yield from _events(to_dict(structure), 0)
        yield from (yaml.DocumentEndEvent(), yaml.StreamEndEvent())

    write_text(path, yaml.emit(stream(), Dumper=_DUMPER, allow_unicode=True, width=10**6))


def _events(value: Any, depth: int) -> Iterator[yaml.Event]:
    if isinstance(value, dict):
        yield yaml.MappingStartEvent(None, None, True, flow_style=depth > 1)
        for key, item in value.items():
            yield _text(key)
            yield from _events(item, depth + 1)
        yield yaml.MappingEndEvent()
    elif isinstance(value, list):
        yield yaml.SequenceStartEvent(None, None, True, flow_style=not isinstance(value[0], dict))
        for item in value:
            yield from _events(item, depth + 1)
        yield yaml.SequenceEndEvent()
    elif isinstance(value, str):
        yield _text(value)
    else:
        # Readers of YAML 1.1 take 1e-05 for text.
        text = repr(value).lower()
        text = text.replace("e", ".0e") if isinstance(value, float) and "." not in text else text
        yield yaml.ScalarEvent(None, None, (True, False), text)


def _text(text: str) -> yaml.ScalarEvent:
    """Quote whatever any reader might take for something other than text."""
    word = text.isidentifier() and text.lower() not in _WORDS and text.lower() not in _ANSWERS
    return yaml.ScalarEvent(None, None, (word, True), text, style=None if word else '"')
