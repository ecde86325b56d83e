"""The data of a run, which its files hold. `Result` adds the methods."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..structure import Structure


@dataclass(frozen=True)
class Statistics:
    """What the solver did.

    Attributes
    ----------
    method : str
        "explicit", "stiff" or "idas"; "explicit+stiff" if "auto" used both.
    tol : float
    correction : str
    steps, rejected : int
        Steps accepted, and steps tried again shorter. For IDAS a step is one call of it.
    switches : int
        Steps cut at a switch, as where a string went slack or a node touched down.
    projections : int
        Corrections made after steps; those of the samples are not counted.
    compiled : bool
        Whether compiled kernels ran.
    seconds : float
        Wall time, with set-up and compilation.
    """

    method: str
    tol: float
    correction: str
    steps: int
    rejected: int
    switches: int
    projections: int
    compiled: bool
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The fields that `Result` describes. A file may lack those that have a default."""

    structure: Structure
    t: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    tensions: np.ndarray
    bar_forces: np.ndarray
    inputs: np.ndarray
    input_names: tuple[str, ...]
    control: str | None
    energy: np.ndarray
    work: np.ndarray
    energy_error: np.ndarray
    length_error: np.ndarray
    stats: Statistics
    accelerations: Any = None
    reactions: Any = None
    contact_forces: Any = None
    rest_lengths: Any = None
    bar_rest_lengths: Any = None
    element_states: Any = None
    element_state_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # A copy with other samples, as from `dataclasses.replace`, need not know of these arrays.
        for name in OPTIONAL:
            if (array := getattr(self, name)) is not None and len(array) != len(self.t):
                object.__setattr__(self, name, None)
        if self.element_states is None:
            object.__setattr__(self, "element_state_names", ())
        for name in ("contact_forces", "element_states"):
            if getattr(self, name) is None:
                shape = shapes(self.structure, len(self.t), 0, 0)[name]
                object.__setattr__(self, name, np.zeros(shape))


OPTIONAL = frozenset(field.name for field in fields(Record) if field.default is None)


def shapes(
    structure: Structure, samples: int, inputs: int, states: int
) -> dict[str, tuple[int, ...]]:
    """The arrays of a result, with the shape of each."""
    nodes, strings, bars = (len(structure.nodes), 3), len(structure.strings), len(structure.bars)
    each = {
        "t": (),
        "positions": nodes,
        "velocities": nodes,
        "tensions": (strings,),
        "bar_forces": (bars,),
        "inputs": (inputs,),
        "energy": (),
        "work": (),
        "energy_error": (),
        "length_error": (int(np.count_nonzero(~structure.bars.compressible)),),
        "accelerations": nodes,
        "reactions": nodes,
        "contact_forces": nodes,
        "rest_lengths": (strings,),
        "bar_rest_lengths": (bars,),
        "element_states": (states,),
    }
    return {name: (samples, *shape) for name, shape in each.items()}


def arrays(record: Record) -> dict[str, np.ndarray]:
    """The arrays that a file needs: all that are known, less those that can only be 0 or empty."""
    every = {name: getattr(record, name) for name in shapes(record.structure, 0, 0, 0)}
    if not record.structure.ground and not record.contact_forces.any():
        del every["contact_forces"]
    if not record.element_state_names:
        del every["element_states"]
    return {name: array for name, array in every.items() if array is not None}
