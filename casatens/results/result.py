"""What a simulation returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import ModelError, unknown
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
        Steps cut where a string went slack or taut.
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
class Result:
    """The motion of a structure at T sample times. Arrays keep the order of the structure.

    Attributes
    ----------
    structure : Structure
    t : (T,) ndarray
        Times in s.
    positions, velocities : (T, nodes, 3) ndarray
        In m and m/s.
    tensions : (T, strings) ndarray
        In N; 0 while a string is slack.
    bar_forces : (T, bars) ndarray
        In N, positive in tension. Where rigid bars are redundant, the forces with the least sum
        of squares.
    inputs : (T, inputs) ndarray
        The inputs applied, after saturation: N/m or m.
    input_names : tuple of str
    control : str or None
        The kind of the inputs, as given to `Model`.
    energy : (T,) ndarray
        Kinetic, gravitational and elastic energy in J, without that of actuated members.
    work : (T,) ndarray
        Work of loads, dampers and actuators since the start, in J.
    energy_error : (T,) ndarray
        ``energy - energy[0] - work``, in J.
    length_error : (T, rigid bars) ndarray
        Each rigid bar's length less its length as drawn, in m.
    stats : Statistics
    """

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

    @property
    def states(self) -> np.ndarray:
        """The model's state x at each sample, (T, states). The last can start another run."""
        free = ~self.structure.nodes.fixed
        return np.hstack([self.positions[:, free], self.velocities[:, free]])

    def signal(self, name: str) -> np.ndarray:
        """One named signal at each sample, (T,).

        Parameters
        ----------
        name : str
            A position (``"n3_x"``, m), a velocity (``"n3_vx"``, m/s), the axial force of a string
            or a bar (``"s2_tension"``, N), or an actuated member's input (``"s2"``).
        """
        if not isinstance(name, str) or name not in self._signals:
            raise ModelError(unknown("signal", name, self._signals))
        field, index = self._signals[name]
        return getattr(self, field)[:, *index].copy()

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
        from .export import save_result

        save_result(self, path)

    @cached_property
    def _signals(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """The attribute that holds each signal, and its place there; in the order of a table."""
        structure = self.structure
        places: dict[str, tuple[str, tuple[int, ...]]] = {
            f"{node}_{prefix}{axis}": (field, (row, column))
            for field, prefix in (("positions", ""), ("velocities", "v"))
            for row, node in enumerate(structure.nodes.names)
            for column, axis in enumerate("xyz")
        }
        for field, members in (("tensions", structure.strings), ("bar_forces", structure.bars)):
            places |= {f"{name}_tension": (field, (k,)) for k, name in enumerate(members.names)}
        inputs = enumerate(self.input_names)
        return places | {name: ("inputs", (k,)) for k, name in inputs if name not in places}

    def __repr__(self) -> str:
        span = f" from {self.t[0]:g} to {self.t[-1]:g} s" if len(self.t) else ""
        return f"<Result of {self.structure.name!r}: {len(self.t)} samples{span}>"
