import pickle
from unittest.mock import Mock

import control
import numpy as np
import pytest
from cases import build, member, node, read, reference
from scipy import linalg
from scipy.integrate import simpson

import casatens
from casatens import CasatensWarning, ControlError, StaticsError
from casatens.controllers import LQR

WEIGHTS = dict.fromkeys(["n3_x", "n3_z", "n4_x", "n4_z"], 1e3)


@pytest.fixture(scope="module")
def model():
    return casatens.Model(reference("tbar_taut"), control="force_density")


def run(model, controller, times, xi=(0, 0, 0, 0), tol=1e-9):
    x0 = casatens.tangent_space(model).to_state(xi)
    return casatens.simulate(model, times, x0, controller, tol=tol, compile=False)


def test_reference_poles():
    for case in (case for case in read("expected_linear") if "lqr" in case):
        model = casatens.Model(reference(case["structure"]), **case["model"])
        expected = np.array(case["lqr"].pop("poles")) @ [1, 1j]
        poles = np.linalg.eigvals(LQR(model, **case["lqr"]).closed_loop.A)
        assert len(poles) == 4
        assert np.abs(poles[:, None] / expected - 1).min(axis=0).max() < 1e-10


def test_the_standing_ball_falls_unless_lqr_or_h_infinity_holds_it(example):
    names = example("standing_ball")
    fallen, *held = names["drift"].values()
    assert fallen.max() > 1
    for drift in held:
        assert 0.01 < drift.max() < 0.03
        assert drift[-1] < 1e-6
    assert min(result.inputs.min() for result in names["results"].values()) >= 0


