"""No result depends on the global defaults of python-control."""

import control
import numpy as np
import pytest
from hardware import hoist

import casatens
from casatens.controllers import LQR, HInfinity

OSCILLATOR = control.ss([[0, 1], [-4, -0.2]], [[0], [1]], [[1, 0]], 0, dt=0)
WEIGHT = control.tf([1e3, 5e4], [1, 10], dt=0)
DAMPER = control.ss([], [], [], [[1e-3]], inputs=["p_vz"], outputs=["c"], dt=0)
SYSTEMS = OSCILLATOR, control.tf(OSCILLATOR), OSCILLATOR.sample(0.1)


def results():
    model, found = casatens.Model(hoist(), "rest_length"), []
    for system in SYSTEMS:
        norms = casatens.norms(system)
        found += [norms.h2, norms.hinf, norms.peak_frequency]
    for realization in ("minimal", "tangent", "cartesian"):
        plant = casatens.linearize(model, realization=realization)
        found += [plant.dt, plant.nstates, casatens.norms(plant).hinf]
    designs = [HInfinity(model, {"p_z": WEIGHT}, 1e6, dt=dt) for dt in (None, 0.01)]
    found += [design.gamma for design in designs]
    for design in (*designs, LQR(model, {"p_z": 1e6}, 1e6, measurements=["p_z"])):
        found += [design.system.dt, design.system.nstates, casatens.norms(design.closed_loop).hinf]
    damped = casatens.simulate(model, [0, 0.1], [8, 0.01], DAMPER, compile=False)
    return [*found, damped.signal("p_vz")[-1], casatens.nonlinear_system(model).dt]


def test_the_peak_of_an_oscillator_is_its_closed_form(monkeypatch):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    assert casatens.norms(OSCILLATOR).hinf == pytest.approx(1 / (0.4 * np.sqrt(1 - 0.05**2)))


@pytest.mark.parametrize(
    "defaults",
    [
        {"control.default_dt": True, "statesp.remove_useless_states": True},
        {"control.default_dt": 0.1, "control.squeeze_frequency_response": True},
        {"control.default_dt": None, "control.squeeze_time_response": False},
    ],
)
def test_results_are_the_same_under_other_defaults(monkeypatch, defaults):
    expected = results()
    for key, value in defaults.items():
        monkeypatch.setitem(control.config.defaults, key, value)
    assert results() == pytest.approx(expected, rel=1e-12)
