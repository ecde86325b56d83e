"""`safety_factors`: each member's margin against yield and buckling."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import StaticsError, warn
from ...results.result import Result
from ...runtime.interrupts import interruptible
from ...structure import Bars, Strings, Structure
from ..frame import listing
from ..pose import drawn_pose
from .sections import NEGLIGIBLE, area, euler_load, read_material

_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class SafetyFactors:
    """How many times its force each member could carry. `str` gives the weakest as a table.

    A factor below 1 means failure, and it is infinite where there is no load of that kind.

    Attributes
    ----------
    names : tuple of str
        The members that were given a material: the bars, then the strings.
    yielding, buckling : ndarray, shape (members,)
        The least factor of each member against each kind of failure.
    forces : ndarray, shape (members,)
        Each member's force when its factor is least, in N, tension positive.
    times : ndarray, shape (members,), or None
        When that is, in s. None for a shape.
    """

    names: tuple[str, ...]
    yielding: np.ndarray
    buckling: np.ndarray
    forces: np.ndarray
    times: np.ndarray | None

    @property
    def factors(self) -> np.ndarray:
        """The lesser of `yielding` and `buckling`, (members,)."""
        return np.minimum(self.yielding, self.buckling)

    @property
    def least(self) -> float:
        """The least factor of any member."""
        return float(self.factors.min())

    @property
    def weakest(self) -> str:
        """The member that has the least factor."""
        return self.names[self.factors.argmin()]

    @property
    def time(self) -> float | None:
        """When the weakest member has its least factor, in s. None for a shape."""
        return None if self.times is None else float(self.times[self.factors.argmin()])

    def __repr__(self) -> str:
        return f"<SafetyFactors of {len(self.names)} members: {self._verdict()}>"

    def __str__(self) -> str:
        order = np.argsort(self.factors, kind="stable")[:_LISTED]
        columns = {"yield": self.yielding, "buckling": self.buckling, "force (N)": self.forces}
        if self.times is not None:
            columns["time (s)"] = self.times
        rows = [["member", *columns]] + [
            [self.names[row], *(_shown(column[row]) for column in columns.values())]
            for row in order
        ]
        width = max(len(row[0]) for row in rows)
        lines = [
            f"  {name:<{width}}" + "".join(f"{cell:>12}" for cell in cells) for name, *cells in rows
        ]
        if len(self.names) > _LISTED:
            lines.append(f"  and {len(self.names) - _LISTED:,} more, none of them weaker")
        return "\n".join([self._verdict(), *lines])

    def _verdict(self) -> str:
        if np.isinf(self.least):
            return "no member carries a force, so every safety factor is infinite"
        row = self.factors.argmin()
        failure = "buckling" if self.buckling[row] < self.yielding[row] else "yield"
        when = "" if self.time is None else f" at {self.time:.6g} s"
        failing = int((self.factors < 1).sum())
        outcome = f"; {failing:,} of {len(self.names):,} members fail" if failing else ""
        return (
            f"least safety factor {self.least:.4g}, against {failure} of "
            f"{self.weakest!r}{when}{outcome}"
        )


def _shown(value: float) -> str:
    return "-" if np.isinf(value) else f"{value + 0.0:.4g}"


@interruptible
def safety_factors(
    source: Result | Structure,
    bars: Mapping[str, float] | None = None,
    strings: Mapping[str, float] | None = None,
) -> SafetyFactors:
    """Give each member's margin against yield and buckling, in a shape or over a run.

    A member yields at ``yield_stress A``, and a bar in compression buckles at ``π² E I / l²``.
    ``A`` and ``I`` follow from its `radius` and `inner_radius`.

    Parameters
    ----------
    source : Result or Structure
        A run is checked at its samples. A structure is checked as drawn, under gravity and its
        constant loads.
    bars, strings : dict, optional
        A material: ``youngs_modulus`` in Pa, ``density`` in kg/m³ and ``yield_stress`` in Pa.
        Members with no material are left out.

    Returns
    -------
    SafetyFactors

    Warns
    -----
    CasatensWarning
        If a structure is not in equilibrium, since its forces change once it is let go.

    Examples
    --------
    >>> prism = casatens.prism(prestress=500, defaults={"bars": {"mass": 0.2, "radius": 0.005},
    ...                                                 "strings": {"stiffness": 1e5}})
    >>> safety_factors(prism, bars={"youngs_modulus": 69e9, "yield_stress": 240e6}).least < 1
    True
    """
    if not isinstance(source, Result | Structure):
        raise StaticsError(
            f"expected a Result or a Structure, not a {type(source).__name__}; pass what "
            "casatens.simulate or casatens.load returns"
        )
    structure = source.structure if isinstance(source, Result) else source
    materials = check_materials(structure, bars, strings)
    times, positions, forces = _history(source)
    noise = NEGLIGIBLE * max(np.abs(part).max(initial=0) for part in forces.values())
    parts = [
        _margins(getattr(structure, section), material, forces[section], positions, noise)
        for section, material in materials.items()
    ]
    yielding, buckling, worst_forces, samples = map(np.concatenate, zip(*parts, strict=True))
    names = tuple(name for section in materials for name in getattr(structure, section).names)
    return SafetyFactors(
        names, yielding, buckling, worst_forces, None if times is None else times[samples]
    )


def check_materials(
    structure: Structure, bars: Mapping[str, float] | None, strings: Mapping[str, float] | None
) -> dict[str, dict[str, float]]:
    """Give the material of each section that has members, which must have a cross-section."""
    materials = {}
    for section, entry, needs in (
        ("bars", bars, ("youngs_modulus", "yield_stress")),
        ("strings", strings, ("yield_stress",)),
    ):
        if entry is None:
            continue
        material, table = read_material(entry, section, needs), getattr(structure, section)
        if len(bare := np.flatnonzero(table.radius == 0)):
            raise StaticsError(
                f"the strength of {section} follows from their cross-section, but "
                f"{listing(table.names[row] for row in bare)} {'have' if len(bare) > 1 else 'has'} "
                "no radius; give each one, as in change(names, radius=0.005), or give no material "
                f"for the {section}"
            )
        if len(table):
            materials[section] = material
    if not materials:
        raise StaticsError(
            "no member has a material; give one for the bars or the strings that the structure "
            "has, such as {'youngs_modulus': 69e9, 'density': 2700, 'yield_stress': 240e6}"
        )
    return materials


def _history(
    source: Result | Structure,
) -> tuple[np.ndarray | None, np.ndarray, dict[str, np.ndarray]]:
    """The times, the positions and each section's forces. A shape counts as one sample."""
    if isinstance(source, Result):
        if not len(source.t):
            raise StaticsError("the result has no samples; simulate again, with some times")
        return source.t, source.positions, {"bars": source.bar_forces, "strings": source.tensions}
    pose = drawn_pose(source)
    node, force, balanced = pose.worst_node
    if not balanced:
        warn(
            f"the safety factors are those of a shape that is not in equilibrium: node {node!r} "
            f"has an unbalanced force of {force:.4g} N; let it settle with casatens.equilibrium, "
            "or check a simulation of it"
        )
    bars, strings = np.split(pose.tensions[None], [len(source.bars)], axis=1)
    return None, pose.positions[None], {"bars": bars, "strings": strings}


@np.errstate(divide="ignore", over="ignore")
def _margins(
    members: Bars | Strings,
    material: Mapping[str, float],
    forces: np.ndarray,
    positions: np.ndarray,
    noise: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each member's least factors against yield and buckling, and its worst force and sample."""
    sizes = np.where(np.abs(forces) > noise, np.abs(forces), 0.0)
    inner = members.inner_radius if isinstance(members, Bars) else 0.0
    yielding = material["yield_stress"] * area(members.radius, inner) / sizes
    buckling = np.full(forces.shape, np.inf)
    if isinstance(members, Bars):
        lengths = np.linalg.norm(np.diff(positions[:, members.nodes], axis=2)[:, :, 0], axis=2)
        critical = euler_load(material["youngs_modulus"], members.radius, inner, lengths)
        buckling = np.where(forces < 0, critical / sizes, np.inf)
    samples = np.minimum(yielding, buckling).argmin(axis=0)
    worst = forces[samples, np.arange(len(members))]
    return yielding.min(axis=0), buckling.min(axis=0), worst, samples
