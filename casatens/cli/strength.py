"""The option --materials, with which ``check`` and ``simulate`` report safety factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

import casatens

from ..errors import FileError, unknown
from .source import by_section

Materials = dict[str, dict[str, Any]]

_SECTIONS = ("bars", "strings")

option = click.option(
    "--materials",
    multiple=True,
    metavar="VALUES",
    help="Report safety factors: bars.youngs_modulus=69e9,bars.yield_stress=240e6,"
    "strings.yield_stress=1.5e9, the same as YAML or JSON, or a file of that. May be repeated.",
)


def read(given: Sequence[str], structure: casatens.Structure) -> Materials | None:
    """Check the materials against the structure, so that no long run ends in their refusal."""
    materials = by_section(given, "materials", "yield_stress")
    if materials is None:
        return None
    from ..statics.strength.safety import check_materials

    for section in materials:
        if section not in _SECTIONS:
            raise FileError(f"--materials: {unknown('section', section, _SECTIONS)}")
    check_materials(structure, materials.get("bars"), materials.get("strings"))
    return materials


def report(source: casatens.Structure | casatens.Result, materials: Materials | None) -> None:
    """Print the weakest members, if materials were given."""
    if materials:
        click.echo(casatens.safety_factors(source, **materials))
