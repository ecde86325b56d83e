"""LQR and H∞ on winches with a state, and on stiff cables."""

import control
import numpy as np
import pytest
from hardware import cable_robot, guyed_pole, hoist, mast, tapped

import casatens
from casatens import ControlError, Model
from casatens.controllers import LQR, HInfinity

S = control.tf("s")
WINCHES, TIP, WIND = ["s13", "s14", "s15"], ["n13_x", "n13_y"], {"n13_fx": 10, "n13_fy": 10}
PAYLOAD = dict.fromkeys(["p_x", "p_y", "p_z"], 1e6)


@pytest.fixture(scope="module")
def tall():
    return mast(4)


def shaped(model, sensors, noise, dt, effort=1e3):
    weights = dict.fromkeys(TIP, 500 * (S + 50) / (S + 10))
    effort = effort * (S / 100 + 1) / (S / 2000 + 1)
    return HInfinity(model, weights, effort, WIND, sensors, noise, dt=dt)


@pytest.mark.parametrize(
    ("kind", "winch", "last_row", "by_input"),
    [("winch_speed", {}, 0, 1), ("rest_length", {"response_time": 0.05}, -20, 20)],
)
def test_a_hoist_has_the_poles_of_its_equations_written_by_hand(kind, winch, last_row, by_input):
    """m z'' = K (-z - l0) + c (-z' - l0'), in the states z, z' and l0."""
    a = np.array([[0, 1, 0], [-1e4, -20, -1e4 - 20 * last_row], [0, 0, last_row]])
    b = np.array([[0], [-20 * by_input], [by_input]])
    expected = control.lqr(a, b, np.diag([1e6, 0, 1e4]), 1e2, method="scipy")[2]
    lqr = LQR(Model(hoist(**winch), kind), {"p_z": 1e6, "c_rest_length": 1e4}, 1e2)
    assert np.sort_complex(lqr.closed_loop.poles()) == pytest.approx(np.sort_complex(expected))


def test_a_sampled_h_infinity_design_is_stable_where_tustins_rule_is_not(tall):
    model, sensors = Model(tall, "rest_length", WINCHES), [*TIP, "n14_x"]
    plant = casatens.linearize(model, WINCHES, sensors, "tangent").sample(0.005)
    converted = shaped(model, sensors, 1e-4, None).system.sample(0.005, method="tustin")
    assert np.abs(control.feedback(plant, converted, sign=1).poles()).max() > 1.01
    sampled = shaped(model, sensors, 1e-4, 0.005).system
    assert np.abs(control.feedback(plant, sampled, sign=1).poles()).max() < 0.98


@pytest.mark.parametrize("sensor", ["p_z", "c_tension", "p_az"])
def test_a_sampled_gamma_is_the_peak_of_the_sampled_loop(sensor):
    """A sample shows the input of the sample before."""
    model, dt = Model(hoist(), "rest_length"), 0.01
    noise = 1e-4 if sensor == "p_z" else 0.5
    robust = HInfinity(model, {"c_length": 1e6}, 1e6, {"p_fz": 10}, [sensor], noise, dt=dt)
    plant = casatens.linearize(model, ["p_fz", "c"], ["c_length", sensor], "tangent")
    z = np.exp(1j * np.linspace(1e-4, np.pi, 4000))
    (zw, zu), (yw, yu) = plant.sample(dt)(z)
    k = robust.system(z)
    u = k / (1 - k * (yu + plant.D[1, 1] * (1 / z - 1))) * np.array([10 * yw, noise + 0 * z])
    loop = 1e3 * np.array([np.array([10 * zw, 0 * z]) + zu * u, u])
    assert np.linalg.norm(loop, 2, axis=(0, 1)).max() == pytest.approx(robust.gamma, rel=1e-4)
    assert casatens.norms(robust.closed_loop).hinf == pytest.approx(robust.gamma, rel=1e-6)


def test_fast_sampling_approaches_the_continuous_gamma(tall):
    model = Model(tall, "rest_length", WINCHES)
    continuous, fast, slow = (shaped(model, TIP, 1e-4, dt).gamma for dt in (None, 1e-4, 0.02))
    assert fast == pytest.approx(continuous, rel=0.05)
    assert slow > 1.1 * continuous


@pytest.mark.parametrize(
    ("kind", "winch", "effort"),
    [
        ("rest_length", {"response_time": 0.02, "max_speed": 0.2}, 1e3),
        ("winch_speed", {"max_speed": 0.2}, 30),
    ],
)
def test_real_winches_calm_a_mast_from_accelerations_or_tensions(
    tall, ringing, kind, winch, effort
):
    model = Model(tall.change(WINCHES, **winch), kind, WINCHES)
    pushed = tapped(model.structure, "n13", 20)
    sensing = {"measurements": [f"{s}_tension" for s in WINCHES], "noise": 0.1}
    lqg = LQR(model, dict.fromkeys(TIP, 1e6), effort**2, dt=0.005, disturbances=WIND, **sensing)
    robust = shaped(model, ["n13_ax", "n13_ay"], 0.1, 0.005, effort)
    passive = ringing(model, pushed, None, "n13_x")
    for controller in (lqg, robust):
        assert ringing(model, pushed, controller, "n13_x") < passive / 30


