"""Animations of a result or a mode, as GIF, MP4 or a page for the browser."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from PIL import Image

from ..errors import FileError, ModelError, unknown
from ..files.disk import PathLike, as_path, atomic_write
from ..results.result import Result
from . import poses, viewer
from .camera import PIXELS, Camera
from .style import literal

if TYPE_CHECKING:
    from ..statics.modal import Modes

_MOST_FRAMES = 3000  # a GIF's frames are all in memory at once: about 1 GB
_MOST_FPS = 50  # viewers slow a faster GIF down


def animate(
    result: Result,
    path: PathLike,
    *,
    duration: float | None = None,
    fps: float = 25,
    labels: bool = False,
) -> None:
    """Write a film of a run. Each frame shows the nearest sample, with its time.

    The camera follows a structure that travels.

    Parameters
    ----------
    result : Result
    path : str or path
        A ``.gif`` file, ``.mp4`` if ffmpeg is installed, or ``.html`` for the viewer that
        `write_page` describes. If writing fails, an existing file stays whole.
    duration : float, optional
        The length of the film in s. By default that of the run, but from 3 to 20 s.
    fps : float
        Frames a second, up to 50. The viewer sets its own.
    labels : bool
        Whether to name the nodes and members.
    """
    first, last = poses.as_result(result).t[[0, -1]]
    if _is_page(path):
        return viewer.write(viewer.of_result(result, duration), path, labels)
    count = _frame_count(poses.film_seconds(result, duration), fps)
    samples = poses.nearest_samples(result, np.linspace(first, last, count))
    decimals = poses.clock_decimals(result)
    clock = [f"t = {t:.{decimals}f} s" for t in result.t[samples]]
    title = literal(result.structure.name)
    _write(_frames(poses.sampled(result, samples, film=True), title, clock, labels), path, fps)


def animate_mode(
    modes: Modes,
    index: int,
    path: PathLike,
    *,
    amplitude: float | None = None,
    duration: float = 2.0,
    fps: float = 25,
    labels: bool = False,
) -> None:
    """Write a film of one cycle of a mode, which loops.

    Parameters
    ----------
    modes : Modes
    index : int
        Which mode, counted from 0.
    path : str or path
        A ``.gif`` file, ``.mp4`` if ffmpeg is installed, or ``.html`` for the viewer.
    amplitude : float, optional
        The largest displacement drawn, in m; by default 12 % of the structure's size.
    duration : float
        The length of the film in s, whatever the mode's period.
    fps : float
        Frames a second, up to 50. The viewer sets its own.
    labels : bool
        Whether to name the nodes and members.
    """
    if _is_page(path):
        return viewer.write(viewer.of_mode(modes, index, amplitude, duration), path, labels)
    count = _frame_count(duration, fps)
    swing = poses.swinging(modes, index, amplitude, np.sin(2 * np.pi * np.arange(count) / count))
    _write(_frames(swing, poses.mode_title(modes, index), [""] * count, labels), path, fps)


def film_path(path: PathLike) -> Path:
    """Refuse the name of a film that cannot be made here."""
    path = as_path(path)
    if _is_page(path):
        return viewer.page_path(path)
    if path.suffix.lower() not in (".gif", ".mp4"):
        cause = unknown("extension for an animation", path.suffix, (".gif", ".mp4", ".html"))
        raise FileError(f"{path}: {cause}")
    if path.suffix.lower() == ".mp4" and not _ffmpeg():
        raise FileError(f"{path}: MP4 needs ffmpeg, which was not found; install it, or use .gif")
    return path


def _is_page(path: PathLike) -> bool:
    return as_path(path).suffix.lower() == ".html"


def _ffmpeg() -> str:
    return shutil.which(matplotlib.rcParams["animation.ffmpeg_path"]) or ""


def _frame_count(duration: float, fps: float) -> int:
    count = poses.positive("duration", duration) * poses.positive("fps", fps)
    if not 0.01 <= fps <= _MOST_FPS:
        raise ModelError(f"fps is {fps:g}; give a number from 0.01 to {_MOST_FPS}")
    if count > _MOST_FRAMES:
        raise ModelError(
            f"{count:,.0f} frames are over the limit of {_MOST_FRAMES:,}; lower duration or fps"
        )
    return max(round(count), 2)


def _frames(
    shown: poses.Poses, title: str, clock: Sequence[str], labels: bool
) -> Iterator[Image.Image]:
    camera = Camera(shown, title, labels)
    for index, text in enumerate(clock):
        yield Image.fromarray(camera.shoot(shown, index, text))


def _write(frames: Iterator[Image.Image], path: PathLike, fps: float) -> None:
    path = film_path(path)
    with atomic_write(path) as temporary:
        if path.suffix.lower() == ".gif":
            _write_gif(frames, temporary, fps)
        elif complaint := _write_mp4(frames, temporary, fps):
            raise FileError(f"{path}: ffmpeg failed ({complaint}); use .gif")


def _write_gif(frames: Iterator[Image.Image], path: Path, fps: float) -> None:
    # The first frame's key shows every colour. One palette for all keeps the file small and steady.
    first = next(frames)
    palette = first.quantize(128, Image.Quantize.MAXCOVERAGE)
    colours = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
    colours[colours.min(axis=1) >= 248] = 255  # Pillow's search is coarse, and would tint the paper
    palette.putpalette(colours.tobytes())
    rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.quantize(palette=palette, dither=Image.Dither.NONE).save(
        path, "GIF", save_all=True, append_images=rest, duration=1000 / fps, loop=0, optimize=False
    )


def _write_mp4(frames: Iterator[Image.Image], path: Path, fps: float) -> str:
    """Pipe the frames to ffmpeg. Returns its complaint, if it fails."""
    source = f"-f rawvideo -pix_fmt rgb24 -s {PIXELS[0]}x{PIXELS[1]} -r {float(fps)} -i pipe:0"
    command = [_ffmpeg(), "-y", "-v", "error", *source.split(), "-pix_fmt", "yuv420p", str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as encoder:
        assert encoder.stdin is not None
        with suppress(BrokenPipeError):
            for frame in frames:
                encoder.stdin.write(frame.tobytes())
        complaint = encoder.communicate()[1].decode(errors="replace").strip()
    return (complaint[-200:] or f"exit status {encoder.returncode}") if encoder.returncode else ""
