"""A table whose header has been understood, and its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from casatens.errors import FileError

from .cells import BLANKS, Cell, Numbers, as_text
from .units import by_axis


class Column(NamedTuple):
    """Where a field stands in a row, and its unit, which is empty for SI."""

    position: int
    unit: str = ""


@dataclass
class Table:
    """The numbered rows under one header. `where` starts the words for a place: ``a.csv, line``."""

    kind: str
    where: str
    line: int
    width: int
    numbers: Numbers
    implied_type: str | None  # of members, from the table's title
    titles: list[str] = field(default_factory=list)
    columns: dict[str, Column] = field(default_factory=dict)
    unheaded: list[int] = field(default_factory=list)
    rows: list[tuple[int, list[Cell]]] = field(default_factory=list)

    def __iter__(self) -> Iterator[Row]:
        return (Row(self, line, cells) for line, cells in self.rows)

    def refusal(self, cause: str, line: int | None = None) -> FileError:
        """Word a refusal, at the header unless a line is given."""
        return FileError(f"{self.where} {line or self.line}: {cause}")


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table, read by the names of its fields."""

    table: Table
    line: int
    cells: list[Cell]

    def cell(self, name: str) -> Cell:
        """Give the cell of a field, empty if the table has no such column."""
        column = self.table.columns.get(name)
        return self.cells[column.position] if column and column.position < len(self.cells) else ""

    def text(self, name: str) -> str:
        """Give a cell that must not be empty, as text."""
        if (cell := self.cell(name)) == "":
            raise self.refusal(f"{name} is empty; fill it in, or remove the row")
        return as_text(cell)

    def read(self, name: str, reader: Callable[..., Any], *arguments: Any) -> Any:
        """Read a cell with a function that raises ValueError."""
        try:
            return reader(self.cell(name), *arguments)
        except ValueError as error:
            raise self.refusal(f"column {name}: {error}") from None

    def numbers(self, *names: str) -> dict[str, float]:
        """Read, in SI units, those of these cells that are not empty."""
        columns = self.table.columns
        return {
            name: self.read(name, self.table.numbers.read, name, columns[name].unit)
            for name in filter(columns.__contains__, names)
            if self.cell(name) not in BLANKS
        }

    def vector(self, pattern: str) -> list[float] | None:
        """Read three cells such as ``v{}``, with 0 for an empty one, or None if all are empty."""
        names = by_axis(pattern)
        given = self.numbers(*names)
        return [given.get(name, 0.0) for name in names] if given else None

    def refusal(self, cause: str) -> FileError:
        """Word a refusal of this row."""
        return self.table.refusal(cause, self.line)
