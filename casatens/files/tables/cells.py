"""Numbers and ticks as people type them in cells."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache

from casatens.structure.checks import AXES

Cell = str | float

_PLAIN = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NUMERIC = re.compile(r"[-+−]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
# The minus sign, and the wide digits and signs of East Asian keyboards.
_TYPOGRAPHY = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TRUE = {"true", "1", "x", "yes", "y", "t", "on", "✓", "✔", "×"}
_TRUE |= {"wahr", "vrai", "verdadero", "vero", "waar", "ja", "oui"}
_FALSE = {"", "false", "0", "no", "n", "f", "off", "-", "falsch", "faux", "falso", "onwaar"}
_FALSE |= {"nein", "non", "none"}
_SUPPORTS = {"fixed": "true", "pinned": "true", "pin": "true", "all": "true", "free": "false"}
BLANKS = {"", "-", "–", "—"}


def is_number(cell: Cell) -> bool:
    """Tell a number, however its decimals are marked, from a word."""
    return not isinstance(cell, str) or bool(_NUMERIC.fullmatch(cell))


def as_text(cell: Cell) -> str:
    """Read a cell as a name; a workbook holds the name 1 as a number."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


class Numbers:
    """Reads the numbers of one file, which settle among themselves what ``1,234`` means.

    Parameters
    ----------
    cells : callable
        Gives the numeric cells of the file.
    usual_mark : str
        The decimal mark that goes with its delimiter.
    """

    def __init__(self, cells: Callable[[], Iterable[Cell]], usual_mark: str) -> None:
        self._cells, self._usual_mark = cells, usual_mark

    @cached_property
    def _marks(self) -> set[str]:
        telling = (
            cell
            for cell in self._cells()
            if isinstance(cell, str) and is_number(cell) and not _EITHER_WAY.fullmatch(cell)
        )
        last = ((cell, cell[max(cell.rfind("."), cell.rfind(","))]) for cell in telling)
        marks = {mark for cell, mark in last if mark in ".," and cell.count(mark) == 1}
        return marks or {self._usual_mark}

    def read(self, cell: Cell) -> float:
        """Read a number, or raise a ValueError that gives the cause."""
        if not isinstance(cell, str):
            return cell
        if cell[-4:-3] != "." and _PLAIN.fullmatch(cell):  # most cells, quickly
            return float(cell)
        text = cell[:400].translate(_TYPOGRAPHY).removeprefix("'")
        if either := _EITHER_WAY.fullmatch(text):
            if self._marks != {either[1]}:
                whole, decimal = text.replace(either[1], ""), text.replace(",", ".") + "0"
                raise ValueError(
                    f"{cell!r} is ambiguous, since {either[1]!r} may mark decimals or thousands "
                    f"in this file; write {whole} or {decimal}"
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text) or len(cell) > 400:
            raise ValueError(f"expected a number, got {cell!r:.80}; correct it or leave it empty")
        return float(text)


@lru_cache(256)
def _word(cell: Cell) -> str:
    word = re.sub(r"^([01])[.,]0+$", r"\1", as_text(cell).casefold())
    return _SUPPORTS.get(word, word)


def read_flag(cell: Cell) -> bool:
    """Read a tick, or raise a ValueError."""
    word = _word(cell)
    if word not in _TRUE and word not in _FALSE:
        raise ValueError(f"expected TRUE or FALSE, 1 or 0, or x for a tick, got {cell!r:.80}")
    return word in _TRUE


def support_reader(column: Iterable[Cell]) -> Callable[[Cell], str]:
    """Choose how to read one column of supports, where ``x`` and ``y`` may be ticks or axes."""
    words = {_word(cell) for cell in column}
    lettered = {word for word in words if re.fullmatch(r"[xyz][xyz,;\s]*", word)}
    by_axis = bool(lettered - {"x"}) and not (lettered == {"y"} and "n" in words)

    def read(cell: Cell) -> str:
        word = _word(cell)
        if word == "y" and words == {"y", ""}:
            raise ValueError("'y' is ambiguous: write TRUE for yes, or use a column fixed_y")
        if by_axis and word in lettered:
            return re.sub("[^xyz]", "", word)
        if re.fullmatch("[01]{3}", word):
            return "".join(axis for axis, digit in zip(AXES, word, strict=True) if digit == "1")
        return AXES if read_flag(cell) else ""

    return read
