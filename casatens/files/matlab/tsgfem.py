"""The workspaces of TsgFEM and CTSFEM, whose members are all elastic.

A row of ``C`` is a span. In CTSFEM several spans can make one cable, and the variables that end in
``_c`` have a row for each cable. In TsgFEM every span is a cable of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from casatens.structure.checks import refusal
from casatens.structure.members import lengths

from . import clusters, steps
from .scope import BAR_NAMES, STRING_NAMES, Scope, constant_loads, in_layout

# Physics that we do not model, under the names that CTSFEM's solvers give it.
_PARTS = {
    "k_h": "hinges, the springs along the folds of an origami",
    "M_p": "the mass of panels",
    "C_l": "membranes",
    "D": "a damping matrix",
    "d": "a damping coefficient",
    "dnb_t": "supports that move",
    "dqb_t": "supports or rollers that are driven",
}
_ROLLERS = ("sld", "E_sa", "sld_t")


@dataclass(frozen=True)
class _Cables:
    """Which cable each span belongs to, and the spans' lengths as drawn."""

    of_span: np.ndarray
    drawn: np.ndarray

    def __len__(self) -> int:
        return int(self.of_span.max(initial=-1)) + 1

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Add a value of each span up along its cable."""
        return np.bincount(self.of_span, values, len(self))

    def divided(self, totals: np.ndarray) -> np.ndarray:
        """Share a value of each cable among its spans, in proportion to their lengths."""
        whole = self.summed(self.drawn)[self.of_span]
        return totals[self.of_span] * np.where(whole > 0, self.drawn / whole, 1)

    def read(self, scope: Scope, *names: str, adds_up: bool = False) -> np.ndarray | None:
        """Read the first of these variables that is there, as one value a span."""
        name = next((name for name in names if name in scope), None)
        if name is None:
            return None
        size = scope.array(name).size
        # The solver's struct has one value a cable under the plain names too.
        by_cable = name.endswith("_c") or (size == len(self) and size < len(self.drawn))
        if not by_cable:
            return scope.column(name, len(self.drawn))
        if size not in (1, len(self)):
            raise refusal(
                (name,),
                f"has {size} values for {len(self)} cables; save the matrix S that clusters the "
                f"{len(self.drawn)} members into cables over pulleys, or clear {name}",
            )
        values = scope.column(name, len(self))
        return self.divided(values) if adds_up else values[self.of_span]


def translate(scope: Scope) -> dict[str, Any]:
    """Give the arguments of `from_matrices`."""
    positions = scope.positions("N")
    count = len(positions)
    bars, strings = scope.ends(BAR_NAMES, count), scope.ends(STRING_NAMES, count)
    ends = scope.ends(("C",), count) if "C" in scope else np.vstack([bars, strings])
    cables = _Cables(clusters.cable_of_each_span(scope, len(ends)), lengths(positions, ends))
    paths = clusters.paths(ends, cables.of_span)
    pushes = cables.summed(_bar_spans(scope, ends, bars, strings, cables)) > 0
    is_bar = pushes & (np.bincount(cables.of_span) == 1)  # a bar over a pulley becomes a spring
    fixed = _supports(scope, count)
    velocities = _velocities(scope, fixed)
    fields, mass = _properties(scope, cables)
    shares = None if mass is None else np.bincount(ends.ravel(), np.repeat(mass, 2), count) / 2
    lumped = mass is not None and scope.is_nonzero("lumped")
    if mass is not None:
        fields["mass"] = cables.summed(mass) * (not lumped)
        if not lumped and not np.allclose(cables.divided(fields["mass"]), mass, 0.01, 0):
            scope.leave_out("mass", "how it varies along a cable; it is spread evenly")
    slackness = _slackness(scope, pushes[~is_bar])
    gravity, forces = steps.gravity_and_loads(scope, shares)
    _note_omissions(scope, fixed, shares)
    tips = np.array([(path[0], path[-1]) for path in paths], int).reshape(-1, 2)
    via = [path[1:-1] for path, bar in zip(paths, is_bar, strict=True) if not bar]
    return {
        "N": positions.T,
        "Cb": tips[is_bar],
        "Cs": tips[~is_bar],
        "fixed": in_layout(fixed),
        "velocities": in_layout(velocities),
        "point_masses": shares if lumped else None,
        "bars": {field: values[is_bar] for field, values in fields.items()}
        | ({"compressible": True} if fields.keys() - {"mass"} else {}),
        "strings": _strings(scope, cables, fields, ~is_bar)
        | slackness
        | ({"via": via} if any(via) else {}),
        "gravity": gravity,
        "loads": constant_loads(forces),
    }


def _bar_spans(
    scope: Scope, ends: np.ndarray, bars: np.ndarray, strings: np.ndarray, cables: _Cables
) -> np.ndarray:
    """Mark the spans that are bars. ``index_b`` and ``index_s`` count cables, not spans."""
    if np.array_equal(ends, np.vstack([bars, strings])):
        return np.arange(len(ends)) < len(bars)
    for name, listed in (("index_b", True), ("index_s", False)):
        if scope.first(name):
            rows = scope.indices(name, len(ends))
            by_cable = rows.max(initial=-1) < len(cables)
            return np.isin(cables.of_span if by_cable else np.arange(len(ends)), rows) == listed
    pairs = [frozenset(pair) for pair in ends.tolist()]
    bar_pairs, string_pairs = ({frozenset(p) for p in part.tolist()} for part in (bars, strings))
    known = bar_pairs | string_pairs
    if not known or bar_pairs & string_pairs or not known <= set(pairs):
        raise refusal(("C",), "is not [C_b; C_s]; save those, or the rows of the bars as index_b")
    if scope.first(*STRING_NAMES):  # the edges of panels are in neither list, and are bars
        return np.array([pair not in string_pairs for pair in pairs])
    return np.array([pair in bar_pairs for pair in pairs])


def _properties(scope: Scope, cables: _Cables) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Give the rest length and the stiffness of each cable, and the mass of each span."""
    modulus, area = cables.read(scope, "E_c", "E"), cables.read(scope, "A_c", "A")
    mass = cables.read(scope, "mass", "mass_c", adds_up=True)
    density = None if mass is not None else cables.read(scope, "rho")
    stated = _rest_lengths(scope, cables)
    fields = {} if stated is None else {"rest_length": cables.summed(stated)}
    rest_length = cables.drawn if stated is None else stated
    if area is not None and modulus is not None:
        rigidity = modulus * area
        single = np.bincount(cables.of_span) == 1
        in_series = 1 / cables.summed(rest_length / rigidity)
        fields["stiffness"] = np.where(single, cables.summed(rigidity / rest_length), in_series)
    elif modulus is not None:
        scope.leave_out(scope.first("E_c") or "E", "moduli, without the areas A")
    if area is not None and density is not None:
        mass = density * area * rest_length
    return fields, mass


