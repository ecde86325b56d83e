"""Finding the tables in the rows of a CSV file or a worksheet."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from casatens.errors import FileError, unknown
from casatens.structure.checks import AXES, MAX_MEMBERS, MAX_NODES

from ..disk import warn
from .cells import BLANKS, Cell, Numbers, as_text, is_number
from .columns import FIELDS, UNITS, read_heading, read_unit, reduced, resembles_a_field, table_kind

MAX_ROWS = 2**20  # as in a worksheet
MEMBER_TYPES = {
    **dict.fromkeys(("bar", "strut", "rod", "b", "compression"), "bar"),
    **dict.fromkeys(("string", "cable", "tendon", "wire", "rope", "s", "tension"), "string"),
    "spring": "spring",
}


@dataclass(frozen=True)
class Sheet:
    """Numbered rows of cells. `where` starts the words for a place, as in ``a.csv, line``."""

    where: str
    title: str
    rows: Iterable[tuple[int, list[Cell]]]
    decimal_mark: str = "."


@dataclass
class Table:
    """The rows under one header, with the position and the factor to SI of each field's column."""

    kind: str
    where: str
    line: int
    implied_type: str | None
    columns: dict[str, tuple[int, float]]
    unheaded: list[int]
    width: int
    numbers: Numbers
    rows: list[tuple[int, list[Cell]]] = field(default_factory=list)

    def __iter__(self) -> Iterator[Row]:
        return (Row(self, line, cells) for line, cells in self.rows)

    def refusal(self, cause: str, line: int | None = None) -> FileError:
        """Word a refusal, at the header unless a line is given."""
        return FileError(f"{self.where} {line or self.line}: {cause}")


@dataclass(frozen=True, slots=True)
class Row:
    """One node, member, load or term."""

    table: Table
    line: int
    cells: list[Cell]

    def cell(self, name: str) -> Cell:
        """Give the cell of a field, empty if the table has no such column."""
        column = self.table.columns.get(name)
        return self.cells[column[0]] if column and column[0] < len(self.cells) else ""

    def text(self, name: str) -> str:
        """Give a cell that must not be empty, as text."""
        if (cell := self.cell(name)) == "":
            raise self.refusal(f"{name} is empty; fill it in, or remove the row")
        return as_text(cell)

    def read(self, name: str, reader: Callable[[Cell], Any]) -> Any:
        """Read a cell with a function that raises ValueError."""
        try:
            return reader(self.cell(name))
        except ValueError as error:
            raise self.refusal(f"column {name}: {error}") from None

    def numbers(self, *names: str) -> dict[str, float]:
        """Read, in SI units, those of these cells that are not empty."""
        columns = self.table.columns
        return {
            name: self.read(name, self.table.numbers.read) * columns[name][1]
            for name in filter(columns.__contains__, names)
            if self.cell(name) not in BLANKS
        }

    def refusal(self, cause: str) -> FileError:
        """Word a refusal of this row."""
        return self.table.refusal(cause, self.line)


def member_type(word: str) -> str | None:
    """Tell bar, string or spring from a word for it, singular or plural."""
    word = reduced(word)
    return MEMBER_TYPES.get(word) or MEMBER_TYPES.get(word.removesuffix("s"))


def is_header(cells: list[Cell]) -> bool:
    """Tell whether a row heads a table."""
    return _header_kind(cells, None) is not None


def find_tables(sheet: Sheet) -> list[Table]:
    """Split rows into tables, each under its header. Titles and empty rows are passed over."""
    tables: list[Table] = []

    def numeric_cells() -> Iterator[Cell]:
        for table in tables:
            for name in table.columns.keys() & UNITS.keys():
                yield from (row.cell(name) for row in table)

    numbers = Numbers(numeric_cells, sheet.decimal_mark)
    # Rows that are a title if a header comes next.
    pending: list[tuple[int, list[Cell]]] = []
    for line, cells in sheet.rows:
        table = tables[-1] if tables else None
        filled = len(cells) - cells.count("")
        first = next((as_text(cell) for cell in cells if cell != ""), "") if filled == 1 else ""
        if not filled or first.startswith(("# ", "//")):
            continue
        if filled > 1 and (kind := _header_kind(cells, None if pending else table)):
            titles = [" ".join(map(as_text, row)) for _, row in reversed(pending)]
            tables.append(
                _table(kind, sheet, line, cells, [*cells[:1], *titles, sheet.title], numbers)
            )
            pending = []
        elif filled == 1 or table is None:
            pending.append((line, cells))
            if len(pending) > 1000:
                break
        elif table.rows or not _read_units(table, cells):
            _add_rows(table, [*pending, (line, cells)])
            pending = []
    if tables:
        _add_rows(tables[-1], pending)
    for table in tables:
        if table.rows and _is_total(Row(table, *table.rows[-1])):
            table.rows.pop()
    return tables


