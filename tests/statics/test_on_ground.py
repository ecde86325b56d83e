import itertools

import numpy as np
import pytest
from cases import build, member, node, reference

import casatens
from casatens import CasatensWarning, StaticsError

DOWN = (0, 0, -10)
TAU = 2 * np.pi


def slope(degrees, **fields):
    angle = np.radians(degrees)
    return {"normal": [np.sin(angle), 0, np.cos(angle)], "stiffness": 1e5, **fields}


def block(degrees, friction, height=0.0):
    nodes = {"a": node(0, 0, height, mass=2)}
    return build(nodes, gravity=DOWN, ground=slope(degrees, friction=friction))


def crate(degrees, friction, height=0.2):
    """A rigid box that lies on a slope."""
    corners = itertools.product((-0.5, 0.5), (-0.3, 0.3), (0, height))
    nodes = {f"c{i}": node(*corner) for i, corner in enumerate(corners)}
    box = {"nodes": list(nodes), "mass": 5, "inertia": [0.3, 0.5, 0.6]}
    level = build(nodes, gravity=DOWN, bodies={"box": box})
    return level.turned("y", np.radians(degrees), about=[0, 0, 0]).with_ground(
        slope(degrees, friction=friction)
    )


def ladder(degrees):
    angle = np.radians(degrees)
    floor, wall = {"friction": 0.3}, {"normal": [1, 0, 0], "friction": 0}
    return build(
        {
            "foot": node(2 * np.cos(angle), 0, 0, fixed="y"),
            "top": node(0, 0, 2 * np.sin(angle), fixed="y"),
        },
        {"rail": member("foot", "top", mass=4)},
        gravity=DOWN,
        ground=[plane | {"stiffness": 1e7} for plane in (floor, wall)],
    )


def rates(structure):
    model = casatens.Model(structure)
    return np.abs(model.ode(0, model.x0, [], []).full()).max()


def within_cones(structure):
    return all(
        (
            np.linalg.norm(plane.shears, axis=1)
            <= plane.friction * plane.depths(structure.nodes).clip(0)
        ).all()
        for plane in structure.ground
    )


@pytest.mark.parametrize("height", [0, 3])
def test_a_block_rests_on_a_slope_by_its_shear(height):
    settled = casatens.equilibrium(block(20, 0.8, height))
    (plane,), angle = settled.ground, np.radians(20)
    assert plane.depths(settled.nodes) == pytest.approx(20 * np.cos(angle) / 1e5)
    assert np.linalg.norm(plane.shears) == pytest.approx(20 * np.sin(angle) / 1e5)
    assert abs(settled.nodes.positions[0, 0]) < 1e-3
    summary = casatens.check(settled)
    assert summary.reactions[0] == pytest.approx([0, 0, 20], abs=1e-9)
    assert (summary.balanced, summary.touching, summary.rigid_body_motions) == (True, ("a",), 0)
    assert casatens.equilibrium(settled) == settled


@pytest.mark.parametrize("make", [block, crate])
def test_friction_holds_up_to_its_angle(make):
    needed = np.tan(np.radians(25))
    drawn = make(25, 1.01 * needed)
    settled = casatens.equilibrium(drawn)
    assert np.abs(settled.nodes.positions - drawn.nodes.positions).max() < 1e-2
    assert within_cones(settled)
    assert rates(settled) < 1e-8
    with pytest.raises(StaticsError, match=r"slope of 25°.*too steep.*above 0\.4663"):
        casatens.equilibrium(make(25, 0.99 * needed))


def test_a_tall_crate_tips_over_and_then_rests():
    settled = casatens.equilibrium(crate(25, 0.9, height=3))
    assert casatens.check(settled).touching == ("c4", "c5", "c6", "c7")


def test_a_block_slides_down_to_a_wall():
    ramp = slope(30, friction=0.1)
    wall = {"point": [40, 0, 0], "normal": [-1, 0, 0], "stiffness": 1e5}
    settled = casatens.equilibrium(block(30, 0.1).with_ground([ramp, wall]))
    assert settled.nodes.positions[0, 0] == pytest.approx(40, abs=1e-3)
    assert within_cones(settled)


def test_a_ladder_stands_at_62_degrees_and_falls_at_56():
    standing = casatens.equilibrium(ladder(62))
    thrust = 40 / 2 / np.tan(np.radians(62))
    expected = np.array([[-thrust, 0, 40], [thrust, 0, 0]])
    assert casatens.check(standing).reactions == pytest.approx(expected, abs=1e-3)
    assert casatens.stiffness(standing).verdict == "stable"
    assert casatens.equilibrium(ladder(56)).nodes.positions[:, 2] == pytest.approx([-2e-6] * 2)


def test_a_stuck_block_vibrates_on_the_ground_s_springs():
    found = casatens.modes(casatens.equilibrium(block(20, 0.8)))
    assert TAU * found.frequencies == pytest.approx([np.sqrt(1e5 / 2)] * 3)
    smooth = casatens.modes(casatens.equilibrium(block(0, 0)))
    assert TAU * smooth.frequencies == pytest.approx([0, 0, np.sqrt(1e5 / 2)])
    with pytest.warns(CasatensWarning, match="taken as touching: node 'a'"):
        casatens.modes(block(0, 0.8).with_gravity([0, 0, 0]))


