"""Check the keywords of `Model` against a structure."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import ModelError, unknown
from ..structure import Structure
from .pieces import Options
from .signals import as_names

_CONTROLS = ("force_density", "rest_length")
_STRING_PARAMETERS = ("mass", "stiffness", "rest_length", "damping")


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
            raise ModelError("actuated members need control='force_density' or 'rest_length'")
        members: tuple[int, ...] = ()
    elif control in _CONTROLS:
        members = _actuated(structure, actuated)
    else:
        raise ModelError(unknown("control", control, _CONTROLS))
    return Options(control, members, bool(axial_inertia), _parameters(structure, parameters))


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
    _refuse_repeats("actuated member", [names[i] for i in members])
    return tuple(members)


def _parameters(structure: Structure, parameters: Iterable[str]) -> tuple[tuple[str, str], ...]:
    names = as_names(parameters)
    if not names:
        return ()
    bars = structure.bars
    valid = [f"{node}.mass" for node in structure.nodes.names]
    valid += [f"{name}.{key}" for name in structure.strings.names for key in _STRING_PARAMETERS]
    for name, compressible in zip(bars.names, bars.compressible, strict=True):
        keys = (*_STRING_PARAMETERS, "poisson_ratio") if compressible else ("mass",)
        valid += [f"{name}.{key}" for key in keys]
    count = Counter(valid)
    for name in names:
        if not isinstance(name, str) or name not in count:
            raise ModelError(unknown("parameter", name, valid))
        if count[name] > 1:
            raise ModelError(f"parameter {name!r} fits both a node and a member; rename one")
    _refuse_repeats("parameter", names)
    return tuple((part, key) for part, _, key in (name.rpartition(".") for name in names))


def _refuse_repeats(kind: str, names: Sequence[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ModelError(f"{kind} {name!r} is named twice; name it once")
