"""`minimum_mass`: the lightest members that carry the loads and their own weight."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import StaticsError, warn
from ...mechanics.scales import member_column
from ...runtime.interrupts import interruptible
from ...structure import Load, Structure, checks
from ...structure.core import rebuilt
from ...structure.members import Draft
from ..footing import seated
from ..pose import drawn_pose, refuse_net_load, without_signals
from ..prestressing import least_force_densities
from .sections import MATERIAL_FIELDS, Tubes, area, read_material
from .sizing import Brief, Design, Sizing

_MARGIN = 1 + 1e-8  # keeps rounding from taking a safety factor below the one asked for
_SEATINGS = 30


@interruptible
def minimum_mass(
    structure: Structure,
    bars: Mapping[str, float] | None = None,
    strings: Mapping[str, float] | None = None,
    safety: float = 1.0,
    *,
    inner_ratio: float = 0.0,
    wall_thickness: float | None = None,
    min_radius: float | tuple[float, float] = 0.0,
    min_force_density: ArrayLike = 0.0,
) -> Structure:
    """Choose the prestress and the radii of the lightest members that hold the shape as drawn.

    They carry the constant loads, the point masses and bodies, and their own weight, with no yield
    and no bar buckling. The shape need not be stable as a whole: ask `stiffness`.

    Parameters
    ----------
    structure : Structure
        The masses, radii, stiffnesses and rest lengths of its members are replaced.
    bars, strings : dict
        A material: ``youngs_modulus`` in Pa, ``density`` in kg/m³ and ``yield_stress`` in Pa.
    safety : float, optional
        The least safety factor of any member.
    inner_ratio : float, optional
        Makes bars hollow, with this ratio of inner to outer radius.
    wall_thickness : float, optional
        Makes bars hollow, with a wall this thick, in m. A bar too thin for that is solid.
    min_radius : float or (float, float), optional
        The least outer radius in m, for all members or for bars and for strings.
    min_force_density : float or array_like, shape (strings,), optional
        The least tension per length of each string, in N/m.

    Returns
    -------
    Structure
        In equilibrium. A member weighs its density times its area times its length as drawn. One
        that carries nothing becomes as thin as a hair, unless `min_radius` is given.

    Raises
    ------
    StaticsError
        If no members hold the shape. The message names the nodes that cannot be balanced.

    Warns
    -----
    CasatensWarning
        If most of the mass is there only to balance the shape by its weight.

    Examples
    --------
    >>> metal = {"youngs_modulus": 60e9, "density": 2700, "yield_stress": 110e6}
    >>> squeezed = casatens.d_bar(length=2, width=2).with_loads(
    ...     [{"node": "n1", "force": [1e4, 0, 0]}, {"node": "n3", "force": [-1e4, 0, 0]}]
    ... )
    >>> round(casatens.check(minimum_mass(squeezed, bars=metal, strings=metal)).mass, 6)
    8.858023
    """
    static = without_signals(structure)
    materials = [_material(static, "bars", bars), _material(static, "strings", strings)]
    counts = len(static.bars), len(static.strings)
    columns = {key: np.repeat([m[key] for m in materials], counts) for key in MATERIAL_FIELDS}
    tubes = _tubes(materials[0]["youngs_modulus"], inner_ratio, wall_thickness)
    bar_radius, string_radius = _least_radii(min_radius)
    brief = Brief(
        tubes,
        columns["density"],
        columns["yield_stress"],
        np.repeat([tubes.area(bar_radius), area(string_radius)], counts),
        least_force_densities(min_force_density, counts[1]),
        _MARGIN * checks.positive(safety, ("safety",)),
    )
    _require_a_task(static, brief)
    pose, design = drawn_pose(structure), None
    refuse_net_load(pose, "no members hold the shape")
    # A new weight sinks a structure into the ground by another depth, which moves its nodes.
    for _ in range(_SEATINGS):
        if len(pose.frame.contacts):
            before, (structure, pose) = structure, seated(structure, pose)
            if design and structure is before:
                break
        sizing = Sizing(pose, brief)
        design = sizing.lightest(design)
        structure = _built(structure, design, brief, columns["youngs_modulus"], pose.lengths)
        structure = sizing.grip.applied(structure, design.friction)
        pose = drawn_pose(structure)
        if not len(pose.frame.contacts):
            break
    assert design is not None
    node, force, balanced = pose.worst_node
    if not balanced:
        raise StaticsError(
            f"the lightest members that were found leave {force:.4g} N unbalanced at node "
            f"{node!r}; give a min_radius, or the nodes' positions with more digits"
        )
    _warn_of_ballast(structure, design)
    return structure


def _warn_of_ballast(structure: Structure, design: Design) -> None:
    """Name the member that serves as a weight, if such members make up most of the mass."""
    masses = member_column(structure, "mass")
    ballast = masses * design.spare
    if ballast.sum() > masses.sum() / 2:
        name = (*structure.bars.names, *structure.strings.names)[ballast.argmax()]
        warn(
            f"{ballast.sum():.4g} kg of the least mass, most of all in {name!r}, adds no strength "
            "that is needed, and only balances the shape by its weight; lower min_force_density, "
            "add strings, or let the shape settle first with casatens.equilibrium"
        )


def _material(structure: Structure, section: str, entry: Any) -> dict[str, float]:
    if entry is None and not len(getattr(structure, section)):
        return dict.fromkeys(MATERIAL_FIELDS, 1.0)
    return read_material(entry, section, MATERIAL_FIELDS)


def _tubes(modulus: float, inner_ratio: Any, wall_thickness: Any) -> Tubes:
    ratio = checks.not_negative(inner_ratio, ("inner_ratio",))
    if ratio >= 1:
        raise checks.refusal(("inner_ratio",), f"must be below 1, got {ratio:g}")
    if wall_thickness is None:
        return Tubes(modulus, ratio)
    if ratio:
        raise StaticsError("inner_ratio and wall_thickness both make bars hollow; give only one")
    return Tubes(modulus, wall=checks.positive(wall_thickness, ("wall_thickness",)))


def _least_radii(given: Any) -> list[float]:
    place, expected = ("min_radius",), "one radius, or one for bars and one for strings"
    is_pair = isinstance(given, list | tuple | np.ndarray)
    pair = checks.sequence(given, place, expected, 2) if is_pair else (given, given)
    return [checks.not_negative(radius, place) for radius in pair]


def _require_a_task(structure: Structure, brief: Brief) -> None:
    """Refuse a structure whose lightest members would weigh nothing."""
    if not len(brief.density):
        raise StaticsError("the structure has no bars or strings to size; add some")
    free = ~structure.nodes.fixed
    masses = structure.nodes.mass.copy()
    masses[[node for body in structure.bodies.nodes for node in body]] += 1
    loaded = (free * np.outer(masses, structure.gravity)).any() or any(
        not isinstance(load, Load) or load.force[free[load.node]].any() for load in structure.loads
    )
    if not (loaded or brief.least_area.any() or brief.least_force_density.any()):
        raise StaticsError(
            "the members have nothing to carry but themselves, so the lightest would weigh "
            "nothing; add a load with no signal or a point mass under gravity, or give a "
            "min_radius or a min_force_density"
        )


def _built(
    structure: Structure, design: Design, brief: Brief, moduli: np.ndarray, lengths: np.ndarray
) -> Structure:
    """Give the members their sections, and the rest lengths at which they have their forces."""
    count, elastic = len(structure.bars), structure.bars.compressible
    outer, inner = brief.tubes.radii(design.areas[:count])
    # A mass, since a density would count over the rest length, and not the length as drawn.
    stressed = {
        "mass": brief.density * design.areas * lengths,
        "youngs_modulus": moduli,
        "pretension": design.forces,
    }
    sections = {"radius": outer, "inner_radius": inner, "density": brief.density[:count]}
    bars = Draft.of(structure.bars).assign(np.arange(count), sections)
    bars = bars.assign(elastic, {key: values[:count][elastic] for key, values in stressed.items()})
    fields = {key: values[count:] for key, values in stressed.items()}
    fields["radius"] = np.sqrt(design.areas[count:] / np.pi)
    strings = Draft.of(structure.strings).assign(np.arange(len(structure.strings)), fields)
    return rebuilt(structure, bars=bars, strings=strings)