def _strings(
    scope: Scope, cables: _Cables, fields: dict[str, np.ndarray], rows: np.ndarray
) -> dict[str, np.ndarray]:
    """Give strings a modulus and a radius, so that their stiffness stays ``E A / l0`` in an edit.

    Bars keep a plain stiffness, since a radius would add to their inertia.
    """
    strings = {field: values[rows] for field, values in fields.items()}
    areas = cables.read(scope, "A_c", "A")
    if areas is None or "stiffness" not in strings or not (strings["stiffness"] > 0).all():
        return strings
    area = (cables.summed(areas) / np.bincount(cables.of_span))[rows]
    rest_length = strings.get("rest_length", cables.summed(cables.drawn)[rows])
    modulus = strings.pop("stiffness") * rest_length / area
    return strings | {"youngs_modulus": modulus, "radius": np.sqrt(area / np.pi)}


def _rest_lengths(scope: Scope, cables: _Cables) -> np.ndarray | None:
    """Read each span's rest length. The solver starts from the first step of their history."""
    for stepped, plain in (("l0_ct", "l0_c"), ("l0_t", "l0")):
        name, values = plain, cables.read(scope, plain, adds_up=True)
        history = steps.history(scope, stepped, len(cables), len(cables.drawn))
        if history is not None:
            if steps.varies(history).any():
                scope.leave_out(stepped, "rest lengths that change step by step")
            name, values = stepped, history[:, 0].astype(float)
            if len(values) < len(cables.drawn) or (
                stepped == "l0_ct" and len(values) == len(cables)
            ):
                values = cables.divided(values)
        if values is not None:
            if not (values > 0).all():
                member = np.argmin(values) + 1
                raise refusal((name,), f"member {member} has no positive rest length; correct it")
            return values
    return None


def _supports(scope: Scope, count: int) -> np.ndarray | None:
    fixed = scope.supports(count)
    if fixed is None and "Ib" in scope and len(selection := scope.array("Ib")) == 3 * count:
        return selection.reshape(3 * count, -1).any(axis=1).reshape(count, 3)
    return fixed


def _velocities(scope: Scope, fixed: np.ndarray | None) -> np.ndarray | None:
    """Read ``n0a_d``, which lists the free coordinates only."""
    if not scope.is_nonzero("n0a_d"):
        return None
    given = scope.array("n0a_d").ravel()
    if fixed is None and len(given) % 3 == 0:
        return given.reshape(-1, 3)
    if fixed is None or len(given) != (~fixed).sum():
        scope.leave_out("n0a_d", "starting velocities that do not fit the free coordinates")
        return None
    velocities = np.zeros(fixed.shape)
    velocities[~fixed] = given
    return velocities


def _slackness(scope: Scope, pushes: np.ndarray) -> dict[str, Any]:
    """Read ``material``: the name of the law, and whether strings go slack."""
    material = scope.variables.get("material")
    cells: list[Any] = material if isinstance(material, list) else [material]
    law, slack, *_ = [*cells, None, None]
    if isinstance(law, str) and law != "linear_elastic":
        scope.leave_out("material", f"the law {law!r:.80}; members are linear elastic")
    if isinstance(slack, np.ndarray):
        return {"tension_only": ~pushes & slack.any()}
    return {"tension_only": ~pushes} if pushes.any() else {}


def _note_omissions(scope: Scope, fixed: np.ndarray | None, shares: np.ndarray | None) -> None:
    solved = scope.struct("data")
    for name, meaning in _PARTS.items():
        if scope.is_nonzero(name) or (name not in scope.variables and solved.is_nonzero(name)):
            scope.leave_out(name, meaning)
    if rollers := [name for name in _ROLLERS if scope.first(name) or solved.first(name)]:
        meaning = "rollers over which cables slide; each span is read as a string of its own"
        scope.leave_out(" and ".join(rollers), meaning)
    held: tuple[int, ...] = getattr(scope.peek("Ib_new"), "shape", ())
    if fixed is not None and held[:1] == (fixed.size,) and held[1] > fixed.sum():
        scope.leave_out("Ib_new", "further coordinates that the steps hold or drive; they are free")
    matrix = scope.peek("M")
    if shares is not None and getattr(matrix, "shape", None) == (3 * len(shares),) * 2:
        carried = np.ravel(matrix.sum(axis=1))  # the same for lumped and consistent masses
        if not np.allclose(carried, np.repeat(shares, 3), rtol=1e-6, atol=0):
            scope.leave_out("M", "a mass matrix that is not that of the members' mass")
