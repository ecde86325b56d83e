"""A mass on one string under force-density control is exactly x'' = -σ x + g: a known plant."""

import control
import numpy as np
import pytest
from cases import build, member, node, reference
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from casatens import CasatensError, CasatensWarning, Model, SimulationError, simulate

TIMES = np.linspace(0, 3, 31)
X0 = [1.3, 0.0]


def plant(kind="force_density", **options):
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0, fixed="yz", mass=1)}
    string = member("a", "b", stiffness=100, pretension=10)
    return Model(build(nodes, strings={"s": string}, gravity=(10, 0, 0)), kind, **options)


def integrate(rates, y0, times=TIMES):
    return solve_ivp(rates, times[[0, -1]], y0, "DOP853", times, rtol=1e-12, atol=1e-12).y


def gain(row, inputs, dt=0):
    return control.ss([], [], [], [row], dt, inputs=inputs, outputs=["s"])


def by_hand(t, x):
    return [10 + 5 * (x[0] - 1) + 3 * x[1]]


@pytest.mark.parametrize("method", ["explicit", "stiff", "idas"])
@pytest.mark.parametrize("controller", [by_hand, gain([5, 3], ["b_x", "b_vx"])])
def test_continuous_feedback_with_saturation(controller, method):
    result = simulate(plant(), TIMES, X0, controller, method, bounds=(9, 11))
    x = integrate(lambda t, y: [y[1], 10 - np.clip(by_hand(t, y)[0], 9, 11) * y[0]], X0)
    assert_allclose(result.states, x.T, 0, 1e-7)
    assert_allclose(result.inputs[:, 0], np.clip(by_hand(0, x)[0], 9, 11), 0, 1e-6)
    assert_allclose(result.work, x[1] ** 2 / 2 - 10 * (x[0] - 1.3), 0, 1e-7)
    assert np.abs(result.energy_error).max() < 1e-13


@pytest.mark.parametrize("method", ["explicit", "stiff", "idas"])
@pytest.mark.parametrize(
    ("controller", "dt"), [(by_hand, 0.3), (gain([5, 3], ["b_x", "b_vx"], 0.3), None)]
)
def test_sampled_feedback_holds_its_output(controller, dt, method):
    result = simulate(plant(), TIMES, X0, controller, method, dt=dt)
    x, held = X0, []
    for _ in range(10):
        sigma = by_hand(0, x)[0]
        held += [sigma] * 3
        x = integrate(lambda t, y, s=sigma: [y[1], 10 - s * y[0]], x, np.array([0, 0.3]))[:, 1]
    assert_allclose(result.states[-1], x, 0, 1e-8)
    assert_allclose(result.inputs[:, 0], held + by_hand(0, x), 0, 1e-7)


@pytest.mark.parametrize("method", ["explicit", "stiff", "idas"])
def test_a_controller_with_state_starts_afresh(method):
    lead = control.ss(-20, 1, -900, 50, inputs=["b_x"], outputs=["s"])
    model = plant()
    first, second = (simulate(model, TIMES, X0, lead, method) for _ in range(2))

    def rates(t, y):
        sigma = max(10 - 900 * y[2] + 50 * (y[0] - 1), 0)
        return [y[1], 10 - sigma * y[0], -20 * y[2] + y[0] - 1]

    assert_allclose(first.states, integrate(rates, [*X0, 0])[:2].T, 0, 1e-7)
    assert_allclose(second.states, first.states, 0, 0)


def test_a_filtered_tension_may_be_fed_back():
    lag = control.ss(-4, 1, -2, 0, inputs=["s_tension"], outputs=["s"])

    def rates(t, y):
        tension = (10 - 2 * y[2]) * y[0]
        return [y[1], 10 - tension, -4 * y[2] + tension - 10]

    assert_allclose(
        simulate(plant(), TIMES, X0, lag).states, integrate(rates, [*X0, 0])[:2].T, 0, 1e-8
    )


def test_a_sampled_callable_is_reset_and_called_once_a_sample():
    class Recorder:
        dt = 0.25

        def reset(self):
            self.times = []

        def __call__(self, t, x):
            self.times.append(t)
            return 10

    recorder, model = Recorder(), plant()
    for _ in range(2):
        simulate(model, [1, 1.1, 2], controller=recorder)
        assert recorder.times == [1, 1.25, 1.5, 1.75, 2]


def test_a_string_never_gets_a_negative_force_density():
    result = simulate(plant(), TIMES, controller=lambda t, x: [-5.0])
    assert not result.inputs.any()
    assert_allclose(result.positions[:, 1, 0], 1 + 5 * TIMES**2)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_force_density_controller_drives_a_stiffer_winch(dt):
    def controller(t, x):
        return by_hand(t, x)

    direct = simulate(plant(), TIMES, X0, controller, dt=dt)
    controller.model = plant()
    winch = plant("rest_length", parameters=["s.stiffness"])
    with pytest.warns(CasatensWarning, match="250 N/m in the plant and 100 N/m"):
        result = simulate(winch, TIMES, X0, controller, dt=dt, parameters={"s.stiffness": 250})
    assert_allclose(result.states, direct.states, 0, 1e-9)
    assert_allclose(result.inputs, direct.states[:, :1] * (1 - direct.inputs / 250), 0, 1e-9)


def test_a_short_pulse_is_not_stepped_over():
    times = np.linspace(0, 20, 201)
    result = simulate(plant(), times, controller=lambda t, x: [10 + (15 < t < 15.2)])
    assert np.abs(result.velocities[-20:]).max() > 0.1


@pytest.mark.parametrize("dt", [None, 0.1])
def test_nan_from_a_controller_stops_the_run_and_keeps_the_past(dt):
    with pytest.raises(SimulationError, match="NaN or infinity for 's'") as caught:
        simulate(plant(), TIMES, X0, lambda t, x: [np.nan if t > 1.05 else 10], dt=dt)
    assert 0.9 <= caught.value.result.t[-1] <= 1.05
    assert np.isfinite(caught.value.result.positions).all()


def test_a_controllers_own_exception_comes_through():
    with pytest.raises(ZeroDivisionError):
        simulate(plant(), TIMES, controller=lambda t, x: [10 / int(t < 1)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controller": lambda t, x: [1, 2]}, "2 numbers"),
        ({"controller": lambda t, x: None}, "None"),
        ({"controller": "lqr"}, "function"),
        ({"controller": gain([1], ["b_xx"])}, "did you mean 'b_x'"),
        ({"controller": gain([1], ["s_tension"])}, "algebraic loop"),
        ({"controller": gain([1], ["b_x"], True)}, "sample time"),
        ({"controller": gain([1], ["b_x"]), "dt": 0.1}, "continuous"),
        ({"controller": by_hand, "dt": -1}, "positive"),
        ({"controller": by_hand, "dt": 1e-14}, "too short"),
        ({"controller": by_hand, "bounds": (3, 2)}, "no value"),
        ({"controller": by_hand, "bounds": {"t": (0, 1)}}, "did you mean 's'"),
        ({"dt": 0.1}, "no controller"),
    ],
)
def test_a_controller_that_does_not_fit_is_refused(arguments, message):
    with pytest.raises(CasatensError, match=message):
        simulate(plant(), TIMES, **arguments)


def test_a_passive_model_takes_no_controller():
    with pytest.raises(CasatensError, match="no inputs"):
        simulate(Model(reference("tbar")), TIMES, controller=by_hand)
