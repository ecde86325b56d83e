"""Tables as the sheets of an Excel workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from casatens.errors import CasatensError, FileError
from casatens.structure import Structure
from casatens.structure.checks import MAX_MEMBERS

from ..description import too_many
from ..disk import MAX_BYTES, MAX_VALUES, atomic_write, read_bytes, too_large, warn
from .cells import Cell
from .reader import build_from_tables
from .sheets import MAX_ROWS, Sheet, Table, find_tables
from .writer import tables_of

# A formula with no stored result would be read as an empty cell. An empty text is a result.
_UNCALCULATED = re.compile(
    rb'<c r="(\w{1,12})"(?![^<>]{0,200}t="str")[^<>]{0,200}><f\b[^<>]{0,200}(?:/>|>[^<]*+</f>)'
    rb"(?:<v ?/>|<v></v>)?</c>"
)


def read(path: Path, defaults: Any) -> Structure:
    """Read the tables on all sheets."""
    data = io.BytesIO(read_bytes(path))
    try:
        _check_archive(data, path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles that it does not know
            book = openpyxl.load_workbook(data, read_only=True, data_only=True, keep_links=False)
            tables = [table for sheet in book.worksheets for table in _tables(sheet, path)]
    except (CasatensError, MemoryError, Warning):
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part makes it raise
        raise FileError(
            f"{path}: is damaged, protected or not a workbook ({str(error)[:100]}); open it and "
            "save it as .xlsx"
        ) from None
    return build_from_tables(tables, path, defaults)


def _check_archive(file: Path | io.BytesIO, path: Path) -> None:
    """Apply the limits before openpyxl, which takes a minute over the largest workbook."""
    with zipfile.ZipFile(file) as archive:
        size = sum(part.file_size for part in archive.infolist())
        if size > MAX_BYTES:
            raise too_large(path, f"unpacks to {size / 1e6:,.0f} MB")
        for part in archive.infolist():
            with archive.open(part) as stream:
                content = stream.read(part.file_size)
            if b"<!ENTITY" in content[:10_000]:
                raise ValueError("it defines XML entities")
            where = f"{path}, {Path(part.filename).stem}"
            if content.count(b"</c></row>") > MAX_MEMBERS + 1:
                raise FileError(f"{where}: has over the limit of {MAX_MEMBERS:,} rows; use fewer")
            if b"<f" in content and (cell := _UNCALCULATED.search(content)):
                raise FileError(
                    f"{where}, cell {cell[1].decode()}: a formula has no stored result; open the "
                    "workbook and save it, so that it is calculated"
                )


def _tables(sheet: Any, path: Path) -> list[Table]:
    where = f"{path}, sheet {sheet.title!r}, row"
    sheet.reset_dimensions()  # other programs state them wrongly
    numbers = 0

    def rows() -> Iterator[tuple[int, list[Cell]]]:
        nonlocal numbers
        cells = 0
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += len(values)
            if line > MAX_ROWS or cells > 2 * MAX_VALUES:
                raise too_many(f"{where} {line}")
            numbers += any(isinstance(value, int | float) for value in values)
            yield line, [_read_cell(value) for value in values]

    tables = find_tables(Sheet(where, sheet.title, rows()))
    if not tables and numbers > 1:
        warn(path, f"sheet {sheet.title!r} has numbers under no known header, and was not read")
    return tables


def _read_cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def write(structure: Structure, path: Path) -> None:
    """Write each table to a sheet."""
    tables = tables_of(structure, path)
    with atomic_write(path) as temporary:
        book = openpyxl.Workbook(write_only=True)
        for title, rows in tables.items():
            sheet = book.create_sheet(title)
            # Readers scan a whole sheet for its extent unless it is stated.
            extent = f"A1:{get_column_letter(len(rows[0]))}{len(rows)}"
            sheet.calculate_dimension = partial(str, extent)
            sheet.freeze_panes = "A2"
            for row in rows:
                sheet.append([_write_cell(sheet, value) for value in row])
        book.save(temporary)
        _check_archive(temporary, path)


def _write_cell(sheet: Any, value: Any) -> Any:
    """Keep text from becoming a formula, and numbers from being cut to 16 digits."""
    if not isinstance(value, str | float):
        return value
    cell = WriteOnlyCell(sheet, str(value))
    cell.data_type = "s" if isinstance(value, str) else "n"
    return cell
