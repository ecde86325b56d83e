"""What the figures show, read back from their artists and their pixels."""

import dataclasses
import io
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import build, member, node, reference
from PIL import Image, ImageSequence

import casatens
from casatens import FileError, ModelError

GRAVITY = (0, 0, -10)

pytestmark = pytest.mark.usefixtures("pyplot")


def simulated(structure, until=1.0, samples=21, **options):
    return casatens.simulate(casatens.Model(structure, **options), np.linspace(0, until, samples))


@pytest.fixture(scope="module")
def tbar():
    return simulated(casatens.load("tbar"), control="rest_length")


@pytest.fixture(scope="module")
def modes():
    return casatens.modes(reference("tbar_taut"))


def part(ax, kind):
    return next(artist for artist in [*ax.collections, *ax.lines] if artist.get_gid() == kind)


def segments(ax, kind):
    return np.array(part(ax, kind).get_segments())


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scale", [1e-7, 1e5])
def test_a_planar_structure_is_drawn_flat_and_to_scale_in_any_plane(seed, scale):
    structure = casatens.t_bar(planar=False)
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    structure = structure.with_state(scale * (structure.nodes.positions @ turn + 10))
    ax = casatens.plot_structure(structure)
    assert (ax.name, ax.get_aspect()) == ("rectilinear", 1)
    bars = segments(ax, "bar")
    lengths = np.linalg.norm(bars[:, 1] - bars[:, 0], axis=1)
    np.testing.assert_allclose(lengths, structure.bars.rest_length, rtol=1e-9)
    assert ax.get_xlim()[0] < bars[..., 0].min() < bars[..., 0].max() < ax.get_xlim()[1]
    assert np.ptp(ax.get_xlim()) < 5 * lengths.max()


@pytest.mark.parametrize(
    ("order", "names"), [([0, 1, 2], "xz"), ([0, 2, 1], "xy"), ([1, 0, 2], "yz")]
)
def test_a_coordinate_plane_keeps_its_axes(order, names):
    tbar = casatens.load("tbar")
    ax = casatens.plot_structure(tbar.with_state(tbar.nodes.positions[:, order]))
    assert [ax.get_xlabel(), ax.get_ylabel()] == [f"{name} (m)" for name in names]


def test_a_spatial_structure_takes_the_place_of_an_empty_subplot_with_equal_scales():
    figure, (left, right) = plt.subplots(1, 2)
    ax = casatens.plot_structure(casatens.tower(3), right)
    assert (ax.name, figure.axes) == ("3d", [left, ax])
    spans = np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1) / ax.get_box_aspect()
    assert spans == pytest.approx(spans[0])
    left.plot([0, 1])
    with pytest.raises(ModelError, match="projection='3d'"):
        casatens.plot_structure(casatens.prism(3), left)


def test_supports_masses_and_slack_strings_are_told_apart():
    nodes = {
        "pin": node(0, 0, 0, fixed="xyz"),
        "slider": node(1, 0, 0, fixed="yz", mass=1),
        "bob": node(0, 0, -1, fixed="y", mass=1),
    }
    strings = {
        "loose": member("pin", "bob", stiffness=1, rest_fraction=1.1),
        "exact": member("pin", "slider", stiffness=1),
        "spring": member("slider", "bob", stiffness=1, rest_fraction=1.1, tension_only=False),
    }
    ax = casatens.plot_structure(build(nodes, strings=strings))
    assert key(ax) == ["string", "slack", "fixed", "partly fixed", "point mass"]
    assert segments(ax, "slack string").tolist() == [[[0, 0], [0, -1]]]
    assert part(ax, "partly fixed").get_xydata().tolist() == [[1, 0]]
    assert len(part(ax, "point mass").get_xydata()) == 2


def test_a_string_is_slack_at_the_times_when_it_is():
    result = simulated(reference("bounce"))
    for sample in (result.tensions.argmax(), 1):
        ax = casatens.plot_structure(result, t=result.t[sample])
        (string,) = segments(ax, "string" if result.tensions[sample, 0] else "slack string")
        assert string[1, 1] == result.positions[sample, 1, 2]
    assert result.tensions[1, 0] == 0


