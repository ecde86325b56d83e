"""The task that is registered as ``casatens/SixBar-v0``."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..simulation.simulator import Simulator
from ..storage import load
from .environment import StructureEnv

_NODES, _WINCHES = 12, 24
_REACH = 0.5  # of its rest length, that a winch can wind in or pay out
_CENTRE = np.full(_NODES, 1 / _NODES)  # the weights of a mean, which a product takes fastest


class SixBarEnv(StructureEnv):
    """The built-in six-bar robot, rewarded with the metres that its centre advances along x.

    It starts at rest, facing a random way. An action of -1 halves a string's rest length, 0 leaves
    it as drawn and 1 adds a half. The 96 observations are the positions of the nodes, with x and y
    measured from the centre, then their velocities and the rest lengths of the strings.

    Parameters
    ----------
    **options
        Any arguments of `StructureEnv` but the model, which replace those of this task.
    """

    def __init__(self, **options: Any) -> None:
        robot = load("sixbar")
        task: dict[str, Any] = {
            "reward": _advance,
            "observations": _pose,
            "start": self._facing_any_way,
            "bounds": np.outer([1 - _REACH, 1 + _REACH], robot.strings.rest_length),
        }
        super().__init__(robot, **task | options)

    def _facing_any_way(self, rng: np.random.Generator) -> np.ndarray:
        angle, positions = rng.uniform(0, 2 * np.pi), self.model.structure.nodes.positions
        cos, sin = np.cos(angle), np.sin(angle)
        turned = positions @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]
        return self.model.state(turned, np.zeros_like(turned))


def _advance(simulator: Simulator, before: np.ndarray) -> float:
    return float(_CENTRE.dot((simulator.x - before)[: 3 * _NODES : 3]))


def _pose(simulator: Simulator) -> np.ndarray:
    observation = simulator.x[: 6 * _NODES + _WINCHES].copy()
    for along in (observation[0 : 3 * _NODES : 3], observation[1 : 3 * _NODES : 3]):
        along -= _CENTRE.dot(along)
    return observation
