"""Counting what a large YAML or JSON text holds, without the many seconds of parsing it."""

from __future__ import annotations

import re
from itertools import islice
from pathlib import Path

import numpy as np

from casatens.errors import StructureError
from casatens.structure.checks import PARTS, InvalidEntry, check_size

from ..description import too_deep, too_many
from ..disk import MAX_DEPTH, MAX_VALUES

# The closing quote is optional so that an unclosed text is passed once, not once for each quote.
JSON_STRING = r'"(?:[^"\\]++|\\.)*+"?'
# In YAML, a quote or a comment starts only where a value could.
YAML_QUOTED = (
    r'"(?<![^\s\[{,:]")(?:[^"\\]++|\\[\s\S])*+"?'
    r"|'(?<![^\s\[{,:]')(?:[^']++|'')*+'?"
    r"|#(?<!\S#).*+"
)
_SECTIONS = "|".join(PARTS)
_OTHER_BYTES = bytes(set(range(256)) - set(b"[]{},:\x01\x02"))


def check_json(text: str, path: Path, *, in_file: bool = True) -> None:
    """Refuse JSON that is over a limit."""
    if sum(map(text.count, ",[{")) > MAX_VALUES or text.count('"') > 4 * MAX_VALUES:
        raise too_many(path)
    marks, depths = _outline(re.sub(JSON_STRING, "", _unquoted_sections(text)))
    if depths.max(initial=0) > MAX_DEPTH:
        raise too_deep(path)
    _check_sizes(*_flow_sizes(marks, depths), path, in_file)


def check_yaml(text: str, path: Path) -> None:
    """Refuse YAML that is over a limit. What aliases add is counted later, as they are read."""
    if len(text) < 500_000:  # the parser is quick enough, and knows the line
        return
    if text.count('"') + text.count("'") > 4 * MAX_VALUES:
        raise too_many(path)
    bare = "\n" + re.sub(YAML_QUOTED, "", _unquoted_sections(text))
    marks, depths = _outline(bare)
    if _yaml_values(bare, marks, depths) > MAX_VALUES:
        raise too_many(path)
    # Brackets that never close may be part of names, so those are left to the parser.
    if depths.max(initial=0) > MAX_DEPTH and depths[-1] == 0:
        raise too_deep(path)
    start = re.search(r"\n(?:--- )?( *+)(?!%|---)(\S)", bare)
    if start is None:
        return
    if start[2] == "{":
        _check_sizes(*_flow_sizes(marks, depths), path)
    else:
        _check_sizes(*_block_sizes(bare, start[1]), path)


def _yaml_values(bare: str, marks: np.ndarray, depths: np.ndarray) -> int:
    """Count two values for each key, and one for each item of a list."""
    keys, dashes = (bare.count(f"{mark} ") + bare.count(f"{mark}\n") for mark in ":-")
    # Every entry in brackets follows a comma or the opening bracket, and some of them are keys.
    entries = sum(map(bare.count, ",[{")) - bare.count("[]") - bare.count("{}")
    items = entries - int(np.count_nonzero((marks == ord(":")) & (depths > 0)))
    return 2 * keys + dashes + items


def _unquoted_sections(text: str) -> str:
    for section in PARTS:
        text = text.replace(f'"{section}"', section).replace(f"'{section}'", section)
    return text


def _outline(bare: str) -> tuple[np.ndarray, np.ndarray]:
    """Reduce a text to its brackets, commas and colons, each with the depth after it.

    The byte 1 stands for the key ``nodes``, and 2 for the key of a section of members.
    """
    data = bare.encode(errors="replace")
    for section in PARTS:
        data = data.replace(section.encode(), b"\x01" if section == "nodes" else b"\x02")
    marks = np.frombuffer(data.translate(None, _OTHER_BYTES), np.uint8)
    steps = np.zeros(256, np.int8)
    steps[list(b"[{")], steps[list(b"]}")] = 1, -1
    return marks, np.cumsum(steps[marks], dtype=np.int32)


def _flow_sizes(marks: np.ndarray, depths: np.ndarray) -> tuple[int, int]:
    """Count the nodes and the members of a document in braces."""
    keys = (marks[:-2] <= 2) & (marks[1:-1] == ord(":")) & (marks[2:] == ord("{"))
    sizes = {1: 0, 2: 0}
    for key in np.flatnonzero(keys & (depths[:-2] == 1))[: len(PARTS)]:
        sizes[marks[key]] += _entries(marks[key + 2 :], depths[key + 2 :])
    return sizes[1], sizes[2]


def _entries(marks: np.ndarray, depths: np.ndarray) -> int:
    """Count the entries of the braces that open at the first mark."""
    closed = depths < depths[0]
    end = closed.argmax() if closed.any() else len(marks)
    own = marks[:end][depths[:end] == depths[0]]
    return int(min((own == ord(":")).sum(), (own == ord(",")).sum() + 1))


def _block_sizes(bare: str, margin: str) -> tuple[int, int]:
    """Count the nodes and the members of a document whose top level is laid out by indentation."""
    sizes = dict.fromkeys(PARTS, 0)
    keys = re.finditer(rf"\n{margin}({_SECTIONS}) *+:(?:\s++[&!]\S*+)*+(?=(\s*+)(\S))", bare)
    for key in islice(keys, len(PARTS)):
        if key[3] == "{":
            sizes[key[1]] = _entries(*_outline(bare[key.start(3) :]))
        elif len(indent := key[2].rpartition("\n")[2]) > len(margin) and "\n" in key[2]:
            following = re.compile(rf"\n{margin}[^\s\]}}]").search(bare, key.end(3))
            entry = re.compile(rf"\n{indent}(?![\s\]}}])(?=[^\n:]*+:)")
            end = following.start() if following else len(bare)
            sizes[key[1]] = len(entry.findall(bare, key.start(2), end))
    nodes, *members = sizes.values()
    return nodes, sum(members)


def _check_sizes(nodes: int, members: int, path: Path, in_file: bool = True) -> None:
    try:
        check_size(nodes, members, in_file=in_file)
    except InvalidEntry as error:
        raise StructureError(f"{path}: {error}") from None
