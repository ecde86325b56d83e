"""The kernel gives the independent answers, and those of the interpreter."""

from itertools import combinations

import casadi as ca
import control
import numpy as np
import pytest
from cases import build, member, node, random_parts, read, reference
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import casatens
from casatens import Model, simulate
from casatens.controllers import LQR
from casatens.mechanics import internals
from casatens.runtime.c_compiler import find_compiler
from casatens.simulation.kernel.plan import Plan

pytestmark = pytest.mark.skipif(find_compiler() is None, reason="no C compiler")

EXPECTED = read("expected_motion") | read("expected_physics")
FORCES = ("tensions", "bar_forces", "reactions", "contact_forces")
STATES = ("positions", "velocities", "rest_lengths", "element_states", "inputs", "energy", "work")


def agree(model, times, **options):
    """Run both, compare all that a result holds, and give the compiled result."""
    ours, plain = (simulate(model, times, compile=c, **options) for c in (True, False))
    assert (ours.stats.compiled, plain.stats.compiled) == (True, False)
    force = max(np.abs(getattr(plain, name)).max(initial=1) for name in FORCES)
    for name in (*STATES, *FORCES, "accelerations"):
        expected = getattr(plain, name)
        size = force if name in FORCES else np.abs(expected).max(initial=1)
        assert_allclose(getattr(ours, name), expected, 0, 1e-7 * size, err_msg=name)
    assert_allclose(ours.positions, plain.positions, 0, 1e-9)
    # A wrong entry in a Jacobian would cost steps rather than accuracy.
    assert ours.stats.steps == pytest.approx(plain.stats.steps, rel=0.03, abs=2)
    return ours


@pytest.mark.parametrize("name", [name for name in EXPECTED if "inputs" not in EXPECTED[name]])
def test_every_reference_is_met(name):
    case = EXPECTED[name]
    result = simulate(Model(reference(name)), case["times"], compile=True)
    assert_allclose(result.positions, case["positions"], 0, case["within"])
    assert np.abs(result.length_error).max(initial=0) < 1e-13
    assert np.abs(result.energy_error).max() < 1e-12 * (1 + np.abs(result.energy).max())


@pytest.mark.parametrize("name", [*EXPECTED, "tbar_taut", "ball_still", "tower_10", "lattice_4"])
def test_the_interpreter_agrees_on_every_reference(name):
    agree(Model(reference(name)), np.linspace(0, 0.5 if name == "drop" else 0.1, 4))


@pytest.mark.parametrize("name", ["tbar", "mixed_compressible", "clustered", "shaken", "drop"])
def test_the_stiff_steppers_agree(name):
    times = np.linspace(0, 0.4 if name == "drop" else 0.1, 3)
    agree(Model(reference(name)), times, method="stiff", tol=1e-8)


@pytest.mark.parametrize("correction", ["energy", "constraints", "none"])
def test_a_floating_structure_of_every_member_agrees(correction):
    model = Model(casatens.from_dict(random_parts(3, supported=False)))
    agree(model, [0, 0.2, 0.4], tol=1e-5, correction=correction)


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_redundant_bars_agree(method):
    corners = {"a": (0, 0, 0), "b": (1, 0, 0), "c": (1, 0, -1), "d": (0, 0, -1)}
    nodes = {name: node(*at, fixed="xyz" if name == "a" else "y") for name, at in corners.items()}
    bars = {pair: member(*pair, mass=1.0) for pair in ("ab", "bc", "cd", "da", "ac", "bd")}
    agree(Model(build(nodes, bars, gravity=(0, 0, -9.806))), [0, 0.5], method=method, tol=1e-8)


@pytest.mark.parametrize("method", ["explicit", "stiff"])
@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_controller_with_a_state_agrees(method, dt):
    model = Model(reference("bounce").change("s1", damping=1.0), control="rest_length")
    name = model.state_names[2]
    law = control.ss(0.5 if dt else -20, 1, 0.2, 0.1, dt, inputs=name, outputs="s1")
    result = agree(model, np.linspace(0, 0.6, 5), controller=law, method=method, tol=1e-8)
    assert np.ptp(result.inputs) > 0.01


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_winches_at_their_limit_agree(method):
    structure = reference("bounce").change("s1", response_time=0.05, max_speed=0.5)
    model = Model(structure, control="rest_length")
    options = {"controller": lambda t, x: model.u0 * (1 - t), "dt": 0.1, "tol": 1e-8}
    agree(model, [0, 0.3, 0.6], method=method, **options)


def test_each_operation_of_a_load_agrees():
    def load(t, positions, velocities):
        x, v = positions[0, 0], velocities[0, 0]
        smooth = ca.tanh(v) + ca.atan2(x, 2) + ca.exp(-t) * ca.erf(x) + (2 + x) ** 0.3 + 1 / (3 + x)
        kinked = ca.fmin(x, 5) + ca.fmax(v, -50) + ca.fabs(t + 1) * ca.sign(t + 1)
        chosen = ca.if_else(ca.logic_and(t <= 9, ca.logic_or(x > 9, t != 9)), 1 + (t == 9), 7)
        return [smooth, kinked, chosen]

    mass = build({"a": node(0.1, 0, 0, mass=2.0)})
    agree(Model(mass.with_loads([{"node": "a", "force": load}])), [0, 0.5, 1])


