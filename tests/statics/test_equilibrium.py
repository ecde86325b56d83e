import casadi
import numpy as np
import pytest
from cases import build, member, node, random_parts, reference
from scipy.optimize import brentq

import casatens
from casatens import StaticsError

DOWN = (0, 0, -10)


def twist(prism):
    """How far the top triangle is turned, in degrees. A bar winds by 120 more."""
    positions = prism.nodes.positions
    bottom, top = positions[1] - positions[0], positions[4] - positions[3]
    return np.degrees(np.arccos(bottom @ top / np.linalg.norm(bottom) / np.linalg.norm(top))) - 120


def test_the_example_prism_settles_at_30_degrees(example):
    names = example("form_finding")
    assert names["twist"] == pytest.approx(30, abs=1e-8)


@pytest.mark.parametrize(("size", "stiffness"), [(1, 1e3), (1e-4, 1e-6), (100, 1e9)])
def test_a_free_prism_settles_about_its_centre_of_mass(size, stiffness):
    defaults = {"strings": {"stiffness": stiffness}}
    prism = casatens.prism(radius=size / 2, height=size, prestress=0, defaults=defaults)
    prism = prism.change(prism.strings.names, rest_fraction=0.7)
    turned = np.array(prism.nodes.positions)
    turned[3:] = turned[[1, 2, 0]] + np.array([0, 0, size])
    rough = prism.with_state(turned)
    settled = casatens.equilibrium(rough)
    assert twist(settled) == pytest.approx(30, abs=1e-7)
    assert settled.bars.rest_length == pytest.approx(rough.bars.rest_length, rel=1e-13)
    assert np.abs(settled.nodes.positions.mean(axis=0) - turned.mean(axis=0)).max() < 1e-6 * size


def test_a_mass_falls_through_the_anchor_of_its_slack_string():
    loose = build(
        {"a": node(0, 0, 0, fixed="xyz"), "b": node(0, 0, 1, mass=3, velocity=[1, 0, 0])},
        strings={"s": member("a", "b", stiffness=1e6, rest_length=2)},
        gravity=DOWN,
    )
    settled = casatens.equilibrium(loose)
    assert settled.nodes.positions[1] == pytest.approx([0, 0, -2 - 3e-5], abs=1e-12)
    assert not settled.nodes.velocities.any()


def test_a_chain_hangs_as_a_catenary():
    wire = build(
        {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0, fixed="xyz")},
        strings={"s": member("a", "b", stiffness=1e7, rest_length=1.5, mass=1)},
        gravity=DOWN,
    )
    a = brentq(lambda a: 2 * a * np.sinh(0.5 / a) - 1.5, 0.1, 10)
    sag = -casatens.equilibrium(wire.split("s", 30)).nodes.positions[:, 2].min()
    assert sag == pytest.approx(a * (np.cosh(0.5 / a) - 1), rel=2e-3)


def mast(*guys, fixed="y"):
    nodes = {"foot": node(0, 0, 0, fixed="xyz"), "top": node(0, 0, 1, fixed=fixed)}
    nodes |= {f"peg{x}": node(x, 0, 0, fixed="xyz") for x in guys}
    strings = {f"guy{x}": member("top", f"peg{x}", stiffness=100) for x in guys}
    return build(nodes, {"mast": member("foot", "top", mass=1)}, strings, DOWN)


@pytest.mark.parametrize(
    ("structure", "height"),
    [(mast(), -1), (mast(1), -1), (mast(-1), -1), (mast(1, -1), 1), (mast(1, -1, fixed=""), -1)],
    ids=["bare", "one guy", "the other guy", "two guys", "two guys in space"],
)
def test_an_upright_mast_falls_unless_it_is_held_every_way(structure, height):
    top = casatens.equilibrium(structure).nodes.positions[1]
    assert top == pytest.approx([0, 0, height], abs=1e-9)


