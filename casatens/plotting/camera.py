"""Frames of a film, as arrays of pixels."""

from __future__ import annotations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..structure import Structure
from . import poses
from .scene import Scene
from .shapes import caption
from .style import INK, literal
from .view import view_of

PIXELS, _DPI = (640, 560), 100  # even, as MP4 needs


class Camera:
    """Draws the axes once, then only what moves: far faster than a whole figure for each frame.

    The axes hold all the poses of `stage`.
    """

    def __init__(self, stage: poses.Poses, title: str, labels: bool) -> None:
        size = PIXELS[0] / _DPI, PIXELS[1] / _DPI
        figure = Figure(figsize=size, dpi=_DPI, layout="constrained", facecolor="white")
        self._figure, self._canvas = figure, FigureCanvasAgg(figure)
        view = view_of(stage, figure.add_subplot())
        self._scene = Scene(view, stage.structure, labels)
        caption(view, title, self._scene.key(bool(stage.slack.any()), bool(stage.touching.any())))
        look = {"ha": "right", "va": "top", "color": INK, "family": "monospace"}
        self._clock = figure.text(0.985, 0.975, "", fontdict=look)
        self._moving = [*self._scene.artists, self._clock]
        for artist in self._moving:
            artist.set_visible(False)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def shoot(self, shown: poses.Poses, index: int, clock: str) -> np.ndarray:
        """One of these poses, as (height, width, 3) bytes of red, green and blue."""
        self._canvas.restore_region(self._background)
        self._scene.show(shown, index)
        self._clock.set_text(clock)
        for artist in self._moving:
            artist.set_visible(True)
            if hasattr(artist, "do_3d_projection"):
                artist.do_3d_projection()
            self._figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()


class LiveCamera:
    """Films a run while it goes on, so without knowing where it will lead.

    It follows a structure that has no supports, along the ground if there is one.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._free = not structure.nodes.fixed.all(axis=1).any()
        start, movable = poses.drawn(structure), ~structure.nodes.fixed.all(axis=0)
        # Room to move, by a share of its size along each axis, but not into the ground.
        shifts = 0.2 * start.size * np.vstack([np.diag(movable), -1.0 * np.diag(movable)])
        if structure.ground:
            shifts[shifts @ structure.ground[0].normal < 0] = 0
        here = self._travel(start.positions[0])
        stage = poses.Poses(
            structure,
            positions=start.positions - here + shifts[:, None],
            slack=structure.strings.tension_only[None],
            touching=np.array([bool(structure.ground)]),
            travel=np.vstack([here + self._travel(shift[None]) for shift in shifts]),
        )
        self._camera = Camera(stage, literal(structure.name), labels=False)

    def frame(self, positions: np.ndarray, tensions: np.ndarray, t: float) -> np.ndarray:
        """The picture, (560, 640, 3) bytes, of positions (nodes, 3) and tensions (strings,)."""
        travel = self._travel(positions)
        pose = poses.moving(self._structure, positions[None], tensions[None], travel)
        return self._camera.shoot(pose, 0, f"t = {t:.2f} s")

    def _travel(self, positions: np.ndarray) -> np.ndarray:
        centre = positions.mean(axis=0, keepdims=True) * self._free
        return poses.along_ground(self._structure, centre) if self._structure.ground else centre
