"""The inputs and outputs of a system, by name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ModelError, unknown
from ..mechanics import Model, internals
from ..mechanics.signals import as_names
from ..statics.constrained import Sparse


def signal_names(model: Model, inputs: Any, outputs: Any) -> tuple[list[str], list[str]]:
    """The inputs and outputs that were asked for, or their defaults."""
    free = internals(model).equations.free
    if inputs is None:
        forces = internals(model).signals.coordinates("f")
        inputs = model.input_names or [forces[k] for k in free]
    if outputs is None:
        outputs = model.state_names[: len(free)]
    return _distinct("input", inputs), _distinct("output", outputs)


def input_maps(model: Model, inputs: Sequence[str]) -> tuple[Sparse, Sparse]:
    """What each input adds to u, and to the force on the free coordinates."""
    members, signals = len(model.input_names), internals(model).signals
    rows = {name: k for k, name in enumerate(signals.coordinates("f"), members)}
    size = members + len(rows)
    rows |= {name: k for k, name in enumerate(model.input_names)}
    for name in inputs:
        if name not in rows and name in signals.members:
            raise ModelError(
                f"member {name!r} takes no input in this model; build it with "
                "control='force_density' or 'rest_length', and name the member in `actuated`"
            )
        if name not in rows:
            raise ModelError(unknown("input", name, rows))
    entries = np.ones(len(inputs)), ([rows[name] for name in inputs], np.arange(len(inputs)))
    chosen = sparse.csr_matrix(entries, (size, len(inputs)))
    return chosen[:members].tocsc(), chosen[members + internals(model).equations.free].tocsc()


def output_rows(model: Model, outputs: Sequence[str]) -> np.ndarray:
    """The place of each output in [positions, velocities, tensions]."""
    known = internals(model).signals.outputs
    for name in outputs:
        if name not in known:
            raise ModelError(unknown("output", name, known))
    return np.array([known[name] for name in outputs], dtype=int)


def labels(names: Iterable[str]) -> list[str]:
    """python-control reserves the dot, which it puts between a system's name and a signal's."""
    return [name.replace(".", "_") for name in names]


def _distinct(kind: str, given: Any) -> list[str]:
    names = as_names(given) if isinstance(given, Iterable) else [given]
    for name in names:
        if not isinstance(name, str):
            raise ModelError(f"{kind} {name!r} is not a name, such as 's2', 'n3_fx' or 'n3_x'")
    for name, count in Counter(names).items():
        if count > 1:
            raise ModelError(f"{kind} {name!r} is named twice; name it once")
    return [str(name) for name in names]
