"""Contact and friction against Coulomb's law."""

import numpy as np
import pytest
from cases import build, member, node, reference
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from casatens import CasatensWarning, Model, Simulator, from_dict, simulate, to_dict

G = 9.81
DOWN = (0, 0, -G)
METHODS = ["explicit", "stiff", "idas"]


def block(ground, mass=1.0, **fields):
    return build({"p": node(0, 0, 0, mass=mass, **fields)}, gravity=DOWN, ground=ground)


def slope(degrees):
    return [np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees))]


@pytest.mark.parametrize("method", METHODS)
def test_a_block_on_a_slope_does_not_creep(method):
    model = Model(block({"normal": slope(20), "friction": 0.8}))
    result = simulate(model, [0, 5, 105], method=method)
    assert np.linalg.norm(result.positions[2] - result.positions[1]) < 1e-9
    assert_allclose(result.contact_forces[-1, 0], [0, 0, G], 0, 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_block_slides_as_far_as_its_energy_lasts(method):
    model = Model(block({"friction": 0.4}, velocity=[1.2, 1.6, 0]))
    result = simulate(model, [0, 2], method=method)
    assert_allclose(result.positions[-1, 0, :2], np.array([0.6, 0.8]) * 4 / (0.8 * G), 1e-3)
    settling = G**2 / (2 * model.structure.ground[0].stiffness)
    assert result.work[-1] == pytest.approx(-2 - settling, rel=1e-6)
    assert abs(result.energy_error).max() < 1e-13


def test_a_block_accelerates_down_a_steep_slope():
    result = simulate(Model(block({"normal": slope(40), "friction": 0.5})), [0, 3])
    along = G * (np.sin(np.radians(40)) - 0.5 * np.cos(np.radians(40)))
    assert np.linalg.norm(result.accelerations[-1, 0]) == pytest.approx(along, rel=1e-6)


@pytest.mark.parametrize(("degrees", "stands"), [(62, True), (56, False)])
def test_a_ladder_stands_only_above_the_angle_that_friction_allows(degrees, stands):
    angle = np.radians(degrees)  # the limit is atan(1 / (2 * 0.3)) = 59°
    nodes = {"foot": node(3 * np.cos(angle), 0, 0), "top": node(0, 0, 3 * np.sin(angle))}
    planes = [{"friction": 0.3}, {"normal": [1, 0, 0], "friction": 0}]
    ladder = build(nodes, {"b": member("foot", "top", mass=10)}, gravity=DOWN, ground=planes)
    result = simulate(Model(ladder), [0, 4], tol=1e-8)
    drop = -np.diff(result.signal("top_z"))[0]
    assert drop < 0.02 if stands else drop > 2


def test_an_elastic_ball_bounces_to_its_height_with_touch_down_located():
    ground = {"stiffness": 1e6, "dissipation": 0, "friction": 0}
    ball = build({"p": node(0, 0, 1.1, mass=1, radius=0.1)}, gravity=DOWN, ground=ground)
    speed, omega = np.sqrt(2 * G), 1e3
    period = 2 * speed / G + 2 * (np.pi - np.arctan(speed * omega / G)) / omega
    result = simulate(Model(ball), period * np.arange(4))
    assert_allclose(result.signal("p_z"), 1.1, 0, 1e-9)
    assert_allclose(result.signal("p_vz"), 0, 0, 1e-7)
    assert result.stats.switches >= 6


@pytest.mark.parametrize(("size", "mass"), [(1e-3, 1e-6), (1, 1), (100, 1e5)])
def test_the_default_ground_suits_any_scale(size, mass):
    nodes = {"a": node(0, 0, 0.2 * size), "b": node(0.8 * size, 0, 0.8 * size)}
    rod = build(nodes, {"r": member("a", "b", mass=mass)}, gravity=DOWN, ground={})
    result = simulate(Model(rod), np.linspace(0, 20, 201) * np.sqrt(size), tol=1e-6)
    assert result.positions[..., 2].min() > -0.05 * size
    assert abs(result.positions[-1, :, 2]).max() < 2e-3 * size
    assert result.stats.steps < 20_000


@pytest.mark.parametrize("seed", range(2))
def test_a_landing_does_not_depend_on_the_axes(seed):
    rng = np.random.default_rng(seed)
    nodes = {"a": node(0, 0, 0.1, radius=0.05), "b": node(0.5, 0.2, 0.4, radius=0.02)}
    for fields in nodes.values():
        fields["velocity"] = [1, 0.5, 0]
    upright = to_dict(build(nodes, {"r": member("a", "b", mass=1)}, gravity=DOWN, ground={}))
    turn, turned = Rotation.random(rng=rng), to_dict(from_dict(upright))
    turned["gravity"] = turn.apply(DOWN).tolist()
    plane = turned["ground"][0] if isinstance(turned["ground"], list) else turned["ground"]
    plane["normal"] = turn.apply([0, 0, 1]).tolist()
    for fields in turned["nodes"].values():
        fields |= {key: turn.apply(fields[key]).tolist() for key in ("position", "velocity")}
    first, second = (simulate(Model(from_dict(d)), [0, 0.6]) for d in (upright, turned))
    assert_allclose(second.positions[-1], turn.apply(first.positions[-1]), 0, 1e-7)


def test_a_starting_state_deep_in_the_ground_is_named_with_its_depth():
    model = Model(block({}))
    x0 = model.state([[0, 0, -0.25]], [[0, 0, 0]])
    with pytest.warns(CasatensWarning, match="x0 puts node 'p' 0.25 m deep"):
        simulate(model, [0, 1e-3], x0)
    with pytest.warns(CasatensWarning, match="x0 puts node 'p' 0.25 m deep"):
        Simulator(model).reset(x0)


@pytest.mark.parametrize("tol", [1e-3, 1e-4, 3e-5])
def test_the_shear_of_a_foot_in_the_air_dies_away_between_long_steps(tol):
    result = simulate(Model(reference("drop")), np.linspace(0, 1.5, 1501), tol=tol, compile=True)
    plane = result.structure.ground[0]
    # No shear is longer than friction can stretch its spring.
    most = plane.friction * result.contact_forces[..., 2].max() / plane.stiffness
    assert np.abs(result.element_states).max() < most
    assert np.abs(result.energy_error).max() < 1e-11


def test_a_tolerance_too_loose_for_the_ground_is_named():
    hard = reference("drop").with_ground({"stiffness": 6e7, "shear_damping": 4e3})
    with pytest.warns(CasatensWarning, match=r"energy balance is off .* tol = 0.01 is too loose"):
        simulate(Model(hard), np.linspace(0, 3, 3001), tol=1e-2, compile=True)
