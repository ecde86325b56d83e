from dataclasses import replace

import numpy as np
import pytest
from cases import build, member, node, reference
from scipy.spatial.transform import Rotation

import casatens
from casatens import StaticsError
from casatens.statics import programming


def lengths(structure, table):
    return np.linalg.norm(np.diff(structure.nodes.positions[table.nodes], axis=1)[:, 0], axis=1)


def forces(structure, table):
    return table.stiffness * (lengths(structure, table) - table.rest_length)


def acceleration(structure):
    model = casatens.Model(structure)
    return np.abs(model.ode(0, model.x0, model.u0, model.p0).full()).max()


@pytest.mark.parametrize(
    ("name", "least", "total"), [("ball", 10, 1590.3277), ("arm", 1, 562.01327)]
)
def test_least_total_tension_holds_the_shape(name, least, total):
    held = casatens.prestress(reference(name), least)
    tensions = forces(held, held.strings)
    assert tensions.sum() == pytest.approx(total, rel=1e-7)
    assert (tensions / lengths(held, held.strings)).min() == pytest.approx(least)
    result = casatens.simulate(casatens.Model(held.with_loads([])), [0, 0.2], compile=False)
    assert np.abs(result.positions - held.nodes.positions).max() < 1e-10


def test_the_ball_at_50_newtons_a_metre_is_the_standing_ball():
    held = casatens.prestress(casatens.load("ball"), 50)
    assert held.strings.rest_length == pytest.approx(reference("ball_still").strings.rest_length)


@pytest.mark.parametrize("length", [4.0, 4e-6])
def test_free_icosahedron_with_compressible_bars(length):
    defaults = {"bars": {"compressible": True, "stiffness": 1e4}}
    held = casatens.prestress(
        casatens.icosahedron(length=length, prestress=0, defaults=defaults), 2
    )
    assert forces(held, held.strings) / lengths(held, held.strings) == pytest.approx(2)
    assert forces(held, held.bars) / lengths(held, held.bars) == pytest.approx(-3)


def test_constant_loads_count_and_signals_do_not():
    hanging = build(
        {"a": node(0, 0, 0, fixed="xyz"), "b": node(0, 0, -2, mass=3)},
        strings={"s": member("a", "b", stiffness=100)},
        gravity=(0, 0, -10),
        loads=[
            {"node": "b", "force": [0, 0, -5]},
            {"node": "b", "force": [7, 0, 0], "signal": {"type": "step", "start": 0}},
        ],
    )
    assert casatens.prestress(hanging).strings.rest_length == pytest.approx([2 - 0.35])


def test_a_linear_constraint_carries_load():
    seesaw = build(
        {"a": node(0, 0, 1, fixed="xyz"), "b": node(0, 0, 0, mass=5), "c": node(1, 0, 0, mass=2)},
        strings={"s": member("a", "b", stiffness=100)},
        gravity=(0, 0, -10),
        constraints=[{"terms": {"b_z": 1, "c_z": 1}}],
    )
    held = casatens.prestress(seesaw)
    assert forces(held, held.strings) == pytest.approx([30])


def test_strings_that_weigh_less_as_they_stretch():
    ball = reference("ball")
    assert acceleration(casatens.prestress(ball.change(ball.strings.names, density=8e4), 10)) < 1e-9


def test_a_least_density_for_each_string():
    held = casatens.prestress(reference("tbar_taut"), [7, 1, 3, 1])
    assert forces(held, held.strings) / lengths(held, held.strings) == pytest.approx([7, 3, 3, 3])


def test_a_soft_string_is_spared_if_another_can_pull():
    nodes = {"a": node(0, 0, 0, mass=1), "top": node(0, 0, 1, fixed="xyz")}
    nodes |= {"left": node(-1, 0, 1, fixed="xyz"), "right": node(1, 0, 1, fixed="xyz")}
    strings = {end: member("a", end, stiffness=100) for end in ("left", "right")}
    strings["top"] = member("a", "top", stiffness=5)
    held = casatens.prestress(build(nodes, strings=strings, gravity=(0, 0, -10)), 0)
    assert forces(held, held.strings)[2] == pytest.approx(5, rel=2e-3)
    assert acceleration(held) < 1e-12


@pytest.mark.parametrize("digits", [7, 9, 12])
def test_rounded_positions_are_accepted(digits):
    prism = casatens.prism(5)
    turned = Rotation.from_rotvec([0.3, 0.5, 0.7]).apply(np.array(prism.nodes.positions))
    assert acceleration(casatens.prestress(prism.with_state(turned.round(digits)))) < 1e-5


def test_the_interior_point_method_agrees_with_the_simplex_method(monkeypatch):
    monkeypatch.setattr(programming, "_SIMPLEX_ROWS", 0)
    held = casatens.prestress(reference("ball"), 10)
    assert forces(held, held.strings).sum() == pytest.approx(1590.3277, rel=1e-7)
    assert acceleration(held) < 1e-9
    with pytest.raises(StaticsError, match="cannot be balanced"):
        casatens.prestress(reference("tower_10"))


def test_refusals_name_the_cause():
    with pytest.raises(StaticsError, match="node 'n2' cannot be balanced"):
        casatens.prestress(reference("pendulum"))
    with pytest.raises(StaticsError, match=r"net load of -30 N along z.*cannot be balanced"):
        casatens.prestress(replace(casatens.prism(), gravity=np.array([0, 0, -10.0])))
    with pytest.raises(StaticsError, match="leaves it no rest length"):
        casatens.prestress(casatens.prism(), 2000)
    with pytest.raises(StaticsError, match="expected a Structure"):
        casatens.prestress("ball")


@pytest.mark.parametrize("least", [-1, np.nan, "much", [1, 2], None])
def test_a_bad_least_density_is_refused(least):
    with pytest.raises(StaticsError, match="min_force_density"):
        casatens.prestress(reference("tbar"), least)
