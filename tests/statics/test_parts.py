"""Pulleys, bodies, moving supports and singular frames."""

import itertools

import numpy as np
import pytest
from cases import build, member, node, reference
from scipy import linalg

import casatens
from casatens import StaticsError

DOWN = (0, 0, -10)
TAU = 2 * np.pi


def test_a_block_and_tackle_shares_its_load_among_the_falls():
    nodes = {"hook": node(0, 0, 0, fixed="xyz"), "block": node(0, 0, -2, mass=6)}
    rope = member("hook", "block", via=["block", "hook"], stiffness=1e4)
    tackle = build(nodes, strings={"rope": rope}, gravity=DOWN)
    settled = casatens.equilibrium(tackle)
    assert settled.nodes.positions[1, 2] == pytest.approx(-2 - 20 / 1e4 / 3, abs=1e-12)
    held = casatens.prestress(tackle)
    assert held.strings.rest_length == pytest.approx([6 - 20 / 1e4], abs=1e-12)
    assert TAU * casatens.modes(held).frequencies == pytest.approx([5**0.5, 5**0.5, 15000**0.5])
    assert casatens.check(held).reactions[0] == pytest.approx([0, 0, 60])


def test_a_pulley_runs_to_where_both_spans_rise_alike():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(3, 0, 1, fixed="xyz")}
    nodes["p"] = node(2.5, 0.4, 0, mass=2)
    rope = member("a", "b", via=["p"], stiffness=1e12, rest_length=5)
    settled = casatens.equilibrium(build(nodes, strings={"rope": rope}, gravity=DOWN))
    assert settled.nodes.positions[2] == pytest.approx([1.125, 0, -1.5], abs=1e-9)
    assert casatens.check(settled).mechanisms == len(casatens.mechanisms(settled)) == 1


@pytest.mark.parametrize("name", ["clustered", "spine", "shaken"])
def test_reference_structures_come_to_a_stable_rest(name):
    settled = casatens.equilibrium(reference(name))
    assert settled.motions == reference(name).motions
    model = casatens.Model(settled.with_motions([]).with_loads([]))
    assert np.abs(model.ode(0, model.x0, [], []).full()).max() < 1e-8
    summary = casatens.check(settled)
    assert summary.reactions.sum(axis=0) == pytest.approx(-summary.mass * settled.gravity, abs=1e-8)
    found = casatens.modes(settled)
    assert len(found) == summary.degrees_of_freedom
    assert found.frequencies[0] > 0
    assert casatens.check(casatens.prestress(settled, 0.0)).balanced


def test_a_hinged_door_hangs_and_swings_as_a_compound_pendulum():
    nodes = {"h1": node(0, 0, 0, fixed="xyz"), "h2": node(0, 1, 0, fixed="xyz")}
    nodes |= {"a": node(2, 0, 0), "b": node(2, 1, 0), "c": node(3, 0.5, 0)}
    bodies = {
        "door": {"nodes": ["h1", "h2", "a", "b"], "mass": 3, "inertia": [0.25, 1, 1.25]},
        "flap": {"nodes": ["a", "b", "c"], "mass": 1, "inertia": [0.1, 0.1, 0.2]},
    }
    door = {name: nodes[name] for name in bodies["door"]["nodes"]}
    alone = casatens.equilibrium(build(door, gravity=DOWN, bodies={"door": bodies["door"]}))
    assert TAU * casatens.modes(alone).frequencies == pytest.approx([np.sqrt(30 / (1 + 3))])
    settled = casatens.equilibrium(build(nodes, gravity=DOWN, bodies=bodies))
    assert settled.nodes.positions[4] == pytest.approx([0, 0.5, -3], abs=1e-9)
    # Lagrange's equations in the two angles; the flap's centre is 1/3 beyond its hinge.
    mass = [[1 + 3 + 4, 2 / 3], [2 / 3, 0.1 + 1 / 9]]
    squares = linalg.eigvalsh(np.diag([30 + 20, 10 / 3]), mass)
    assert TAU * casatens.modes(settled).frequencies == pytest.approx(np.sqrt(squares))
    summary = casatens.check(settled)
    assert (summary.degrees_of_freedom, summary.mechanisms, summary.mass) == (2, 1, 4)


CORNERS = np.array([[0.2, 0.1], [-0.2, 0.1], [-0.2, -0.1], [0.2, -0.1]])
SPRINGS = np.array([100.0, 100, 100, 400])


def plate(as_body):
    """Four masses of 1 kg in a plane, each under a string."""
    nodes = {f"p{i}": node(*corner, 0, mass=int(not as_body)) for i, corner in enumerate(CORNERS)}
    names = list(nodes)
    nodes |= {f"a{i}": node(*corner, 1, fixed="xyz") for i, corner in enumerate(CORNERS)}
    strings = {
        f"s{i}": member(f"a{i}", f"p{i}", stiffness=k, pretension=10) for i, k in enumerate(SPRINGS)
    }
    if as_body:
        body = {"nodes": names, "mass": 4, "inertia": [0.04, 0.16, 0.2]}
        return build(nodes, strings=strings, gravity=DOWN, bodies={"plate": body})
    bars = {a + b: member(a, b, mass=0) for a, b in itertools.combinations(names, 2)}
    return build(nodes, bars, strings, DOWN)


