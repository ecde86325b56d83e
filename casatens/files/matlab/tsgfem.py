"""The workspaces of TsgFEM, whose members are all elastic."""

from __future__ import annotations

from typing import Any

import numpy as np

from casatens.errors import FileError
from casatens.structure.checks import refusal
from casatens.structure.members import lengths

from .scope import BAR_NAMES, STRING_NAMES, Scope, constant_loads, in_layout

_GRAVITY = 9.8  # as in its examples; the workspace says only whether it acts


def translate(scope: Scope) -> dict[str, Any]:
    """Give the arguments of `from_matrices`."""
    positions = scope.positions("N")
    count = len(positions)
    ends, is_bar = _members(scope, count)
    _refuse_pulleys(scope, len(ends))
    fields = _properties(scope, lengths(positions, ends))
    gravity = _GRAVITY * scope.is_nonzero("gravity")
    shares = np.bincount(ends.ravel(), np.repeat(fields.get("mass", 0.0 * is_bar), 2), count) / 2
    lumped = "mass" in fields and scope.is_nonzero("lumped")
    if lumped:
        fields["mass"] = np.zeros(len(ends))
    bars = {field: values[is_bar] for field, values in fields.items()}
    strings = {field: values[~is_bar] for field, values in fields.items()}
    forces, weight = scope.by_node("w0", count), np.outer(shares, [0, 0, -gravity])
    if np.allclose(forces, weight, rtol=1e-9, atol=0):  # gravity, written as a load as well
        forces = np.zeros_like(forces)
    _note_omissions(scope, (forces + weight).ravel())
    fixed = _supports(scope, count)
    return {
        "N": positions.T,
        "Cb": ends[is_bar],
        "Cs": ends[~is_bar],
        "fixed": in_layout(fixed),
        "velocities": in_layout(_velocities(scope, fixed)),
        "point_masses": shares if lumped else None,
        "bars": bars | ({"compressible": True} if bars.keys() - {"mass"} else {}),
        "strings": strings | _slackness(scope),
        "gravity": (0, 0, 0 - gravity),
        "loads": constant_loads(forces),
    }


def _members(scope: Scope, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the members in the order of their properties, and mark the bars."""
    bars, strings = scope.ends(BAR_NAMES, count), scope.ends(STRING_NAMES, count)
    stacked = np.vstack([bars, strings])
    ends = scope.ends(("C",), count) if "C" in scope else stacked
    rows = np.arange(len(ends))
    if np.array_equal(ends, stacked):
        return ends, rows < len(bars)
    if scope.first("index_b"):
        return ends, np.isin(rows, scope.indices("index_b", len(ends)))
    raise refusal(("C",), "is not [C_b; C_s]; save those, or the rows of the bars as index_b")


def _refuse_pulleys(scope: Scope, members: int) -> None:
    clustering = scope.variables.get("S")
    if clustering is None or getattr(clustering, "shape", ())[1:] != (members,):
        return
    square = clustering.shape[0] == members
    if not (square and (clustering != 0).sum() == members and all(clustering.diagonal() == 1)):
        raise refusal(
            ("S",),
            "is not the identity, so it clusters strings into cables over pulleys, which casatens "
            "does not model; to treat each segment as a string of its own, clear S",
        )


def _properties(scope: Scope, drawn: np.ndarray) -> dict[str, np.ndarray]:
    fields = scope.columns(len(drawn), rest_length="l0", mass="mass")
    given = scope.columns(len(drawn), modulus="E", area="A", density="rho")
    rest_length = fields.get("rest_length", drawn)
    if not (rest_length > 0).all():
        raise refusal(("l0",), f"member {np.argmin(rest_length) + 1} has no positive rest length")
    # These are given without a radius, which would add a term to the inertia of the bars.
    if "area" in given and "modulus" in given:
        fields["stiffness"] = given["modulus"] * given["area"] / rest_length
    elif "modulus" in given:
        scope.leave_out("E", "moduli, without the areas A")
    if "area" in given and "density" in given:
        fields.setdefault("mass", given["density"] * given["area"] * rest_length)
    return fields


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


def _slackness(scope: Scope) -> dict[str, Any]:
    """Read ``material``: the name of the law, and whether strings go slack."""
    material = scope.variables.get("material")
    cells: list[Any] = material if isinstance(material, list) else [material]
    law, slack, *_ = [*cells, None, None]
    if isinstance(law, str) and law != "linear_elastic":
        scope.leave_out("material", f"the law {law!r:.80}; members are linear elastic")
    return {"tension_only": bool(slack.any())} if isinstance(slack, np.ndarray) else {}


def _note_omissions(scope: Scope, carried_forces: np.ndarray) -> None:
    held = {"w_t": carried_forces, "l0_t": scope.array("l0").ravel()}
    meanings = {
        "D": "a damping matrix",
        "d": "a damping coefficient",
        "w_t": "loads that change step by step",
        "dnb_t": "supports that move",
        "l0_t": "rest lengths that change step by step",
    }
    for name, meaning in meanings.items():
        try:
            matters = scope.is_nonzero(name) and not _stays_at(
                scope.variables[name], held.get(name)
            )
        except FileError:  # a history can be too long to unpack, and the rest still be of use
            matters = True
        if matters:
            scope.leave_out(name, meaning)


def _stays_at(history: Any, values: np.ndarray | None) -> bool:
    if values is None or not isinstance(history, np.ndarray) or len(history) != len(values):
        return False
    return np.allclose(history.T, values, rtol=1e-9, atol=0)
