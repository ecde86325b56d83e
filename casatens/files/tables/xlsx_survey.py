"""A quick look at a workbook's XML, since openpyxl takes a minute over the largest one."""

from __future__ import annotations

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from html import unescape
from itertools import islice, pairwise
from pathlib import Path

from casatens.errors import FileError
from casatens.structure.checks import MAX_MEMBERS

from ..disk import MAX_BYTES, too_large
from .cells import Cell
from .sheets import header_kind, row_limit

# Tags may carry the prefix of a namespace, as in <x:row>.
_FORMULA = re.compile(rb"<f[ >/]|:f[ >/]")
_SHEET = re.compile(rb"<(\w+:)?sheetData>")
# A script that writes formulas asks for them to be calculated when the workbook is opened.
# A spreadsheet removes that request when it saves their results.
_NOT_CALCULATED = re.compile(
    rb"""fullCalcOnLoad=["'](?:1|true)|calc(?:OnSave|Completed)=["'](?:0|false)"""
)
_CELL = re.compile(rb"<(?:\w+:)?c\b([^<>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_TITLE_ROWS = 50
_MOST_READ = 1000


@dataclass(frozen=True)
class Survey:
    """Whether a workbook has formulas, and whether the results stored with them were calculated."""

    has_formulas: bool
    calculated: bool


def survey(file: Path | io.BytesIO, path: Path) -> Survey:
    """Refuse a workbook that is over a limit, and tell what its formulas are worth."""
    with zipfile.ZipFile(file) as archive:
        size = sum(part.file_size for part in archive.infolist())
        if size > MAX_BYTES:
            raise too_large(path, f"unpacks to {size / 1e6:,.0f} MB")
        parts = {part.filename: archive.read(part) for part in archive.infolist()}
    if any(b"<!ENTITY" in content[:10_000] for content in parts.values()):
        raise ValueError("it defines XML entities")
    sheets = {name: _rows(content) for name, content in parts.items()}
    if sum(map(len, sheets.values())) > MAX_MEMBERS:
        _check_rows(sheets, parts, path)
    books = (content for name, content in parts.items() if "workbook" in name.lower())
    return Survey(
        has_formulas=any(_FORMULA.search(parts[name]) for name, rows in sheets.items() if rows),
        calculated=not any(map(_NOT_CALCULATED.search, books)),
    )


def _rows(content: bytes) -> list[bytes]:
    """Split a worksheet into the rows that hold values. Any other part has none."""
    start = _SHEET.search(content, 0, 1_000_000)
    if not start:
        return []
    rows = content[start.end() :].split(b"</%brow>" % (start[1] or b""))
    return [row for row in rows[:-1] if b"v>" in row or b"is>" in row or b"f>" in row]


def _check_rows(sheets: dict[str, list[bytes]], parts: dict[str, bytes], path: Path) -> None:
    """Count the rows of each sheet, and those of each kind of table over all sheets."""
    shared = next((parts[name] for name in parts if "sharedstrings" in name.lower()), b"")
    texts = re.split(rb"<(?:\w+:)?si\b[^<>]*>", shared)[1:]
    counts: Counter[str] = Counter()
    for name, rows in sheets.items():
        headers = list(_headers(rows, texts))
        if len(rows) - (headers[0][0] if headers else 0) - 1 > MAX_MEMBERS:
            raise FileError(
                f"{path}, {Path(name).stem}: has over the limit of {MAX_MEMBERS:,} rows; use fewer"
            )
        for (line, kind), (end, _) in pairwise([*headers, (len(rows), "")]):
            counts[kind] += end - line - 1
            if counts[kind] > row_limit(kind):
                raise FileError(
                    f"{path}: the {kind} are over the limit of {row_limit(kind):,}; use fewer"
                )


def _headers(rows: list[bytes], texts: list[bytes]) -> Iterator[tuple[int, str]]:
    """Find where the tables of a sheet start, and their kinds.

    Reading every row is slow. After the first few, only those are read that hold text alone and
    differ from the row above in their number of cells or of texts.
    """
    shapes = [(row.count(b"c>"), row.count(b'"s"') + row.count(b"inlineStr")) for row in rows]
    likely = (
        line
        for line, shape in enumerate(shapes)
        if line < _TITLE_ROWS or (shape[0] == shape[1] and shape != shapes[line - 1])
    )
    for line in islice(likely, _MOST_READ):
        cells = _cells(rows[line], texts)
        # A member that joins n1 and n2 looks like a header, but for its type.
        is_member = "bar" in cells[1:] or "string" in cells[1:]
        if (kind := header_kind(cells)) and not is_member:
            yield line, kind


def _cells(row: bytes, texts: list[bytes]) -> list[Cell]:
    cells: list[Cell] = []
    for attributes, content in _CELL.findall(row[:100_000]):
        if re.search(rb"""\bt=["']s["']""", attributes):
            content = texts[int(_untagged(content))]
        cells.append(_untagged(content))
    return cells


def _untagged(xml: bytes) -> str:
    return unescape(re.sub(rb"<[^<>]*>", b"", xml).decode(errors="replace")).strip()
