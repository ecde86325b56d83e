"""Gradients and fits with winches, pulleys, bodies, moving supports, ground and unknown laws."""

import casadi as ca
import numpy as np
import pytest
from cases import build, member, node, reference
from hardware import boom
from numpy.testing import assert_allclose
from scipy import linalg

from casatens import CasatensWarning, Model, ModelError, identify, rollout, simulate
from casatens.mechanics import laws
from casatens.mechanics.element import Piece, Rows, States, Terms

G = 10.0
DOWN = 0, 0, -G


@pytest.fixture
def add_law():
    before = list(laws.KINDS)
    yield lambda law, **fields: laws.KINDS.append(lambda _: [Piece(law, np.array([[0]]), **fields)])
    laws.KINDS[:] = before


def end_and_slopes(model, until, **options):
    """The last state, and its derivatives in the starting state, the inputs and the parameters."""
    function = rollout(model, [0, until], **options)
    symbols = function.mx_in()
    end = function(*symbols)[:, -1]
    both = ca.Function("both", symbols, [ca.horzcat(end, ca.jacobian(end, ca.vertcat(*symbols)))])
    ends = np.cumsum([1, len(model.x0), len(model.u0)])
    return [part.squeeze() for part in np.hsplit(both(model.x0, model.u0, model.p0).full(), ends)]


def hoist(**string):
    nodes = {"p": node(0, 0, 0, fixed="xy", mass=10), "a": node(0, 0, 2, fixed="xyz")}
    cable = {"stiffness": 1e4, "damping": 100, "pretension": 10 * G} | string
    return build(nodes, strings={"c": member("a", "p", **cable)}, gravity=DOWN)


def puck(height, velocity, **ground):
    nodes = {"p": node(0, 1, height, mass=1, fixed="y", velocity=velocity)}
    plane = {"stiffness": 1e4, "shear_damping": 100, "friction": 0.4, "dissipation": 0} | ground
    return build(nodes, gravity=DOWN, ground=plane)