def test_a_dropped_ball_lands_on_a_face():
    settled = casatens.equilibrium(reference("drop"))
    summary = casatens.check(settled)
    assert len(summary.touching) == 3
    assert summary.reactions.sum(axis=0) == pytest.approx([0, 0, 9.806 * summary.mass], abs=1e-8)
    assert summary.mechanisms == len(casatens.mechanisms(settled))
    assert summary.self_stresses == len(casatens.self_stresses(settled))
    assert casatens.modes(settled).frequencies[0] > 1
    assert within_cones(settled)


def test_a_robot_that_has_settled_on_a_slope_stays_still():
    tilted = 9.806 * np.array([np.sin(0.15), 0, -np.cos(0.15)])
    settled = casatens.equilibrium(reference("robot").with_gravity(tilted))
    result = casatens.simulate(casatens.Model(settled), [0, 1], compile=False)
    assert np.abs(result.positions - settled.nodes.positions).max() < 1e-10


def test_a_ball_that_rolls_away_is_refused():
    ball = reference("robot").with_ground({"friction": 3, "stiffness": 6e4})
    with pytest.raises(StaticsError, match=r"slope of 45°.*rolls"):
        casatens.equilibrium(ball.with_gravity([7, 0, -7]))


def tripod(tied, friction=0.8):
    feet = {f"f{k}": node(np.cos(TAU * k / 3), np.sin(TAU * k / 3), 0) for k in range(3)}
    legs = {f"leg{foot}": member(foot, "top", mass=0.1) for foot in feet}
    pairs = itertools.combinations(feet, 2) if tied else ()
    ties = {a + b: member(a, b, stiffness=1e5) for a, b in pairs}
    nodes = feet | {"top": node(0, 0, 2, mass=30)}
    return build(nodes, legs, ties, DOWN, ground={"friction": friction, "stiffness": 1e6})


@pytest.mark.parametrize("tied", [True, False])
def test_prestress_seats_a_tripod_and_holds_its_feet_by_ties_or_by_friction(tied):
    drawn = tripod(tied)
    held = casatens.prestress(drawn)
    assert held.nodes.positions - drawn.nodes.positions == pytest.approx(
        np.tile([0, 0, -101e-6], (4, 1)), abs=1e-12
    )
    reactions = casatens.check(held).reactions
    assert reactions[0] == pytest.approx([0 if tied else -100.5 / 2, 0, 101], abs=1e-7)
    assert rates(held) < 1e-7


def test_prestress_refuses_what_does_not_stand():
    with pytest.raises(StaticsError, match="cannot be balanced"):
        casatens.prestress(tripod(False, friction=0.4))
    with pytest.raises(StaticsError, match="does not stand on the ground"):
        casatens.prestress(tripod(True).moved([0, 0, 1]))


def test_prestress_keeps_a_settled_robot_where_it_stands():
    settled = casatens.equilibrium(reference("robot"))
    held = casatens.prestress(settled, 20)
    assert (held.nodes.positions == settled.nodes.positions).all()
    assert within_cones(held)
    assert rates(held) < 1e-7


def test_a_heavy_payload_on_light_legs_falls_a_long_way():
    settled = casatens.equilibrium(tripod(True).moved([0, 0, 500]))
    assert casatens.check(settled).reactions[:, 2] == pytest.approx([101, 101, 101, 0])


def test_prestress_accepts_a_bar_whose_weight_the_ground_carries_to_rounding():
    nodes = {"a": node(0, 0, 0.1, radius=0.03), "b": node(1, 0.3, 0.1, radius=0.03)}
    rod = build(nodes, {"ab": member("a", "b", mass=0.7)}, gravity=(0, 0, -9.81), ground={})
    settled = casatens.equilibrium(rod)
    assert casatens.prestress(settled) == settled


def test_prestress_names_a_floor_that_a_sagged_shape_cannot_hold():
    with pytest.raises(StaticsError, match="lower min_force_density"):
        casatens.prestress(casatens.load("sixbar"), 200)


@pytest.mark.parametrize("size", [1e-3, 1, 100])
def test_a_ball_of_any_size_settles_in_a_pit_of_three_planes(size):
    random = np.random.default_rng(round(size))
    defaults = {
        "bars": {"radius": 0.01 * size, "density": 1600},
        "strings": {"stiffness": 1e5 * size},
    }
    ball = casatens.icosahedron(length=size, prestress=100 * size**2, defaults=defaults)
    pit = [{"normal": [np.cos(TAU * k / 3), np.sin(TAU * k / 3), 2]} for k in range(3)]
    ball = ball.turned(random.normal(size=3), 1.0).with_gravity(DOWN)
    settled = casatens.equilibrium(ball.with_ground(pit, clearance=0.3 * size))
    summary = casatens.check(settled)
    assert summary.reactions.sum(axis=0) / summary.mass == pytest.approx([0, 0, 10], abs=1e-7)
    assert within_cones(settled)
    assert casatens.stiffness(settled).verdict == "stable"
