"""Tables as CSV: all in one file, one under another, or each in a file of its own."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from casatens.errors import FileError
from casatens.structure import Structure

from ..description import too_many
from ..disk import MAX_VALUES, plain_text, read_text, spreadsheet_text, warn, write_text
from ..pasted import hidden_character_refusal, retyped
from .cells import Cell
from .reader import build_from_tables, missing_table
from .sheets import MAX_ROWS, Sheet, find_tables, header_kind
from .table import Table
from .writer import tables_of

_DELIMITERS = ",;\t| "
_SUFFIXES = (".csv", ".tsv", ".txt")
# A file with such a name may as well hold a record of an earthquake, so it need not hold a table.
_OPTIONAL_ROLE = r"(?<![a-z])(?:bodies|motions|ground|shears)$"
# The part of a file's name that says which table it holds.
_ROLE = re.compile(
    r"(?<![a-z])(?:node|member|element|bar|strut|string|cable|load|constraint)s?(?![a-z])"
    rf"|{_OPTIONAL_ROLE}",
    re.I,
)


def read(path: Path, defaults: Any) -> Structure:
    """Read one file and, if it lacks a table, the files beside it that are named like it."""
    exists = os.path.exists(path)
    tables = _tables([path], []) if exists else []
    if not {"nodes", "members"} <= {table.kind for table in tables}:
        others = _companions(path, exists)
        tables = _tables(others or [path] * (not exists), tables)
    return build_from_tables(tables, path, defaults)


def read_together(paths: Sequence[Path], defaults: Any, source: Path | None = None) -> Structure:
    """Read the tables of several files."""
    if not paths or any(path.suffix.lower() not in _SUFFIXES for path in paths):
        raise FileError(
            f"{source or list(map(str, paths))}: expected a node table and a member table as CSV "
            "files, such as nodes.csv and members.csv"
        )
    return build_from_tables(_tables(paths, []), source or paths[0], defaults)


def read_folder(folder: Path, defaults: Any) -> Structure:
    """Read the one set of tables in a folder."""
    files = _listing(folder)
    files = [path for path in files if _ROLE.search(path.stem)] or files
    if len({_family(path) for path in files if _ROLE.search(path.stem)}) > 1:
        raise FileError(f"{folder}: holds the tables of several structures; name one of the files")
    return read_together(files, defaults, folder)


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES[:2])
    except OSError:
        return []


def _family(path: Path) -> str:
    """Give what the names of one structure's files have in common: all but their last role."""
    roles = list(_ROLE.finditer(path.stem))
    stem = path.stem[: roles[-1].start()] + path.stem[roles[-1].end() :] if roles else path.stem
    return re.sub(r"[\W_]", "", stem.casefold())


def _companions(path: Path, exists: bool) -> list[Path]:
    family = _family(path) if exists else re.sub(r"[\W_]", "", path.stem.casefold())
    return [
        other
        for other in _listing(path.parent)
        if other.name != path.name and _ROLE.search(other.stem) and _family(other) == family
    ]


def _tables(paths: Sequence[Path], tables: list[Table]) -> list[Table]:
    """Add the tables of some files to those already found."""
    for path in paths:
        text = read_text(path)
        if text.count("\n") > MAX_ROWS or sum(map(text.count, _DELIMITERS[:-1])) > 2 * MAX_VALUES:
            raise too_many(path)
        delimiter = _delimiter(text[:100_000])
        if delimiter is None and re.search(_OPTIONAL_ROLE, path.stem, re.I):
            warn(path, "has no known header, and was not read")
            continue
        if delimiter is None:
            raise _no_header(text[:100_000], path)
        if delimiter == " " and text.count(" ") > 2 * MAX_VALUES:
            raise too_many(path)
        rows = _rows(text, delimiter, path)
        sheet = Sheet(f"{path}, line", path.stem, rows, "," if delimiter == ";" else ".")
        tables = tables + find_tables(sheet, tables)
    return tables


def _delimiter(text: str) -> str | None:
    """Choose the delimiter that gives a header."""
    for delimiter in _DELIMITERS:
        # Line by line as well, so that a stray quote above the header is reported as that.
        whole = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        lines = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            for line in filter(str.strip, text.split("\n"))
        )
        for cells in chain(islice(filter(any, whole), 100), islice(lines, 100)):
            if header_kind([cell.strip() for cell in cells]):
                return delimiter
    return None


def _no_header(text: str, path: Path) -> FileError:
    if _delimiter(retyped(text)) and (error := hidden_character_refusal(text, path)):
        return error
    is_members = re.search("member|element|bar|string", path.stem, re.I) and _ROLE.search(path.stem)
    return missing_table(path, "members" if is_members else "nodes")


def _rows(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[Cell]]]:
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    guarded, line = "'" in text, 1
    try:
        for cells in reader:
            if reader.line_num > line:
                _check_quotes("".join(lines[line - 1 : reader.line_num]), delimiter)
            stripped = map(str.strip, cells)
            yield line, list(map(plain_text, stripped) if guarded else stripped)
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"{path}, line {line}: is not valid CSV ({error}); mend it") from None


def _check_quotes(record: str, delimiter: str) -> None:
    """Tell a quoted line break from a stray quote, which would swallow the rows after it."""
    record = record if delimiter == " " else record.replace(" ", "")
    try:
        next(csv.reader([record], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise csv.Error("a quote is not closed") from None


def write(structure: Structure, path: Path) -> None:
    """Write the tables one under another, in UTF-8 with the mark that Excel needs to see that."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t" if path.suffix.lower() == ".tsv" else ",")
    for rows in tables_of(structure, path).values():
        writer.writerows([[]] if text.tell() else [])
        writer.writerows(map(_cell, row) for row in rows)
    content = text.getvalue()
    write_text(path, content if content.isascii() else "\ufeff" + content)


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).upper()
    return spreadsheet_text(value) if isinstance(value, str) else value