@pytest.mark.parametrize("as_body", [True, False])
@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_flat_plate_is_rigid(as_body, angle):
    up = np.array([0, -np.sin(angle), np.cos(angle)])
    hanging = plate(as_body).turned("x", angle, about=[0, 0, 0]).with_gravity(-10 * up)
    planes = np.column_stack([np.ones(4), CORNERS])
    rigid = planes.T @ (SPRINGS[:, None] * planes)
    found = casatens.modes(hanging)
    assert len(found) == 6
    assert casatens.check(hanging).singular != as_body
    assert found.frequencies[-1] == pytest.approx(2.869206540306909, rel=1e-10)
    expected = (planes @ np.linalg.solve(rigid, planes.T))[0, 0]
    assert up @ casatens.stiffness(hanging).compliance[:3, :3] @ up == pytest.approx(expected)
    names = [[f"p0_{kind}{axis}" for axis in "xyz"] for kind in ("f", "")]
    assert up @ casatens.linearize(hanging, *names).dcgain() @ up == pytest.approx(expected)
    system = casatens.linearize(hanging, *names, "cartesian")
    assert up @ system(1e-2j).real @ up == pytest.approx(expected, rel=1e-4)


def test_a_flat_frame_that_carries_a_load_across_it_keeps_six_modes():
    loaded = plate(False).with_loads([{"node": "p0", "force": [0, 0, 1]}])
    with pytest.raises(StaticsError, match=r"unbalanced.*flat or folded frame.*`bodies`"):
        casatens.modes(loaded)
    body = plate(True).with_loads([{"node": "p0", "force": [0, 0, 1]}])
    frame, true = (casatens.modes(casatens.equilibrium(s)).frequencies for s in (loaded, body))
    assert frame == pytest.approx(true, rel=1e-4)


def test_the_bar_forces_of_a_flat_frame_have_no_linear_model():
    with pytest.raises(StaticsError, match=r"'p0p1_tension' has no linear model.*`bodies`"):
        casatens.linearize(plate(False), ["p0_fz"], ["s0_tension", "p0p1_tension"])


@pytest.mark.parametrize(
    "points",
    [
        [(0, 0), (1, 0), (3, 0)],
        [(0, 0), (1, 0), (0, 1), (0.3, 0.3)],
        [(0, 0), (1, 0), (1.3, 0.8), (0.4, 1.2), (-0.3, 0.7)],
    ],
    ids=["rod", "triangle with a centre", "pentagon"],
)
def test_other_flat_frames_bounce_as_rigid_bodies(points):
    springs = 100 * (1 + np.arange(len(points)) ** 2.0)
    nodes = {f"p{i}": node(*point, 0, mass=1) for i, point in enumerate(points)}
    bars = {a + b: member(a, b, mass=0) for a, b in itertools.combinations(nodes, 2)}
    nodes |= {f"a{i}": node(*point, 1, fixed="xyz") for i, point in enumerate(points)}
    strings = {
        f"s{i}": member(f"a{i}", f"p{i}", stiffness=k, pretension=10) for i, k in enumerate(springs)
    }
    planes = linalg.orth(np.column_stack([np.ones(len(points)), points]))
    squares = [10, 10, 10, *linalg.eigvalsh(planes.T @ (springs[:, None] * planes))]
    found = casatens.modes(build(nodes, bars, strings, DOWN))
    assert TAU * found.frequencies == pytest.approx(np.sqrt(squares))


def test_a_bar_at_right_angles_to_two_rails_moves_its_sliders_together():
    nodes = {"a": node(0, 0, 0, fixed="xy", mass=1), "b": node(1, 0, 0, fixed="xy", mass=1)}
    nodes["c"] = node(0, 0, 1, fixed="xyz")
    spring = member("a", "c", stiffness=100, tension_only=False)
    sliders = build(nodes, {"ab": member("a", "b", mass=0)}, {"s": spring})
    assert TAU * casatens.modes(sliders).frequencies == pytest.approx([np.sqrt(100 / 2)])


def test_two_bars_in_a_straight_line_hold_their_joint():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0), "c": node(3, 0, 0, fixed="xyz")}
    straight = build(nodes, {name: member(*name, mass=1) for name in ("ab", "bc")})
    assert len(casatens.modes(straight)) == 0


@pytest.mark.parametrize("task", [casatens.modes, casatens.stiffness, casatens.linearize])
def test_a_folded_linkage_is_refused(task):
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "d": node(2, 0, 0, fixed="xyz")}
    nodes |= {"b": node(1, 0, 0, fixed="y"), "c": node(3, 0, 0, fixed="y")}
    folded = build(nodes, {name: member(*name, mass=1) for name in ("ab", "bc", "cd")})
    with pytest.raises(StaticsError, match=r"at 'b', 'c' lose rank.*`bodies`"):
        task(folded)


def test_reactions_balance_the_loads_on_a_beam_and_on_its_supports():
    nodes = {"a": node(0, 0, 0, fixed="xyz", mass=1), "b": node(4, 0, 0, fixed="y")}
    beam = build(
        nodes,
        {"ab": member("a", "b", mass=6)},
        gravity=DOWN,
        constraints=[{"terms": {"b_z": 1, "b_x": 1}}],
        loads=[{"node": "b", "force": [0, 7, 0]}],
    )
    expected = np.array([[-30, 0, 40], [30, -7, 30]])
    assert casatens.check(beam).reactions == pytest.approx(expected)
