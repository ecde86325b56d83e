"""The least mass against closed forms, MOTES and a general optimizer."""

import numpy as np
import pytest
from cases import build, member, node, reference
from hardware import GRAVITY, TUBE, cable_robot, free_boom, hoist, mast
from scipy.optimize import brentq, minimize

import casatens
from casatens import CasatensError, CasatensWarning, minimum_mass, safety_factors

E, RHO, YIELD = 60e9, 2700, 110e6
METAL = {"youngs_modulus": E, "density": RHO, "yield_stress": YIELD}


def lightest(structure, safety=1.0, **options):
    """The lightest structure in one metal, which must be at rest and strong enough."""
    found = minimum_mass(structure, METAL, METAL, safety, **options)
    assert casatens.check(found).balanced
    assert safety_factors(found, METAL, METAL).least >= safety
    return found


def mass(structure):
    return structure.bars.mass.sum() + structure.strings.mass.sum()


def buckling_mass(force, length):
    return 2 * RHO * length**2 * np.sqrt(force / (np.pi * E))


def column(force, length=2.0, gravity=(0, 0, 0), **bar):
    nodes = {"foot": node(0, 0, 0, fixed="xyz"), "top": node(0, 0, length, fixed="xy")}
    loads = [{"node": "top", "force": [0, 0, -force]}]
    return build(nodes, {"b": member("foot", "top", mass=1, **bar)}, {}, gravity, loads=loads)


def squeezed(structure, force):
    pushes = {"n1": force, "n3": -force}
    return structure.with_loads([{"node": n, "force": [f, 0, 0]} for n, f in pushes.items()])


def test_the_d_bar_weighs_what_motes_finds():
    found = lightest(squeezed(casatens.d_bar(length=2, width=2, planar=False), 1e4))
    assert mass(found) == pytest.approx(8.858023, abs=5e-7)
    assert found.bars.mass == pytest.approx([2.09177853] * 4)


@pytest.mark.parametrize(("force", "length"), [(1e-3, 1e-2), (1e3, 2), (1e8, 300)])
def test_a_solid_column_at_any_scale(force, length):
    found = lightest(column(force, length), safety=3)
    assert mass(found) == pytest.approx(buckling_mass(3 * force, length), rel=1e-7)


@pytest.mark.parametrize("force", [1e7, -1e3])
def test_a_stub_and_a_tie_are_sized_by_yield(force):
    assert mass(lightest(column(force))) == pytest.approx(RHO * 2 * abs(force) / YIELD, rel=1e-7)


def test_hollow_columns():
    scaled = lightest(column(1e3), inner_ratio=0.9)
    assert mass(scaled) == pytest.approx(buckling_mass(1e3, 2) * np.sqrt(0.19 / 1.81), rel=1e-7)
    assert scaled.bars.inner_radius == pytest.approx(0.9 * scaled.bars.radius)
    walled = lightest(column(1e3), wall_thickness=1e-3).bars
    radius = brentq(lambda r: np.pi**3 * E * (r**4 - (r - 1e-3) ** 4) / 16 - 1e3, 1e-3, 1)
    assert (*walled.radius, *walled.inner_radius) == pytest.approx((radius, radius - 1e-3))
    assert lightest(column(1e3), wall_thickness=0.05).bars.inner_radius.tolist() == [0]


def test_a_column_carries_half_of_its_own_weight():
    expected = brentq(lambda m: buckling_mass(100 + 9.81 * m / 2, 20) - m, 1, 1e5)
    assert expected > 2 * buckling_mass(100, 20)
    assert mass(lightest(column(100, 20, GRAVITY))) == pytest.approx(expected, rel=1e-7)


def test_a_long_cable_carries_half_of_its_own_weight_until_it_cannot():
    def hanging(length):
        return hoist().with_state([[0, 0, length], [0, 0, 0]])

    area = 98.1 / (YIELD - RHO * 9.81 * 3000 / 2)
    assert mass(lightest(hanging(3000))) == pytest.approx(RHO * area * 3000, rel=1e-7)
    with pytest.raises(CasatensError, match=r"'p' cannot be balanced.*stronger or lighter"):
        lightest(hanging(9000))


def test_a_compressible_bar_gets_the_stiffness_of_its_section():
    bars = lightest(column(1e3, compressible=True, stiffness=1)).bars
    assert bars.mass == pytest.approx([buckling_mass(1e3, 2)], rel=1e-7)
    assert bars.stiffness * (bars.rest_length - 2) == pytest.approx([1e3])
    assert bars.stiffness * bars.rest_length == pytest.approx(E * np.pi * bars.radius**2)


def test_least_radii_and_least_force_densities():
    d_bar = squeezed(casatens.d_bar(length=2, width=2), 1e4)
    thick = lightest(d_bar, min_radius=(0.02, 1e-3))
    assert thick.bars.radius == pytest.approx([0.02] * 4)
    assert thick.strings.radius == pytest.approx([1e-3, np.sqrt(1e4 / YIELD / np.pi)])
    bars, strings = 4 * buckling_mass(1.1e4 / np.sqrt(2), np.sqrt(2)), RHO * 2 * 1.2e4 / YIELD
    assert mass(lightest(d_bar, min_force_density=500)) == pytest.approx(bars + strings, rel=1e-7)


