"""The file format as JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from casatens.errors import FileError
from casatens.structure import Structure, to_dict
from casatens.structure.checks import Place

from ..description import build_located, duplicate, nearest_line
from ..disk import read_text, write_text
from ..pasted import read_pasted
from .census import JSON_STRING, check_json

_TOKEN = re.compile(rf'({JSON_STRING})(\s*+:)?|[\[\]{{}}]|[^\s,:"\[\]{{}}]++')


class _RepeatedKey(Exception):
    pass


def read(path: Path, defaults: Any) -> Structure:
    """Read a structure."""

    def build(text: str) -> Structure:
        return build_located(
            parse(text, path),
            path,
            defaults,
            lambda place: nearest_line(path, _outline(text), place),
        )

    return read_pasted(read_text(path), path, build)


def parse(text: str, path: Path, *, in_file: bool = True) -> Any:
    """Parse JSON within the limits, refusing a key given twice.

    The structure of a result is not `in_file`: it may be as large as any that a program builds.
    """
    check_json(text, path, in_file=in_file)
    try:
        return json.loads(text, object_pairs_hook=_distinct)
    except json.JSONDecodeError as error:
        raise FileError(
            f"{path}, line {error.lineno}, column {error.colno}: is not valid JSON "
            f"({error.msg.removesuffix(' at')}); {_remedy(text, error.pos)}"
        ) from None
    except _RepeatedKey as error:
        seen = set()
        for keys, line in _outline(text):
            if keys[-1] == error.args[0]:
                if keys in seen:
                    raise duplicate(path, line, keys[-1]) from None
                seen.add(keys)
        raise
    except ValueError:
        raise FileError(f"{path}: holds a number of thousands of digits; shorten it") from None


def _remedy(text: str, position: int) -> str:
    """Name the habits from other languages that JSON does not allow."""
    before, after = text[:position].rstrip()[-1:], text[position : position + 100]
    if after.startswith(("//", "/*", "#")):
        return "remove the comment, or write the file as YAML, which allows comments"
    # Python 3.13 points at such a comma, and earlier versions at the bracket after it.
    if re.search(r"^.?,\s*[\]}]", before + after):
        return "remove the comma after the last item"
    if after.startswith("'"):
        return "use double quotes"
    return "check the commas, quotes and brackets there"


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        keys = sorted(key for key, _ in pairs)
        raise _RepeatedKey(next(a for a, b in pairwise(keys) if a == b))
    return entries


def _outline(text: str) -> Iterator[tuple[Place, int]]:
    keys: list[str | int] = []
    line, counted = 1, 0
    for token in _TOKEN.finditer(text):
        line, counted = line + text.count("\n", counted, token.start()), token.start()
        if token[0] in "]}":
            keys.pop()
            continue
        if token[2]:
            keys[-1] = json.loads(token[1])
            yield tuple(keys), line
        elif keys and isinstance(keys[-1], int):
            keys[-1] += 1
            yield tuple(keys), line
        if token[0] in "[{":
            keys.append(-1 if token[0] == "[" else "")


def write(structure: Structure, path: Path) -> None:
    """Write a structure, one node or member a line."""
    write_text(path, dumps(to_dict(structure)))


def dumps(description: dict[str, Any]) -> str:
    """Lay out a description as JSON."""
    encode = json.JSONEncoder(ensure_ascii=False).encode

    def section(value: Any) -> str:
        if isinstance(value, dict) and value:
            lines = (f"    {encode(name)}: {encode(entry)}" for name, entry in value.items())
            return "{\n" + ",\n".join(lines) + "\n  }"
        if isinstance(value, list) and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"    {encode(entry)}" for entry in value) + "\n  ]"
        return encode(value)

    sections = (f"  {encode(key)}: {section(value)}" for key, value in description.items())
    return "{\n" + ",\n".join(sections) + "\n}\n"
