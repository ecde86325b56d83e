import pickle
from dataclasses import replace

import casadi
import numpy as np
import pytest
from cases import build, member, node, read, reference
from hardware import hoist, mast

import casatens
from casatens import CasatensWarning, StaticsError

TAU = 2 * np.pi


def wire(segments, tension):
    ends = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0, fixed="xyz")}
    string = member("a", "b", stiffness=1e4, pretension=tension, mass=1, tension_only=False)
    return build(ends, strings={"s": string}).split("s", segments)


@pytest.mark.parametrize(
    "case", [c for c in read("expected_linear") if c["structure"] in ("tbar_taut", "ball_still")]
)
def test_modes_give_the_reference_poles(case):
    found = casatens.modes(casatens.Model(reference(case["structure"]), **case["model"]))
    rates, ratios = TAU * found.frequencies, found.damping_ratios
    poles = np.where(rates < 0, -rates, rates * (-ratios + 1j * np.sqrt(1 - ratios**2)))
    expected = np.array(case["poles"]) @ [1, 1j]
    assert (np.diff(found.frequencies) >= 0).all()
    assert np.abs(poles[:, None] / expected - 1).min(axis=1).max() < 1e-9


def test_a_hanging_mass_swings_and_bounces():
    hanging = build(
        {"a": node(0, 0, 0, fixed="xyz"), "b": node(0, 0, -2, mass=3)},
        strings={"s": member("a", "b", stiffness=300, pretension=30, damping=6)},
        gravity=(0, 0, -10),
    )
    found = pickle.loads(pickle.dumps(casatens.modes(hanging)))
    assert TAU * found.frequencies == pytest.approx([5**0.5, 5**0.5, 10])
    assert found.damping_ratios == pytest.approx([0, 0, 0.1])
    assert found.shapes[2] == pytest.approx(np.array([[0, 0, 0], [0, 0, 1]]))
    assert found.structure == hanging


@pytest.mark.parametrize("size", [1, 1e-5])
def test_a_free_structure_has_six_zeros_at_any_scale(size):
    defaults = {"bars": {"mass": size**3}, "strings": {"stiffness": 1e3 * size}}
    scaled = casatens.icosahedron(length=size, prestress=10 * size**2, defaults=defaults)
    frequencies = casatens.modes(scaled).frequencies
    assert not frequencies[:6].any()
    assert frequencies[6:] * size == pytest.approx(
        casatens.modes(casatens.icosahedron()).frequencies[6:], rel=1e-11
    )


def test_the_lowest_modes_of_a_wire_are_its_harmonics():
    frequencies = casatens.modes(wire(1000, tension=4), count=7).frequencies
    assert frequencies == pytest.approx([1, 1, 2, 2, 3, 3, 4], rel=1e-5)


def test_many_equal_frequencies_are_all_found():
    assert not casatens.modes(wire(120, tension=0), count=12).frequencies.any()


@pytest.mark.parametrize(("fixed", "gravity"), [(True, 0), (False, 0), (True, -0.5)])
def test_sparse_modes_equal_dense_ones(fixed, gravity):
    tower = replace(casatens.tower(36, fixed=fixed), gravity=np.array([0, 0, gravity]))
    tower = casatens.prestress(tower)
    few, every = casatens.modes(tower, count=9), casatens.modes(tower)
    assert few.frequencies == pytest.approx(every.frequencies[:9], rel=1e-9, abs=0)
    assert (few.frequencies[0] < 0) == bool(gravity)


def test_a_slender_tower_bends_as_a_cantilever():
    first, _, second = casatens.modes(casatens.tower(600), count=3).frequencies
    assert second / first == pytest.approx((4.694091 / 1.875104) ** 2, rel=1e-4)


def test_a_string_at_rest_length_is_taut_with_a_warning():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(0.3, 0.7, 1.1, mass=4)}
    with pytest.warns(CasatensWarning, match="taken as taut: 's'"):
        found = casatens.modes(build(nodes, strings={"s": member("a", "b", stiffness=100)}))
    assert TAU * found.frequencies == pytest.approx([0, 0, 5], rel=1e-12, abs=0)


def test_a_damping_ratio_comes_back_from_the_modes():
    assert casatens.modes(hoist().with_damping_ratio(0.05)).damping_ratios == pytest.approx([0.05])
    lowest = casatens.modes(mast(), count=1).frequencies[0]
    found = casatens.modes(mast().with_damping_ratio(0.02, frequency=lowest), count=1)
    # The prestress adds a little stiffness that has no damper beside it.
    assert found.damping_ratios == pytest.approx([0.02], rel=5e-3)


def test_refusals():
    with pytest.raises(StaticsError, match=r"node 'n\d' has an unbalanced force"):
        casatens.modes(reference("tbar"))
    with pytest.raises(StaticsError, match="count is 0"):
        casatens.modes(reference("tbar_taut"), count=0)
    with pytest.raises(StaticsError, match="lowest few"):
        casatens.modes(wire(2100, tension=4))
    drag = {"node": "a", "force": lambda t, q, v: -casadi.norm_2(v[0, :]) * v[0, :]}
    with pytest.raises(StaticsError, match="node 'a' or its derivative is not finite"):
        casatens.modes(build({"a": node(0, 0, 0, mass=1)}, loads=[drag]))
