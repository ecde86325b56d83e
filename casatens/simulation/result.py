"""What a simulation returns."""

from __future__ import annotations

from dataclasses import dataclass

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

    def __repr__(self) -> str:
        span = f" from {self.t[0]:g} to {self.t[-1]:g} s" if len(self.t) else ""
        return f"<Result of {self.structure.name!r}: {len(self.t)} samples{span}>"
