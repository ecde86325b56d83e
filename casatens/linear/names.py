"""The inputs and outputs of a system, by name."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import ModelError
from ..mechanics import Model, internals
from ..names import as_label, checked_names
from ..statics.constrained import Sparse

BASE_INPUTS = ("base_ax", "base_ay", "base_az")


class InputMaps(NamedTuple):
    """What each input adds to u, to the force on all 3 n coordinates, and to the acceleration of
    the supports."""

    members: Sparse
    forces: Sparse
    base: Sparse


def input_names(model: Model) -> list[str]:
    """Every input that a system can have: actuated members, nodal forces, base accelerations."""
    return [*model.input_names, *internals(model).signals.coordinates("f"), *BASE_INPUTS]


def signal_names(model: Model, inputs: Any, outputs: Any) -> tuple[list[str], list[str]]:
    """The inputs and outputs that were asked for, or their defaults."""
    free = internals(model).equations.free
    if inputs is None:
        forces = internals(model).signals.coordinates("f")
        inputs = model.input_names or [forces[k] for k in free]
    if outputs is None:
        outputs = model.state_names[: len(free)]
    return checked_names(inputs, None, "input"), checked_names(outputs, None, "output")


def input_maps(model: Model, inputs: Sequence[str]) -> InputMaps:
    """Sort named inputs by kind. Each map has a column for each input."""
    every, members = input_names(model), len(model.input_names)
    rows = {name: k for k, name in reversed(list(enumerate(every)))}
    for name in inputs:
        if name not in rows and name in internals(model).signals.members:
            raise ModelError(
                f"member {name!r} takes no input in this model; build it with a `control`, such as "
                "control='rest_length', and name the member in `actuated`"
            )
        checked_names([name], rows, "input")
    entries = np.ones(len(inputs)), ([rows[name] for name in inputs], np.arange(len(inputs)))
    chosen = sparse.csr_matrix(entries, (len(every), len(inputs)))
    return InputMaps(
        *(part.tocsc() for part in (chosen[:members], chosen[members:-3], chosen[-3:]))
    )


def direct_terms(model: Model, outputs: Sequence[str]) -> tuple[Sparse, Sparse]:
    """What outputs show of forces on all 3 n coordinates, and of the acceleration of the supports.

    A support takes a force on its coordinate at once, and accelerations are absolute.
    """
    fixed = model.structure.nodes.fixed.ravel()
    forces, base = (sparse.lil_matrix((len(outputs), size)) for size in (len(fixed), 3))
    for row, name in enumerate(outputs):
        kind, place = internals(model).signals.outputs.locate(name, "output")
        if kind == "reaction" and fixed[place]:
            forces[row, place] = -1
        elif kind == "acceleration":
            base[row, place % 3] = 1
    return forces.tocsc(), base.tocsc()


def labels(names: Iterable[str]) -> list[str]:
    """Names in the form that python-control takes."""
    return [as_label(name) for name in names]
