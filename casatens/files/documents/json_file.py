"""The file format as JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from casatens.errors import FileError
from casatens.structure import Structure, to_dict
from casatens.structure.checks import Place

from ..description import build_located, duplicate, nearest_line, too_deep, too_many
from ..disk import MAX_DEPTH, MAX_VALUES, read_text, write_text

# The closing quote is optional so that an unclosed string is passed once, not once a quote.
_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_TOKEN = re.compile(rf'({_STRING})(\s*+:)?|[\[\]{{}}]|[^\s,:"\[\]{{}}]++')


class _RepeatedKey(Exception):
    pass


def read(path: Path, defaults: Any) -> Structure:
    """Read a structure."""
    text = read_text(path)
    return build_located(
        parse(text, path),
        path,
        defaults,
        lambda place: nearest_line(path, _outline(text), place),
    )


def parse(text: str, path: Path) -> Any:
    """Parse JSON within the limits, refusing a key given twice."""
    _check_limits(text, path)
    try:
        return json.loads(text, object_pairs_hook=_distinct)
    except json.JSONDecodeError as error:
        raise FileError(
            f"{path}, line {error.lineno}, column {error.colno}: is not valid JSON "
            f"({error.msg.removesuffix(' at')}); check the commas, quotes and brackets there"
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


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        keys = sorted(key for key, _ in pairs)
        raise _RepeatedKey(next(a for a, b in pairwise(keys) if a == b))
    return entries


def _check_limits(text: str, path: Path) -> None:
    if sum(map(text.count, ",[{")) > MAX_VALUES or text.count('"') > 4 * MAX_VALUES:
        raise too_many(path)
    codes = np.frombuffer(re.sub(_STRING, "", text).encode(), np.uint8)
    # Clearing this bit turns braces into brackets, which lie on either side of the backslash.
    codes = codes & np.uint8(0b1101_1111)
    steps = ord("\\") - codes[(codes == ord("[")) | (codes == ord("]"))].astype(np.int8)
    if np.cumsum(steps[: 2 * MAX_VALUES], dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise too_deep(path)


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