def test_a_load_may_call_an_interpolant():
    ramp = ca.interpolant("ramp", "linear", [[-1, 2]], [-3, 6])
    loads = [{"node": "a", "force": lambda t, positions, velocities: [ramp(t), 0, 0]}]
    model = Model(build({"a": node(0, 0, 0, mass=2.0)}).with_loads(loads))
    result = simulate(model, [0, 1], compile=True)
    assert result.positions[1, 0, 0] == pytest.approx(3 / 2 / 6)


def test_a_structure_that_cannot_move_reports_its_forces():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0, fixed="xyz")}
    model = Model(build(nodes, strings={"s": member("a", "b", stiffness=10.0, rest_length=0.5)}))
    for method in ("explicit", "stiff"):
        assert_allclose(simulate(model, [0, 1], method=method, compile=True).tensions, 5)


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_hinged_bodies_of_many_nodes_agree_and_keep_their_shape(method):
    """A bar and the hinge hold nodes that the bodies carry, and one node slides in a plane."""
    points = np.random.default_rng(1).uniform(-0.2, 0.2, (20, 3))
    points[10:, 0] += 0.4
    names = [f"n{k}" for k in range(20)]
    nodes = {name: node(*at) for name, at in zip(names, points, strict=True)}
    nodes |= {"n5": node(*points[5], fixed="z"), "tip": node(1, 0, 0, mass=0.1)}
    groups = {"left": names[:10], "right": names[8:]}
    bodies = {k: {"nodes": own, "mass": 1, "inertia": [0.01] * 3} for k, own in groups.items()}
    parts = {"nodes": nodes, "bodies": bodies, "bars": {"b": member("n15", "tip", mass=0.1)}}
    model = Model(casatens.from_dict(parts | {"gravity": [0, 0, -9.8]}))
    end = agree(model, [0, 0.05], method=method, tol=1e-8).positions[-1]
    for own in (slice(10), slice(8, 20)):
        assert_allclose(pdist(end[own]), pdist(points[own]), 0, 1e-13)
    assert np.abs(end[:20] - points).max() > 0.005


def test_the_factors_of_a_body_grow_with_its_nodes_and_not_with_their_square():
    def entries(count):
        points = np.random.default_rng(0).uniform(-1, 1, (count, 3))
        nodes = {f"n{k}": node(*at) for k, at in enumerate(points)}
        body = {"nodes": list(nodes), "mass": 1, "inertia": [1, 1, 1]}
        model = Model(casatens.from_dict({"nodes": nodes, "bodies": {"v": body}}))
        simulate(model, [0], compile=True)
        return internals(model).cache[Plan].fields["number_count"]

    assert entries(203) < 11 * entries(23)


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_force_densities_that_drive_winches_agree(method):
    structure = reference("tbar_taut")
    lqr = LQR(Model(structure, control="force_density"), {"n3_x": 1}, 1e-4)
    model = Model(
        structure.with_loads([{"node": "n3", "force": [1, 0, -1]}]), control="rest_length"
    )
    result = agree(model, [0, 0.5], controller=lqr, method=method, tol=1e-8)
    assert np.ptp(result.inputs, axis=0).max() > 1e-4


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_like_parts_that_are_factored_together_each_move_as_they_do_alone(method):
    """Six braced squares, whose bars are redundant, and five pendulums of two bars."""

    def part(k):
        corners = [(0, 0), (1, 0), (1, -1), (0, -1)] if k % 2 == 0 else [(0, 0), (1, 0), (1, 1)]
        pairs = combinations(range(4), 2) if k % 2 == 0 else [(0, 1), (1, 2)]
        nodes = {
            f"n{k}_{i}": node(x * (1 + k / 10), k, z, fixed="y" if i else "xyz")
            for i, (x, z) in enumerate(corners)
        }
        return nodes, {
            f"b{k}_{i}{j}": member(f"n{k}_{i}", f"n{k}_{j}", mass=1 + i + k * j) for i, j in pairs
        }

    def end(*parts):
        nodes, bars = (
            {k: v for own in kind for k, v in own.items()} for kind in zip(*parts, strict=True)
        )
        model = Model(build(nodes, bars, gravity=(0, 0, -9.806)))
        result = simulate(model, [0, 0.4], method=method, compile=True)
        return result.positions[1], result.bar_forces[1]

    parts = [part(k) for k in range(11)]
    positions, forces = (np.concatenate(own) for own in zip(*map(end, parts), strict=True))
    together = end(*parts)
    assert_allclose(together[0], positions, 0, 1e-8)
    # The self-stress of redundant bars is known to rounding over their compliance of 1e-10.
    assert_allclose(together[1], forces, 0, 2e-6 * np.abs(forces).max())
