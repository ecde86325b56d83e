"""Finding the tables in the rows of a CSV file or a worksheet."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from casatens.errors import unknown
from casatens.structure.checks import AXES, MAX_MEMBERS, MAX_NODES

from ..disk import warn
from ..pasted import FENCE, FENCE_CAUSE
from .cells import Cell, Numbers, Uncalculated, as_text, is_number
from .columns import FIELDS, read_heading, reduced, resembles_a_field, table_kind
from .table import Column, Row, Table
from .units import UNITS, check_unit, folded, read_unit

MAX_ROWS = 2**20  # as in a worksheet
MEMBER_TYPES = {
    **dict.fromkeys(("bar", "strut", "rod", "b", "compression"), "bar"),
    **dict.fromkeys(("string", "cable", "tendon", "wire", "rope", "s", "tension"), "string"),
    "spring": "spring",
}
_MAX_TITLES = 1000
_TITLE_UNIT = re.compile(
    r"(?:[(\[]|\bin |\bunits?\W+)\s*"
    r"""(mm|cm|inch(?:es)?|ft|feet|kn|(?:in|["'°%])(?=[)\]]))(?!\w)"""
)


@dataclass(frozen=True)
class Sheet:
    """Numbered rows of cells. `where` starts the words for a place, as in ``a.csv, line``."""

    where: str
    title: str
    rows: Iterable[tuple[int, list[Cell]]]
    decimal_mark: str = "."


def member_type(word: str) -> str | None:
    """Tell bar, string or spring from a word for it, singular or plural."""
    word = reduced(word)
    return MEMBER_TYPES.get(word) or MEMBER_TYPES.get(word.removesuffix("s"))


def header_kind(cells: list[Cell]) -> str | None:
    """Tell which kind of table a row heads, if any."""
    return _header_kind(cells, None) if len(cells) - cells.count("") > 1 else None


def row_limit(kind: str) -> int:
    """Give the most rows that all tables of one kind may have together."""
    return MAX_MEMBERS if kind == "members" else MAX_NODES


def find_tables(sheet: Sheet, earlier: Iterable[Table] = ()) -> list[Table]:
    """Split rows into tables, each under its header. Titles and empty rows are passed over.

    The rows of `earlier` tables, from other sheets of the same structure, count towards the limits.
    """
    tables: list[Table] = []

    def numeric_cells() -> Iterator[Cell]:
        for table in tables:
            for name in table.columns.keys() & UNITS.keys():
                yield from (row.cell(name) for row in table)

    numbers = Numbers(numeric_cells, sheet.decimal_mark)
    table, room = None, 0
    # Rows with one cell, which are titles if a header comes next.
    pending: list[tuple[int, list[Cell]]] = []
    comments: list[str] = []
    for row in sheet.rows:
        line, cells = row
        filled = len(cells) - cells.count("")
        if not filled:
            continue
        only = next(as_text(cell) for cell in cells if cell != "") if filled == 1 else ""
        if only.startswith(("# ", "//")):
            comments = [*comments[-20:], only]
        elif filled > 1 and (kind := _header_kind(cells, None if pending else table)):
            titles = [" ".join(map(as_text, title)) for _, title in reversed(pending)]
            table = _table(kind, sheet, line, cells, [*cells[:1], *titles, sheet.title], numbers)
            room = row_limit(kind) - sum(len(t.rows) for t in (*earlier, *tables) if t.kind == kind)
            tables.append(table)
            table.titles, pending, comments = [*titles, *comments, sheet.title], [], []
        elif table and not table.rows and not pending and _read_units(table, line, cells):
            continue
        elif table is None or (filled == 1 and not _is_lone_entry(table, only, line)):
            pending.append(row)
            if len(pending) > _MAX_TITLES:
                break
        else:
            if pending or table.unheaded or len(cells) > table.width:
                _check_rows(table, [*pending, row])
                table.rows += pending
                pending = []
            table.rows.append(row)
            if len(table.rows) > room:
                limit = row_limit(table.kind)
                raise table.refusal(f"the {table.kind} are over the limit of {limit:,}; use fewer")
    if table:
        _check_rows(table, pending)
        table.rows += pending
    for table in tables:
        if table.rows and _is_total(Row(table, *table.rows[-1])):
            table.rows.pop()
        _warn_of_units_in_titles(table)
    return tables


def _is_lone_entry(table: Table, text: str, line: int) -> bool:
    """Tell a plane that gives one number, or only its name, from the title of the next table."""
    return table.kind == "ground" and (is_number(text) or line == table.line + 1)


def _header_kind(cells: list[Cell], table: Table | None) -> str | None:
    if any(map(is_number, reversed(cells))):  # names come first, and numbers after them
        return None
    if (
        table
        and table.kind == "members"
        and member_type(as_text(Row(table, 0, cells).cell("type")))
    ):
        return None
    texts = [as_text(cell) for cell in cells]
    if table is None or table.kind != "members":
        return table_kind(texts)
    # A member may have no number in its row, and join nodes named n1 and n2, or x and y.
    kind = table_kind(texts)
    plain = {"from", "to", "start", "end", "node1", "node2"}
    return kind if kind != "members" or len(plain & set(map(reduced, texts))) > 1 else None


def _table(
    kind: str, sheet: Sheet, line: int, cells: list[Cell], titles: list[Cell], numbers: Numbers
) -> Table:
    table = Table(kind, sheet.where, line, len(cells), numbers, _implied_type(titles))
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
            other = cells[table.columns[name].position]
            raise table.refusal(f"columns {other!r} and {heading!r} both give {name}; keep one")
        elif name != "note":
            table.columns[name] = Column(position)
            _set_unit(table, name, unit, line)
    # pandas and R write the labels of the rows first, under no heading.
    if table.unheaded[:1] == [0] and cells[1] != "":
        table.columns.setdefault("name", Column(table.unheaded.pop(0)))
    return table


def _set_unit(table: Table, name: str, unit: str, line: int) -> None:
    position, headed = table.columns[name]
    try:
        check_unit(name, unit)
    except ValueError as error:
        raise table.refusal(str(error), line) from None
    if headed and UNITS[name][headed] != UNITS[name][unit]:
        cause = f"{name} is in {headed!r} by its heading, but in {unit!r} here; keep one unit"
        raise table.refusal(cause, line)
    table.columns[name] = Column(position, unit)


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


def _read_units(table: Table, line: int, cells: list[Cell]) -> bool:
    """Take the row under a header as the units of its columns, if that is what it holds."""
    if any(is_number(cell) or isinstance(cell, Uncalculated) for cell in cells):
        return False
    if not "".join(map(as_text, cells)).strip("-:"):  # a rule, as under a header in Markdown
        return True
    row = Row(table, line, cells)
    units = {name: read_unit(as_text(row.cell(name))) for name in table.columns}
    units = {name: unit for name, unit in units.items() if unit not in ("", "unit", "units")}
    if not units or any(name not in UNITS or unit[0].isdigit() for name, unit in units.items()):
        return False
    for name, unit in units.items():
        _set_unit(table, name, unit, line)
    return True


def _warn_of_units_in_titles(table: Table) -> None:
    """Warn of a title such as "Nodes (mm)", since it does not say which columns it means."""
    for title in table.titles:
        if stated := _TITLE_UNIT.search(folded(title)):
            unit = read_unit(stated[1])
            bare = [n for n, c in table.columns.items() if not c.unit and unit in UNITS.get(n, ())]
            if bare:
                warn(
                    f"{table.where} {table.line}",
                    f"the title {title.strip()!r:.80} names a unit, but {', '.join(bare)} were "
                    f"read in SI units; put the unit in each heading, as in '{bare[0]} ({unit})'",
                )


def _is_total(row: Row) -> bool:
    """Tell a last row of sums from a node or a member that is named Total."""
    label = next(as_text(cell) for cell in row.cells if cell != "")
    if reduced(label) not in ("total", "totals", "sum"):
        return False
    if row.table.kind != "nodes":
        return row.table.kind == "members" and row.cell("to") == row.cell("nodes") == ""
    if any(isinstance(cell, Uncalculated) and "SUM" in cell.upper() for cell in row.cells):
        return True
    *points, sums = (other.numbers(*AXES) for other in row.table)
    totals = {axis: sum(point.get(axis, 0) for point in points) for axis in sums}
    return len(points) > 1 and all(
        math.isclose(sums[axis], totals[axis], rel_tol=1e-4) for axis in sums
    )


def _check_rows(table: Table, rows: list[tuple[int, list[Cell]]]) -> None:
    for line, cells in rows:
        if len(cells) - cells.count("") == 1 and FENCE.match(as_text(cells[0])):
            raise table.refusal(FENCE_CAUSE, line)
        for position in (*table.unheaded, *range(table.width, len(cells))):
            if position < len(cells) and cells[position] != "":
                raise table.refusal(
                    f"{cells[position]!r:.80} is in a column with no heading; head the column, or, "
                    "if commas mark both decimals and columns, save with semicolons",
                    line,
                )
