"""What pasting from a web page, a chat or a word processor leaves in a text, and how to say so."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from casatens.errors import CasatensError, FileError

_T = TypeVar("_T")

FENCE = re.compile(r"^[ \t]*+(?:```|~~~).*", re.MULTILINE)
FENCE_CAUSE = "is a Markdown fence; remove the lines of ``` and any text outside them"
# Characters that look like others, or like nothing: what they are, and what was meant.
_LOOKALIKES = {
    **dict.fromkeys("\xa0\u2007\u202f", ("a no-break space", " ")),
    **dict.fromkeys("\u2000\u2001\u2002\u2003\u2004\u2005\u2006", ("a typographic space", " ")),
    **dict.fromkeys("\u2008\u2009\u200a\u205f\u3000", ("a typographic space", " ")),
    **dict.fromkeys("\u200b\u2060\ufeff", ("a zero-width space", "")),
    **dict.fromkeys("\u200c\u200d\u200e\u200f\xad", ("an invisible character", "")),
    **dict.fromkeys("“”„", ("a curly quote", '"')),
    **dict.fromkeys("‘’", ("a curly quote", "'")),
    **dict.fromkeys("−–", ("a typographic minus or dash", "-")),
    **{wide: ("a full-width sign", plain) for wide, plain in zip("，：", ",:", strict=True)},
}
_LOOKALIKE = re.compile(f"[{''.join(_LOOKALIKES)}]")


def retyped(text: str) -> str:
    """Replace each character that looks like a plain one by that one."""
    return _LOOKALIKE.sub(lambda found: _LOOKALIKES[found[0]][1], text)


def hidden_character(text: str) -> str:
    """Word a clause that names the first such character in a value, if it has one."""
    found = _LOOKALIKE.search(text)
    return f", which holds {_name(found[0])}" if found else ""


def hidden_character_refusal(text: str, path: Path, start: int = 0) -> FileError | None:
    """Word the refusal of the first such character from a position on, if there is one."""
    found = _LOOKALIKE.search(text, start)
    if not found:
        return None
    line = text.count("\n", 0, found.start()) + 1
    column = found.start() - text.rfind("\n", 0, found.start())
    plain = _LOOKALIKES[found[0]][1]
    remedy = f"replace each with a plain {'space' if plain == ' ' else plain}"
    return FileError(
        f"{path}, line {line}, column {column}: holds {_name(found[0])}, as pasted text often "
        f"does; {remedy if plain else 'delete each one'}"
    )


def read_pasted(text: str, path: Path, read: Callable[[str], _T]) -> _T:
    """Read a text. If a fence or a lookalike is the cause of a refusal, refuse that instead."""
    try:
        return read(text)
    except CasatensError as error:
        raise _cause(text, path, read, error) or error from None


def _cause(
    text: str, path: Path, read: Callable[[str], object], error: CasatensError
) -> FileError | None:
    """Find the cause by experiment: it is whatever changes the outcome once it is mended."""
    if " the limit of " in str(error):  # no retyping mends that, and reading again takes long
        return None

    def mends(trial: str) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):
                read(trial)
        except CasatensError as other:
            return _gist(other) != _gist(error)
        return True

    if fence := FENCE.search(text):
        inside = text[fence.end() :]
        blank = "\n" * text.count("\n", 0, fence.end())
        if mends(FENCE.sub("", text)) or mends(blank + FENCE.split(inside)[0]):
            return FileError(f"{path}, line {len(blank) + 1}: {FENCE_CAUSE}")
    places = [found.start() for found in _LOOKALIKE.finditer(text)]
    if not places or not mends(retyped(text)):
        return None
    # One in a comment or a name is harmless, so bisect for the first whose mending matters.
    harmless, culprit = -1, len(places) - 1
    while culprit - harmless > 1 and len(text) < 1_000_000:
        middle = (harmless + culprit) // 2
        cut = places[middle] + 1
        if mends(retyped(text[:cut]) + text[cut:]):
            culprit = middle
        else:
            harmless = middle
    return hidden_character_refusal(text, path, places[harmless + 1])


def _gist(error: CasatensError) -> str:
    """Give a message without the column, which shifts when an invisible character is deleted."""
    return re.sub(r", column \d+", "", str(error))


def _name(character: str) -> str:
    return f"{_LOOKALIKES[character][0]} (U+{ord(character):04X})"