@pytest.mark.filterwarnings("ignore:a string exactly at its rest length")
@pytest.mark.parametrize("seed", range(3))
def test_random_structures_come_to_a_stable_rest(seed):
    parts = random_parts(seed, supported=seed > 0)
    parts["constraints"] = [{"terms": {"n4_x": 1, "n6_y": 0.5}}] * (seed % 2)
    rough = casatens.from_dict(parts)
    settled = casatens.equilibrium(rough)
    model = casatens.Model(settled)
    assert np.abs(model.ode(0, model.x0, [], []).full()).max() < 1e-9
    assert settled.bars.rest_length == pytest.approx(rough.bars.rest_length, rel=1e-13)
    assert (settled.strings.rest_length == rough.strings.rest_length).all()
    moved = settled.nodes.positions - rough.nodes.positions
    assert seed % 2 * (moved[4, 0] + 0.5 * moved[6, 1]) == pytest.approx(0, abs=1e-12)
    poles = np.linalg.eigvals(casatens.linearize(model, realization="tangent").A)
    assert poles.real.max() < 1e-7


def test_stiff_members_turn_through_large_angles():
    chain = build(
        {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0), "c": node(1, 1, 0)},
        {k: member(*k, mass=1, compressible=True, stiffness=1e10) for k in ("ab", "bc")},
        gravity=DOWN,
    )
    tip = casatens.equilibrium(chain).nodes.positions[2]
    assert tip[2] == pytest.approx(-2 - 2e-9, abs=1e-11)


def test_a_long_tower_winds_through_whole_turns_alike_in_every_stage():
    tower = casatens.tower(80, twist=np.pi / 6)
    tower = tower.change(tower.strings.names, rest_fraction=0.97)
    before, after = (
        s.nodes.positions[::3] @ [1, 1j, 0] for s in (tower, casatens.equilibrium(tower))
    )
    winding = np.diff(np.unwrap(np.angle(after / before)))
    assert abs(winding.sum()) > 2 * np.pi
    assert winding[20:60] == pytest.approx(winding[40], abs=1e-9)


def test_an_equilibrium_is_left_as_it_is():
    assert casatens.equilibrium(reference("ball_still")) == reference("ball_still")


def test_a_load_that_depends_on_position_is_a_support():
    spring = {"node": "a", "force": lambda t, q, v: -100 * q[0, :] + casadi.sin(t)}
    settled = casatens.equilibrium(
        build({"a": node(1, 2, 3, mass=2)}, gravity=DOWN, loads=[spring])
    )
    assert settled.nodes.positions[0] == pytest.approx([0, 0, -0.2], abs=1e-12)


def test_loads_that_cancel_to_rounding_are_balanced():
    loads = [{"node": "a", "force": [x, 0, 0.1]} for x in (0.1, 0.2, -0.3)]
    hovering = build({"a": node(0, 0, 0, mass=0.03)}, gravity=DOWN, loads=loads)
    assert casatens.equilibrium(hovering) == hovering


def test_refusals_name_the_worst_node():
    with pytest.raises(StaticsError, match="no support takes the net load of -20 N along z"):
        casatens.equilibrium(build({"a": node(0, 0, 0, mass=2)}, gravity=DOWN))
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0, mass=1)}
    with pytest.raises(StaticsError, match="node 'b' moves off"):
        casatens.equilibrium(build(nodes, gravity=DOWN))
    straight = {name: member(*name, mass=1) for name in ("ab", "bc")}
    with pytest.raises(StaticsError, match="node 'b' is left with an unbalanced force"):
        casatens.equilibrium(
            build(nodes | {"c": node(2, 0, 0, fixed="xyz")}, straight, gravity=DOWN)
        )


def test_a_long_free_boom_bends_about_its_centre_of_mass():
    boom = casatens.tower(200, twist=np.radians(50), prestress=60.0, fixed=False)
    settled = casatens.equilibrium(boom.change("s900", pretension=120.0))
    moved = settled.nodes.positions - boom.nodes.positions
    assert np.abs(moved).max() > 0.1
    assert moved[boom.bars.nodes].mean(axis=(0, 1)) == pytest.approx([0, 0, 0], abs=1e-6)


def test_the_top_of_a_very_slender_tower_follows_a_kink_at_its_foot():
    """Its forces balance to rounding long before its top has arrived."""
    leans = []
    for stages in (40, 1000):
        tower = casatens.tower(stages, twist=np.radians(50), prestress=60.0)
        settled = casatens.equilibrium(tower.change("s20", pretension=120.0))
        centres = settled.nodes.positions.reshape(-1, 3, 3).mean(axis=1)
        leans.append(centres[-2] - centres[-3])
    assert np.abs(leans[0][:2]).max() > 1e-2
    assert leans[1] == pytest.approx(leans[0], abs=1e-6)
