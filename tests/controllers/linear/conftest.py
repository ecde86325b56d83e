import numpy as np
import pytest

import casatens


@pytest.fixture
def ringing():
    """How far a signal still swings in the last fifth of a second on the nonlinear plant."""

    def measure(model, structure, controller, signal):
        plant = casatens.Model(structure, model.control, model.input_names)
        times = np.linspace(0, 1, 101)
        result = casatens.simulate(plant, times, controller=controller, tol=1e-5, compile=False)
        return np.ptp(result.signal(signal)[-20:])

    return measure
