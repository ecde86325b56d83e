import itertools

import numpy as np
import pytest
from cases import build, member, node, reference

import casatens
from casatens import ModelError, StaticsError, trim

CONTROLS = ("force_density", "rest_length", "winch_speed")
TUBES = {
    "bars": {"radius": 0.01, "inner_radius": 0.009, "density": 1600},
    "strings": {"stiffness": 1e5, "damping": 20},
}


@pytest.fixture(scope="module")
def cable_robot():
    nodes, cables = {"p": node(0, 0, 1.5, mass=10)}, {}
    for i, corner in enumerate(itertools.product((-2, 2), (-1.5, 1.5), (0, 3))):
        nodes[f"a{i}"] = node(*corner, fixed="xyz")
        cables[f"c{i}"] = member(
            f"a{i}", "p", stiffness=1e5, damping=50, response_time=0.02 * (i % 2)
        )
    return casatens.prestress(build(nodes, strings=cables, gravity=(0, 0, -10)), 30)


def signals(model, point, names):
    return model.output(names)(0, point.x, point.u, model.p0).full().ravel()


def holds(model, targets, **options):
    point = trim(model, targets, **options)
    assert signals(model, point, list(targets)) == pytest.approx(list(targets.values()), abs=1e-8)
    assert np.abs(model.ode(0, point.x, point.u, model.p0).full()).max() < 1e-6
    return point


def tensions(model, point):
    return signals(model, point, [f"{name}_tension" for name in model.structure.strings.names])


@pytest.mark.parametrize("kind", CONTROLS)
def test_a_cable_robot_is_held_with_all_cables_taut(cable_robot, kind):
    model = casatens.Model(cable_robot, kind)
    point = holds(model, {"p_x": 1.0, "p_z": 2.0})
    assert abs(model.positions(point.x)[0, 1]) < 1e-2
    assert tensions(model, point).min() > 7
    assert casatens.linearize(model, x=point.x, u=point.u).nstates >= 6
    same = trim(model, {"p_x": 0.0})
    assert same.x == pytest.approx(model.x0, abs=1e-7)
    assert same.u == pytest.approx(model.u0, rel=1e-5)


def test_a_hoist_pays_out_what_the_closed_form_says():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(0, 0, -2, mass=3)}
    hoist = build(nodes, strings={"s": member("a", "b", stiffness=300)}, gravity=(0, 0, -10))
    model = casatens.Model(hoist, "rest_length", parameters=["b.mass"])
    assert holds(model, {"b_z": -5}).u == pytest.approx([4.9])
    assert trim(model, {"s_length": 5}, parameters={"b.mass": 6}).u == pytest.approx([4.8])
    assert holds(casatens.Model(hoist, "force_density"), {"b_z": -5}).u == pytest.approx([6])
    with pytest.raises(
        StaticsError, match=r"'b_z' at -5 m: it gets to -3\.1 m.*'s' reaches its bound"
    ):
        trim(model, {"b_z": -5}, bounds=(1, 3))
    with pytest.raises(StaticsError, match=r"hold 's_tension' at 50 N: it gets to 30 N"):
        trim(model, {"s_tension": 50})
    with pytest.raises(StaticsError, match=r"hold 'b_x' at 1 m"):
        trim(model, {"b_x": 1})


@pytest.mark.parametrize("kind", CONTROLS[:2])
def test_a_target_outside_the_workspace_names_the_signal_and_a_cable(cable_robot, kind):
    with pytest.raises(StaticsError, match=r"hold 'p_x' at 2\.5 m.*'c\d'"):
        trim(casatens.Model(cable_robot, kind), {"p_x": 2.5, "p_y": 0, "p_z": 1.5})


@pytest.mark.parametrize(("kind", "actuated"), [(k, None) for k in CONTROLS] + [("rest_length", 6)])
def test_a_stiff_mast_leans(kind, actuated):
    mast = casatens.tower(3, radius=0.25, height=0.6, prestress=500, defaults=TUBES)
    mast = mast.change(mast.nodes.names[-3:], mass=1.0).with_gravity([0, 0, -9.81])
    mast = casatens.prestress(mast, 300)
    model = casatens.Model(mast, kind, actuated and range(actuated))
    point = holds(model, {"n10_x": mast.nodes.positions[9, 0] + 0.2})
    assert tensions(model, point).min() > 5


def test_a_passive_string_may_have_to_go_slack():
    nodes = {"a": node(0, 0, 1, fixed="xyz"), "b": node(0, 0, 0, mass=1, fixed="xy")}
    nodes["c"] = node(0, 0, -1, fixed="xyz")
    strings = {
        "up": member("a", "b", stiffness=1e4, pretension=30),
        "down": member("b", "c", stiffness=1e4, pretension=20),
    }
    model = casatens.Model(
        build(nodes, strings=strings, gravity=(0, 0, -10)), "rest_length", ["up"]
    )
    assert tensions(model, holds(model, {"b_z": -0.5})) == pytest.approx([10, 0])
    assert tensions(model, holds(model, {"b_z": 0.3})) == pytest.approx([3030, 3020])


def test_a_free_structure_changes_its_shape_about_its_centre_of_mass():
    model = casatens.Model(casatens.icosahedron(), "rest_length")
    drawn = model.structure.nodes.positions
    point = holds(model, {"n1_x": drawn[0, 0] + 0.05, "s3_tension": 20.0})
    assert model.positions(point.x).mean(axis=0) == pytest.approx(drawn.mean(axis=0), abs=1e-10)


def test_a_robot_on_the_ground_crouches_with_its_feet_in_place():
    robot = reference("robot")
    model, top = casatens.Model(robot, "winch_speed"), robot.nodes.positions[:, 2].argmax()
    point = holds(model, {f"n{top + 1}_z": robot.nodes.positions[top, 2] - 0.05})
    assert model.positions(point.x)[11] == pytest.approx(robot.nodes.positions[11], abs=1e-3)


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({"n3_xx": 1}, "did you mean 'n3_x'"),
        ({"n3_x": np.nan}, "finite number"),
        ({"n3_x": "far"}, "finite number"),
        ([3.0], "by name"),
    ],
)
def test_bad_targets_are_refused(targets, message):
    with pytest.raises(ModelError, match=message):
        trim(casatens.Model(reference("tbar_taut"), "rest_length"), targets)
    with pytest.raises(ModelError, match="Model with inputs"):
        trim(casatens.Model(reference("tbar_taut")), targets)
