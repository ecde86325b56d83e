"""Ground, winches, pulleys, moving supports and bodies against independent solutions."""

import numpy as np
import pytest
from cases import read, reference
from numpy.testing import assert_allclose

from casatens import Model, simulate

EXPECTED = read("expected_physics")


def run(name, times, **options):
    if name != "robot":
        return simulate(Model(reference(name)), times, **options)
    model = Model(reference(name), control="rest_length")
    halved = model.u0 * np.where(np.array(model.input_names) == "s1", 0.5, 1)
    return simulate(
        model, times, controller=lambda t, x: halved if t < 2.5 else model.u0, dt=2.5, **options
    )


@pytest.mark.parametrize("name", EXPECTED)
def test_the_defaults_meet_the_reference_and_hold_lengths_and_energy(name):
    case = EXPECTED[name]
    result = run(name, case["times"])
    assert_allclose(result.positions, case["positions"], 0, case["within"])
    assert abs(result.length_error).max(initial=0) < 1e-14
    assert abs(result.energy_error).max() < 1e-13 * max(abs(result.energy).max(), 10)


@pytest.mark.parametrize("method", ["stiff", "idas"])
@pytest.mark.parametrize("name", EXPECTED)
def test_the_implicit_methods_agree(name, method):
    case = EXPECTED[name]
    result = run(name, case["times"][:2], method=method, tol=1e-8)
    assert_allclose(result.positions, case["positions"][:2], 0, 2e-5)
    assert abs(result.energy_error).max() < 1e-11


@pytest.mark.parametrize("name", ["drop", "shaken"])
def test_reactions_and_weight_change_the_momentum(name):
    structure = reference(name)
    result = run(name, np.linspace(0, 0.6, 13), tol=1e-6)
    mass = structure.nodes.mass.copy()
    for table in (structure.bars, structure.strings):
        np.add.at(mass, table.nodes.ravel(), np.repeat(table.mass / 2, 2))
    inertia = np.einsum("n,tnk->tk", mass, result.accelerations - structure.gravity)
    assert abs(inertia).max() > 1
    assert_allclose(result.reactions.sum(axis=1), inertia, 1e-9, 1e-8)
