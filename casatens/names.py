"""The names of signals, such as `n3_x` and `s2_tension`, and checks of lists of names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from .errors import CasatensError, ModelError, unknown


class Kind(NamedTuple):
    """A kind of signal. A node's has an axis after its `suffix`, as in `n3_vx`."""

    owner: str  # "node", "member", or "state" for the states of elements, which have whole names
    suffix: str
    unit: str


KINDS = {
    "position": Kind("node", "", "m"),
    "velocity": Kind("node", "v", "m/s"),
    "tension": Kind("member", "tension", "N"),
    "acceleration": Kind("node", "a", "m/s²"),
    "reaction": Kind("node", "r", "N"),
    "rest_length": Kind("member", "rest_length", "m"),
    "length": Kind("member", "length", "m"),
    "state": Kind("state", "", "m"),
}


def coordinate_names(nodes: Iterable[str], prefix: str = "") -> list[str]:
    """Name all 3 n coordinates: the prefix is "v" for velocities and "f" for forces."""
    return [f"{node}_{prefix}{axis}" for node in nodes for axis in "xyz"]


class SignalTable(Mapping[str, int]):
    """Every signal of a structure, and its place in the signals of all `KINDS` laid end to end.

    Names are taken apart when they are looked up, so a large structure lists none of them.
    """

    def __init__(
        self, nodes: Sequence[str], members: Sequence[str], states: Sequence[str] = ()
    ) -> None:
        self._parts = {"node": nodes, "member": members, "state": states}
        self._starts, self._size = {}, 0
        for key, kind in KINDS.items():
            self._starts[key] = self._size
            self._size += len(self._parts[kind.owner]) * (3 if kind.owner == "node" else 1)

    def locate(self, name: Any, label: str = "signal") -> tuple[str, int]:
        """The key of a signal's kind, and its place among all coordinates, members or states."""
        if (found := self._find(name)) is None:
            raise ModelError(unknown(label, name, self))
        return found

    def of_kind(self, key: str) -> list[str]:
        """The names of one kind, in the order of `locate`."""
        kind = KINDS[key]
        parts = self._parts[kind.owner]
        if kind.owner == "node":
            return coordinate_names(parts, kind.suffix)
        return [f"{part}_{kind.suffix}" for part in parts] if kind.suffix else list(parts)

    def __getitem__(self, name: str) -> int:
        if (found := self._find(name)) is None:
            raise KeyError(name)
        return self._starts[found[0]] + found[1]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for key in KINDS for name in self.of_kind(key)))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @cached_property
    def _rows(self) -> dict[str, dict[str, int]]:
        return {key: {part: k for k, part in enumerate(p)} for key, p in self._parts.items()}

    def _find(self, name: Any) -> tuple[str, int] | None:
        for key, kind in KINDS.items() if isinstance(name, str) else ():
            axes = "xyz" if kind.owner == "node" else [""]
            for k, axis in enumerate(axes):
                ending = f"_{kind.suffix}{axis}" if kind.suffix or axis else ""
                row = self._rows[kind.owner].get(name.removesuffix(ending))
                if row is not None and name.endswith(ending):
                    return key, len(axes) * row + k
        return None


def as_names(names: str | Iterable[str]) -> list[str]:
    """A lone name is a list of one, not of its letters."""
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def as_label(name: str) -> str:
    """A name as python-control takes it, which reserves the dot for "system.signal"."""
    return name.replace(".", "_")


def by_label(label: Any, names: Collection[str]) -> Any:
    """The name that a label stands for; the label itself if it is a name or stands for none."""
    if label in names:
        return label
    found = [name for name in names if "." in name and as_label(name) == label]
    if len(found) > 1:
        raise ModelError(f"the label {label!r} fits {found[0]!r} and {found[1]!r}; rename one")
    return found[0] if found else label


def checked_names(
    given: Any, valid: Any, label: str, error: type[CasatensError] = ModelError
) -> list[str]:
    """One name or several, each among the `valid` ones and none twice. None allows any name."""
    names = as_names(given) if isinstance(given, Iterable) else [given]
    known: Container[str] | None = set(valid) if isinstance(valid, list | tuple) else valid
    for name in names:
        if not isinstance(name, str) and known is None:
            raise error(f"{label} {name!r} is not a name, such as 's2', 'n3_fx' or 'n3_x'")
        if known is not None and not (isinstance(name, str) and name in known):
            raise error(unknown(label, name, valid))
    for name, count in Counter(names).items():
        if count > 1:
            raise error(f"{label} {name!r} is named twice; name it once")
    return [str(name) for name in names]
