"""`Trajectory`: a planned motion and its inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from casatens.mechanics import Model


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A planned motion of N intervals, and the inputs that produce it.

    It can be the `reference` of an `NMPC`, or itself a controller that plays its inputs open loop.

    Attributes
    ----------
    model : Model
    t : (N + 1,) ndarray
        Evenly spaced times in s.
    states : (N + 1, states) ndarray
    inputs : (N, inputs) ndarray
        Each is held from its time to the next, and the last for ever after.
    """

    model: Model
    t: np.ndarray
    states: np.ndarray
    inputs: np.ndarray

    @property
    def dt(self) -> float:
        """The length of an interval in s."""
        return float(self.t[-1] - self.t[0]) / len(self.inputs)

    @property
    def positions(self) -> np.ndarray:
        """The (N + 1, nodes, 3) positions in m."""
        return np.array(list(map(self.model.positions, self.states, self.t)))

    @property
    def tensions(self) -> np.ndarray:
        """The (N + 1, strings) tensions in N, each with the input that starts at its time."""
        model = self.model
        tensions = model.output([f"{name}_tension" for name in model.structure.strings.names])
        arguments = self.t[None], self.states.T, self._inputs_at(self.t).T, model.p0
        return tensions.map(len(self.t))(*arguments).full().T

    def __call__(self, t: float, x: ArrayLike | None = None) -> np.ndarray:
        """The planned input.

        Parameters
        ----------
        t : float
            The time in s.
        x : array_like, optional
            Ignored.
        """
        return self._inputs_at(np.array([t]))[0]

    def __repr__(self) -> str:
        span = f"{len(self.inputs)} intervals from {self.t[0]:g} to {self.t[-1]:g} s"
        return f"<Trajectory of {self.model.structure.name!r}: {span}>"

    def _inputs_at(self, times: np.ndarray) -> np.ndarray:
        # A time that rounding has put just before a sample belongs to that sample.
        index = np.floor((times - self.t[0]) / self.dt + 1e-6)
        return self.inputs[np.clip(index, 0, len(self.inputs) - 1).astype(int)]

    def _states_at(self, times: np.ndarray) -> np.ndarray:
        place = np.clip((times - self.t[0]) / self.dt, 0, len(self.inputs))
        index = np.minimum(place.astype(int), len(self.inputs) - 1)
        part = (place - index)[:, None]
        return (1 - part) * self.states[index] + part * self.states[index + 1]
