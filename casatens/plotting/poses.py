"""The poses that a structure, a result or a mode goes through, ready to draw."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError
from ..results.result import Result
from ..structure import Structure
from ..structure.members import lengths
from .style import expect

if TYPE_CHECKING:
    from ..statics.modal import Modes

_AT_REST_LENGTH = 1e-9  # relative; such a string counts as taut
_FAR = 5  # sizes of the structure; if it travels further, the view goes with it


@dataclass(frozen=True)
class Poses:
    """Positions (poses, nodes, 3) and slack flags (poses, strings).

    If `followed`, the travel of the nodes' centre has been taken out of the positions.
    """

    structure: Structure
    positions: np.ndarray
    slack: np.ndarray
    followed: bool = False

    @property
    def suffix(self) -> str:
        return " from the centre" if self.followed else ""


def as_result(result: Any) -> Result:
    if not len(expect(result, Result, "a Result, from casatens.simulate").t):
        raise ModelError("the result has no samples to draw: its run failed at the start")
    return result


def positive(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ModelError(f"{name} is {value!r}; give a positive number")
    return float(value)


def drawn(structure: Structure) -> Poses:
    positions = structure.nodes.positions
    slack = structure.strings.tension_only & (_strain(structure, positions) < -_AT_REST_LENGTH)
    return Poses(structure, positions[None], slack[None])


def sampled(result: Result, samples: np.ndarray) -> Poses:
    """The poses at some samples. Tension tells what is slack, as a winch changes rest lengths."""
    structure, positions = result.structure, result.positions[samples]
    stretched = np.abs([_strain(structure, pose) for pose in positions]) > _AT_REST_LENGTH
    slack = structure.strings.tension_only & (result.tensions[samples] <= 0) & stretched
    centres = positions.mean(axis=1, keepdims=True)
    followed = 0 < _FAR * np.ptp(positions, axis=1).max() < np.ptp(centres, axis=0).max()
    return Poses(structure, positions - centres if followed else positions, slack, bool(followed))


def nearest_samples(result: Result, times: Any) -> np.ndarray:
    return np.rint(np.interp(times, result.t, np.arange(len(result.t)))).astype(int)


def swinging(modes: Modes, index: int, amplitude: float | None, phases: np.ndarray) -> Poses:
    """A mode at these fractions of its amplitude."""
    from ..statics.modal import Modes

    count = len(expect(modes, Modes, "Modes, from casatens.modes"))
    if not count:
        raise ModelError("the structure cannot move, so it has no mode to draw")
    if not isinstance(index, Integral) or not -count <= index < count:
        raise ModelError(f"there is no mode {index!r}; give a whole number from 0 to {count - 1}")
    rest = drawn(modes.structure)
    if amplitude is None:
        amplitude = 0.12 * np.ptp(rest.positions, axis=1).max() or 1.0
    motion = positive("amplitude", amplitude) * phases[:, None, None] * modes.shapes[int(index)]
    return Poses(rest.structure, rest.positions + motion, rest.slack.repeat(len(phases), axis=0))


def mode_title(modes: Modes, index: int) -> str:
    frequency, damping = modes.frequencies[index], modes.damping_ratios[index]
    if frequency < 0:
        what = f"unstable, grows at {-2 * np.pi * frequency:.4g} /s"
    elif frequency == 0:
        what = "0 Hz, meets no stiffness"
    else:
        what = f"{frequency:.4g} Hz" + (f", damping ratio {damping:.2g}" if damping > 1e-12 else "")
    return f"Mode {index % len(modes)}: {what}"


def _strain(structure: Structure, positions: np.ndarray) -> np.ndarray:
    return lengths(positions, structure.strings.nodes) / structure.strings.rest_length - 1
