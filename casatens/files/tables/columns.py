"""The headings of tables: what people call each column, and in which units."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from casatens.structure.checks import AXES

_LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "ft": 0.3048}
_FORCE = {"n": 1.0, "kn": 1e3}
_MASS = {"kg": 1.0, "g": 1e-3}
_TIME = {"s": 1.0, "ms": 1e-3}
_NONE = {"": 1.0, "1": 1.0}

# The factor to SI of each unit that a heading may name.
UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys((*AXES, "radius", "inner_radius", "diameter", "rest_length"), _LENGTH),
    **dict.fromkeys(("fx", "fy", "fz", "pretension"), _FORCE),
    **{f"v{axis}": {f"{unit}/s": factor for unit, factor in _LENGTH.items()} for axis in AXES},
    **{f"gravity_{axis}": {"m/s2": 1.0} for axis in AXES},
    **dict.fromkeys(("start", "width", "time"), _TIME),
    **dict.fromkeys(("poisson_ratio", "coefficient", "value"), _NONE),
    "mass": _MASS,
    "area": {f"{unit}2": factor**2 for unit, factor in _LENGTH.items()},
    "density": {"kg/m3": 1.0, "g/cm3": 1e3},
    "stiffness": {"n/m": 1.0, "kn/m": 1e3, "n/mm": 1e3},
    "youngs_modulus": {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9, "n/m2": 1.0, "n/mm2": 1e6},
    "damping": {"ns/m": 1.0, "kg/s": 1.0},
    "rest_fraction": {**_NONE, "%": 0.01},
    "omega": {"rad/s": 1.0},
    "phase": {"rad": 1.0},
}


def _by_axis(field: str, *spellings: str) -> dict[str, str]:
    return {field.format(axis): " ".join(spellings).replace("{}", axis) for axis in AXES}


_NAME = "id label no nr num number index tag #"
_FORCES = _by_axis("f{}", "force{} load{} {}force")
_NODE = "nodeid nodename nodeno nodenumber nodelabel nodeindex joint point"
_NOTE = {"note": "notes comment comments description remark remarks color colour group"}
_END = "node{0} n{0} end{0} point{0} joint{0} node{1} n{1} {1} node{2} {2} {3} {3}node node{3}"
# For each kind of table: its fields, with their other spellings once reduced to letters and digits.
_SPELLINGS = {
    "nodes": {
        "name": f"{_NAME} node nodes {_NODE}",
        **_by_axis("{}", "pos{} position{} {}pos {}position {}coord {}coordinate coord{} {}0"),
        "fixed": "fix support supports supported pinned pin anchor anchored restraint isfixed",
        **_by_axis("fixed_{}", "fix{} {}fixed {}fix support{} pin{} pinned{} restraint{}"),
        "mass": "m pointmass nodemass",
        **_by_axis("v{}", "velocity{} vel{} {}velocity"),
        **_FORCES,
    },
    "members": {
        "name": f"{_NAME} member memberid membername element elementid bar string cable strut",
        "type": "kind membertype elementtype class role",
        "from": _END.format(1, "i", "a", "start") + " fromnode nodefrom source first begin",
        "to": _END.format(2, "j", "b", "end") + " tonode nodeto target second",
        "nodes": "ends",
        "mass": "m",
        "density": "rho ρ",
        "radius": "r outerradius",
        "diameter": "dia outerdiameter",
        "area": "crosssection crosssectionalarea",
        "inner_radius": "rinner",
        "compressible": "",
        "stiffness": "k springconstant",
        "youngs_modulus": "e modulus youngmodulus young elasticmodulus",
        "poisson_ratio": "poissonsratio poisson nu ν",
        "rest_length": "l0 freelength naturallength unstretchedlength",
        "rest_fraction": "",
        "pretension": "prestress preload tension",
        "damping": "c damper",
        "tension_only": "",
    },
    "loads": {
        "load": _NAME + " name",
        "node": _NODE,
        **_FORCES,
        "signal": "type",
        **dict.fromkeys(("omega", "phase", "start", "width", "time", "value"), ""),
    },
    "constraints": {"constraint": _NAME, "node": _NODE, "axis": "", "coefficient": ""},
    "structure": {"structure": "name", "format": "", **_by_axis("gravity_{}", "g{}")},
}
FIELDS = {kind: list(fields) for kind, fields in _SPELLINGS.items()}


@lru_cache(1024)
def reduced(text: str) -> str:
    """Drop what differs between ways to type a word: case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", _folded(text)) or text.strip()


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:100]).casefold().strip()


def read_unit(text: str) -> str:
    """Spell a unit as `UNITS` does."""
    return re.sub(r"[\s()\[\]^*·.-]", "", _folded(text).lstrip("/ ")).replace("_", "/")


_FIELD_OF = {
    kind: {
        spelling: field
        for field, others in (fields | _NOTE).items()
        for spelling in (reduced(field), *others.split())
    }
    for kind, fields in _SPELLINGS.items()
}


@lru_cache(1024)
def read_heading(kind: str, heading: str) -> tuple[str | None, str | None]:
    """Give the field that a heading names, if any, and its unit, as in ``x (mm)`` or ``x_mm``."""
    text = _folded(heading)
    if field := _FIELD_OF[kind].get(reduced(text)):
        return field, None
    for cut in re.finditer(r"[\s_(\[/]", text):
        field = _FIELD_OF[kind].get(reduced(text[: cut.start()]))
        unit = read_unit(text[cut.end() :])
        if field and (text[cut.start() :].lstrip()[0] in "([" or unit in UNITS.get(field, ())):
            return field, unit
    return None, None


def resembles_a_field(kind: str, heading: str) -> bool:
    """Tell a misspelt heading from that of a column kept for some other purpose."""
    word = reduced(heading)
    spellings = [spelling for spelling, field in _FIELD_OF[kind].items() if field != "note"]
    return bool(difflib.get_close_matches(word, spellings, 1, 0.7))


def table_kind(cells: Sequence[str]) -> str | None:
    """Tell which kind of table has this header, if it is one."""
    found = {kind: {read_heading(kind, cell)[0] for cell in cells[:200]} for kind in FIELDS}
    signs = {
        "nodes": len(found["nodes"] & set(AXES)) >= 2,
        "constraints": {"node", "coefficient"} <= found["constraints"],
        "loads": "node" in found["loads"] and found["loads"] & set(_FORCES),
        "members": {"from", "to"} <= found["members"] or {"nodes", "type"} <= found["members"],
        "structure": "gravity_z" in found["structure"],
    }
    return next((kind for kind, sign in signs.items() if sign), None)