def test_the_view_follows_a_structure_that_falls_far():
    bar = build(
        {"a": node(0, 0, 0), "b": node(1, 0, 0)}, {"b": member(0, 1, mass=1)}, None, GRAVITY
    )
    ax = casatens.plot_structure(simulated(bar, until=10))
    assert ax.get_ylabel() == "z from the centre (m)"
    assert np.ptp(ax.get_ylim()) < 3


def test_curves_are_the_signals(tbar):
    ax = plt.subplots()[1]
    assert casatens.plot_motion(tbar, ax, signals="n3_z") is ax
    casatens.plot_motion(tbar, ax, signals=["n3_z"], relative=False)
    moved, position = (line.get_ydata() for line in ax.lines)
    assert (position == tbar.positions[:, 2, 2]).all()
    assert (moved == position - position[0]).all()
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert key(casatens.plot_motion(tbar)) == ["n3_x", "n3_z", "n4_x", "n4_z"]
    assert casatens.plot_motion(tbar, signals=["n3_vx"]).get_ylabel() == "Velocity (m/s)"
    forces = casatens.plot_tensions(tbar, members=["s3", "b1"]).lines
    assert (forces[0].get_ydata() == tbar.tensions[:, 2]).all()
    assert (forces[1].get_ydata() == tbar.bar_forces[:, 0]).all()
    inputs = casatens.plot_inputs(tbar)
    assert inputs.get_ylabel() == "Rest length (m)"
    assert inputs.lines[1].get_ydata() == pytest.approx(0.9 * 5 / np.sqrt(2))


def test_thinning_a_long_run_keeps_its_largest_error(tbar):
    errors = np.zeros(100_001)
    errors[54_321] = -3e-7
    fields = {
        "t": np.arange(len(errors)),
        "energy_error": errors,
        "length_error": errors[:, None] * 0,
    }
    ax = casatens.plot_errors(dataclasses.replace(tbar, **fields))
    assert ax.lines[0].get_ydata().tolist() == [3e-7]
    assert key(ax) == ["energy ≤ 3.0e-07 J", "bar length: exactly 0"]


def test_a_mode_is_drawn_at_its_amplitude(modes):
    ax = casatens.plot_mode(modes, 1, amplitude=0.25)
    structure = modes.structure
    moved = segments(ax, "bar") - structure.nodes.positions[structure.bars.nodes][..., ::2]
    assert np.linalg.norm(moved, axis=2).max() == pytest.approx(0.25)
    assert f"{modes.frequencies[1]:.4g} Hz" in ax.get_title()


def test_names_are_never_mathematics_and_never_hidden():
    nodes = {r"$\frac{$": node(0, 0, 0, fixed="xyz"), "_bob": node(1, 0, 0, mass=1)}
    strings = {"$x^2$": member(*nodes, stiffness=50)}
    result = simulated(build(nodes, None, strings, GRAVITY, name="$a_$"))
    figure, axes = plt.subplots(3)
    casatens.plot_structure(result, axes[0], labels=True)
    casatens.plot_motion(result, axes[1]).legend()
    casatens.plot_tensions(result, axes[2]).legend()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    for text in (r"$\frac{$", "_bob_z", "$x^2$", "$a_$ at 1 s"):
        assert f"{text}</text>" in svg.getvalue()


@pytest.mark.parametrize(
    ("structure", "samples", "panels"),
    [
        (build({"a": node(0, 0, 0, fixed="xyz")}), 3, 3),
        (build({"a": node(0, 0, 0, mass=1)}, gravity=GRAVITY), 1, 3),
        (reference("pendulum"), 3, 4),
        (reference("mixed"), 3, 4),
    ],
    ids=["fixed node", "one sample", "no strings", "spatial"],
)
def test_any_run_has_an_overview_with_units(structure, samples, panels):
    figure = casatens.plot_result(simulated(structure, 0.1, samples))
    figure.draw_without_rendering()
    assert len(figure.axes) == panels
    assert all(ax.get_ylabel().endswith(")") for ax in figure.axes)


def test_the_title_of_a_spatial_overview_is_inside_the_picture():
    figure = casatens.plot_result(simulated(reference("ball"), until=0.1))
    figure.savefig(io.BytesIO())
    assert figure.axes[0].title.get_window_extent().y1 <= figure.bbox.y1


def test_a_large_structure_takes_few_artists():
    ax = casatens.plot_structure(casatens.tower(1000), labels=True)
    assert len(ax.collections) + len(ax.lines) < 10
    assert len(ax.texts) == 400


