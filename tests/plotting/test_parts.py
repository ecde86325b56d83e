"""Ground, pulleys, bodies and moving supports in pictures and films."""

from itertools import product

import numpy as np
import pytest
from cases import build, member, node, reference
from PIL import Image, ImageSequence

import casatens
from casatens.plotting import ground
from casatens.plotting.parts import Parts
from casatens.plotting.view import View

GRAVITY = (0, 0, -10)

pytestmark = pytest.mark.usefixtures("pyplot")


def part(ax, kind):
    return next(artist for artist in [*ax.collections, *ax.lines] if artist.get_gid() == kind)


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def simulated(structure, times):
    return casatens.simulate(casatens.Model(structure), times, tol=1e-6, compile=False)


@pytest.fixture(scope="module")
def slide():
    """A bar of 1 m slides along a smooth floor at 10 m/s, on balls of 5 cm."""
    nodes = {k: node(x, 0, 0.05, radius=0.05, velocity=[10, 0, 0]) for x, k in enumerate("ab")}
    bar = build(nodes, {"bar": member(0, 1, mass=1)}, None, GRAVITY, ground={"friction": 0})
    return simulated(bar, np.linspace(0, 1.03, 5))


def test_the_feet_are_marked_when_the_ground_pushes_them():
    result = simulated(reference("drop"), [0, 0.45, 0.5, 0.55])
    pushed = result.contact_forces[:, :, 2] > 0
    assert pushed.any()
    for t, positions, feet in zip(result.t, result.positions, pushed, strict=True):
        ax = casatens.plot_structure(result, t=t)
        marked = np.transpose(part(ax, "touching").get_data_3d())
        assert marked.tolist() == positions[feet].tolist()
        assert "ground" in key(ax)
        assert ("touching" in key(ax)) == feet.any()
        assert ax.get_zlim()[0] < 0


def test_a_flat_view_cuts_through_a_floor_and_a_wall():
    nodes = {"foot": node(1, 0, 0), "top": node(0, 0, 2)}
    ladder = build(nodes, {"b": member(0, 1, mass=1)}, ground=[{}, {"normal": [1, 0, 0]}])
    ax = casatens.plot_structure(ladder)
    floor, wall = part(ax, "ground").get_paths()
    assert floor.contains_points([(0.5, -0.01), (0.5, 0.01)]).tolist() == [True, False]
    assert wall.contains_points([(-0.01, 1), (0.01, 1)]).tolist() == [True, False]
    assert part(ax, "touching").get_xydata().tolist() == [[1, 0], [0, 2]]


@pytest.mark.parametrize("seed", range(5))
def test_the_patch_of_any_plane_lies_in_the_plane_and_in_the_view(seed):
    rng = np.random.default_rng(seed)
    point, normal = rng.uniform(-0.5, 0.5, 3), rng.normal(size=3)
    view = View(None, np.eye(3), -np.ones(3), np.ones(3))
    surface, grid = ground.patch(view, point, normal / np.linalg.norm(normal))
    points = np.vstack([surface, *grid])
    assert abs((points - point) @ normal).max() < 1e-12
    assert abs(points).max(axis=1) == pytest.approx(1)  # each ends on a side of the box


def test_a_picture_follows_along_the_ground_and_keeps_heights(slide):
    ax = casatens.plot_structure(slide)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x from the centre (m)", "z (m)")
    (bar,) = part(ax, "bar").get_segments()
    assert bar == pytest.approx(np.array([[-0.5, 0.05], [0.5, 0.05]]), abs=1e-3)


def test_the_shear_of_a_contact_is_plotted_with_its_unit(slide):
    assert casatens.plot_motion(slide, signals=["a_shear1"]).get_ylabel() == "Shear (m)"


