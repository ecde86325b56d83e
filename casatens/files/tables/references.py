"""How cells refer to nodes: by name or by row, singly or in lists."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from unicodedata import normalize

from casatens.structure.checks import unknown_name

from ..pasted import hidden_character
from .cells import BLANKS, as_text
from .table import Row

MAX_CELL = 32_767  # characters, as in a worksheet
WHOLE = re.compile(r"([0-9]{1,9})(?:[.,]0+)?")
_LISTED = re.compile(r'"((?:[^"]|"")*+)"|([^,;"\n]+|")')


def end_names(row: Row) -> list[str]:
    """Give the two ends of a member as they were typed."""
    if "from" in row.table.columns:
        return [row.text("from"), row.text("to")]
    ends = re.split(r"[\s,;–>-]+", row.text("nodes").strip("[]()"))
    if len(ends) != 2:
        raise row.refusal("expected two nodes, such as 'n1 n2'")
    return ends


def name_lists(names: Sequence[str], quoted: bool) -> list[str]:
    """Write names as lists that `NodeFinder.find_all` reads, in as few cells as hold them.

    They must be `quoted` if any node has a space in its name, which a plain list could spell.
    """
    plain = " ".join(names)
    if len(plain) <= MAX_CELL and not quoted and all(map(str.isidentifier, names)):
        return [plain]
    cells = [""]
    for name in names:
        item = '"' + name.replace('"', '""') + '"'
        if len(cells[-1]) + len(item) >= MAX_CELL:
            cells.append("")
        cells[-1] += f" {item}" if cells[-1] else item
    return cells


class NodeFinder:
    """Finds the node that a cell means. The members settle whether rows count from 0 or from 1."""

    def __init__(self, names: list[str], members: Iterable[Row]) -> None:
        self.names, self.known = names, set(names)
        loose = [_loosely(name) for name in names]
        times = Counter(loose)
        self.loose = {key: name for key, name in zip(loose, names, strict=True) if times[key] == 1}
        self.first_number = self._first_number(members)

    def _first_number(self, members: Iterable[Row]) -> int | None:
        if any(map(WHOLE.fullmatch, self.names)):
            return None
        rows = {
            int(number[1]): row
            for row in members
            for end in (*end_names(row), *self._listed("via", row))
            if (number := WHOLE.fullmatch(end))
        }
        last = len(self.names)
        if rows and (0 in rows) == (max(rows) >= last):
            raise rows[max(rows)].refusal(
                f"it is ambiguous whether the {last} nodes are numbered from 0 or from 1, since "
                f"members use {min(rows)} to {max(rows)}; give the nodes a column of their numbers"
            )
        return int(0 not in rows) if rows else None

    def find(self, text: str, row: Row) -> str:
        """Give the name of one node."""
        if text in self.known:
            return text
        if number := WHOLE.fullmatch(text):
            text, first = str(int(number[1])), self.first_number
            if first is not None and 0 <= int(text) - first < len(self.names):
                return self.names[int(text) - first]
        for spelling in (_loosely(text), f"{text}.0"):
            if spelling in self.loose:
                return self.loose[spelling]
        hint = hidden_character(text)
        raise row.refusal(unknown_name("node", text, self.names).replace(";", f"{hint};", 1))

    def find_all(self, field: str, row: Row) -> list[str]:
        """Give the names of the nodes that one cell lists."""
        return [self.find(text, row) for text in self._listed(field, row)]

    def _listed(self, field: str, row: Row) -> list[str]:
        """Split a list at commas and semicolons, and at spaces that are in no node's name."""
        if (text := as_text(row.cell(field))) in BLANKS:
            return []
        if text in self.known and '"' not in text:
            return [text]
        texts = []
        for quoted, bare in _LISTED.findall(
            text[1:-1] if text[0] + text[-1] in ("[]", "()") else text
        ):
            if quoted:
                texts.append(quoted.replace('""', '"'))
            elif bare.strip() in self.known or _loosely(bare) in self.loose:
                texts.append(bare.strip())
            else:
                texts += bare.split()
        return texts


def _loosely(name: str) -> str:
    """Drop the differences of case, of spacing, and of how accents are encoded."""
    return " ".join(normalize("NFC", name).casefold().split())
