"""Check the keywords of `Model` against a structure."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..errors import ModelError, unknown, warn
from ..names import checked_names
from ..structure import Structure
from .laws import Options

CONTROLS = ("force_density", "rest_length", "winch_speed")


def check_options(
    structure: Structure,
    control: str | None,
    actuated: Iterable[str | int] | None,
    axial_inertia: bool,
    parameters: Iterable[str],
) -> Options:
    """Resolve names to indices, and refuse what the structure does not have."""
    if not isinstance(structure, Structure):
        raise ModelError(
            f"a Model is built from a Structure, not a {type(structure).__name__}; "
            "get one from casatens.load or casatens.from_dict"
        )
    if control is None:
        if actuated is not None:
            raise ModelError(
                "actuated members need control='force_density', 'rest_length' or 'winch_speed'"
            )
        members: tuple[int, ...] = ()
    elif control in CONTROLS:
        members = _actuated(structure, actuated)
    else:
        raise ModelError(unknown("control", control, CONTROLS))
    if control == "rest_length":
        _warn_of_idle_limits(structure, members)
    split = (name.rpartition(".") for name in checked_names(parameters, None, "parameter"))
    return Options(control, members, bool(axial_inertia), tuple((p, key) for p, _, key in split))


def _actuated(structure: Structure, actuated: Iterable[str | int] | None) -> tuple[int, ...]:
    bars, strings = structure.bars, structure.strings
    names = bars.names + strings.names
    index = {name: i for i, name in enumerate(names)}
    wanted = strings.names if actuated is None else actuated
    members = []
    for member in [wanted] if isinstance(wanted, str | int) else wanted:
        if isinstance(member, int | np.integer) and not isinstance(member, bool):
            if not 0 <= member < len(strings):
                raise ModelError(
                    f"actuated string {member} does not exist: positions run from 0 and there "
                    f"are {len(strings)} strings"
                )
            member = strings.names[member]
        if not isinstance(member, str) or member not in index:
            raise ModelError(unknown("actuated member", member, names))
        if index[member] < len(bars) and not bars.compressible[index[member]]:
            raise ModelError(f"bar {member!r} is rigid; make it compressible to actuate it")
        members.append(index[member])
    if not members:
        raise ModelError("no member is actuated; name one in `actuated`, or use control=None")
    checked_names([names[i] for i in members], None, "actuated member")
    return tuple(members)


def _warn_of_idle_limits(structure: Structure, members: tuple[int, ...]) -> None:
    strings, rows = structure.strings, np.array(members) - len(structure.bars)
    rows = rows[rows >= 0]
    for row in rows[np.isfinite(strings.max_speed[rows]) & (strings.response_time[rows] == 0)][:1]:
        warn(
            f"string {strings.names[row]!r} has a max_speed but no response_time, so under "
            "control='rest_length' it follows its input at once and the limit has no effect; "
            "give it a response_time, or use control='winch_speed'"
        )
