import mujoco
import numpy as np
import pytest
from cases import build, member, node, read, reference

import casatens
from casatens import CasatensWarning, FileError


def in_mujoco(structure, times, tmp_path, step):
    casatens.save(structure, tmp_path / "model.xml")
    model = mujoco.MjModel.from_xml_path(str(tmp_path / "model.xml"))
    model.opt.timestep = step
    data = mujoco.MjData(model)
    if model.nkey:
        mujoco.mj_resetDataKeyframe(model, data, 0)
    positions = []
    for time in times:
        mujoco.mj_step(model, data, round((time - data.time) / step))
        mujoco.mj_forward(model, data)
        positions.append([data.site(name).xpos.copy() for name in structure.nodes.names])
    return np.array(positions)


@pytest.mark.parametrize(
    ("name", "step", "within"),
    [
        ("ball_release", 1e-4, 1e-6),
        ("tbar", 1e-3, 1e-9),
        ("pendulum", 1e-3, 1e-9),
        ("bounce", 1e-4, 1e-6),
    ],
)
def test_mujoco_follows_the_reference_motion(tmp_path, name, step, within):
    expected = read("expected_motion")[name]
    positions = in_mujoco(reference(name), expected["times"][:3], tmp_path, step)
    assert np.abs(positions - expected["positions"][:3]).max() < within


def linkage(fixed):
    """Give hollow bars with shared joints, point masses, dampers, a load and a starting spin."""
    rng = np.random.default_rng(3)
    positions = rng.normal(size=(6, 3))
    held = np.array([[axis in axes for axis in "xyz"] for axes in fixed])
    spin = np.array([0.3, 0.8, -0.5])
    if held[:, 1].all():
        positions[:, 1], spin = 0, spin * [0, 1, 0]
    velocities = np.cross(spin, positions - positions[0]) + 0.4 * ~held[0] * ~held[:5].any(axis=0)
    return casatens.from_matrices(
        positions,
        [[0, 1], [2, 1], [1, 3], [0, 4]],
        [[2, 3], [3, 5], [4, 5], [0, 2]],
        fixed=held,
        velocities=velocities * ~held,
        point_masses=[0.3, 0, 0.2, 0, 0, 0.5],
        bars={"mass": [1, 2, 0.5, 1], "radius": 0.2, "inner_radius": 0.1},
        strings={"stiffness": 40, "rest_fraction": 0.8, "damping": 0.7, "tension_only": False},
        loads=[{"node": 3, "force": [1, -2, 3]}],
    )


@pytest.mark.parametrize(
    "fixed",
    [[""] * 6, ["xyz", *[""] * 4, "x"], ["z", *[""] * 5], ["y"] * 6, ["yz", *["y"] * 5]],
    ids=["free", "pinned", "sliding", "planar", "planar on a rail"],
)
def test_mujoco_agrees_with_simulate(tmp_path, fixed):
    structure = linkage(fixed)
    ours = casatens.simulate(casatens.Model(structure), [0, 0.3], compile=False).positions
    assert np.abs(in_mujoco(structure, [0, 0.3], tmp_path, 5e-5) - ours).max() < 1e-7


def test_a_loop_of_bars_is_closed_with_a_warning(tmp_path):
    d_bar = casatens.d_bar().change("s1", pretension=30)
    with pytest.warns(CasatensWarning, match="closes a loop"):
        positions = in_mujoco(d_bar, [0, 0.2], tmp_path, 1e-4)
    ours = casatens.simulate(casatens.Model(d_bar), [0, 0.2], compile=False).positions
    assert np.abs(positions - ours).max() < 1e-6


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (reference("tbar_hdpe"), "bars 'b1', 'b2' have a compressible.*'n3'.*doublet"),
        (reference("mixed"), "'s1'.* mass.*'s2'.* damping.*'n5', 'n6'.* constraint.*sine"),
        (reference("pendulum").change("n2", fixed="z"), "node 'n2' slides"),
        (reference("pendulum").change("n2", velocity=[1, 0, 0]), "stretch the rigid bar 'b1'"),
        (
            reference("pendulum").change(["n2", "b1"], mass=1).change("b1", mass=0),
            "bar 'b1'.*inertia",
        ),
    ],
)
def test_what_mjcf_cannot_express_is_refused_by_name(tmp_path, structure, message):
    with pytest.raises(FileError, match=message):
        casatens.save(structure, tmp_path / "model.xml")
    assert not list(tmp_path.iterdir())


def test_names_stay_text(tmp_path):
    names = ['"/><a & b', "world", "world_frame"]
    nodes = {name: {"position": [x, 0, 0], "mass": 1} for x, name in enumerate(names)}
    structure = casatens.from_dict({"nodes": nodes, "loads": [{"node": 0, "force": [2, 0, 0]}]})
    positions = in_mujoco(structure, [1], tmp_path, 0.01)
    assert positions[0, :, 0] == pytest.approx([1, 1, 2])


@pytest.mark.parametrize("name", ["clustered", "spine"])
def test_mujoco_follows_pulleys_and_bodies(tmp_path, name):
    expected = read("expected_physics")[name]
    positions = in_mujoco(reference(name), expected["times"][:2], tmp_path, 5e-5)
    assert np.abs(positions - expected["positions"][:2]).max() < 1e-6


