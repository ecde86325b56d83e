"""What a simulation returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import ModelError, unknown
from ..names import SignalTable
from ..runtime.notebook import repr_html
from ..structure.members import spans
from .export import save_result
from .record import Record

# The attribute that holds each kind of signal; for members, that of bars and that of strings.
_FIELDS: dict[str, str | tuple[str, str]] = {
    "position": "positions",
    "velocity": "velocities",
    "acceleration": "accelerations",
    "reaction": "reactions",
    "tension": ("bar_forces", "tensions"),
    "rest_length": ("bar_rest_lengths", "rest_lengths"),
    "state": "element_states",
}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Record):
    """The motion of a structure at T sample times. Arrays keep the order of the structure.

    Where a saved result has no accelerations, reactions or rest lengths, these are None.

    Attributes
    ----------
    structure : Structure
    t : (T,) ndarray
        Times in s.
    positions, velocities, accelerations : (T, nodes, 3) ndarray
        In m, m/s and m/s², in the fixed frame.
    reactions : (T, nodes, 3) ndarray
        The force on each node from its supports, linear constraints and the ground, in N.
    contact_forces : (T, nodes, 3) ndarray
        The ground's part of `reactions`.
    tensions : (T, strings) ndarray
        In N; 0 while a string is slack.
    bar_forces : (T, bars) ndarray
        In N, positive in tension. Where rigid bars are redundant, the forces with the least sum
        of squares.
    rest_lengths : (T, strings) ndarray
        In m. Under force-density control, those that would give the same forces.
    bar_rest_lengths : (T, bars) ndarray
    element_states : (T, element states) ndarray
        The rest lengths of winches and the shears of contacts, in m.
    element_state_names : tuple of str
    inputs : (T, inputs) ndarray
        The inputs applied, after saturation: N/m, m or m/s.
    input_names : tuple of str
    control : str or None
        The kind of the inputs, as given to `Model`.
    energy : (T,) ndarray
        Kinetic, gravitational and elastic energy in J, without that of actuated members.
    work : (T,) ndarray
        Work of loads, dampers, actuators, friction and moving supports since the start, in J.
    energy_error : (T,) ndarray
        ``energy - energy[0] - work``, in J.
    length_error : (T, rigid bars) ndarray
        Each rigid bar's length less its length as drawn, in m.
    stats : Statistics
    """

    @property
    def states(self) -> np.ndarray:
        """The model's state x at each sample, (T, states). The last can start another run."""
        free = ~self.structure.nodes.fixed
        return np.hstack([self.positions[:, free], self.velocities[:, free], self.element_states])

    def signal(self, name: str) -> np.ndarray:
        """One named signal at each sample, (T,).

        Parameters
        ----------
        name : str
            Any signal of `Model.output`, such as ``"n3_x"``, ``"n3_ax"``, ``"n1_rz"``,
            ``"s2_tension"`` or ``"s2_length"``; or an actuated member's input (``"s2"``).
        """
        if name not in self._signals and name in self.input_names:
            return self.inputs[:, self.input_names.index(name)].copy()
        if name not in self._signals:
            raise ModelError(unknown("signal", name, [*self._signals, *self.input_names]))
        kind, index = self._signals.locate(name)
        bars = len(self.structure.bars)
        is_bar, row = index < bars, index if index < bars else index - bars
        if kind == "length":
            pairs, owners = spans(self.structure.bars if is_bar else self.structure.strings)
            vectors = np.diff(self.positions[:, pairs[owners == row]], axis=2)
            return np.linalg.norm(vectors, axis=3).sum(axis=(1, 2))
        field = _FIELDS[kind]
        if isinstance(field, tuple):
            field, index = field[not is_bar], row
        if (array := getattr(self, field)) is None:
            raise ModelError(
                f"this result comes from a file without {field}, so it has no {name!r}; "
                "simulate its structure again"
            )
        return (array[:, index // 3, index % 3] if array.ndim == 3 else array[:, index]).copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file. If this fails, an existing file stays whole.

        Parameters
        ----------
        path : str or path
            ``.npz``, which `load` reads back whole; or ``.csv`` or ``.mat``, for other programs.

        Warns
        -----
        CasatensWarning
            If a load is a function, which a file cannot hold. Everything else is saved.
        """
        save_result(self, path)

    @cached_property
    def _signals(self) -> SignalTable:
        nodes, bars, strings = self.structure.nodes, self.structure.bars, self.structure.strings
        return SignalTable(nodes.names, bars.names + strings.names, self.element_state_names)

    def _repr_html_(self) -> str | None:
        return repr_html(self)

    def __repr__(self) -> str:
        span = f" from {self.t[0]:g} to {self.t[-1]:g} s" if len(self.t) else ""
        return f"<Result of {self.structure.name!r}: {len(self.t)} samples{span}>"
