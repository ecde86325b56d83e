"""The frames that the viewer shows of a structure, a run or a mode."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from casatens.errors import CasatensError, CasatensWarning
from casatens.results.result import Result
from casatens.statics.modal import Modes
from casatens.statics.pose import drawn_pose
from casatens.structure import Structure

from .. import poses
from ..style import expect

_MOST_FRAMES = 5000
_MOST_BYTES = 5e6  # of frames. As text, and with plotly.js, they make a page of under 9 MB
_MODE_FRAMES = 48
_MOST_SOLVED = 20_000  # members; the forces of more would take seconds to find


@dataclass(frozen=True)
class Clip:
    """Poses, and the forces in them in N; NaN where they are not known.

    `forces` (frames, members) has the bars first. `reactions` (frames, nodes) is the size of the
    force of supports and ground. A frame appears `cues` seconds into the film, at the `times` of
    the run, if it is one. `thinned` tells what was left out, if anything was.
    """

    poses: poses.Poses
    title: str
    forces: np.ndarray
    reactions: np.ndarray
    cues: np.ndarray
    times: np.ndarray | None = None
    note: str = ""
    thinned: str = ""


def of_item(item: Structure | Result | Modes, index: int) -> Clip:
    if isinstance(item, Result):
        return of_result(poses.as_result(item), None)
    if isinstance(item, Modes):
        return of_mode(item, index, None, 2.0)
    expect(item, Structure, "a Structure, a Result or Modes")
    return _at_rest(poses.drawn(item), item.name, np.zeros(1), "")


def of_result(result: Result, duration: float | None) -> Clip:
    total, seconds = len(result.t), poses.film_seconds(result, duration)
    count = min(total, _most_frames(result.structure))
    samples = np.linspace(0, total - 1, count).round().astype(int)
    times, reactions = result.t[samples], result.reactions
    if reactions is None:  # as in a file of format 1
        reactions = np.broadcast_to(np.nan, result.positions.shape)
    return Clip(
        poses.sampled(result, samples, film=True),
        result.structure.name,
        forces=np.hstack([result.bar_forces[samples], result.tensions[samples]]),
        reactions=np.linalg.norm(reactions[samples], axis=2),
        cues=seconds * (times - times[0]) / (np.ptp(times) or 1),
        times=times,
        thinned=f"thinned to {count:,} of the run's {total:,} samples" if count < total else "",
    )


def of_mode(modes: Modes, index: int, amplitude: float | None, duration: float) -> Clip:
    structure = expect(modes, Modes, "Modes, from casatens.modes").structure
    cycle = np.linspace(0, 1, min(_MODE_FRAMES, max(4, _most_frames(structure))) + 1)
    swing = poses.swinging(modes, index, amplitude, np.cos(2 * np.pi * cycle))
    cues = poses.positive("duration", duration) * cycle
    return _at_rest(swing, poses.mode_title(modes, index), cues, "The forces are those at rest.")


def _most_frames(structure: Structure) -> int:
    frame_bytes = 17 * len(structure.nodes) + 4 * len(structure.bars) + 5 * len(structure.strings)
    return int(np.clip(_MOST_BYTES / (frame_bytes + 40), 2, _MOST_FRAMES))


def _at_rest(shown: poses.Poses, title: str, cues: np.ndarray, note: str) -> Clip:
    """A clip in which every frame has the forces of the structure as drawn."""
    structure = shown.structure
    forces = np.full(len(structure.bars) + len(structure.strings), np.nan)
    # Looking at a structure must work even where statics would refuse it or warn.
    with (
        suppress(CasatensError),
        warnings.catch_warnings(action="ignore", category=CasatensWarning),
    ):
        if len(forces) <= _MOST_SOLVED:
            pose = drawn_pose(structure)
            forces[:] = pose.tensions
            if not pose.balanced and not structure.bars.compressible.all():
                forces[np.flatnonzero(~structure.bars.compressible)] = np.nan
                note = "It is not in equilibrium, so the forces of its rigid bars are not shown."
    reactions = np.full(shown.touching.shape, np.nan)
    return Clip(shown, title, np.tile(forces, (len(cues), 1)), reactions, cues, note=note)
