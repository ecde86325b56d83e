"""SOURCE, and the options that every command has for reading it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import click

import casatens

from ..errors import FileError, warn


@dataclass(frozen=True)
class Source:
    """What to read, and what to do to the structure before a command gets it."""

    paths: tuple[str, ...]
    defaults: tuple[str, ...]
    prestress: float | None
    equilibrium: bool
    ground: bool

    def load(self) -> casatens.Structure | casatens.Result:
        """The structure; or the result in an NPZ file, unless its structure is to be changed."""
        source = self.paths[0] if len(self.paths) == 1 else self.paths
        item = casatens.load(source, defaults=by_section(self.defaults, "defaults", "mass"))
        if self.ground:
            item = _on_a_floor(structure_of(item))
        if self.prestress is not None:
            item = casatens.prestress(structure_of(item), self.prestress)
        return casatens.equilibrium(structure_of(item)) if self.equilibrium else item

    def structure(self) -> casatens.Structure:
        return structure_of(self.load())


def structure_of(item: casatens.Structure | casatens.Result) -> casatens.Structure:
    return item if isinstance(item, casatens.Structure) else item.structure


def _on_a_floor(structure: casatens.Structure) -> casatens.Structure:
    """The floor goes through the origin, or lower if the structure would start inside it."""
    if structure.ground:
        return structure
    if not structure.gravity.any():
        warn("--ground adds a floor, but the structure has no gravity to bring it down on it")
    touching = structure.with_ground({}, clearance=0)
    floor = touching.ground[0]
    return touching if floor.point @ floor.normal < 0 else structure.with_ground({})


def reads_source(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command SOURCE and its options, gathered in a `Source` as its first argument."""

    @click.argument("source", nargs=-1, metavar="SOURCE")
    @click.option(
        "--defaults",
        multiple=True,
        metavar="VALUES",
        help="Properties that SOURCE leaves out: bars.mass=1,strings.stiffness=100, the same as "
        "YAML or JSON, or a file of that. May be repeated.",
    )
    @click.option(
        "--ground",
        is_flag=True,
        help="Add a level floor through the origin, or under the lowest node if that is lower.",
    )
    @click.option(
        "--prestress",
        type=float,
        metavar="N/M",
        help="First choose rest lengths that hold the drawn shape, with this least force density.",
    )
    @click.option("--equilibrium", is_flag=True, help="First let the structure settle.")
    @functools.wraps(command)
    def gathered(
        source: tuple[str, ...],
        defaults: tuple[str, ...],
        prestress: float | None,
        equilibrium: bool,
        ground: bool,
        **options: Any,
    ) -> None:
        if not source:  # click would take a lone name for TARGET, and miss only SOURCE
            raise click.UsageError(f"Give SOURCE{' and TARGET' * ('target' in options)}.")
        if len(source) > 1 and not all(
            p.lower().endswith((".csv", ".tsv", ".txt")) for p in source
        ):
            raise click.UsageError(f"Give one SOURCE, or CSV tables; got {', '.join(source)}.")
        command(Source(source, defaults, prestress, equilibrium, ground), **options)

    return gathered


def by_section(given: Sequence[str], option: str, example: str) -> dict[str, dict[str, Any]] | None:
    """Merge the values of an option such as --defaults; a later one wins."""
    merged: dict[str, dict[str, Any]] = {}
    for text in given:
        for section, field, value in _entries(text.strip(), option, example):
            merged.setdefault(section, {})[field] = _value(value)
    return merged or None


def _entries(text: str, option: str, example: str) -> list[tuple[str, str, Any]]:
    refusal = FileError(
        f"--{option} {text!r}: cannot be understood; write bars.{example}=1, or "
        f"'{{bars: {{{example}: 1}}}}', or the name of a YAML or JSON file like that"
    )
    is_file = text.lower().endswith((".yaml", ".yml", ".json"))
    if not is_file and not text.startswith("{"):
        entries = []
        for item in text.split(","):
            key, _, value = item.partition("=")
            section, _, field = key.partition(".")
            if not (field and value):
                raise refusal
            entries.append((section.strip(), field.strip(), value.strip()))
        return entries
    import yaml

    from ..files.disk import as_path, read_text

    try:  # the base loader leaves every value as text, so 2e9 is read as it is in a structure
        document = yaml.load(read_text(as_path(text)) if is_file else text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        document = None
    if isinstance(document, dict):
        document = document.get(option, document)
    if not isinstance(document, dict) or not all(isinstance(v, dict) for v in document.values()):
        raise refusal
    return [(section, *entry) for section, fields in document.items() for entry in fields.items()]


def _value(value: Any) -> Any:
    if isinstance(value, list):
        return [_value(item) if isinstance(item, str) else None for item in value]
    if not isinstance(value, str):
        return None
    with suppress(ValueError):
        return float(value)
    return {"true": True, "false": False}.get(value.lower(), value)
