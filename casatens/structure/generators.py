"""The common structures, in a self-stress that is known in closed form."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import refusal
from .core import Structure
from .matrices import from_matrices
from .members import FIELDS, REST_FIELDS, lengths
from .schema import Defaults, layered, read_defaults

_PROPERTIES: Defaults = {"nodes": {}, "bars": {"mass": 1.0}, "strings": {"stiffness": 1000.0}}
_RHOMBUS = np.array([[0, 1], [1, 2], [2, 3], [3, 0]])
_DIAGONALS = np.array([[0, 2], [1, 3]])

# Members as pairs of nodes, with their force densities up to a common factor.
Group = tuple[np.ndarray, ArrayLike]


def prism(
    bars: int = 3,
    *,
    radius: float = 0.5,
    height: float = 1.0,
    twist: float | None = None,
    prestress: float = 10.0,
    fixed: bool = False,
    defaults: Mapping[str, Any] | None = None,
    gravity: ArrayLike = (0, 0, 0),
) -> Structure:
    """Generate a regular prism: two rings of strings, joined by bars and by side strings.

    Parameters
    ----------
    bars : int, optional
        At least 3.
    radius, height : float, optional
        In m.
    twist : float, optional
        The angle in rad by which a side string winds about the axis. By default
        ``π/2 - π/bars``, the only one at which three strings a bar balance. If given, from that
        up to ``π/2``, each bar gets a fourth, diagonal string, which stiffens the prism.
    prestress : float, optional
        The tension of the most loaded string, in N.
    fixed : bool, optional
        Whether supports hold the bottom nodes.
    defaults : dict, optional
        Properties as in a file, in place of bars of 1 kg and strings of 1000 N/m.
    gravity : array_like, shape (3,), optional
        In m/s². The prestress takes no account of it; `equilibrium` finds the shape under it.

    Returns
    -------
    Structure
        The bottom nodes come first. The strings are the bottom ring, the top ring, the sides and
        any diagonals.
    """
    stack = _stack(1, checks.count(bars, "bars", 3), radius, height, twist, base_ring=True)
    return _generate("prism", *stack, prestress, defaults, gravity, _base(fixed, bars))


def tower(
    stages: int = 3,
    bars: int = 3,
    *,
    radius: float = 0.5,
    height: float = 1.0,
    twist: float | None = None,
    prestress: float = 10.0,
    fixed: bool = True,
    defaults: Mapping[str, Any] | None = None,
    gravity: ArrayLike = (0, 0, 0),
) -> Structure:
    """Generate a tower of prisms with diagonal strings, each standing on the nodes of the last.

    Parameters
    ----------
    stages : int, optional
        The number of prisms.
    bars : int, optional
        In each stage, at least 3.
    radius : float, optional
        In m.
    height : float, optional
        Of each stage, in m.
    twist : float, optional
        The angle in rad by which a side string winds about the axis: from ``π/2 - π/bars``, where
        the diagonals carry nothing, up to ``π/2``. By default a quarter of the way.
    prestress : float, optional
        The tension of the most loaded string, in N.
    fixed : bool, optional
        Whether supports hold the bottom nodes, in place of a ring of strings.
    defaults : dict, optional
        Properties as in a file, in place of bars of 1 kg and strings of 1000 N/m.
    gravity : array_like, shape (3,), optional
        In m/s². The prestress takes no account of it; `equilibrium` finds the shape under it.

    Returns
    -------
    Structure
        Nodes and bars run from the bottom up. The strings are the rings, the sides and the
        diagonals, each from the bottom up.
    """
    stages, bars = checks.count(stages, "stages", 1), checks.count(bars, "bars", 3)
    twist = np.pi / 2 - 0.75 * np.pi / bars if twist is None else twist
    stack = _stack(stages, bars, radius, height, twist, base_ring=not fixed)
    return _generate("tower", *stack, prestress, defaults, gravity, _base(fixed, bars))


def icosahedron(
    *,
    length: float = 1.0,
    prestress: float = 10.0,
    defaults: Mapping[str, Any] | None = None,
    gravity: ArrayLike = (0, 0, 0),
) -> Structure:
    """Generate the six-bar icosahedron, with 24 strings and no supports.

    Parameters
    ----------
    length : float, optional
        Of a bar, in m. The nodes are the cyclic shifts of ``(0, ±1, ±2) length / 4``.
    prestress : float, optional
        The tension of every string, in N.
    defaults : dict, optional
        Properties as in a file, in place of bars of 1 kg and strings of 1000 N/m.
    gravity : array_like, shape (3,), optional
        In m/s². The prestress takes no account of it; `equilibrium` finds the shape under it.

    Returns
    -------
    Structure
    """
    corners = np.array(
        [
            np.roll([0, side, end], shift)
            for shift in range(3)
            for side in (-1, 1)
            for end in (-2, 2)
        ]
    )
    pairs = np.array(list(combinations(range(12), 2)))
    strings = pairs[np.isclose(lengths(corners, pairs), np.sqrt(6))]
    bars = np.arange(12).reshape(6, 2)
    positions = corners * checks.positive(length, ("length",)) / 4
    return _generate(
        "icosahedron", positions, (bars, -1.5), (strings, 1.0), prestress, defaults, gravity
    )


def t_bar(
    *,
    length: float = 1.0,
    width: float = 1.0,
    prestress: float = 10.0,
    planar: bool = True,
    defaults: Mapping[str, Any] | None = None,
    gravity: ArrayLike = (0, 0, 0),
) -> Structure:
    """Generate a T-bar: two crossing bars inside a rhombus of four strings, in the xz plane.

    Parameters
    ----------
    length, width : float, optional
        Of the bars along x and along z, in m.
    prestress : float, optional
        The tension of every string, in N.
    planar : bool, optional
        Whether every node is fixed along y. There are no other supports.
    defaults : dict, optional
        Properties as in a file, in place of bars of 1 kg and strings of 1000 N/m.
    gravity : array_like, shape (3,), optional
        In m/s². The prestress takes no account of it; `equilibrium` finds the shape under it.

    Returns
    -------
    Structure
    """
    positions, held = _rhombus(length, width, planar)
    members = (_DIAGONALS, -1.0), (_RHOMBUS, 1.0)
    return _generate("t_bar", positions, *members, prestress, defaults, gravity, held)


def d_bar(
    *,
    length: float = 1.0,
    width: float = 0.5,
    prestress: float = 10.0,
    planar: bool = True,
    defaults: Mapping[str, Any] | None = None,
    gravity: ArrayLike = (0, 0, 0),
) -> Structure:
    """Generate a D-bar: a rhombus of four bars with a string on each diagonal, in the xz plane.

    Parameters
    ----------
    length, width : float, optional
        Of the strings along x and along z, in m.
    prestress : float, optional
        The tension of the longer string, in N.
    planar : bool, optional
        Whether every node is fixed along y. There are no other supports.
    defaults : dict, optional
        Properties as in a file, in place of bars of 1 kg and strings of 1000 N/m.
    gravity : array_like, shape (3,), optional
        In m/s². The prestress takes no account of it; `equilibrium` finds the shape under it.

    Returns
    -------
    Structure
    """
    positions, held = _rhombus(length, width, planar)
    members = (_RHOMBUS, -1.0), (_DIAGONALS, 1.0)
    return _generate("d_bar", positions, *members, prestress, defaults, gravity, held)


def _base(fixed: bool, nodes: int) -> dict[Any, str]:
    return dict.fromkeys(range(nodes), "xyz") if checks.flag(fixed, ("fixed",)) else {}


def _rhombus(length: float, width: float, planar: bool) -> tuple[np.ndarray, dict[Any, str]]:
    half = [checks.positive(length, ("length",)) / 2, 0, checks.positive(width, ("width",)) / 2]
    positions = np.array([[-1, 0, 0], [0, 0, -1], [1, 0, 0], [0, 0, 1]]) * half
    return positions, dict.fromkeys(range(4), "y") if checks.flag(planar, ("planar",)) else {}


def _prism_stress(pitch: float, twist: float) -> tuple[float, float, float]:
    """Give the force densities of a bar, a diagonal and a ring, where a side string has 1.

    A top node meets a bar, a side string and a diagonal that wind by ``twist + pitch``, ``twist``
    and ``twist - pitch``. It balances along the tangent, the axis and the radius, in that order.
    """
    diagonal = max(0.0, -np.cos(twist + pitch / 2) / (2 * np.cos(twist) * np.cos(pitch / 2)))
    bar = -1 - diagonal
    outward = bar * np.cos(twist + pitch) + np.cos(twist) + diagonal * np.cos(twist - pitch)
    return bar, diagonal, outward / (4 * np.sin(pitch / 2) ** 2)


def _stack(
    stages: int, sides: int, radius: float, height: float, twist: float | None, *, base_ring: bool
) -> tuple[np.ndarray, Group, Group]:
    checks.check_size(0, sides * ((3 if twist is None else 4) * stages + base_ring), in_file=False)
    pitch = 2 * np.pi / sides
    least = (np.pi - pitch) / 2
    angle = least if twist is None else checks.number(twist, ("twist",))
    if not least - 1e-12 <= angle < np.pi / 2:
        raise refusal(
            ("twist",),
            f"strings balance {sides} bars only from {least:.6g} up to {np.pi / 2:.6g} rad, "
            f"got {angle:g}",
        )
    bar, diagonal, ring = _prism_stress(pitch, angle)
    level, corner = np.divmod(np.arange((stages + 1) * sides), sides)
    azimuth = corner * pitch + level * (angle + pitch) % (2 * np.pi)
    positions = np.column_stack([np.cos(azimuth), np.sin(azimuth), level]) * [
        *[checks.positive(radius, ("radius",))] * 2,
        checks.positive(height, ("height",)),
    ]

    def joining(down: int, ahead: int, rows: np.ndarray) -> np.ndarray:
        start = (level - down) * sides + (corner + ahead) % sides
        return np.column_stack([start, np.arange(len(level))])[rows]

    upper, ringed = level > 0, level >= (0 if base_ring else 1)
    # A ring between two stages carries the share of both.
    shares = 1 + (upper & (level < stages))[ringed]
    groups = [(joining(0, 1, ringed), ring * shares), (joining(1, 1, upper), np.ones(upper.sum()))]
    if twist is not None:
        groups.append((joining(1, 2, upper), np.full(upper.sum(), diagonal)))
    ends, densities = (np.concatenate(column) for column in zip(*groups, strict=True))
    return positions, (joining(1, 0, upper), bar), (ends, densities)


def _generate(
    name: str,
    positions: np.ndarray,
    bars: Group,
    strings: Group,
    prestress: float,
    defaults: Mapping[str, Any] | None,
    gravity: ArrayLike,
    fixed: dict[Any, str] | None = None,
) -> Structure:
    prestress = checks.not_negative(prestress, ("prestress",))
    given = read_defaults(defaults)
    for section in FIELDS:
        for field in set(REST_FIELDS) & set(given[section]):
            raise refusal(("defaults", section, field), "is set by prestress; remove it")
    properties = {key: layered(given[key], fallback) for key, fallback in _PROPERTIES.items()}
    slack = from_matrices(
        positions.T,
        bars[0],
        strings[0],
        fixed=fixed,
        defaults=properties,
        gravity=gravity,
        name=name,
    )
    pushes, pulls = (lengths(positions, ends) * density for ends, density in (bars, strings))
    scale = prestress / pulls.max()
    return slack.with_tensions(scale * pulls, scale * pushes)