def test_a_weighted_tension_brings_its_cross_term(model):
    plant = casatens.linearize(model, None, ["n3_x", "s2_tension"], "tangent")
    c, d = (np.diag([30, 2]) @ matrix for matrix in (plant.C, plant.D))
    effort = [1, 2, 3, 4]
    expected = control.lqr(plant, c.T @ c, np.diag(effort) + d.T @ d, c.T @ d, method="scipy")[0]
    gain = LQR(model, {"n3_x": 900, "s2_tension": 4}, effort).gain
    assert gain == pytest.approx(expected, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("scipy_fails", [False, True])  # as it can on repeated poles
def test_a_sampled_design_minimizes_the_continuous_cost(model, monkeypatch, scipy_fails):
    dt, plant = 0.3, casatens.linearize(model, realization="tangent")
    held = np.block([[plant.A, plant.B], [np.zeros((4, 8))]])
    weight = linalg.block_diag(1e3 * plant.C.T @ plant.C, 1e-2 * np.eye(4))
    times = np.linspace(0, dt, 201)
    steps = [linalg.expm(held * t) for t in times]
    cost = simpson([step.T @ weight @ step for step in steps], x=times, axis=0)
    cost, (a, b) = (cost + cost.T) / 2, np.hsplit(steps[-1][:4], 2)
    expected = control.dlqr(a, b, cost[:4, :4], cost[4:, 4:], cost[:4, 4:], method="scipy")[0]
    if scipy_fails:
        monkeypatch.setattr(linalg, "solve_discrete_are", Mock(side_effect=ValueError))
    lqr = LQR(model, WEIGHTS, 1e-2, dt=dt)
    assert lqr.gain == pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert lqr.closed_loop.dt == dt


def test_lqg_has_the_poles_of_the_regulator_and_of_the_kalman_filter(model):
    plant = casatens.linearize(model, ["n3_fx", "n4_fz"], ["n3_x", "n4_vx"], "tangent")
    gain = control.lqe(plant, np.diag([4, 9]), np.diag([1e-4, 1e-2]), method="scipy")[0]
    observer = np.linalg.eigvals(plant.A - gain @ plant.C)
    expected = np.r_[observer, LQR(model, WEIGHTS, 1e-2).closed_loop.poles()]
    sensing = {"noise": [0.01, 0.1], "disturbances": {"n3_fx": 2, "n4_fz": 3}}
    lqg = LQR(model, WEIGHTS, 1e-2, measurements=plant.output_labels, **sensing)
    assert np.sort_complex(lqg.closed_loop.poles()) == pytest.approx(np.sort_complex(expected))
    assert lqg.system.input_labels == ["n3_x", "n4_vx"]


@pytest.mark.parametrize("dt", [None, 0.05])
def test_the_nonlinear_loop_follows_closed_loop_with_tensions_measured(model, dt):
    sensors, integral = ["n3_x", "s2_tension", "b1_tension"], {"n3_x": 1e4, "s2_tension": 1}
    lqg = LQR(model, WEIGHTS, 1e-2, dt=dt, measurements=sensors, noise=0.01, integral=integral)
    times, xi = 0.05 * np.arange(21), [1e-5, -1e-5, 0, 0]
    result, loop = run(model, lqg, times, xi, tol=1e-12), lqg.closed_loop
    linear = control.initial_response(loop, times, np.pad(xi, (0, loop.nstates - 4))).outputs[-4:]
    assert np.abs(result.inputs - model.u0 - linear.T).max() < 1e-3 * np.abs(linear).max()


@pytest.mark.parametrize("options", [{}, {"dt": 0.05, "measurements": ["n3_x", "n4_x"]}])
def test_integral_action_reaches_a_set_point_on_a_loaded_plant(model, options):
    lqr = LQR(model, WEIGHTS, 1e-2, integral={"n3_x": 1e4}, setpoint={"n3_x": 3.6}, **options)
    loaded = model.structure.with_loads([{"node": "n4", "force": [3, 0, 0]}])
    winches = casatens.Model(loaded, control="rest_length")
    result = casatens.simulate(winches, [0, 15], controller=lqr, tol=1e-8, compile=False)
    assert result.positions[-1, 2, 0] == pytest.approx(3.6, abs=1e-6)


def test_integrals_do_not_wind_up_while_inputs_saturate(model):
    pulse = {"type": "table", "times": [0, 10, 10], "values": [1, 1, 0]}
    pushed = model.structure.with_loads([{"node": "n3", "force": [20, 0, 0], "signal": pulse}])
    lqr = LQR(model, WEIGHTS, 1e-2, integral={"n3_x": 1e4}, bounds=(18, 22))
    plant = casatens.Model(pushed, control="force_density")
    result = casatens.simulate(plant, [0, 9, 16], controller=lqr, tol=1e-7, compile=False)
    error = result.positions[:, 2, 0] - result.positions[0, 2, 0]
    assert error[1] > 0.1
    assert abs(error[2]) < 1e-3
    assert 18 <= result.inputs.min() < result.inputs.max() <= 22


@pytest.mark.parametrize("dt", [None, 0.05])
def test_calls_give_what_the_loop_gives(model, dt):
    options = {"measurements": ["n3_x", "n4_x"], "noise": 0.01, "integral": {"n3_x": 1e3}}
    lqg = LQR(model, WEIGHTS, 1e-2, dt=dt, bounds=(17, 24), **options)
    times = np.arange(0, 1, dt or 1e-3)
    result = run(model, lqg, times, [0.05, 0.02, 0, 0])
    states = list(map(model.state, result.positions, result.velocities))
    lqg(5.0, states[3])
    for controller in (lqg, pickle.loads(pickle.dumps(lqg))):
        inputs = np.array([controller(t, x) for t, x in zip(times, states, strict=True)])
        assert inputs == pytest.approx(result.inputs, abs=1e-9 if dt else 0.05)


@pytest.mark.parametrize("size", [1e-6, 1e3])
def test_the_design_does_not_depend_on_units(model, size):
    """Lengths and times scale by `size` and masses by its cube."""
    parts = read("tbar_taut")
    for fields in parts["nodes"].values():
        fields["position"] = [size * value for value in fields["position"]]
    for fields in parts["bars"].values():
        fields["radius"] *= size
    for fields in parts["strings"].values():
        fields.update(stiffness=100 * size, damping=5 * size**2, rest_length=8**0.5 * size)
    scaled = casatens.Model(casatens.from_dict(parts), control="force_density")
    plain = LQR(model, WEIGHTS, 1e-2, dt=0.05, integral={"n3_x": 1e4})
    other = LQR(scaled, WEIGHTS, 1e-2, dt=0.05 * size, integral={"n3_x": 1e4 / size**2})
    assert np.sort_complex(other.closed_loop.poles()) == pytest.approx(
        np.sort_complex(plain.closed_loop.poles()), rel=1e-8
    )


def test_an_undamped_mode_that_costs_nothing_is_damped_faintly():
    ball = casatens.Model(reference("ball_still"), control="force_density")
    with pytest.warns(CasatensWarning, match="the weights do not see the undamped mode at"):
        lqr = LQR(ball, {"n13_z": 1e4}, 1e-2)
    assert np.linalg.eigvals(lqr.closed_loop.A).real.max() < -1e-4


def test_modes_out_of_reach_are_refused_by_frequency():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(0, 0, -2.5, mass=1, fixed="y")}
    string = member("a", "b", stiffness=100, pretension=10)
    pendulum = casatens.Model(
        build(nodes, strings={"s": string}, gravity=(0, 0, -10)), "rest_length"
    )
    with pytest.raises(ControlError, match=r"stabilize the undamped mode at 0.3183 Hz \(2 rad/s"):
        LQR(pendulum, {"b_x": 1, "b_z": 1})
    with pytest.raises(ControlError, match="stabilize the mode that drifts freely"):
        LQR(casatens.Model(casatens.prism(), "force_density"), {"n1_x": 1})
    ball = casatens.Model(reference("ball_still"), control="force_density")
    with pytest.raises(ControlError, match=r"detect the unstable mode.*\(32.45 rad/s"):
        LQR(ball, {"n13_z": 1}, measurements=["n13_x", "n13_y", "n13_z"])
    nodes["b"]["fixed"] = "xy"
    bouncing = casatens.Model(
        build(nodes, strings={"s": string}, gravity=(0, 0, -10)), "rest_length"
    )
    with pytest.raises(ControlError, match=r"cannot stabilize.*change dt"):
        LQR(bouncing, {"b_z": 1}, dt=np.pi / 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": {"n3_xx": 1}}, "did you mean 'n3_x'"),
        ({"weights": {"n3_x": -1}}, "weight of 'n3_x' is -1"),
        ({"weights": {}}, "at least one signal"),
        ({"effort": 0}, "effort of 's1' is 0"),
        ({"effort": [1, 2]}, "effort has 2 values"),
        ({"dt": -1}, "dt is -1"),
        ({"bounds": (5, 1)}, "leave it no value"),
        ({"integral": {"n3_x": 1, "n3_z": 1}}, "cannot set 'n3_x', 'n3_z' independently"),
        ({"integral": {"n3_x": 1}, "measurements": ["n4_x"]}, "must measure 'n3_x'"),
        ({"setpoint": {"n3_x": 1}}, "needs integral action"),
        ({"measurements": ["n3_x", "n3_x"]}, "twice"),
        ({"measurements": ["n3_x"], "noise": 0}, "noise of 'n3_x' is 0"),
        ({"disturbances": ["n3_x"]}, "did you mean 'n3_fx'"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(ControlError, match=message):
        LQR(model, **{"weights": WEIGHTS} | options)


def test_the_model_needs_inputs_and_an_equilibrium():
    with pytest.raises(ControlError, match="needs a model with inputs"):
        LQR(casatens.Model(reference("tbar_taut")), WEIGHTS)
    with pytest.raises(StaticsError, match="unbalanced force"):
        LQR(casatens.Model(reference("tbar"), "rest_length"), WEIGHTS)