@pytest.mark.parametrize("dt", [None, 0.005])
@pytest.mark.parametrize("design", ["LQR", "LQG", "H∞"])
def test_each_design_calms_a_pole_through_noise_and_delay(design, dt):
    model = Model(guyed_pole(response_time=0.03, max_speed=0.1), "rest_length")
    weights, sensing = {"top_x": 1e6, "top_y": 1e6}, {"measurements": ["top_x", "top_y"]}
    sensing |= {"noise": 1e-5, "disturbances": {"top_fx": 10, "top_fy": 10}}
    kind, options = {"LQR": (LQR, {}), "LQG": (LQR, sensing), "H∞": (HInfinity, sensing)}[design]
    controller = kind(model, weights, 1e7, dt=dt, **options)

    def swing(controller=None, **hardware):
        times, start = np.linspace(0, 1, 101), model.x0 + 0.1 * np.eye(len(model.x0))[3]
        result = casatens.simulate(
            model, times, start, controller, tol=1e-7, compile=False, **hardware
        )
        return np.ptp(result.signal("top_x")[-20:])

    noisy = swing(controller, noise=1e-5, seed=0, delay=0.002)
    assert 1e-6 < noisy < swing() / 50
    if dt:
        assert swing(controller, noise=1e-5, seed=0, delay=0.002) == noisy


def test_fast_sampling_approaches_the_continuous_observer_of_an_accelerometer():
    """The force that it feels at once is the one that moves the state, and no further noise."""
    model = Model(hoist(response_time=0.01), "rest_length")
    sensing = {"measurements": ["p_az"], "noise": 1e-3, "disturbances": ["p_fz"]}
    continuous, sampled = (LQR(model, {"p_z": 1e7}, 1e6, dt=dt, **sensing) for dt in (None, 1e-5))
    omega = np.array([30, 100, 300])
    expected = continuous.closed_loop(1j * omega)[0, 0]
    assert sampled.closed_loop(np.exp(1e-5j * omega))[0, 0] == pytest.approx(expected, rel=0.01)


def test_lqg_moves_a_heavier_payload_on_eight_winches_within_their_speed():
    """Eight rest lengths move three coordinates, and the other five mixes must stay put."""
    model = Model(cable_robot(max_speed=0.02), "winch_speed")
    options = {"integral": dict.fromkeys(PAYLOAD, 1e7), "setpoint": {"p_x": 0.01}}
    lqg = LQR(model, PAYLOAD, 1e4, dt=0.01, measurements=PAYLOAD, noise=1e-5, **options)
    plant = Model(cable_robot(12.0, max_speed=0.02), "winch_speed")
    result = casatens.simulate(
        plant, np.linspace(0, 5, 251), controller=lqg, tol=1e-8, compile=False
    )
    assert result.positions[-1, 0] == pytest.approx([0.01, 0, 1.5], abs=1e-5)
    assert np.abs(result.inputs).max() <= 0.02
    assert np.abs(result.tensions[-1] - result.tensions[0]).max() < 15


def test_tensions_that_barely_show_the_position_do_not_spoil_gamma():
    """They tell what accelerometers tell, since the winches' speeds add up to the position."""
    model, pushes = Model(cable_robot(), "winch_speed"), ["p_fx", "p_fy", "p_fz"]
    tensions, accelerations = [f"c{k}_tension" for k in range(8)], ["p_ax", "p_ay", "p_az"]
    by_tension = HInfinity(model, PAYLOAD, 1e2, pushes, tensions, 0.01)
    by_acceleration = HInfinity(model, PAYLOAD, 1e2, pushes, accelerations, 0.001)
    assert by_tension.gamma < 1.2 * by_acceleration.gamma


def test_a_design_about_a_trimmed_point_holds_that_point():
    model, goal = Model(cable_robot(), "rest_length"), {"p_x": 0.8, "p_y": 0.3, "p_z": 1.8}
    point = casatens.trim(model, goal)
    start = point.x + np.r_[0, 0, 0, 0.01, 0, 0]
    for design in (LQR, HInfinity):
        controller = design(model, PAYLOAD, 1e6, dt=0.005, x=point.x, u=point.u)
        result = casatens.simulate(model, [0, 2], start, controller, tol=1e-9, compile=False)
        assert result.positions[-1, 0] == pytest.approx(list(goal.values()), abs=1e-7)


def test_readings_give_what_states_give():
    model, sensors = Model(hoist(), "rest_length"), ["c_length", "c_tension"]
    first, second = (
        LQR(model, {"p_z": 1e6}, 1e6, dt=0.01, measurements=sensors, noise=[1e-5, 0.1])
        for _ in range(2)
    )
    u = model.u0
    for k, z in enumerate([8.0002, 8.0001, 7.9999]):
        reading = {"c_length": 10 - z, "c_tension": 1e5 * (10 - z - u[0])}
        u = first.from_measurements(0.01 * k, reading)
        assert u == pytest.approx(second(0.01 * k, [z, 0]), abs=1e-12)
    with pytest.raises(ControlError, match="y has no value for 'c_tension'"):
        first.from_measurements(1, {"c_length": 2})
