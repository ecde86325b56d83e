"""Simulations against outside answers and against what physics conserves."""

import json
from pathlib import Path

import numpy as np
import pytest
from cases import random_parts, read, reference
from numpy.testing import assert_allclose
from scipy.integrate import DOP853
from scipy.spatial.transform import Rotation

import casatens
from casatens import Model, simulate
from casatens.mechanics import equations
from casatens.simulation.steppers import base as stepper

EXPECTED = read("expected_motion")
METHODS = ["explicit", "stiff", "idas"]
TEN_SECONDS = np.linspace(0, 10, 1001)


@pytest.mark.parametrize("name", EXPECTED)
def test_every_method_follows_the_reference_motion(name):
    model, case = Model(reference(name)), EXPECTED[name]
    for method in ["auto", "stiff", "idas"]:
        result = simulate(model, case["times"], method=method, compile=False)
        assert_allclose(result.positions, case["positions"], 0, case["within"], err_msg=method)


@pytest.mark.parametrize("method", METHODS)
def test_the_vector_graph_follows_the_reference_motion(method, monkeypatch):
    monkeypatch.setattr(equations, "_SCALAR_MEMBERS", 0)
    case = EXPECTED["mixed_compressible"]
    result = simulate(Model(reference("mixed_compressible")), case["times"], method=method)
    assert_allclose(result.positions, case["positions"], 0, case["within"])


@pytest.mark.parametrize("method", METHODS)
def test_the_projection_removes_the_drift(method):
    model, times = Model(reference("tbar")), TEN_SECONDS
    held = simulate(model, times, method=method)
    assert np.abs(held.length_error).max() < 1e-13
    assert np.abs(held.energy_error).max() < 1e-12
    assert not held.work.any()
    partly, free = (
        simulate(model, times[::50], method=method, tol=1e-6, correction=correction)
        for correction in ("constraints", "none")
    )
    assert np.abs(partly.length_error).max() < 1e-13 < 1e-9 < np.abs(partly.energy_error).max()
    assert np.abs(free.length_error).max() > 1e-9


def test_errors_are_those_of_the_returned_motion():
    result = simulate(Model(reference("tbar")), TEN_SECONDS, tol=1e-4)
    q, v = result.positions, result.velocities
    bars = q[:, [2, 3]] - q[:, [0, 1]]
    assert np.abs(np.linalg.norm(bars, axis=2) - 5).max() < 1e-13
    assert np.abs((bars * v[:, [2, 3]]).sum(axis=2)).max() < 1e-13
    mass = 500 * np.pi * 0.05**2 * 5
    kinetic = mass * (1 / 3 + 0.05**2 / 4 / 25) / 2 * (v**2).sum(axis=(1, 2))
    sides = np.linalg.norm(np.roll(q, -1, axis=1) - q, axis=2)
    stretch = sides - 5 / np.sqrt(2) * np.array([1, 0.9, 1, 0.9])
    assert_allclose(kinetic + 50 * (stretch**2).sum(axis=1), 12.5, 0, 1e-12)
    assert_allclose(result.energy, 12.5, 0, 1e-12)
    assert_allclose(result.tensions, 100 * stretch, 0, 1e-12)


@pytest.mark.parametrize(("method", "order"), [("explicit", 8), ("stiff", 5)])
def test_order_of_convergence(method, order):
    """A forced case, so that the coefficients for time are tried too."""
    model, times = Model(casatens.load("tbar").with_loads([_sine("n3", 30)])), [0, 4.321, 10]
    exact = simulate(model, times, method="idas", tol=1e-13).positions
    runs = [simulate(model, times, method=method, tol=t, correction="none") for t in (1e-5, 1e-9)]
    coarse, fine = (np.abs(run.positions - exact).max() for run in runs)
    assert np.log(coarse / fine) / np.log(runs[1].stats.steps / runs[0].stats.steps) > order - 0.7


def _sine(name, force):
    return {"node": name, "force": [force, 0, 0], "signal": {"type": "sine", "omega": 2}}


def test_the_explicit_coefficients_are_those_of_scipy():
    method = json.loads(Path(stepper.__file__).with_name("tableaus.json").read_text())["DOP853"]
    rows = [*DOP853.A, DOP853.B, *DOP853.A_EXTRA]
    assert method["A"] == [row[:i].tolist() for i, row in enumerate(rows)]
    assert method["dense"] == DOP853.D.tolist()