def jointed_bodies(fixed):
    """Give a flat plate with a hinged box, a rod on a ball joint, a bar and a welded body."""
    rng = np.random.default_rng(5)
    points = rng.normal(size=(10, 3))
    points[:4, 2] = 0
    points[7] = (points[5] + 2 * points[6]) / 3
    line = (points[6] - points[5]) / np.linalg.norm(points[6] - points[5])
    spin = points[2] - points[3]
    nodes = {
        f"n{k}": node(*point, velocity=np.cross(spin, point - points[3]), mass=0.1 * (k % 3))
        for k, point in enumerate(points)
    }
    for name in fixed:
        nodes[name] |= {"fixed": "xyz", "velocity": [0, 0, 0]}
    across = np.eye(3) - np.outer(line, line)
    bodies = {
        "plate": {"nodes": ["n0", "n1", "n2", "n3"], "mass": 2, "inertia": [0.1, 0.2, 0.1 + 0.2]},
        "box": {"nodes": ["n0", "n1", "n4", "n5"], "mass": 1, "inertia": [0.3, 0.2, 0.4]},
        "rod": {"nodes": ["n5", "n6", "n7"], "mass": 0.5, "inertia": 0.2 * across},
        "lump": {"nodes": ["n0", "n1", "n2", "n9"], "mass": 1, "inertia": [0.2, 0.2, 0.1]},
    }
    spring = {"stiffness": 30, "rest_fraction": 0.8, "damping": 0.5, "tension_only": False}
    strings = {"s": member("n8", "n9", via=["n4", "n7"], **spring)}
    bars = {"b": member("n6", "n8", mass=0.4)}
    return build(nodes, bars, strings, gravity=(0, 1, -9), bodies=bodies)


@pytest.mark.parametrize("fixed", [[], ["n3"], ["n2", "n3"]], ids=["free", "ball", "hinge"])
def test_shared_nodes_become_joints(tmp_path, fixed):
    structure = jointed_bodies(fixed)
    ours = casatens.simulate(casatens.Model(structure), [0, 0.2], compile=False).positions
    assert np.abs(in_mujoco(structure, [0, 0.2], tmp_path, 5e-5) - ours).max() < 1e-7


def test_the_six_bar_lands_on_its_feet(tmp_path):
    with pytest.warns(CasatensWarning, match="soft contact.*'s1'.*damping.*when slack"):
        positions = in_mujoco(reference("drop"), [5], tmp_path, 1e-3)
    heights = np.sort(positions[0, :, 2])
    assert heights[:3] == pytest.approx([0.02] * 3, abs=1e-3)
    assert heights[-1] > 0.7


@pytest.mark.parametrize("friction", [0, 0.3, 1.5])
def test_a_point_slides_on_each_plane_with_its_friction(tmp_path, friction):
    floor, wall = {"point": [0, 0, 1], "friction": friction}, {"normal": [0, 1, 0], "friction": 2}
    block = {"a": node(0, 1, 1, mass=2, velocity=[3, 0, 0])}
    with pytest.warns(CasatensWarning, match="soft contact"):
        end = in_mujoco(
            build(block, gravity=(0, 0, -10), ground=[floor, wall]), [1], tmp_path, 1e-3
        )
    distance = 3**2 / (2 * friction * 10) if friction else 3
    assert end[0, 0] == pytest.approx([distance, 1, 1], rel=0.05)


@pytest.mark.parametrize(
    ("winch", "control", "command"),
    [({"response_time": 0.1}, "rest_length", 1.1), ({"max_speed": 0.1}, "winch_speed", 0.2)],
)
def test_a_winch_becomes_an_actuator(tmp_path, winch, control, command):
    nodes = {"top": node(0, 0, 0, fixed="xyz"), "bob": node(0.2, 0, -1, mass=1)}
    rope = {"rope": member("top", "bob", stiffness=200, rest_length=0.9, **winch)}
    structure = build(nodes, strings=rope, gravity=(0, 0, -10))
    casatens.save(structure, tmp_path / "model.xml")
    model = mujoco.MjModel.from_xml_path(str(tmp_path / "model.xml"))
    model.opt.timestep = 1e-4
    data = mujoco.MjData(model)
    data.actuator("rope").ctrl = 0.2
    mujoco.mj_step(model, data, 5000)
    mujoco.mj_forward(model, data)
    plant = casatens.Model(structure, control=control)
    ours = casatens.simulate(plant, [0, 0.5], controller=lambda t, x: [command], compile=False)
    assert data.site("bob").xpos == pytest.approx(ours.positions[-1, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (reference("shaken").with_damping_ratio(0), "'n1', 'n2', 'n3' have motions"),
        (reference("robot"), "'s1'.*resists the winch.*'s1'.*max_speed"),
    ],
)
def test_what_mujoco_does_differently_is_named(tmp_path, structure, message):
    with pytest.warns(CasatensWarning, match=message):
        casatens.save(structure, tmp_path / "model.xml")
    assert mujoco.MjModel.from_xml_path(str(tmp_path / "model.xml")).ntendon == len(
        structure.strings
    )