def test_every_string_of_a_crowd_is_drawn():
    nodes = {f"n{k}": node(k, 0, k % 2, fixed="xyz") for k in range(1202)}
    strings = {f"s{k}": member(k, k + 1, stiffness=1) for k in range(1201)}
    paths = part(casatens.plot_structure(build(nodes, None, strings)), "string").get_paths()
    ends = np.vstack([path.vertices for path in paths])[:, 0]
    assert ends[np.isfinite(ends)].tolist() == [k + end for k in range(1201) for end in (0, 1)]


def test_mistakes_are_named(tbar, modes, tmp_path):
    gif = tmp_path / "a.gif"
    for call, cause in [
        (lambda: casatens.plot_motion(tbar.structure), "expected a Result"),
        (lambda: casatens.plot_motion(tbar, ["n3_x"]), "by keyword"),
        (lambda: casatens.plot_motion(tbar, signals=["n3_x", "n3_vx"]), "share a unit"),
        (lambda: casatens.plot_motion(tbar, signals=["n3x"]), "did you mean 'n3_x'"),
        (lambda: casatens.plot_inputs(tbar, members=["b1"]), "unknown member 'b1'"),
        (lambda: casatens.plot_structure(tbar, t=2), "from 0 to 1 s"),
        (lambda: casatens.plot_mode(modes, 2), "from 0 to 1"),
        (lambda: casatens.plot_mode(modes, amplitude=np.nan), "positive number"),
        (lambda: casatens.animate(tbar, gif, duration=1e9), "over the limit"),
        (lambda: casatens.animate(tbar, gif, fps=0), "positive number"),
    ]:
        with pytest.raises(ModelError, match=cause):
            call()


def test_a_gif_shows_a_pendulum_swing_for_as_long_as_asked(tmp_path):
    casatens.animate(simulated(reference("pendulum"), 1.8), tmp_path / "a.gif", duration=1, fps=5)
    centres, milliseconds = [], 0
    with Image.open(tmp_path / "a.gif") as film:
        for frame in ImageSequence.Iterator(film):
            dark = np.asarray(frame.convert("L"))[100:450, 100:] < 70
            centres.append(np.nonzero(dark)[1].mean())
            assert frame.convert("RGB").getpixel((1, 1)) == (255, 255, 255)
            milliseconds += frame.info["duration"]
    assert (len(centres), milliseconds) == (5, 1000)
    assert (np.diff(centres) < -10).all()


def test_a_mode_swings_both_ways_in_three_dimensions(tmp_path):
    casatens.animate_mode(casatens.modes(casatens.tower(2)), 0, tmp_path / "a.gif", fps=2)
    with Image.open(tmp_path / "a.gif") as film:
        rest, out, back, other = (np.array(f.convert("L")) for f in ImageSequence.Iterator(film))
    assert (rest != back).mean() < 1e-4
    assert min((rest != out).mean(), (out != other).mean()) > 1e-2


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="needs ffmpeg")
def test_an_mp4_has_its_frames(tbar, tmp_path):
    casatens.animate(tbar, tmp_path / "a.mp4", duration=1, fps=6)
    options = ["-v", "error", "-show_entries", "stream=nb_frames", "-of", "csv=p=0"]
    assert subprocess.check_output(["ffprobe", *options, tmp_path / "a.mp4"]).strip() == b"6"


@pytest.mark.parametrize(("program", "cause"), [("absent", "needs ffmpeg"), ("false", "failed")])
def test_without_a_working_ffmpeg_the_old_film_stays(tbar, tmp_path, program, cause):
    (path := tmp_path / "a.mp4").write_text("old")
    with plt.rc_context({"animation.ffmpeg_path": program}), pytest.raises(FileError, match=cause):
        casatens.animate(tbar, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("stages", [1, 2, 3, 10])
@pytest.mark.parametrize("tilt", [0, np.pi / 2])
def test_the_names_of_spatial_axes_are_in_the_figure_and_clear_of_the_numbers(stages, tilt):
    ax = casatens.plot_structure(casatens.tower(stages).turned([0, 1, 0], tilt))
    ax.figure.canvas.draw()
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        assert all(ax.figure.bbox.contains(*p) for p in axis.label.get_window_extent().corners())
    numbers = [label.get_window_extent() for label in ax.get_zticklabels()]
    assert not ax.zaxis.label.get_window_extent().count_overlaps(numbers)
