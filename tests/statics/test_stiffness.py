import pickle

import numpy as np
import pytest
from cases import build, member, node, read, reference

import casatens
from casatens.statics.pose import drawn_pose
from casatens.statics.rigidity import rank


def test_material_and_geometric_parts_of_a_hanging_mass():
    hanging = build(
        {"a": node(0, 0, 0, fixed="xyz"), "b": node(0, 0, -2, mass=3)},
        strings={"s": member("a", "b", stiffness=300, pretension=30)},
        gravity=(0, 0, -10),
    )
    stiffness = pickle.loads(pickle.dumps(casatens.stiffness(hanging)))
    assert stiffness.coordinates == ("b_x", "b_y", "b_z")
    assert stiffness.geometric.toarray() == pytest.approx(15 * np.eye(3))
    assert stiffness.material.toarray() == pytest.approx(np.diag([0, 0, 300 * 1.9 / 2]))
    assert stiffness.eigenvalues == pytest.approx([15, 15, 300])


@pytest.mark.parametrize("index", [0, 2, 4, 7, 8])
def test_compliance_is_the_reference_gain_at_rest(index):
    case = read("expected_linear")[index]
    stiffness = casatens.stiffness(casatens.Model(reference(case["structure"]), **case["model"]))
    rows = [stiffness.coordinates.index(name) for name in case["outputs"]]
    expected = np.array(case["dc_gain"])
    assert stiffness.compliance[np.ix_(rows, rows)] == pytest.approx(expected, rel=1e-8)


def test_force_density_control_leaves_the_geometric_part():
    ball = reference("ball_still")
    driven = casatens.stiffness(casatens.Model(ball, control="force_density"))
    assert abs(driven.total - casatens.stiffness(ball).geometric).max() < 1e-9
    assert driven.verdict == "unstable"


def square(*bars, fixed=("xyz", "yz", "y", "y"), gravity=(0, 0, 0)):
    corners = {"a": (0, 0, 0), "b": (1, 0, 0), "c": (1, 0, 1), "d": (0, 0, 1)}
    nodes = {k: node(*at, fixed=f) for (k, at), f in zip(corners.items(), fixed, strict=True)}
    members = {name: member(*name, mass=1) for name in ("ab", "bc", "cd", "da", *bars)}
    return build(nodes, members, gravity=gravity)


@pytest.mark.parametrize(
    ("structure", "verdict"),
    [
        (reference("ball_still"), "stable"),
        (casatens.prism(), "stable"),
        (square(), "neutral"),
        (square(gravity=(0, 0, -10)), "unstable"),
        (square(gravity=(0, 0, 10)), "stable"),
        (square("ac", "bd", gravity=(0, 0, -10)), "stable"),
        (square("ac", "bd", fixed=[""] * 4), "neutral"),
    ],
)
def test_verdict(structure, verdict):
    assert casatens.stiffness(structure).verdict == verdict


def test_the_icosahedron_has_one_self_stress_and_one_mechanism():
    icosahedron = casatens.icosahedron(length=4)
    (state,) = casatens.self_stresses(icosahedron)
    assert state == pytest.approx([-1] * 6 + [1 / 1.5] * 24)
    (motion,) = casatens.mechanisms(icosahedron)
    ends = np.vstack([icosahedron.bars.nodes, icosahedron.strings.nodes])
    vectors, changes = (np.diff(a[ends], axis=1) for a in (icosahedron.nodes.positions, motion))
    assert np.abs((vectors * changes).sum(axis=2)).max() < 1e-13
    assert np.abs(motion.sum(axis=0)).max() < 1e-13
    assert np.abs(np.cross(icosahedron.nodes.positions, motion).sum(axis=0)).max() < 1e-13


@pytest.mark.parametrize(
    ("structure", "counts"),
    [
        (casatens.prism(), (15, 0, 1, 1, 6)),
        (square(), (1, 0, 0, 1, 0)),
        (square("ac", "bd"), (0, 1, 1, 0, 0)),
        (square("ac", "bd", fixed=[""] * 4), (7, 1, 1, 1, 6)),
        (square(fixed=["xyz"] * 4), (0, 0, 4, 0, 0)),
        (reference("pendulum"), (2, 0, 0, 0, 2)),
        (
            build({"a": node(0, 0, 0, mass=1)}, constraints=[{"terms": {"a_x": 1}}] * 2),
            (2, 1, 0, 0, 2),
        ),
    ],
)
def test_counts(structure, counts):
    summary = casatens.check(structure)
    assert counts == (
        summary.degrees_of_freedom,
        summary.redundant_constraints,
        summary.self_stresses,
        summary.mechanisms,
        summary.rigid_body_motions,
    )
    assert len(casatens.self_stresses(structure)) == summary.self_stresses
    assert len(casatens.mechanisms(structure)) == summary.mechanisms


def test_check_finds_slack_strings_and_the_worst_node():
    nodes = {
        "a": node(0, 0, 0, fixed="xyz"),
        "b": node(1, 0, 0, mass=2),
        "c": node(0, 0, -1, mass=5),
    }
    strings = {"ab": member("a", "b", stiffness=1, rest_length=3)}
    strings["ac"] = member("a", "c", stiffness=100, pretension=45)
    summary = casatens.check(build(nodes, strings=strings, gravity=(0, 0, -10)))
    assert (summary.slack_strings, summary.unbalanced_node, summary.balanced) == (
        ("ab",),
        "b",
        False,
    )
    assert (summary.mass, summary.unbalanced_force) == pytest.approx((7, 20))
    assert "20 N at node 'b' (not in equilibrium)" in str(summary)


def test_the_bending_of_a_very_slender_tower_is_no_mechanism():
    rigidity = drawn_pose(casatens.tower(1200, height=4)).rigidity
    assert rank(rigidity) == rigidity.shape[1]
