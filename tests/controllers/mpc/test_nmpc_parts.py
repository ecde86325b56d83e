"""NMPC on the ground, and with pulleys, moving supports and rigid bodies."""

import itertools

import numpy as np
import pytest
from cases import build, member, node
from hardware import GRAVITY, TUBE, cable_robot
from nmpc_cases import CABLES, PAYLOAD, followed, within

import casatens
from casatens import CasatensWarning, Model
from casatens.controllers import NMPC

CABLE = {"stiffness": 1e5, "damping": 50}
EFFORTS = {"winch_speed": 1.0, "force_density": 1e-3}


@pytest.fixture(scope="module")
def standing():
    """A prism with 1 kg on each top node, which only friction keeps in place."""
    defaults = {"bars": TUBE, "strings": {"stiffness": 2e4, "damping": 20}}
    prism = casatens.tower(1, radius=0.3, height=0.6, prestress=300, fixed=False, defaults=defaults)
    prism = prism.change(prism.nodes.names[3:], mass=1.0).with_gravity(GRAVITY)
    return casatens.equilibrium(prism.with_ground({}))


@pytest.mark.parametrize("control", EFFORTS)
def test_a_prism_leans_while_its_feet_stay_on_the_ground(standing, control):
    model, target = Model(standing, control), standing.nodes.positions[3, 0] + 0.02
    weights = {f"n{k}_v{axis}": 1e2 for k in (4, 5, 6) for axis in "xyz"} | {"n4_x": 1e6}
    effort = {"winch_speed": 1e2, "force_density": 1e-3}[control]
    mpc = NMPC(model, weights, effort, 0.02, 8, reference={"n4_x": target}, compile=False)
    result = followed(mpc, 0.4)
    assert result.signal("n4_x")[-1] == pytest.approx(target, abs=5e-4)
    assert result.contact_forces[:, :3, 2].min() > 0
    assert result.positions[-1, :3] == pytest.approx(result.positions[0, :3], abs=1e-3)


def test_a_reference_that_would_drag_a_foot_is_reported(standing):
    weights = dict.fromkeys(["n4_x", "n4_y", "n4_z"], 1e6)
    target = {"n4_x": standing.nodes.positions[3, 0] + 0.02}  # off the sphere about n4's foot
    mpc = NMPC(
        Model(standing, "winch_speed"), weights, 1e2, 0.02, 6, reference=target, compile=False
    )
    with pytest.warns(CasatensWarning, match="n4_x stays .* 'n[123]' would slip or lift"):
        result = followed(mpc, 0.4, statuses={"solved", "unreachable"})
    assert result.contact_forces[:, :3, 2].min() > 0


def test_the_sixbar_robot_crouches_within_the_speed_of_its_winches():
    robot = casatens.equilibrium(casatens.load("sixbar"))
    top = robot.nodes.positions[:, 2].argmax()
    name, target = f"{robot.nodes.names[top]}_z", robot.nodes.positions[top, 2] - 0.03
    model = Model(robot, "winch_speed", robot.strings.names[::3])
    result = followed(
        NMPC(model, {name: 1e4}, 1, 0.05, 5, reference={name: target}, compile=False), 0.7
    )
    assert result.signal(name)[-1] == pytest.approx(target, abs=2e-4)
    assert np.abs(result.inputs).max() == pytest.approx(robot.strings.max_speed[0])


@pytest.mark.parametrize("control", EFFORTS)
def test_one_winch_lifts_a_load_that_hangs_on_a_pulley(control):
    anchors = {"a": (-0.5, 0, 3), "b": (0.5, 0, 3), "c": (2, 0, 1), "d": (-2, 0, 1)}
    nodes = {name: node(*place, fixed="xyz") for name, place in anchors.items()}
    nodes["p"] = node(0, 0, 1.5, fixed="y", mass=20)
    cables = {"lift": member("a", "b", via=["p"], **CABLE)}
    cables |= {"left": member("d", "p", **CABLE), "right": member("c", "p", **CABLE)}
    crane = casatens.prestress(build(nodes, {}, cables, GRAVITY), min_force_density=30)
    target, limits = {"p_x": 0.3, "p_z": 1.8}, {f"{name}_tension": (20, 600) for name in cables}
    options = {"reference": target, "limits": limits, "compile": False}
    mpc = NMPC(
        Model(crane, control), dict.fromkeys(target, 1e6), EFFORTS[control], 0.02, 10, **options
    )
    result = followed(mpc, 0.8)
    assert result.positions[-1, 4] == pytest.approx([0.3, 0, 1.8], abs=1e-4)
    assert result.signal("lift_length")[-1] == pytest.approx(np.hypot([0.8, 0.2], 1.2).sum(), 1e-3)
    assert within(result.tensions, 20, 600)


@pytest.mark.parametrize("control", EFFORTS)
def test_the_payload_keeps_still_while_the_room_shakes(control):
    sine = {"type": "sine", "omega": 12, "phase": -np.pi / 2}
    shaking = {
        "nodes": [f"a{k}" for k in range(8)],
        "displacement": [0.03, 0, 0.02],
        "signal": sine,
    }
    model = Model(cable_robot().with_motions([shaking]), control)
    mpc = NMPC(model, PAYLOAD, EFFORTS[control], 0.02, 6, limits=CABLES, compile=False)
    result = followed(mpc, 0.5)
    assert np.ptp(result.signal("a0_x")) == pytest.approx(0.06, rel=1e-3)
    assert np.abs(result.positions[:, 0] - [0, 0, 1.5]).max() < 1e-3
    assert within(result.tensions, 20, 500)


def test_eight_winches_carry_a_rigid_box_without_turning_it():
    nodes, cables = {}, {}
    for k, (x, y, z) in enumerate(itertools.product((-1, 1), repeat=3)):
        nodes[f"a{k}"] = node(2 * x, 1.5 * y, 1.5 + 1.5 * z, fixed="xyz")
        nodes[f"p{k}"] = node(0.1 * x, 0.25 * y * z, 1.5 - 0.15 * z)
        cables[f"c{k}"] = member(f"a{k}", f"p{k}", **CABLE)
    box = {"nodes": [f"p{k}" for k in range(8)], "mass": 10, "inertia": [0.3, 0.1, 0.25]}
    robot = build(nodes, {}, cables, GRAVITY, bodies={"box": box})
    robot = casatens.prestress(robot, min_force_density=30)
    weights = {f"p{k}_{axis}": 1e6 for k in (0, 3, 5) for axis in "xyz"}
    target = {f"p{k}_x": nodes[f"p{k}"]["position"][0] + 0.1 for k in (0, 3, 5)}
    options = {"reference": target, "limits": CABLES, "compile": False}
    result = followed(NMPC(Model(robot, "winch_speed"), weights, 1.0, 0.02, 6, **options), 0.4)
    moved = (result.positions[-1] - result.positions[0])[1::2]
    assert moved == pytest.approx(np.tile([0.1, 0, 0], (8, 1)), abs=5e-4)
    assert within(result.tensions, 20, 500)
