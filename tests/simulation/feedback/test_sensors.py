"""Noise, delay and the conversion of commands, on a mass and a spring with known answers."""

import control
import numpy as np
import pytest
from cases import build, member, node
from numpy.testing import assert_allclose
from scipy import optimize

import casatens
from casatens import CasatensWarning, ControlError, Model, simulate
from casatens.controllers import LQR, NMPC, HInfinity

TIMES = np.linspace(0, 0.5, 51)


def slider(control="rest_length", stiffness=100.0, name="p", pull=0, **fields):
    """x'' = -stiffness (x - u) for the rest length u, at rest at x = 1."""
    nodes = {"a": node(0, 0, 0, fixed="xyz"), name: node(1, 0, 0, fixed="yz", mass=1)}
    spring = member("a", name, stiffness=stiffness, tension_only=False, pretension=pull, **fields)
    return Model(build(nodes, strings={"s": spring}, gravity=(pull, 0, 0)), control=control)


def gain(k, signal="p_vx", dt=0):
    return control.ss([], [], [], [[k]], inputs=[signal], outputs=["s"], dt=dt)


KINDS = {
    "function": lambda m: (lambda t, x: [1 - 0.05 * x[1]], None),
    "sampled function": lambda m: (lambda t, x: [1 - 0.05 * x[1]], 0.01),
    "state space": lambda m: (gain(-0.05), None),
    "sampled state space": lambda m: (gain(-0.05, dt=0.01), None),
    "LQR": lambda m: (LQR(m, {"p_x": 1}, 10), None),
    "LQG": lambda m: (LQR(m, {"p_x": 1}, 10, dt=0.01, measurements=["s_length"]), None),
    "H-infinity": lambda m: (HInfinity(m, {"p_x": 1}, 1, ["p_fx"], ["p_x"], noise=0.01), None),
    "NMPC": lambda m: (NMPC(m, {"p_x": 1}, 10, dt=0.01), None),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_controller_takes_noise_and_delay(kind):
    model = slider(damping=0.5)
    controller, dt = KINDS[kind](model)

    def run(**options):
        return simulate(model, TIMES[:21], [1.01, 0], controller, tol=1e-8, dt=dt, **options)

    exact, noisy = run(), run(noise=1e-3, seed=1)
    assert_allclose(run(noise=1e-3, seed=1).states, noisy.states, 0, 1e-12)
    assert abs(run(noise=1e-3, seed=2).inputs - noisy.inputs).max() > 1e-6
    assert_allclose(run(noise=1e-13).states, exact.states, 0, 1e-7)
    late = run(delay=0.025, noise=1e-9)
    assert_allclose(late.inputs[:3], 1, 0, 0)
    assert abs(late.inputs[4:] - 1).max() > 1e-5
    assert abs(late.energy_error).max() < 1e-12


def test_noise_has_its_deviation_on_the_named_signal_alone():
    readings = []
    times = np.linspace(0, 4, 4001)
    simulate(
        slider(),
        times,
        controller=lambda t, x: readings.append(x) or [1.0],
        dt=0.001,
        noise={"p_vx": 0.02},
        seed=np.random.SeedSequence(5),
    )
    position, velocity = np.transpose(readings)
    assert_allclose(position, 1, 0, 1e-12)
    assert velocity.std() == pytest.approx(0.02, rel=0.05)
    assert abs(np.corrcoef(velocity[1:], velocity[:-1])[0, 1]) < 0.06


def test_a_controller_with_measurements_reads_the_plant_and_not_its_own_model():
    class Gauge:
        model, dt, measurements, seen = slider(), 0.1, ("s_tension", "p_ax"), []

        def __call__(self, t, x):
            raise AssertionError

        def from_measurements(self, t, y):
            self.seen.append(y)
            return [1.0]

    simulate(slider(stiffness=400), [0, 0.1], [1.01, 0], Gauge())
    assert_allclose(Gauge.seen, np.outer([1, np.cos(2)], [4, -4]), 1e-7)


@pytest.mark.parametrize("delay", [0.03, 0.035, 0.004])
def test_a_sampled_command_acts_after_its_delay(delay):
    times = np.arange(200) * 1e-3
    result = simulate(slider(), times, controller=lambda t, x: [1.1 + t], dt=0.01, delay=delay)
    read = np.floor((times - delay) / 0.01 + 1e-9) * 0.01
    assert_allclose(result.inputs[:, 0], np.where(read < 0, 1, 1.1 + read), 0, 1e-12)


def test_a_continuous_command_is_shifted_and_its_jump_does_not_overshoot():
    def command(t, x=None):
        return [1 + 0.1 * np.sin(20 * t) + 0.2 * (t > 0.2503)]

    times = np.linspace(0, 0.5, 2001)
    inputs = simulate(slider(), times, controller=command, delay=0.0333, tol=1e-6).inputs[:, 0]
    then = times - 0.0333
    smooth = (then > 0) & (abs(then - 0.2503) > 1e-3)
    assert_allclose(inputs[smooth], command(then[smooth])[0], 0, 1e-8)
    step = inputs - 1 - 0.1 * np.sin(20 * then)
    assert step[then > 0].min() > -1e-6
    assert step[then > 0].max() < 0.2 + 1e-6


@pytest.mark.parametrize("controller", [gain(-0.05), lambda t, x: [1 - 0.05 * x[1]]])
@pytest.mark.parametrize("delay", [0.05, 0.3])
def test_delayed_damping_has_the_root_of_its_characteristic_equation(controller, delay):
    root = optimize.newton(lambda s: s**2 + 100 + 5 * s * np.exp(-s * delay), 10j + 1)
    assert (root.real > 0) == (delay > 0.1)
    times = np.linspace(0, 4, 81)
    x = simulate(slider(), times, [1 + 1e-4, 0], controller, delay=delay).signal("p_x")[-20:] - 1
    weights = np.linalg.lstsq(np.c_[x[1:-1], x[:-2]], x[2:])[0]
    found = np.log(np.roots([1, *-weights])) / 0.05
    assert found[found.imag.argmax()] == pytest.approx(root, rel=2e-3)


def test_the_design_stiffness_exposes_a_softer_plant():
    design, plant = slider("force_density"), slider(stiffness=25)

    def density(t, x):
        return [10.0]

    density.model = design
    for conversion, share in (("design", 0.25), ("plant", 1)):
        result = simulate(plant, TIMES, controller=density, conversion=conversion)
        assert_allclose(result.signal("p_x"), np.cos(np.sqrt(10 * share) * TIMES), 0, 1e-8)
    simulate(slider(), TIMES, controller=density)  # no warning where the two agree


def test_a_force_density_design_drives_winches_that_lag():
    lqr = LQR(slider("force_density", pull=10), {"p_x": 1e3}, 1, dt=0.005)
    plant = slider(pull=10, response_time=0.002)
    for controller in (lqr, NMPC(lqr.model, {"p_x": 1e3}, 1, dt=0.02)):
        result = simulate(plant, [0, 3], [1.01, 0, 0.91], controller, tol=1e-7)
        assert abs(result.signal("p_x")[-1] - 1) < 1e-4


def test_labels_with_underscores_for_dots_are_accepted():
    model = slider(name="1.1")
    linear = casatens.linearize(model)
    k = control.ss([], [], [], [[-3.0]], inputs=linear.output_labels, outputs=linear.input_labels)
    result = simulate(model, TIMES, [1.01, 0], k, noise={"1_1_x": 0})
    assert_allclose(result.signal("1.1_x"), 1 + 0.01 * np.cos(20 * TIMES), 0, 1e-9)


def test_an_algebraic_loop_is_judged_by_the_equations():
    for signal in ("p_ax", "a_rx", "s_rest_length", "s_tension"):
        with pytest.raises(ControlError, match=f"{signal}.*algebraic loop"):
            simulate(slider(), TIMES, controller=gain(0.001, signal))
    # A winch's tension follows its state: l0' = 0.01 T = x - l0, and x'' = -100 (x - l0).
    result = simulate(slider("winch_speed"), TIMES, [1, 0.1, 1], gain(0.01, "s_tension"))
    rate = np.sqrt(100 - 0.25)
    stretch = 0.1 / rate * np.exp(-TIMES / 2) * np.sin(rate * TIMES)
    assert_allclose(result.signal("s_tension"), 100 * stretch, 0, 1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": 0.1, "controller": None}, "no controller"),
        ({"delay": 0.1, "controller": None}, "no controller"),
        ({"noise": {"s_length": 0.1}}, "what the controller reads.*s_length"),
        ({"noise": -1}, "noise on 'p_x' is -1"),
        ({"noise": [1, 2, 3]}, "does not fit the 2 signals"),
        ({"noise": {"p_x": "much"}}, "does not fit"),
        ({"noise": 1, "seed": -1}, "seed is -1"),
        ({"delay": np.nan}, "delay is nan"),
        ({"delay": 1e-15}, "too short"),
        ({"conversion": "desing"}, "did you mean 'design'"),
        ({"controller": LQR(slider("winch_speed"), {"p_x": 1}, 1)}, "winch-speed controller"),
    ],
)
def test_bad_hardware_is_refused(options, message):
    with pytest.raises(casatens.CasatensError, match=message):
        simulate(slider(), TIMES, **({"controller": lambda t, x: [1.0]} | options))


