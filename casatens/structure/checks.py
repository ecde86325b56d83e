"""Checks of single values, and the refusal that knows where in a description it arose."""

from __future__ import annotations

import math
import re
import reprlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any
from unicodedata import normalize

import numpy as np

from casatens.errors import StructureError, unknown

AXES = "xyz"
# The limits of a file. A structure that a program builds may be `_BUILT` times as large.
MAX_MEMBERS = 200_000
MAX_NODES = 2 * MAX_MEMBERS
_BUILT = 10
MAX_NAME_LENGTH = 1000

Place = tuple[str | int, ...]
# The sections whose entries have names, and what one entry is called.
PARTS = {"nodes": "node", "bars": "bar", "strings": "string", "bodies": "body"}

# What XML, and with it a workbook, cannot hold.
UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DECIMAL = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")


class InvalidEntry(StructureError):
    """A refusal with the keys that lead to its cause, which a reader turns into a line or a row."""

    place: Place = ()


def refusal(place: Place, cause: str) -> InvalidEntry:
    """Word a refusal: ``("bars", "b1", "mass")`` becomes ``bar 'b1', mass: cause``."""
    words = [str(key)[:80] for key in place]
    if len(place) >= 2 and place[0] in PARTS:
        words[:2] = [f"{PARTS[words[0]]} {words[1]!r}"]
    elif len(place) >= 2 and isinstance(place[1], int):
        words[:2] = [f"{words[0]}[{words[1]}]"]
    error = InvalidEntry(f"{', '.join(words)}: {cause}" if words else cause)
    error.place = place
    return error


def shown(value: object) -> str:
    """Quote a value, briefly however large it is."""
    if value is None:
        return "nothing"
    if isinstance(value, int) and value.bit_length() > 1000:
        return "a number of hundreds of digits"
    return reprlib.repr(value.tolist() if isinstance(value, np.generic) else value)


def is_whole(value: object) -> bool:
    """Tell an integer from a bool, which Python counts as one."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def number(value: Any, place: Place) -> float:
    """Accept a finite real number."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            quoted = isinstance(value, str) and _DECIMAL.fullmatch(value[:100])
            remedy = "; write it without quotes" if quoted else ""
            raise refusal(place, f"expected a number, got {shown(value)}{remedy}")
        try:
            value = float(value)
        except OverflowError:
            value = math.inf
    if not math.isfinite(value):
        raise refusal(place, f"must be a finite number, got {value}")
    return value


def positive(value: Any, place: Place) -> float:
    """Accept a finite number above 0."""
    if (accepted := number(value, place)) <= 0:
        raise refusal(place, f"must be positive, got {accepted:g}")
    return accepted


def not_negative(value: Any, place: Place) -> float:
    """Accept a finite number of at least 0."""
    if (accepted := number(value, place)) < 0:
        raise refusal(place, f"must not be negative, got {accepted:g}")
    return accepted


def flag(value: Any, place: Place) -> bool:
    """Accept true or false."""
    if not isinstance(value, bool | np.bool_):
        raise refusal(place, f"expected true or false, got {shown(value)}")
    return bool(value)


def sequence(value: Any, place: Place, expected: str, length: int | None = None) -> Sequence[Any]:
    """Accept a list, a tuple or an array."""
    items = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(items, list | tuple) or length not in (None, len(items)):
        raise refusal(place, f"expected {expected}, got {shown(value)}")
    return items


def vector(value: Any, place: Place) -> list[float]:
    """Accept three finite numbers."""
    return [number(item, place) for item in sequence(value, place, "3 numbers [x, y, z]", 3)]


def direction(value: Any, place: Place) -> np.ndarray:
    """Accept a vector that is not zero, and scale it to unit length."""
    given = np.array(vector(value, place))
    if not given.any():
        raise refusal(place, "is zero, so it has no direction; give one, such as [0, 0, 1]")
    # A unit vector stays to the last bit, so that a saved file reads back equal.
    if abs(math.hypot(*given) - 1) < 1e-15:
        return given
    given /= np.abs(given).max()
    return given / math.hypot(*given)


def numeric(value: Any, label: str) -> np.ndarray:
    """Accept an array of real numbers or flags, of any shape."""
    try:
        values = np.asarray(value)
    except (TypeError, ValueError):
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise refusal((label,), f"expected an array of real numbers, got {shown(value)}")
    return values


def array(value: Any, shape: tuple[int, ...], label: str) -> np.ndarray:
    """Accept an array of finite numbers of one shape."""
    values = numeric(value, label)
    if values.shape != shape:
        raise refusal((label,), f"expected shape {shape}, got {values.shape}")
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        raise refusal((label,), f"must be finite numbers, got {values[tuple(index)]} at {index}")
    return values.astype(float)