def test_a_lone_ball_shows_its_whole_path():
    ball = {"ball": node(0, 0, 1, mass=1, radius=0.01, velocity=[3, 0, 0])}
    result = simulated(build(ball, gravity=GRAVITY, ground={}), [0, 0.2, 0.4])
    (path,) = part(casatens.plot_structure(result), "path").get_segments()
    assert path == pytest.approx(np.array([[0, 1], [0.6, 0.8], [1.2, 0.2]]))


def test_in_a_film_the_ground_passes_and_the_structure_stays(slide, tmp_path):
    casatens.animate(slide, tmp_path / "a.gif", duration=1, fps=5)
    with Image.open(tmp_path / "a.gif") as film:
        frames = [
            np.array(f.convert("L"), int)[100:490, 100:] for f in ImageSequence.Iterator(film)
        ]
    centres = [np.nonzero(frame < 70)[1].mean() for frame in frames]
    assert np.ptp(centres) < 2
    assert np.count_nonzero(abs(frames[1] - frames[2])[:, :40] > 10) > 10


def test_a_cable_is_drawn_over_its_pulleys():
    nodes = {
        "a": node(0, 0, 0, mass=1),
        "left": node(0, 0, 1, fixed="xyz"),
        "right": node(1, 0, 1, fixed="xyz"),
        "b": node(1, 0, 0, mass=1),
    }
    cable = {"cable": member("a", "b", via=["left", "right"], stiffness=1, rest_length=2.9)}
    ax = casatens.plot_structure(build(nodes, None, cable), labels=True)
    spans = np.array(part(ax, "string").get_segments()).tolist()
    assert spans == [[[0, 0], [0, 1]], [[0, 1], [1, 1]], [[1, 1], [1, 0]]]
    assert part(ax, "pulley").get_xydata().tolist() == [[0, 1], [1, 1]]
    assert [text.get_text() for text in ax.texts] == [*nodes, "cable"]


def test_a_support_is_drawn_where_its_motion_has_taken_it():
    nodes = {"base": node(0, 0, 0, fixed="xyz"), "bob": node(0, 0, -1, mass=1)}
    motion = {"nodes": ["base"], "acceleration": [2, 0, 0], "signal": {"type": "step"}}
    shaken = build(nodes, None, {"s": member(0, 1, stiffness=100)}, GRAVITY, motions=[motion])
    result = simulated(shaken, [0, 0.5])
    ax = casatens.plot_structure(result)
    assert part(ax, "moving support").get_xydata() == pytest.approx(np.array([[0.25, 0]]))
    assert "fixed" not in key(ax)
    for signal, label in {"bob_ax": "Acceleration (m/s²)", "base_rz": "Reaction (N)"}.items():
        assert casatens.plot_motion(result, signals=[signal]).get_ylabel() == label


@pytest.mark.parametrize(
    ("corners", "edges", "area"),
    [
        ([*product((0, 1), repeat=3), (0.5, 0.5, 0.5)], 12, 6),
        ([*product((0, 1), (0, 1), [0]), (0.5, 0.5, 0)], 4, 1),
        ([(0.3, 0, 0), (0, 0, 0), (1, 0, 0)], 1, 0),
    ],
    ids=["box", "plate", "rod"],
)
def test_a_body_is_the_hull_of_its_nodes_however_it_is_turned(corners, edges, area):
    nodes = {f"n{k}": node(*corner) for k, corner in enumerate(corners)}
    body = {"nodes": [*nodes], "mass": 1, "inertia": [0.1 if area else 0, 0.1, 0.1]}
    structure = build(nodes, bodies={"body": body}).turned([1, 2, 3], 0.7)
    parts, positions = Parts.of(structure), structure.nodes.positions
    lengths = np.linalg.norm(np.diff(positions[parts.edges], axis=1), axis=2)
    assert lengths == pytest.approx(np.ones((edges, 1)))
    sides = np.diff(positions[parts.faces], axis=1)
    assert np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() == pytest.approx(
        2 * area
    )
    ax = casatens.plot_structure(structure)
    ax.figure.draw_without_rendering()
    assert "body" in key(ax)