def test_the_load_takes_the_lighter_of_two_paths():
    """A mass can hang on a string or stand on a bar, and the string is far lighter."""
    nodes = {"low": node(0, 0, 0, fixed="xyz"), "high": node(0, 0, 4, fixed="xyz")}
    nodes["p"] = node(0, 0, 1, fixed="xy")
    members = {"b": member("low", "p", mass=1)}, {"s": member("p", "high", stiffness=1)}
    found = lightest(build(nodes, *members, loads=[{"node": "p", "force": [0, 0, -1e3]}]))
    assert mass(found) == pytest.approx(RHO * 3 * 1e3 / YIELD, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_no_general_optimizer_finds_a_lighter_fan_of_bars_and_strings(seed):
    rng = np.random.default_rng(seed)
    anchors = rng.normal(size=(6, 3))
    lengths = np.linalg.norm(anchors, axis=1)
    load = 1e4 * rng.normal(size=3)
    nodes = {"p": node(0, 0, 0)} | {f"a{k}": node(*a, fixed="xyz") for k, a in enumerate(anchors)}
    bars = {f"b{k}": member("p", f"a{k}", mass=1, compressible=True, stiffness=1) for k in range(4)}
    strings = {f"s{k}": member("p", f"a{k}", stiffness=1) for k in (4, 5)}
    found = lightest(build(nodes, bars, strings, loads=[{"node": "p", "force": load}]))

    def weighed(forces):
        pushes = np.maximum(-1e4 * forces, 0)
        return np.maximum(RHO * lengths * 1e4 * abs(forces) / YIELD, buckling_mass(pushes, lengths))

    balance = {"type": "eq", "fun": lambda f: (f / lengths) @ anchors + load / 1e4}
    options = {"constraints": balance, "bounds": [(None, None)] * 4 + [(0, None)] * 2}
    ends = [minimize(lambda f: weighed(f).sum(), x, **options) for x in rng.normal(size=(6, 6))]
    assert mass(found) <= min(end.fun for end in ends if end.success) * (1 + 1e-3)


def test_a_tackle_has_one_tension_and_the_length_of_all_its_falls():
    nodes = {"a": node(0, 0, 2, fixed="xyz"), "p": node(0, 0, 0, fixed="xy", mass=300)}
    rope = member("a", "p", via=["p", "a"], stiffness=1e5)
    area = 300 * 9.81 / (3 * YIELD - RHO * 9.81 * 6 / 2)
    found = lightest(build(nodes, {}, {"rope": rope}, GRAVITY))
    assert mass(found) == pytest.approx(RHO * area * 6, rel=1e-7)


def test_three_cables_share_a_plate_by_the_rule_of_the_lever():
    corners = [(0, 0), (1, 0), (0, 1)]
    nodes = {f"p{k}": node(*xy, 0) for k, xy in enumerate(corners)}
    nodes |= {f"a{k}": node(*xy, 1, fixed="xyz") for k, xy in enumerate(corners)}
    cables = {f"c{k}": member(f"a{k}", f"p{k}", stiffness=1) for k in range(3)}
    plate = {"nodes": list(nodes)[:3], "mass": 100, "centre": [0.2, 0.3, 0], "inertia": [1, 1, 2]}
    found = lightest(build(nodes, {}, cables, GRAVITY, bodies={"plate": plate}))
    areas = 981 * np.array([0.5, 0.2, 0.3]) / (YIELD - RHO * 9.81 / 2)
    assert found.strings.mass == pytest.approx(RHO * areas, rel=1e-7)


def on_a_slope():
    prism = casatens.prism(twist=0.8, defaults={"bars": TUBE}, gravity=[1.5, 0, -9.7])
    return prism.change(["n4", "n5", "n6"], mass=5).with_ground({"normal": [0, 0, 1]}, clearance=0)


@pytest.mark.parametrize(
    "make",
    [
        cable_robot,
        mast,
        free_boom,
        on_a_slope,
        lambda: casatens.equilibrium(reference("clustered")),
    ],
)
def test_real_structures_stay_still_when_they_are_let_go(make):
    options = {"wall_thickness": 1e-3, "min_radius": (2e-3, 2e-4)}
    found = lightest(make(), 2, **options, min_force_density=100 * (make in (mast, free_boom)))
    assert safety_factors(found, METAL, METAL).least == pytest.approx(2)
    run = casatens.simulate(casatens.Model(found), [0, 0.005], compile=False)
    assert np.abs(run.positions - found.nodes.positions).max() < 1e-9


def test_the_mass_does_not_depend_on_how_a_structure_is_turned():
    tower = mast().with_loads([{"node": "n12", "force": [200, 0, 0]}])
    turned = tower.turned("x", 0.7).with_gravity([0, 9.81 * np.sin(0.7), -9.81 * np.cos(0.7)])
    assert mass(lightest(turned)) == pytest.approx(mass(lightest(tower)), rel=1e-6)


def test_a_member_that_serves_as_a_weight_is_named():
    with pytest.warns(CasatensWarning, match="most of all in 'c', adds no strength"):
        lightest(hoist(), min_force_density=100)


@pytest.mark.parametrize(
    ("structure", "options", "message"),
    [
        (casatens.prism(), {}, "nothing to carry but themselves"),
        (casatens.prism(gravity=GRAVITY).change("n4", mass=1), {}, "no members hold the shape"),
        (hoist().with_gravity([0, 0, 9.81]), {}, "'p' cannot be balanced, by 98.1 N"),
        (column(1), {"bars": None}, "the material of the bars"),
        (column(1), {"bars": {"density": 1}}, "youngs_modulus is missing"),
        (column(1), {"safety": 0}, "safety: must be positive"),
        (column(1), {"inner_ratio": 1}, "inner_ratio: must be below 1"),
        (column(1), {"inner_ratio": 0.5, "wall_thickness": 1}, "give only one"),
        (column(1), {"min_radius": (1, 2, 3)}, "one for bars and one for strings"),
        (column(1), {"min_radius": -1}, "min_radius: must not be negative"),
    ],
)
def test_refusals(structure, options, message):
    with pytest.raises(CasatensError, match=message):
        minimum_mass(structure, **{"bars": METAL, "strings": METAL} | options)
