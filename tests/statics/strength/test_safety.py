"""Safety factors against the closed forms of yield and buckling."""

import numpy as np
import pytest
from cases import build, member, node
from hardware import GRAVITY, hoist, mast

import casatens
from casatens import CasatensError, CasatensWarning, safety_factors

ALUMINIUM = {"youngs_modulus": 69e9, "density": 2700, "yield_stress": 240e6}
STEEL = {"youngs_modulus": 200e9, "density": 7850, "yield_stress": 1.5e9}


def column(force, length=2.0, signal=None, **bar):
    """A weightless bar along z, pushed or pulled at its top."""
    nodes = {"foot": node(0, 0, 0, fixed="xyz"), "top": node(0, 0, length, fixed="xy")}
    bars = {"b": member("foot", "top", mass=1, radius=0.01, **bar)}
    return build(nodes, bars, loads=[{"node": "top", "force": [0, 0, force], "signal": signal}])


@pytest.mark.parametrize("inner", [0, 0.009])
@pytest.mark.parametrize("length", [0.05, 2.0])
def test_a_column_yields_if_it_is_short_and_buckles_if_it_is_long(length, inner):
    found = safety_factors(column(-500, length, inner_radius=inner), bars=ALUMINIUM)
    squash = 240e6 * np.pi * (0.01**2 - inner**2)
    euler = np.pi**2 * 69e9 * np.pi / 4 * (0.01**4 - inner**4) / length**2
    assert found.yielding == pytest.approx([squash / 500], rel=1e-12)
    assert found.buckling == pytest.approx([euler / 500], rel=1e-12)
    assert found.least == pytest.approx(min(squash, euler) / 500, rel=1e-12)
    assert found.forces == pytest.approx([-500])
    assert (found.weakest, found.time) == ("b", None)
    assert ("against buckling" if length > 1 else "against yield") in str(found)


def test_a_bar_in_tension_does_not_buckle():
    found = safety_factors(column(500), bars=ALUMINIUM)
    assert found.buckling.tolist() == [np.inf]
    assert found.least == pytest.approx(240e6 * np.pi * 1e-4 / 500)


def test_a_member_without_force_has_no_finite_factor():
    found = safety_factors(column(0), bars=ALUMINIUM)
    assert found.least == np.inf
    assert "no member carries a force" in str(found)


def test_a_mass_let_go_on_an_unstretched_cable_halves_its_factor_after_half_a_period():
    half_period = np.pi * np.sqrt(10 / 1e5)
    at_rest = safety_factors(hoist(radius=5e-4), strings=STEEL)
    assert at_rest.least == pytest.approx(1.5e9 * np.pi * 25e-8 / 98.1)
    dropped = hoist(radius=5e-4, pretension=0, damping=0)
    run = casatens.simulate(casatens.Model(dropped), np.linspace(0, 1.5 * half_period, 61))
    found = safety_factors(run, strings=STEEL)
    assert found.least == pytest.approx(at_rest.least / 2, rel=1e-6)
    assert found.time == pytest.approx(half_period)
    assert found.forces == pytest.approx([2 * 98.1], rel=1e-6)


def test_the_worst_moment_of_a_run_is_the_push_and_not_the_stronger_pull():
    signal = {"type": "table", "times": [0, 1, 2, 3], "values": [0, 10, -2, 0]}
    run = casatens.simulate(casatens.Model(column(1000, signal=signal)), np.arange(7) / 2)
    found = safety_factors(run, bars=ALUMINIUM)
    assert found.yielding == pytest.approx([240e6 * np.pi * 1e-4 / 1e4])
    assert found.least == pytest.approx(np.pi**3 * 69e9 * 1e-8 / 16 / 2000)
    assert (found.time, found.forces[0]) == pytest.approx((2, -2000))
    assert "of 'b' at 2 s; 1 of 1 members fail" in str(found)


def test_each_fall_of_a_tackle_carries_its_share():
    nodes = {"a": node(0, 0, 2, fixed="xyz"), "p": node(0, 0, 0, fixed="xy", mass=30)}
    rope = member("a", "p", via=["p", "a"], stiffness=1e5, radius=1e-3, pretension=98.1)
    found = safety_factors(build(nodes, {}, {"rope": rope}, GRAVITY), strings=STEEL)
    assert found.least == pytest.approx(1.5e9 * np.pi * 1e-6 / 98.1)


def test_a_mast_has_the_same_factors_as_a_shape_and_standing_still():
    tower = mast(2, radius=5e-4)
    run = casatens.simulate(casatens.Model(tower), [0, 1e-3], compile=False)
    shape, still = (safety_factors(source, ALUMINIUM, STEEL) for source in (tower, run))
    assert shape.names == (*tower.bars.names, *tower.strings.names)
    assert still.factors == pytest.approx(shape.factors, rel=1e-6)
    assert safety_factors(tower, strings=STEEL).names == tower.strings.names


def test_a_shape_out_of_equilibrium_gets_a_warning():
    with pytest.warns(CasatensWarning, match="node 'p' has an unbalanced force of 98.1 N"):
        safety_factors(hoist(20, radius=1e-3), strings=STEEL)


@pytest.mark.parametrize(
    ("source", "materials", "message"),
    [
        (hoist(), {"strings": STEEL}, "'c' has no radius"),
        (column(1), {}, "no member has a material"),
        (column(1), {"strings": STEEL}, "no member has a material"),
        (column(1), {"bars": {"yield_stress": 1e8}}, "youngs_modulus is missing"),
        (column(1), {"bars": STEEL | {"yield": 1}}, "did you mean 'yield_stress'"),
        (column(1), {"bars": STEEL | {"yield_stress": -1}}, "yield_stress: must be positive"),
        (column(1), {"bars": STEEL | {"density": np.nan}}, "density: must be a finite number"),
        (column(1), {"bars": "steel"}, "expected keys and values"),
        ("tbar", {"bars": STEEL}, "expected a Result or a Structure, not a str"),
    ],
)
def test_refusals(source, materials, message):
    with pytest.raises(CasatensError, match=message):
        safety_factors(source, **materials)
