"""Tables as the sheets of an Excel workbook."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from casatens.errors import CasatensError, FileError
from casatens.structure import Structure

from ..description import too_many
from ..disk import MAX_VALUES, atomic_write, read_bytes, warn
from .cells import Cell, Measure, Percentage, Uncalculated
from .reader import build_from_tables
from .sheets import MAX_ROWS, Sheet, find_tables
from .table import Table
from .units import read_unit
from .writer import tables_of
from .xlsx_survey import survey

# The parts of a number format: text in quotes or after a backslash, which is shown as it is;
# padding, colours and conditions, which are not; and any other character.
_FORMAT_PART = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]|(General|[Ee][-+]|.)', re.DOTALL)


def read(path: Path, defaults: Any) -> Structure:
    """Read the tables on all sheets."""
    data = read_bytes(path)
    tables: list[Table] = []
    try:
        found = survey(io.BytesIO(data), path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles that it does not know
            # openpyxl gives either the formulas or their results, so both are read side by side.
            results = _sheets(data, formulas=False)
            formulas = _sheets(data, formulas=True) if found.has_formulas else []
            for sheet, written in zip_longest(results, formulas):
                tables += _tables(sheet, written, found.calculated, path, tables)
    except (CasatensError, MemoryError, Warning):
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part makes it raise
        raise FileError(
            f"{path}: is damaged, protected or not a workbook ({str(error)[:100]}); open it and "
            "save it as .xlsx"
        ) from None
    return build_from_tables(tables, path, defaults)


def _sheets(data: bytes, *, formulas: bool) -> list[Any]:
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # other programs state them wrongly
    return book.worksheets


def _tables(
    sheet: Any, written: Any, calculated: bool, path: Path, earlier: list[Table]
) -> list[Table]:
    """Find the tables of a sheet. `written` is the same sheet with its formulas, if it has any."""
    where = f"{path}, sheet {sheet.title!r}"
    numeric_rows = 0
    uncalculated: list[tuple[int, int]] = []

    def rows() -> Iterator[tuple[int, list[Cell]]]:
        nonlocal numeric_rows
        count = 0
        for line, (row, sources) in enumerate(zip_longest(sheet, written or ()), 1):
            count += len(row)
            if line > MAX_ROWS or count > 2 * MAX_VALUES:
                raise too_many(f"{where}, row {line}")
            if not row:
                continue
            cells = list(map(_read_cell, row))
            for position, source in enumerate(sources or ()):
                if source.data_type == "f" and not _has_result(row[position], calculated):
                    cells[position] = Uncalculated(getattr(source.value, "text", source.value))
                    uncalculated.append((line, position))
            numeric_rows += any(isinstance(cell, float | Uncalculated) for cell in cells)
            yield line, cells

    tables = find_tables(Sheet(f"{where}, row", sheet.title, rows()), earlier)
    if uncalculated:
        _refuse_if_read(uncalculated, tables, where)
    if not tables and numeric_rows > 1:
        warn(path, f"sheet {sheet.title!r} has numbers under no known header, and was not read")
    return tables


def _has_result(cell: Any, calculated: bool) -> bool:
    """Tell a formula's result from the nothing, or the 0, that a script stores in its place."""
    if calculated:
        return cell.value is not None or cell.data_type == "str"  # an empty text is a result
    return cell.value not in (None, 0, "0")


def _refuse_if_read(uncalculated: list[tuple[int, int]], tables: list[Table], where: str) -> None:
    """Refuse a formula with no result, unless it is in a note, a title or a row of totals."""
    read: dict[int, Any] = {}
    for table in tables:
        positions = {column.position for column in table.columns.values()}
        read |= {line: positions for line, _ in table.rows} | {table.line: range(table.width)}
    for line, position in uncalculated:
        if position in read.get(line, ()):
            raise FileError(
                f"{where}, cell {get_column_letter(position + 1)}{line}: a formula was never "
                "calculated, so the workbook holds no result for it; write the number itself, or "
                "open the workbook, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it"
            )


def _read_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).replace("_x000D_\n", "\n").strip()
    percentage, unit, divisor = _read_format(cell.number_format)
    if percentage:
        return Percentage(value)
    if not unit:
        return float(value)
    measure = Measure(value / divisor)
    measure.unit = unit
    return measure


@lru_cache(256)
def _read_format(number_format: str | None) -> tuple[bool, str, int]:
    """Tell whether a format shows a percentage, which unit it adds, and by what it divides."""
    codes, shown = "", ""
    for quoted, escaped, code in _FORMAT_PART.findall(number_format or ""):
        if code == ";":  # the formats of negative numbers and of zero follow
            break
        is_code = code in ("General", "E+", "E-", "e+", "e-") or code in tuple("0#?.,%/@")
        codes += code if is_code else ""
        shown += quoted + escaped + ("" if is_code else code)
    # Each comma after the last digit shows the number in thousands.
    divisor = 1000 ** (len(codes) - len(codes.rstrip(",")))
    return "%" in codes, read_unit(shown.strip(" +$€£¥")), divisor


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
        survey(temporary, path)


def _write_cell(sheet: Any, value: Any) -> Any:
    """Keep text from becoming a formula, and numbers from being cut to 16 digits."""
    if not isinstance(value, str | float):
        return value
    cell = WriteOnlyCell(sheet, str(value))
    cell.data_type = "s" if isinstance(value, str) else "n"
    return cell
