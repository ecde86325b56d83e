"""Numbers and ticks as people type them in cells."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache

from casatens.structure.checks import AXES

from ..pasted import hidden_character
from .units import UNITS, in_si, read_unit

Cell = str | float


class Percentage(float):
    """A number that a workbook shows as a percentage. It holds 0.95 where it shows 95 %."""


class Measure(float):
    """A number that the format of its cell shows with a unit, as in ``0.0 "mm"``."""

    unit: str


class Uncalculated(str):
    """A formula whose result a workbook does not hold."""


_PLAIN = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NUMERIC = re.compile(r"[-+−]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_WITH_UNIT = re.compile(r"(.*?[0-9][.,]?)\s*+([^\d\s.,+-][^\d]*+[23]?)")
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
        texts = (_split_unit(cell)[0] for cell in self._cells() if isinstance(cell, str))
        telling = (text for text in texts if is_number(text) and not _EITHER_WAY.fullmatch(text))
        last = ((cell, cell[max(cell.rfind("."), cell.rfind(","))]) for cell in telling)
        marks = {mark for cell, mark in last if mark in ".," and cell.count(mark) == 1}
        return marks or {self._usual_mark}

    def read(self, cell: Cell, field: str, unit: str) -> float:
        """Read a number in SI units, or raise a ValueError that gives the cause.

        `unit` is that of the column. A unit in the cell itself takes its place.
        """
        if isinstance(cell, Percentage):
            value, unit = float(cell), "" if "%" in UNITS[field] else unit
        elif isinstance(cell, Measure):
            value, unit = float(cell), cell.unit
        elif not isinstance(cell, str) or (cell[-4:-3] != "." and _PLAIN.fullmatch(cell)):
            value = float(cell)
        else:
            text, own = _split_unit(cell)
            value, unit = self._typed(text, cell), own or unit
        return in_si(value, field, unit) if unit else value

    def _typed(self, text: str, cell: str) -> float:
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
            raise ValueError(
                f"expected a number, got {cell!r:.80}{hidden_character(cell)}; correct it or "
                "leave it empty"
            )
        return float(text)


def _split_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as ``95 %`` into its number and its unit, if it has one."""
    text = cell[:400].translate(_TYPOGRAPHY)
    if text.startswith("'"):  # a spreadsheet's mark for text, or a quote, whose mate is no foot
        return text[1:], ""
    parts = None if is_number(text) else _WITH_UNIT.fullmatch(text)
    if parts and (unit := read_unit(parts[2])) and unit.isprintable():
        return parts[1], unit
    return text, ""


@lru_cache(256)
def _word(cell: Cell) -> str:
    word = re.sub(r"^([01])[.,]0+$", r"\1", as_text(cell).casefold())
    return _SUPPORTS.get(word, word)


def read_flag(cell: Cell) -> bool:
    """Read a tick, or raise a ValueError."""
    word = _word(cell)
    if word not in _TRUE and word not in _FALSE:
        raise ValueError(
            f"expected TRUE or FALSE, 1 or 0, or x for a tick, got {cell!r:.80}"
            + hidden_character(word)
        )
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
