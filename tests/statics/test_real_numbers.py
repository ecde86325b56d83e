"""Random structures of light tubes and stiff cables, started far from rest."""

import numpy as np
import pytest
from cases import build, member, node
from hardware import GRAVITY, TUBE

import casatens


def tangle(seed):
    """Tubes that hang from three anchors and from each other, some over pulleys."""
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 7))
    nodes = {f"n{i}": node(*random.normal(size=3)) for i in range(2 * count)}
    nodes |= {f"a{i}": node(*random.normal([0, 0, 2]), fixed="xyz") for i in range(3)}
    bars = {f"b{i}": member(f"n{2 * i}", f"n{2 * i + 1}", **TUBE) for i in range(count)}
    strings = {}
    for k in range(4 * count):
        own = f"n{k // 2}", f"n{k // 2 ^ 1}"
        end, via = map(str, random.permutation([x for x in nodes if x not in own])[:2])
        fields = {"stiffness": 1e5, "rest_fraction": random.uniform(0.98, 1.2)}
        fields |= {"via": [via]} if k and random.random() < 0.15 else {}
        strings[f"s{k}"] = member(own[0], end if k else "a0", **fields)
    return build(nodes, bars, strings, GRAVITY)


def assert_at_rest(structure):
    model, summary = casatens.Model(structure), casatens.check(structure)
    assert np.abs(model.ode(0, model.x0, [], []).full()).max() < 1e-6
    assert summary.reactions.sum(axis=0) / summary.mass == pytest.approx([0, 0, 9.81], abs=1e-7)


def test_a_tangle_drags_over_the_ground_to_a_rest():
    """On the way a foot lifts if it sticks and lands if it is free, so it must slide."""
    assert_at_rest(casatens.equilibrium(tangle(4).with_ground({}, clearance=0.05)))


def test_a_pulley_that_runs_to_the_end_of_its_rope_is_named():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(0.1, 0, -1, mass=1)}
    nodes["p"] = node(0.3, 0, -0.5, mass=5)
    rope = member("a", "b", via=["p"], stiffness=1e5)
    with pytest.raises(casatens.StaticsError, match=r"'rope' pulls its nodes 'p' and 'b' into"):
        casatens.equilibrium(build(nodes, strings={"rope": rope}, gravity=GRAVITY))


def test_prestress_holds_a_stiff_ball_that_its_weight_hardly_deforms():
    """Its shape is so near one with a self-stress that few forces but the present ones hold it."""
    defaults = {"bars": TUBE, "strings": {"stiffness": 1e6}}
    ball = casatens.icosahedron(prestress=300, defaults=defaults, gravity=GRAVITY)
    for axis in ([1, 2, 3], [-3, 1, 0.5]):
        dropped = ball.turned(axis, 1.0).with_ground({"normal": [0.2, 0, 1]}, clearance=0)
        assert_at_rest(casatens.prestress(casatens.equilibrium(dropped), 0.0))
