"""Structures from the node matrix N and the connectivity matrices Cb and Cs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import NodeIndex, refusal
from .core import Structure, assemble
from .loads import read_constraints, read_loads
from .members import FIELDS, FLAGS, Draft
from .schema import GRAVITY, read_defaults
from .tables import Nodes


def from_matrices(
    N: ArrayLike,
    Cb: Any,
    Cs: Any,
    *,
    fixed: ArrayLike | Mapping[str | int, str] | None = None,
    velocities: ArrayLike | None = None,
    point_masses: ArrayLike | None = None,
    bars: Mapping[str, ArrayLike] | None = None,
    strings: Mapping[str, ArrayLike] | None = None,
    defaults: Mapping[str, Any] | None = None,
    gravity: ArrayLike = GRAVITY,
    constraints: Sequence[Mapping[str, Any]] = (),
    loads: Sequence[Mapping[str, Any]] = (),
    name: str = "structure",
) -> Structure:
    """Build a structure from the matrices of the tensegrity literature.

    The nodes are named ``n1``, ``n2``, ..., the bars ``b1``, ... and the strings ``s1``, ...

    Parameters
    ----------
    N : array_like, shape (3, nodes)
        Positions in m. Shape (nodes, 3) is also taken, except for three nodes.
    Cb, Cs : array_like, sparse matrix or None
        Bars and strings, one row a member: -1 at its start and +1 at its end, in shape
        (members, nodes); or pairs of node positions from 0, in shape (members, 2).
    fixed : array_like, list or dict, optional
        The shape of `N`, true where a coordinate is held; or the nodes that are held in full; or
        axes by node, as in ``{"n1": "xyz", "n2": "y"}``.
    velocities : array_like, the shape of N, optional
        In m/s.
    point_masses : float or array_like, shape (nodes,), optional
        In kg.
    bars, strings : dict, optional
        Fields of the file format in SI units, each one value for all members or one a member.
        ``via`` has a list of nodes for each string, which is empty for one with no pulley.
    defaults : dict, optional
        As in a file: what `bars` and `strings` leave out.
    gravity : array_like, shape (3,), optional
        In m/s².
    constraints, loads : list, optional
        As in a file.
    name : str, optional

    Returns
    -------
    Structure

    Examples
    --------
    >>> from_matrices([[0, 1], [0, 0], [0, 0]], [[-1, 1]], None, fixed=[0], bars={"mass": 2.0})
    <Structure 'structure': 2 nodes, 1 bars, 0 strings>
    """
    shape = checks.numeric(N, "N").shape
    if len(shape) != 2 or 3 not in shape:
        raise refusal(("N",), f"expected shape (3, nodes), with rows x, y and z, got {shape}")

    def by_node(values: Any, label: str) -> np.ndarray:
        values = checks.numeric(values, label)
        if values.shape == shape[::-1] != shape:
            values = values.T
        values = checks.array(values, shape, label)
        return values.T if shape[0] == 3 else values

    checks.check_size(shape[1] if shape[0] == 3 else shape[0], 0, in_file=False)
    positions = by_node(N, "N")
    count = len(positions)
    index = NodeIndex(_numbered("n", count))
    fallback = read_defaults(defaults)
    if fixed is None or isinstance(fixed, Mapping) or _is_list_of_nodes(fixed):
        held = _supports(fixed, index, fallback["nodes"].get("fixed", False))
    else:
        held = _flags(by_node(fixed, "fixed"), ("fixed",)) == 1
    if velocities is None:
        moving = np.full((count, 3), fallback["nodes"].get("velocity", 0.0))
    else:
        moving = by_node(velocities, "velocities")
    masses = fallback["nodes"].get("mass", 0.0) if point_masses is None else point_masses
    masses = _column(masses, count, "point_masses")
    radii = np.full(count, fallback["nodes"].get("radius", 0.0))
    return assemble(
        checks.name(name, ("name",)),
        np.array(checks.vector(gravity, ("gravity",))),
        Nodes(tuple(index.names), positions, moving, held, masses, radii),
        _draft("bars", member_ends(Cb, count, "Cb"), bars, index).with_defaults(fallback["bars"]),
        _draft("strings", member_ends(Cs, count, "Cs"), strings, index).with_defaults(
            fallback["strings"]
        ),
        read_constraints(constraints, index),
        read_loads(loads, index),
    )


def member_ends(matrix: Any, nodes: int, label: str) -> np.ndarray:
    """Turn a connectivity matrix, or pairs of node positions, into such pairs."""
    if not hasattr(matrix, "tocoo"):
        matrix = np.atleast_2d(checks.numeric([] if matrix is None else matrix, label))
    if 0 in matrix.shape:
        return np.empty((0, 2), int)
    checks.check_size(nodes, matrix.shape[0], in_file=False)
    if isinstance(matrix, np.ndarray) and matrix.shape[1:] == (2,) and (matrix >= 0).all():
        if not np.isin(matrix, np.arange(nodes)).all():
            raise refusal((label,), f"pairs of nodes must be positions from 0 to {nodes - 1}")
        return matrix.astype(int)
    if matrix.shape[1:] != (nodes,):
        raise refusal(
            (label,), f"expected one column for each of the {nodes} nodes, got shape {matrix.shape}"
        )
    members = matrix.shape[0]
    if isinstance(matrix, np.ndarray):  # listing the entries of full rows could exhaust memory
        matrix = matrix * (np.count_nonzero(matrix, axis=1) == 2)[:, None]
    rows, columns = matrix.nonzero()
    values = (matrix if isinstance(matrix, np.ndarray) else matrix.tocsr())[rows, columns]
    values = np.asarray(values).ravel()
    ends = np.zeros((members, 2), int)
    valid = np.bincount(rows, minlength=members) == 2
    for side, sign in enumerate((-1, 1)):
        ends[rows[values == sign], side] = columns[values == sign]
        valid &= np.bincount(rows[values == sign], minlength=members) == 1
    if not valid.all():
        raise refusal(
            (label,),
            f"the row of member {np.argmin(valid) + 1} must have one -1 at its start, one +1 at "
            "its end and 0 elsewhere",
        )
    return ends


def _numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{number}" for number in range(1, count + 1))


def _column(value: Any, count: int, label: str) -> np.ndarray:
    values = checks.numeric(value, label).squeeze()
    if values.shape not in ((), (count,)) and (count or values.size):
        raise refusal((label,), f"expected one value or {count}, got shape {np.shape(value)}")
    return checks.array(np.full(count, values) if count else [], (count,), label)


def _flags(values: np.ndarray, place: checks.Place) -> np.ndarray:
    if not np.isin(values, (0, 1)).all():
        raise refusal(place, "expected only true and false, or 1 and 0")
    return values


def _is_list_of_nodes(fixed: Any) -> bool:
    items = checks.sequence(fixed, ("fixed",), "an array shaped as N, a list of nodes or a dict")
    return all(isinstance(item, str) or checks.is_whole(item) for item in items)


def _supports(fixed: Any, index: NodeIndex, default: Any) -> np.ndarray:
    held = np.full((len(index.names), 3), default)
    if not isinstance(fixed, Mapping):
        fixed = dict.fromkeys(() if fixed is None else fixed, "xyz")
    for node, axes in fixed.items():
        held[index.find(node, ("fixed",))] = checks.axes(axes, ("fixed",))
    return held


def _draft(section: str, ends: np.ndarray, fields: Any, index: NodeIndex) -> Draft:
    keys = (*FIELDS[section], *(["via"] if section == "strings" else []))
    fields = dict(checks.mapping({} if fields is None else fields, (section,), keys))
    via: tuple[tuple[int, ...], ...] = ()
    if "via" in fields:
        place, form = (f"{section} via",), f"a list of nodes for each of the {len(ends)} strings"
        paths = checks.sequence(fields.pop("via"), place, form, len(ends))
        via = tuple(index.find_all(nodes, place) for nodes in paths)
    columns = {key: _column(value, len(ends), f"{section} {key}") for key, value in fields.items()}
    for key in set(FLAGS) & set(columns):
        _flags(columns[key], (f"{section} {key}",))
    return Draft(section, _numbered(section[0], len(ends)), ends, columns, via)