def rescaled(parts, length, mass, time):
    stiffness = mass / time**2
    units = {"mass": mass, "stiffness": stiffness, "damping": mass / time}
    units |= dict.fromkeys(["position", "radius", "inner_radius", "rest_length"], length)
    for table in ("nodes", "bars", "strings"):
        for part in parts[table].values():
            for key in part.keys() & units.keys():
                part[key] = (np.array(part[key]) * units[key]).tolist()
    parts["gravity"] = [g * length / time**2 for g in parts["gravity"]]
    return casatens.from_dict(parts)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("length", "mass", "time"), [(1e-3, 1e-6, 1), (1e-3, 1e-6, 1e-3), (1e3, 1e9, 1e2)]
)
def test_nothing_depends_on_the_units(method, length, mass, time):
    times = np.linspace(0, 0.5, 6)
    plain = simulate(Model(rescaled(random_parts(0), 1, 1, 1)), times)
    scaled = simulate(
        Model(rescaled(random_parts(0), length, mass, time)), times * time, method=method
    )
    joule = mass * (length / time) ** 2
    assert_allclose(scaled.positions / length, plain.positions, 0, 1e-7)
    assert_allclose(scaled.work / joule, plain.work, 0, 1e-6)
    assert np.abs(scaled.length_error).max() < 1e-14 * length
    assert np.abs(scaled.energy_error).max() < 1e-12 * joule


@pytest.mark.parametrize("seed", range(3))
def test_motion_is_the_same_turned_and_renumbered(seed):
    parts, turn = random_parts(seed), Rotation.random(random_state=seed).as_matrix()
    plain = simulate(Model(casatens.from_dict(parts)), [0, 0.7])
    parts["gravity"] = (turn @ parts["gravity"]).tolist()
    for part in parts["nodes"].values():
        part["position"] = (turn @ part["position"]).tolist()
    for table in ("nodes", "bars", "strings"):
        parts[table] = dict(reversed(parts[table].items()))
    turned = simulate(Model(casatens.from_dict(parts)), [0, 0.7])
    assert_allclose(turned.positions[:, ::-1] @ turn, plain.positions, 0, 1e-8)
    assert_allclose(turned.bar_forces[:, ::-1], plain.bar_forces, 0, 1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_free_structure_keeps_its_momentum(seed):
    parts = random_parts(seed, supported=False)
    for bar in parts["bars"].values():  # thin, so that a bar is a line of mass
        bar["radius"] = bar["inner_radius"] = 0
    structure = casatens.from_dict(parts)
    spin = np.cross([0.3, -1, 0.5], structure.nodes.positions) + np.array([2, 0, 1])
    result = simulate(Model(structure.with_state(velocities=spin)), np.linspace(0, 3, 7))
    mass = np.diag(structure.nodes.mass)
    for table in (structure.bars, structure.strings):
        for ends, m in zip(table.nodes, table.mass, strict=True):
            mass[np.ix_(ends, ends)] += m / 6 * np.array([[2, 1], [1, 2]])
    momenta = mass @ result.velocities
    assert np.ptp(momenta.sum(axis=1), axis=0).max() < 1e-11
    assert np.ptp(np.cross(result.positions, momenta).sum(axis=1), axis=0).max() < 1e-7


def test_compressible_bars_tend_to_rigid_ones():
    rigid, times = reference("tbar"), np.linspace(0, 1, 11)
    target = simulate(Model(rigid), times).positions
    gaps = []
    for stiffness in (1e5, 1e6, 1e7):
        soft = rigid.change(["b1", "b2"], compressible=True, stiffness=stiffness)
        gaps.append(np.abs(simulate(Model(soft), times).positions - target).max())
    assert_allclose(np.divide(gaps[:-1], gaps[1:]), 10, 0.3)


def test_auto_turns_stiff_only_where_that_pays():
    times = np.linspace(0, 5, 6)
    damped = reference("tbar").change(["b1", "b2"], compressible=True, stiffness=1e12, damping=1e7)
    result = simulate(Model(damped), times)
    assert result.stats.method == "explicit+stiff"
    assert result.stats.steps < 20_000  # stability alone would need a million explicit steps
    assert_allclose(result.positions, EXPECTED["tbar"]["positions"][:6], 0, 1e-8)
    assert simulate(Model(reference("tbar_hdpe")), times).stats.method == "explicit"
