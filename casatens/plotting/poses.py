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
from ..structure.members import spans
from .style import expect

if TYPE_CHECKING:
    from ..statics.modal import Modes

_AT_REST_LENGTH = 1e-9  # relative; such a string counts as taut
_TOUCHING = 1e-9  # of the structure's size; a node this near the ground counts as touching it
FAR = 5.0  # sizes of the structure; if it travels further, the view goes with it


@dataclass(frozen=True)
class Poses:
    """A structure's poses, as a camera sees them that may travel with it.

    `positions` (poses, nodes, 3) are measured from the camera, which stands at `travel` (poses, 3).
    `slack` (poses, strings) and `touching` (poses, nodes) are flags.
    """

    structure: Structure
    positions: np.ndarray
    slack: np.ndarray
    touching: np.ndarray
    travel: np.ndarray

    @property
    def size(self) -> float:
        return _size(self.structure, self.positions)

    def suffix(self, direction: np.ndarray) -> str:
        """What follows the name of the coordinate along this direction."""
        followed = np.abs(self.travel @ direction).max() > 1e-9 * np.abs(self.travel).max()
        return " from the centre" if followed else ""

    def ground_below(self) -> np.ndarray:
        """Points (count, 3) to keep in sight: for each plane that is near, two along its normal."""
        found, centres = [np.empty((0, 3))], self.positions.mean(axis=1)
        size = self.size or float(np.ptp(centres, axis=0).max()) or 1.0
        reach = size + np.ptp(centres, axis=0).max()
        for row, plane in enumerate(self.structure.ground):
            heights = (self.positions + (self.travel - plane.point)[:, None]) @ plane.normal
            pose, node = np.unravel_index(heights.argmin(), heights.shape)
            # The first plane is the floor, which tells where the structure is. Others are walls.
            if heights[pose, node] <= (FAR if row == 0 else 1) * reach:
                foot = self.positions[pose, node] - heights[pose, node] * plane.normal
                depths = [0, 0.005 * size] if self.size else [0.1 * size, -0.3 * size]
                found.append(foot - np.outer(depths, plane.normal))
        return np.vstack(found)


def as_result(result: Any) -> Result:
    if not len(expect(result, Result, "a Result, from casatens.simulate").t):
        raise ModelError("the result has no samples to draw: its run failed at the start")
    return result


def positive(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ModelError(f"{name} is {value!r}; give a positive number")
    return float(value)


def drawn(structure: Structure) -> Poses:
    positions = structure.nodes.positions[None]
    slack = structure.strings.tension_only & (_strain(structure, positions) < -_AT_REST_LENGTH)
    return Poses(structure, positions, slack, _touching(structure, positions), np.zeros((1, 3)))


def sampled(result: Result, samples: np.ndarray, *, film: bool = False) -> Poses:
    """The poses at some samples. A film follows along the ground sooner than a picture does."""
    structure, positions = result.structure, result.positions[samples]
    # A lone ball is never followed: its path is all that there is to see.
    size = _size(structure, positions) if len(structure.nodes) > 1 else 0
    centres = positions.mean(axis=1)
    along = along_ground(structure, centres)
    if 0 < FAR * size < np.ptp(centres - along, axis=0).max():
        travel = centres
    elif 0 < (1 if film else FAR) * size < np.ptp(along, axis=0).max():
        travel = along
    else:
        travel = np.zeros_like(centres)
    return moving(structure, positions, result.tensions[samples], travel)


def moving(
    structure: Structure, positions: np.ndarray, tensions: np.ndarray, travel: np.ndarray
) -> Poses:
    """Poses of a run. Tension tells what is slack, as a winch changes rest lengths."""
    stretched = np.abs(_strain(structure, positions)) > _AT_REST_LENGTH
    slack = structure.strings.tension_only & (tensions <= 0) & stretched
    touching = _touching(structure, positions)
    return Poses(structure, positions - travel[:, None], slack, touching, travel)


def along_ground(structure: Structure, points: np.ndarray) -> np.ndarray:
    """The part of each point (count, 3) that lies along the floor; zero if there is no ground."""
    if not structure.ground:
        return np.zeros_like(points)
    normal = structure.ground[0].normal
    return points - np.outer(points @ normal, normal)


def clock_decimals(result: Result) -> int:
    """The decimals of a time in s that show about a hundredth of the run."""
    return max(0, 2 - int(np.floor(np.log10(np.ptp(result.t) or 1))))


def film_seconds(result: Result, duration: float | None) -> float:
    """How long a film of a run lasts; by default as long as the run, but from 3 to 20 s."""
    return (
        float(np.clip(np.ptp(result.t), 3, 20))
        if duration is None
        else positive("duration", duration)
    )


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
    still = (
        flags.repeat(len(phases), axis=0) for flags in (rest.slack, rest.touching, rest.travel)
    )
    return Poses(rest.structure, rest.positions + motion, *still)


def mode_title(modes: Modes, index: int) -> str:
    frequency, damping = modes.frequencies[index], modes.damping_ratios[index]
    if frequency < 0:
        what = f"unstable, grows at {-2 * np.pi * frequency:.4g} /s"
    elif frequency == 0:
        what = "0 Hz, meets no stiffness"
    else:
        what = f"{frequency:.4g} Hz" + (f", damping ratio {damping:.2g}" if damping > 1e-12 else "")
    return f"Mode {index % len(modes)}: {what}"


def _size(structure: Structure, positions: np.ndarray) -> float:
    return float(np.ptp(positions, axis=1).max() + 2 * structure.nodes.radius.max())


def _strain(structure: Structure, positions: np.ndarray) -> np.ndarray:
    pairs, owners = spans(structure.strings)
    lengths = np.linalg.norm(positions[:, pairs[:, 1]] - positions[:, pairs[:, 0]], axis=2)
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    return np.add.reduceat(lengths, firsts, axis=1) / structure.strings.rest_length - 1


def _touching(structure: Structure, positions: np.ndarray) -> np.ndarray:
    nodes, touching = structure.nodes, np.zeros(positions.shape[:2], bool)
    for plane in structure.ground:
        depths = plane.depths(nodes) - (positions - nodes.positions) @ plane.normal
        touching |= depths >= -_TOUCHING * _size(structure, positions)
    return touching & ~nodes.fixed.all(axis=1)