@pytest.mark.parametrize("name", ["clustered", "shaken", "spine"])
def test_it_follows_simulate_with_pulleys_moving_supports_and_bodies(name):
    model, p = Model(reference(name), parameters=["s1.stiffness"]), ca.MX.sym("p")
    end = rollout(model, [0, 0.1])(model.x0, model.u0, p)[:, -1]
    both = ca.Function("both", [p], [ca.horzcat(end, ca.jacobian(end, p))])
    end, slope = both(model.p0).full().T
    runs = [
        simulate(model, [0, 0.1], parameters=f * model.p0, compile=False)
        for f in (0.9999, 1, 1.0001)
    ]
    low, middle, high = (run.states[-1, : len(end) // 2] for run in runs)
    assert_allclose(end[: len(middle)], middle, 0, 1e-6)
    right = (high - low) / (2e-4 * model.p0)
    assert_allclose(slope[: len(middle)], right, 0, 1e-3 * abs(right).max())


def test_atwood_s_machine_falls_as_the_masses_say():
    nodes = {"a": node(0, 0, 0, fixed="xy", mass=3), "b": node(1, 0, 0, fixed="xy", mass=1)}
    nodes |= {"left": node(0, 0, 2, fixed="xyz"), "right": node(1, 0, 2, fixed="xyz")}
    cable = member("a", "b", via=["left", "right"], stiffness=1e4, pretension=1.5 * G)
    model = Model(build(nodes, strings={"c": cable}, gravity=DOWN), parameters=["a.mass"])
    end, _, _, slope = end_and_slopes(model, 0.3)
    # Whatever the cable does, 3 a - b falls freely under the difference of the weights.
    assert 3 * end[0] - end[1] == pytest.approx(-G * 0.3**2, rel=1e-9)
    assert end[0] + 3 * slope[0] - slope[1] == pytest.approx(-G * 0.3**2 / 2, rel=1e-7)


def test_a_winch_s_speed_moves_its_load_as_the_linear_equations_say():
    _, _, slope, _ = end_and_slopes(Model(hoist(), "winch_speed"), 0.2)
    rates = np.array([[0, 1, 0, 0], [-1e3, -10, -1e3, -10], [0, 0, 0, 1], [0, 0, 0, 0]])
    assert_allclose(slope, linalg.expm(0.2 * rates)[:3, 3], 0, 1e-7)


def test_a_winch_at_its_max_speed_ignores_its_input_and_heeds_its_limit():
    model = Model(
        hoist(response_time=0.05, max_speed=0.1), "rest_length", parameters=["c.max_speed"]
    )
    function, u, p = rollout(model, [0, 0.3]), ca.MX.sym("u"), ca.MX.sym("p")
    end = function(model.x0, u, p)[:, -1]
    slopes = ca.Function("slopes", [u, p], [end, ca.jacobian(end, ca.vertcat(u, p))])
    end, slopes = (value.full() for value in slopes(model.u0 - 1, 0.1))
    real = simulate(model, [0, 0.3], controller=lambda t, x: model.u0 - 1, dt=1.0)
    assert_allclose(end.ravel(), real.states[-1], 0, 1e-7)
    assert_allclose(slopes[2], [0, -0.3], 0, 1e-12)


@pytest.mark.parametrize("pulled", ["by a winch", "by a support"])
def test_the_derivative_sees_a_resting_load_being_snatched_up(pulled):
    """The cable comes taut at 1 m/s after 0.1 s, and its damper's force jumps."""
    slack = hoist().change("c", rest_length=2.1).with_gravity([0, 0, 0])
    if pulled == "by a winch":
        model, u = Model(slack, "winch_speed"), -1
    else:  # it gains its speed within the first 0.02 s
        kick = {"type": "table", "times": [0, 0.02, 0.02], "values": [1, 1, 0]}
        motion = {"nodes": ["a"], "acceleration": [0, 0, 50], "signal": kick}
        model, u = Model(slack.change("c", rest_length=2.09).with_motions([motion])), []
    x0 = ca.MX.sym("x0", len(model.x0))
    height = rollout(model, [0, 0.12])(x0, u, [])[0, -1]
    slope = ca.Function("slope", [x0], [ca.jacobian(height, x0)[0]])(model.x0)
    # Starting higher by d delays the whole motion by d seconds.
    speed = 1 - (linalg.expm(0.02 * np.array([[0, 1], [-1e3, -10]])) @ [0, 1])[1]
    assert float(slope) == pytest.approx(1 - speed, abs=1e-4)


def test_a_bounce_and_its_derivatives_match_the_closed_form():
    def height(start, stiffness):
        speed, omega = np.sqrt(2 * G * start), np.sqrt(stiffness)
        contact = (np.pi + 2 * np.arctan(G / (omega * speed))) / omega
        flight = 0.3 - speed / G - contact
        return speed * flight - G * flight**2 / 2

    model = Model(puck(0.2, [0, 0, 0]), parameters=["ground.stiffness"])
    end, by_start, _, by_stiffness = end_and_slopes(model, 0.3)
    assert end[1] == pytest.approx(height(0.2, 1e4), abs=1e-7)
    right = (height(0.2 + 1e-6, 1e4) - height(0.2 - 1e-6, 1e4)) / 2e-6
    assert by_start[1, 1] == pytest.approx(right, rel=1e-4)
    assert by_stiffness[1] == pytest.approx((height(0.2, 10_001) - height(0.2, 9_999)) / 2, 1e-4)


def test_a_puck_slides_as_far_as_coulomb_says():
    model = Model(puck(-G / 1e4, [2, 0, 0]), parameters=["ground.friction"])
    end, by_start, _, by_friction = end_and_slopes(model, 0.8)
    assert end[0] == pytest.approx(2**2 / (2 * 0.4 * G), rel=1e-3)
    assert by_start[0, 2] == pytest.approx(2 / (0.4 * G), rel=1e-3)
    assert by_friction[0] == pytest.approx(-(2**2) / (2 * 0.4**2 * G), rel=2e-3)


def test_an_unknown_law_with_a_state_has_the_gradient_of_its_exponential(add_law):
    def maxwell(e):
        return Terms(potential=100 * (e.q[2] - e.w) ** 2, state_rate=e["flow"] * (e.q[2] - e.w))

    states = States(np.array([[0]]), ["creep"], np.zeros((1, 1)))
    add_law(maxwell, states=states, properties={"flow": [5.0]}, names=["pad"], parameters=["flow"])
    model = Model(build({"p": node(0, 0, 0.1, fixed="xy", mass=2)}), parameters=["pad.flow"])
    _, by_start, _, by_flow = end_and_slopes(model, 1.0)
    rates = np.array([[0, 1, 0], [-100, 0, 100], [5, 0, -5]])
    flow, change = linalg.expm_frechet(rates, np.outer([0, 0, 1], [1, 0, -1]))
    assert_allclose(by_start, flow, 0, 1e-5)
    assert_allclose(by_flow, change @ model.x0, 0, 1e-7)

    times = np.linspace(0, 1, 11)
    creep = [(linalg.expm(rates * t) @ model.x0)[2] for t in times]
    assert identify(model, times, {"creep": creep}, guess=[1]).values["pad.flow"] == pytest.approx(
        5, 1e-5
    )


def test_a_bead_on_a_turning_wire_tells_how_fast_it_turns(add_law):
    def wire(e):
        angle = e["omega"] * e.t
        return Terms(constraint=e.q[1] * ca.cos(angle) - e.q[0] * ca.sin(angle))

    rows = Rows(np.array([[0]]), np.ones((1, 1)))
    add_law(wire, rows=rows, properties={"omega": [2.0]}, names=["wire"], parameters=["omega"])
    model = Model(build({"p": node(1, 0, 0, mass=3, fixed="z")}), parameters=["wire.omega"])
    end, by_start, _, by_omega = end_and_slopes(model, 1.0)
    assert end[0] + 1j * end[1] == pytest.approx(np.cosh(2) * np.exp(2j), rel=1e-5)
    # A faster wire also starts the bead faster.
    slope = by_omega + by_start[:, 3]
    right = (np.sinh(2) + 1j * np.cosh(2)) * np.exp(2j)
    assert slope[0] + 1j * slope[1] == pytest.approx(right, rel=1e-5)

    times = np.linspace(0.2, 1, 9)
    path = np.cosh(3 * times) * np.exp(3j * times)
    speed = 3 * (np.sinh(0.6) + 1j * np.cosh(0.6)) * np.exp(0.6j)
    x0 = [path[0].real, path[0].imag, speed.real, speed.imag]
    fit = identify(model, times, {"p_x": path.real, "p_y": path.imag}, x0=x0)
    assert fit.values["wire.omega"] == pytest.approx(3, rel=1e-4)


def test_the_ground_s_friction_and_stiffness_are_fitted_to_a_skidding_landing():
    truth = {"ground.friction": 0.25, "ground.stiffness": 1.6e4}
    model = Model(puck(0.05, [2, 0, 0], dissipation=1), parameters=list(truth))
    times = np.linspace(0, 0.4, 81)
    real, rng = simulate(model, times, parameters=truth), np.random.default_rng(0)
    fit = identify(model, times, rng.normal(real.positions, 1e-4), noise=1e-4)
    assert fit.values == pytest.approx(truth, rel=0.02)
    assert all(
        abs(fit.values[name] - value) < 3 * fit.errors[name] for name, value in truth.items()
    )


class TestAHoistWithItsOwnSensors:
    times = np.linspace(0, 1, 51)
    speeds = 0.2 * np.sin(9 * times)[:, None]

    def measure(self, truth, noise):
        model = Model(hoist(), "winch_speed", parameters=list(truth))
        real = simulate(
            model,
            self.times,
            controller=lambda t, x: [0.2 * np.sin(9 * t)],
            dt=0.02,
            parameters=truth,
        )
        rng = np.random.default_rng(0)
        return model, {name: rng.normal(real.signal(name), size) for name, size in noise.items()}

    @pytest.mark.parametrize("name", ["c_length", "p_az", "a_rz", "c_tension", "p_vz"])
    def test_each_signal_tells_its_stiffness(self, name):
        model, data = self.measure({"c.stiffness": 1.3e4}, {name: 0})
        fit = identify(model, self.times, data, inputs=self.speeds)
        assert fit.values["c.stiffness"] == pytest.approx(1.3e4, rel=1e-5)
        assert_allclose(fit.signals[name], data[name], 0, 1e-5 * abs(data[name]).max())

    def test_an_encoder_tells_where_its_winch_started(self):
        model, data = self.measure({"c.rest_length": 1.98}, {"c_rest_length": 0})
        fit = identify(model, self.times, data, inputs=self.speeds)
        assert fit.values["c.rest_length"] == pytest.approx(1.98, rel=1e-7)

    def test_signals_in_several_units_are_weighed_by_their_noise_known_or_not(self):
        truth = {"c.stiffness": 1.3e4, "p.mass": 12.0, "c.damping": 70.0}
        noise = {"c_length": 1e-3, "p_az": 0.01, "a_rz": 5.0}
        model, data = self.measure(truth, noise)
        known, estimated = (
            identify(model, self.times, data, inputs=self.speeds, noise=n) for n in (noise, None)
        )
        for name, value in truth.items():
            assert abs(known.values[name] - value) < 3 * known.errors[name] < 0.03 * value
            assert abs(estimated.values[name] - known.values[name]) < known.errors[name]
        assert estimated.errors == pytest.approx(known.errors, rel=0.25)
        with pytest.warns(CasatensWarning, match="well above the noise"):
            identify(model, self.times, data, inputs=self.speeds, noise=noise | {"a_rz": 0.5})

    @pytest.mark.parametrize(
        ("noise", "message"),
        [
            (1e-3, "data are in m and N"),
            ({"c_length": 1e-3}, "the noise of 'a_rz' is None"),
            ({"c_length": 1e-3, "a_rz": 1, "a_rx": 1}, "unknown signal in noise"),
        ],
    )
    def test_noise_that_does_not_fit_the_signals_is_refused(self, noise, message):
        model, data = (
            Model(hoist(), parameters=["p.mass"]),
            dict.fromkeys(["c_length", "a_rz"], self.times),
        )
        with pytest.raises(ModelError, match=message):
            identify(model, self.times, data, noise=noise)


def test_a_boom_on_stiff_cables_is_fitted_to_a_load_cell_and_an_accelerometer():
    truth = {"top0.stiffness": 3.5e4, "t3.mass": 0.8}
    model = Model(boom(), "winch_speed", ["top0"], parameters=list(truth))
    times, rng = np.linspace(0, 0.4, 81), np.random.default_rng(0)
    wiggle = {"controller": lambda t, x: [0.01 * np.sin(40 * t)], "dt": 0.005}
    real, noise = simulate(model, times, parameters=truth, **wiggle), {"t0_rx": 1, "t3_az": 0.05}
    data = {name: rng.normal(real.signal(name), size) for name, size in noise.items()}
    fit = identify(model, times, data, inputs=real.inputs, noise=noise)
    for name, value in truth.items():
        assert abs(fit.values[name] - value) < 3 * fit.errors[name] < 0.01 * value
