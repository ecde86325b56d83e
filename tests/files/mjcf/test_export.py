import mujoco
import numpy as np
import pytest
from cases import read, reference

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
