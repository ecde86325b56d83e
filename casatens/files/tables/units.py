"""The units in which a column or a cell may be given."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache

from casatens.structure.checks import AXES

INERTIAS = tuple(f"inertia_{axes}" for axes in ("xx", "yy", "zz", "xy", "xz", "yz"))

_INCH, _FOOT, _POUND, _G = 0.0254, 0.3048, 0.45359237, 9.80665
_LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "μm": 1e-6, "in": _INCH, "ft": _FOOT}
_FORCE = {"n": 1.0, "kn": 1e3, "lbf": _POUND * _G}
_MASS = {"kg": 1.0, "g": 1e-3, "lb": _POUND}
_SPEED = {f"{unit}/s": size for unit, size in _LENGTH.items()}
_ACCELERATION = {f"{unit}/s2": size for unit, size in _LENGTH.items()} | {"g": _G}
_PRESSURE = {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9, "n/m2": 1.0, "n/mm2": 1e6}
_TIME = {"s": 1.0, "ms": 1e-3}
_DAMPING = {"ns/m": 1.0, "kg/s": 1.0}
_INERTIA = {"kgm2": 1.0, "kgcm2": 1e-4, "kgmm2": 1e-6, "gmm2": 1e-9}
_RATIO = {"1": 1.0, "%": 1e-2, "‰": 1e-3}


@lru_cache
def by_axis(*patterns: str) -> tuple[str, ...]:
    """Give the three fields of each vector, such as ``vx, vy, vz`` for ``v{}``."""
    return tuple(pattern.format(axis) for pattern in patterns for axis in AXES)


# For each numeric field, the size in SI of each unit that it takes.
UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(by_axis("{}", "centre_{}", "point_{}", "shear_{}", "displacement_{}"), _LENGTH),
    **dict.fromkeys(("radius", "inner_radius", "diameter", "rest_length"), _LENGTH),
    **dict.fromkeys((*by_axis("f{}"), "pretension"), _FORCE),
    **dict.fromkeys((*by_axis("v{}"), "max_speed"), _SPEED),
    **dict.fromkeys(by_axis("gravity_{}", "acceleration_{}"), _ACCELERATION),
    **dict.fromkeys(("start", "width", "time", "response_time"), _TIME),
    **dict.fromkeys(("rest_fraction", "poisson_ratio", "damping_ratio", "friction"), _RATIO),
    **dict.fromkeys(("coefficient", "value", "format", *by_axis("normal_{}")), _RATIO),
    **dict.fromkeys(("damping", "shear_damping"), _DAMPING),
    **dict.fromkeys(INERTIAS, _INERTIA),
    "mass": _MASS,
    "area": {f"{unit}2": size**2 for unit, size in _LENGTH.items()},
    "density": {"kg/m3": 1.0, "g/cm3": 1e3},
    "stiffness": {"n/m": 1.0, "kn/m": 1e3, "n/mm": 1e3, "lbf/in": _POUND * _G / _INCH},
    "youngs_modulus": _PRESSURE | {"psi": _POUND * _G / _INCH**2},
    "dissipation": {"s/m": 1.0},
    "omega": {"rad/s": 1.0, "°/s": math.pi / 180, "hz": 2 * math.pi},
    "phase": {"rad": 1.0, "°": math.pi / 180},
}

# Unicode's own folding would turn some of these signs into letters or spaces.
_SIGNS = str.maketrans(
    dict.fromkeys("º˚⁰", "°") | dict.fromkeys("′’‘´ʹ", "'") | dict.fromkeys("″”“ʺ˝", '"')
)
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "in": "\" '' inch inches",
        "ft": "' foot feet",
        "°": "deg degree degrees",
        "%": "percent pct",
        "rad": "radian radians",
        "m": "metre metres meter meters",
        "μm": "um",
        "s": "sec second seconds",
        "lb": "lbs",
    }.items()
    for spelling in spellings.split()
}


def folded(text: str) -> str:
    """Give text in lower case, with one form for each sign that has several."""
    return unicodedata.normalize("NFKC", text[:200].translate(_SIGNS)).casefold().strip()


@lru_cache(1024)
def read_unit(text: str) -> str:
    """Spell a unit as `UNITS` does. A dash, or nothing in brackets, gives an empty text."""
    bare = re.sub(r"[\s()\[\]{}^*·⋅.–—-]", "", folded(text).lstrip("/ ")).replace("_", "/")
    return "/".join(_SPELLINGS.get(part, part) for part in bare.split("/"))


def check_unit(field: str, unit: str) -> None:
    """Raise a ValueError unless the field takes this unit."""
    if unit and unit not in UNITS[field]:
        raise ValueError(
            f"the unit {unit!r:.40} is not known for {field}; convert it to one of "
            + ", ".join(UNITS[field])
        )


def in_si(value: float, field: str, unit: str) -> float:
    """Convert a value of a field, or raise a ValueError."""
    check_unit(field, unit)
    size = UNITS[field].get(unit, 1.0)
    # Dividing by 100 gives exactly the 0.95 that a person means by 95 %; multiplying does not.
    return value / round(1 / size) if (1 / size).is_integer() else value * size