def axes(value: Any, place: Place) -> list[bool]:
    """Accept the fixed axes of a node: letters such as ``xz``, one flag for all, or three."""
    if isinstance(value, bool | np.bool_):
        return [bool(value)] * 3
    expected = "the letters of the fixed axes, such as xyz or y"
    letters = (
        re.sub(r"[\s,]", "", value.lower())
        if isinstance(value, str)
        else sequence(value, place, expected)
    )
    if all(isinstance(letter, str) and letter in tuple(AXES) for letter in letters):
        return [axis in letters for axis in AXES]
    if len(letters) == 3 and all(isinstance(item, bool | np.bool_) for item in letters):
        return [bool(item) for item in letters]
    raise refusal(place, f"expected {expected}, got {shown(value)}")


def mapping(
    value: Any, place: Place, keys: Collection[str], required: Iterable[str] = ()
) -> Mapping[str, Any]:
    """Accept a mapping with known keys only."""
    if not isinstance(value, Mapping):
        raise refusal(place, f"expected keys and values ({', '.join(keys)}), got {shown(value)}")
    for key in value:
        if key not in keys:
            error = refusal(place, unknown("key", key[:80] if type(key) is str else key, keys))
            error.place = (*place, key)
            raise error
    for key in required:
        if key not in value:
            raise refusal(place, f"{key} is missing; add it")
    return value


def name(value: Any, place: Place) -> str:
    """Accept a name. A whole number stands for its digits."""
    if not isinstance(value, str) and is_whole(value) and abs(value) < 10**30:
        return str(value)
    if not isinstance(value, str) or not value.strip():
        raise refusal(place, f"a name must be text that is not empty, got {shown(value)}")
    if len(value) > MAX_NAME_LENGTH or UNPRINTABLE.search(value):
        raise refusal(
            place,
            f"the name {shown(value)} holds a control character or is over {MAX_NAME_LENGTH} "
            "characters long; rename it",
        )
    return str(value)


def check_size(nodes: int, members: int, *, in_file: bool = True) -> None:
    """Refuse a structure over the limits, before anything of its size is built."""
    for count, limit, kind in ((members, MAX_MEMBERS, "members"), (nodes, MAX_NODES, "nodes")):
        limit *= 1 if in_file else _BUILT
        if count > limit:
            scope = " for a file" if in_file else ""
            raise refusal((), f"{count:,} {kind} are over the limit of {limit:,}{scope}; use fewer")


class NodeIndex:
    """Finds the node that a name or a position stands for."""

    def __init__(self, names: Sequence[str], *, numbers_are_names: bool = False) -> None:
        self.names = names
        self.by_name = {name: index for index, name in enumerate(names)}
        self.numbers_are_names = numbers_are_names

    def find(self, node: Any, place: Place) -> int:
        """Give the position of a node."""
        if not isinstance(node, str) and is_whole(node) and not self.numbers_are_names:
            if not 0 <= node < len(self.names):
                raise refusal(
                    place,
                    f"there is no node at position {shown(node)}; positions run from 0 to "
                    f"{len(self.names) - 1}, and a name is written as text",
                )
            return int(node)
        if isinstance(node, str) and node in self.by_name:
            return self.by_name[node]
        text = name(node, place)
        if text not in self.by_name:
            raise refusal(place, unknown_name("node", text, self.names))
        return self.by_name[text]

    def find_all(self, nodes: Any, place: Place) -> tuple[int, ...]:
        """Give the positions of a list of nodes."""
        listed = sequence(nodes, place, "a list of nodes, such as [n1, n2]")
        return tuple(self.find(node, place) for node in listed)

    def find_distinct(self, nodes: Any, place: Place) -> tuple[int, ...]:
        """Give the positions of a list of nodes that names none twice."""
        found = self.find_all(nodes, place)
        for node, times in Counter(found).most_common(1):
            if times > 1:
                raise refusal(place, f"names node {self.names[node]!r} twice; name it once")
        return found


def unknown_name(kind: str, text: str, names: Sequence[str]) -> str:
    """Word the refusal of a name, quickly even among hundreds of thousands."""
    composed = normalize("NFC", text)
    if twin := next((other for other in names if normalize("NFC", other) == composed), None):
        return (
            f"unknown {kind} {text!a:.80}, whose accents are encoded in another way than those of "
            f"{twin!a:.80}; copy that name here"
        )
    if len(names) > 1000:
        letters = set(text.lower())
        names = sorted(names, key=lambda other: len(letters ^ set(other.lower())))[:1000]
    return unknown(kind, text[:80], names)


def count(value: Any, label: str, least: int) -> int:
    """Accept a whole number of parts."""
    if not is_whole(value) or value < least:
        raise refusal((label,), f"expected a whole number of at least {least}, got {shown(value)}")
    return int(value)