def _header_kind(cells: list[Cell], table: Table | None) -> str | None:
    if any(map(is_number, cells)):
        return None
    texts = [as_text(cell) for cell in cells]
    if table is None or table.kind != "members":
        return table_kind(texts)
    # A member may have no number in its row, and join nodes named n1 and n2, or x and y.
    if member_type(as_text(Row(table, 0, cells).cell("type"))):
        return None
    kind = table_kind(texts)
    plain = {"from", "to", "start", "end", "node1", "node2"}
    return kind if kind != "members" or len(plain & set(map(reduced, texts))) > 1 else None


def _table(
    kind: str, sheet: Sheet, line: int, cells: list[Cell], titles: list[Cell], numbers: Numbers
) -> Table:
    table = Table(kind, sheet.where, line, _implied_type(titles), {}, [], len(cells), numbers)
    for position, heading in enumerate(map(as_text, cells)):
        name, unit = read_heading(kind, heading)
        if not heading:
            table.unheaded.append(position)
        elif name is None:
            refusal = unknown("column", heading[:80], FIELDS[kind])
            if resembles_a_field(kind, heading):
                raise table.refusal(f"{refusal} To keep a column that is not read, head it 'note'.")
            warn(f"{sheet.where} {line}", f"not read: {refusal}")
        elif name in table.columns:
            other = cells[table.columns[name][0]]
            raise table.refusal(f"columns {other!r} and {heading!r} both give {name}; keep one")
        elif name in UNITS and unit is not None and unit not in UNITS[name]:
            raise table.refusal(
                f"the unit of column {heading!r:.80} is not known; convert it to "
                f"{' or '.join(filter(None, UNITS[name]))}"
            )
        elif name != "note":
            table.columns[name] = position, UNITS.get(name, {}).get(unit or "", 1.0)
    # pandas and R write the labels of the rows first, under no heading.
    if table.unheaded[:1] == [0] and cells[1] != "":
        table.columns.setdefault("name", (table.unheaded.pop(0), 1.0))
    return table


def _implied_type(titles: list[Cell]) -> str | None:
    """Tell the type of a table's members from its first heading, its title or its sheet's name."""
    for title in map(as_text, titles):
        words = re.findall(r"[a-z]{3,}", title.casefold())
        # "Strings of the T-bar" and "t_bar_strings" are strings, and "T-bar" is neither.
        named = words if len(words) == 1 and reduced(title) == words[0] else []
        types = {member_type(word) for word in words if word in named or word.endswith("s")}
        if len(types := types - {None}) == 1:
            return types.pop()
    return None


def _read_units(table: Table, cells: list[Cell]) -> bool:
    """Take the row under a header as the units of its columns, if that is what it holds."""
    if any(map(is_number, cells)):
        return False
    row = Row(table, 0, cells)
    units = {name: read_unit(as_text(row.cell(name))) for name in table.columns}
    units = {name: unit for name, unit in units.items() if unit}
    if not units:  # dashes alone; a member may also be named with punctuation
        return not "".join(map(as_text, cells)).strip("-")
    if any(unit not in UNITS.get(name, ()) for name, unit in units.items()):
        return False
    for name, unit in units.items():
        table.columns[name] = table.columns[name][0], UNITS[name][unit]
    return True


def _is_total(row: Row) -> bool:
    """Tell a last row of sums from a node or a member that is named Total."""
    label = next(as_text(cell) for cell in row.cells if cell != "")
    if reduced(label) not in ("total", "totals", "sum"):
        return False
    if row.table.kind != "nodes":
        return row.table.kind == "members" and row.cell("to") == row.cell("nodes") == ""
    *points, sums = (other.numbers(*AXES) for other in row.table)
    totals = {axis: sum(point.get(axis, 0) for point in points) for axis in sums}
    return len(points) > 1 and all(
        math.isclose(sums[axis], totals[axis], rel_tol=1e-4) for axis in sums
    )


def _add_rows(table: Table, rows: list[tuple[int, list[Cell]]]) -> None:
    for line, cells in rows:
        for position in (*table.unheaded, *range(table.width, len(cells))):
            if position < len(cells) and cells[position] != "":
                raise table.refusal(
                    f"{cells[position]!r:.80} is in a column with no heading; head the column, or, "
                    "if commas mark both decimals and columns, save with semicolons",
                    line,
                )
    table.rows += rows
    limit = MAX_MEMBERS if table.kind == "members" else MAX_NODES
    if len(table.rows) > limit:
        raise table.refusal(f"the {table.kind} are over the limit of {limit:,}; use fewer")
