"""The headings of tables: what people call each column, and how they add its unit."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from functools import lru_cache

from casatens.structure.checks import AXES

from .units import INERTIAS, UNITS, by_axis, folded, read_unit


def _spelt_by_axis(field: str, *spellings: str) -> dict[str, str]:
    return {field.format(axis): " ".join(spellings).replace("{}", axis) for axis in AXES}


_NAME = "id label no nr num number index tag #"
_FORCES = _spelt_by_axis("f{}", "force{} load{} {}force")
_NODE = "nodeid nodename nodeno nodenumber nodelabel nodeindex joint point"
_NOTE = {"note": "notes comment comments description remark remarks color colour group"}
_SIGNAL = dict.fromkeys(("omega", "phase", "start", "width", "time", "value"), "")
_END = "node{0} n{0} end{0} point{0} joint{0} node{1} n{1} {1} node{2} {2} {3} {3}node node{3}"
# For each kind of table: its fields, with their other spellings once reduced to letters and digits.
_SPELLINGS = {
    "nodes": {
        "name": f"{_NAME} node nodes {_NODE}",
        **_spelt_by_axis(
            "{}", "pos{} position{} {}pos {}position {}coord {}coordinate coord{} {}0"
        ),
        "fixed": "fix support supports supported pinned pin anchor anchored restraint isfixed",
        **_spelt_by_axis("fixed_{}", "fix{} {}fixed {}fix support{} pin{} pinned{} restraint{}"),
        "mass": "m pointmass nodemass",
        **_spelt_by_axis("v{}", "velocity{} vel{} {}velocity"),
        "radius": "noderadius contactradius",
        **_FORCES,
    },
    "members": {
        "name": f"{_NAME} member memberid membername element elementid bar string cable strut",
        "type": "kind membertype elementtype class role",
        "from": _END.format(1, "i", "a", "start") + " fromnode nodefrom source first begin",
        "to": _END.format(2, "j", "b", "end") + " tonode nodeto target second",
        "nodes": "ends",
        "via": "pulley pulleys through",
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
        "damping_ratio": "zeta ζ",
        "tension_only": "",
        "response_time": "",
        "max_speed": "maximumspeed vmax",
    },
    "loads": {
        "load": _NAME + " name",
        "node": _NODE,
        **_FORCES,
        "signal": "type",
        **_SIGNAL,
    },
    "constraints": {"constraint": _NAME, "node": _NODE, "axis": "", "coefficient": ""},
    "structure": {"structure": "name", "format": "", **_spelt_by_axis("gravity_{}", "g{}")},
    "bodies": {
        "body": f"{_NAME} name bodyname bodyid",
        "nodes": "node",
        "mass": "m",
        **_spelt_by_axis("centre_{}", "center{} c{} com{} cg{}"),
        **{field: f"i{field[-2:]}" for field in INERTIAS},
    },
    "motions": {
        "motion": f"{_NAME} name",
        "nodes": "node",
        **_spelt_by_axis("displacement_{}", "d{} u{}"),
        **_spelt_by_axis("acceleration_{}", "a{}"),
        "signal": "type",
        **_SIGNAL,
    },
    "ground": {
        "plane": f"{_NAME} name ground",
        **_spelt_by_axis("point_{}", "p{}"),
        **_spelt_by_axis("normal_{}", "n{}"),
        "friction": "mu μ",
        "stiffness": "k",
        "dissipation": "",
        "shear_damping": "",
    },
    "shears": {"plane": "ground", "node": _NODE, **_spelt_by_axis("shear_{}")},
}
FIELDS = {kind: list(fields) for kind, fields in _SPELLINGS.items()}


@lru_cache(1024)
def reduced(text: str) -> str:
    """Drop what differs between ways to type a word: case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", folded(text)) or text.strip()


_FIELD_OF = {
    kind: {
        spelling: field
        for field, others in (fields | _NOTE).items()
        for spelling in (reduced(field), *others.split())
    }
    for kind, fields in _SPELLINGS.items()
}


# Whatever is neither a word nor plain punctuation may be a unit. "Young's" holds none.
_SYMBOLS = re.compile(r"(?:(?!(?<=\w)'\w)[^\w\s()\[\]{}<>.,:;*?!=+$/\\–—\u200b-\u200f\ufeff-])+")
# Quotes around a heading, and the marks with which programs make a header a comment.
_WRAPPED = re.compile(r"""(['"`])(.*)\1|['#]+(.+)""", re.DOTALL)


@lru_cache(1024)
def read_heading(kind: str, heading: str) -> tuple[str | None, str]:
    """Give the field that a heading names, if any, and its unit, as in ``x (mm)`` or ``x_mm``."""
    text = folded(heading)
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[2] or wrapped[3] or text
    if field := _FIELD_OF[kind].get(reduced(text)):
        return field, _symbol_unit(field, text) if field in UNITS else ""
    for cut in re.finditer(r"[\s_(\[/]", text):
        name, rest = text[: cut.start()], text[cut.end() :]
        field = _FIELD_OF[kind].get(reduced(name))
        unit = read_unit(re.sub(r"^[\s(\[]*in\s+(?=[^\s)\]])", "", rest))
        if field and (text[cut.start() :].lstrip()[0] in "([" or unit in UNITS.get(field, ())):
            return field, _symbol_unit(field, name) + unit if field in UNITS else ""
    return None, ""


def _symbol_unit(field: str, heading: str) -> str:
    """Give the unit that the symbols in a heading spell, as in ``phase °``."""
    if "%" not in UNITS[field]:
        heading = heading.removeprefix("%")  # MATLAB's mark for a comment
    symbols = "".join(_SYMBOLS.findall(heading))
    # x' may as well be "x prime" as feet, so it keeps a spelling that no field takes.
    return symbols if re.search(r"\w'+$", heading) else read_unit(symbols)


def resembles_a_field(kind: str, heading: str) -> bool:
    """Tell a misspelt heading from that of a column kept for some other purpose."""
    word = reduced(heading)
    spellings = [spelling for spelling, field in _FIELD_OF[kind].items() if field != "note"]
    return bool(difflib.get_close_matches(word, spellings, 1, 0.7))


_MOVES = set(by_axis("displacement_{}", "acceleration_{}"))
_GROUND_SIGNS = {"friction", "dissipation", "shear_damping", *by_axis("normal_{}", "point_{}")}


def table_kind(cells: Sequence[str]) -> str | None:
    """Tell which kind of table has this header, if it is one."""
    found = {kind: {read_heading(kind, cell)[0] for cell in cells[:200]} for kind in FIELDS}
    words = set(map(reduced, cells[:200]))
    signs = {
        "nodes": len(found["nodes"] & set(AXES)) >= 2,
        "constraints": {"node", "coefficient"} <= found["constraints"],
        "loads": "node" in found["loads"] and found["loads"] & set(_FORCES),
        "members": {"from", "to"} <= found["members"]
        or ({"nodes", "type"} <= found["members"] and not found["motions"] & _MOVES),
        "structure": "gravity_z" in found["structure"],
        "bodies": "nodes" in found["bodies"]
        and (found["bodies"] & set(INERTIAS) or "body" in words),
        "motions": "nodes" in found["motions"] and found["motions"] & _MOVES,
        "shears": "node" in found["shears"] and found["shears"] & set(by_axis("shear_{}")),
        "ground": len(found["ground"] - {None, "note"}) > 1
        and (found["ground"] & _GROUND_SIGNS or words & {"ground", "plane"}),
    }
    return next((kind for kind, sign in signs.items() if sign), None)