@pytest.mark.parametrize(
    ("kind", "command", "units"),
    [("rest_length", 100, "in m,"), ("winch_speed", 500, "m/s"), ("force_density", 1e5, "N/m")],
)
def test_an_absurd_command_warns_with_the_units(kind, command, units):
    with pytest.warns(CasatensWarning, match=f"input of 's'.*{units}"):
        simulate(slider(kind), [0, 1e-3], controller=lambda t, x: [command], dt=0.1)


def test_a_crane_may_pay_out_far_more_than_it_was_drawn_with():
    result = simulate(slider(), [0, 10], [1, 3], lambda t, x: [1 + 3 * t])
    assert result.signal("p_x")[-1] == pytest.approx(31)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_force_density_of_zero_leaves_a_winch_its_damper(dt):
    nodes = {"a": node(0, 0, 0, fixed="xyz")}
    nodes["p"] = node(0.3, 0.7, 0.2, mass=2, velocity=[0.3, 0.7, 0.2])
    structure = build(nodes, strings={"s": member("a", "p", stiffness=1e5, damping=3)})

    def let_go(t, x):
        return [0.0]

    let_go.model, times = Model(structure, "force_density"), np.linspace(0, 1, 41)
    result = simulate(Model(structure, "rest_length"), times, controller=let_go, dt=dt)
    assert_allclose(result.tensions[:, 0], 3 * np.sqrt(0.62) * np.exp(-1.5 * times), 1e-7)
