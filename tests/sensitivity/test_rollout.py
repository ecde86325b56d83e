import pickle

import casadi as ca
import numpy as np
import pytest
from cases import reference
from scipy import linalg

import casatens
from casatens import Model, ModelError, rollout, simulate


def states(model, times, u=None, p=None, **options):
    u, p = model.u0 if u is None else u, model.p0 if p is None else p
    return rollout(model, times, **options)(model.x0, u, p).full().T


@pytest.mark.parametrize(
    ("name", "until", "within"),
    [
        ("tbar", 5, 1e-7),
        ("pendulum", 3, 1e-5),
        ("tbar_hdpe", 0.7, 1e-9),
        ("ball_release", 0.1, 1e-8),
        ("bounce", 2, 1e-6),  # strings that go slack cost the method its order
        ("mixed", 1, 1e-6),
        ("mixed_compressible", 0.3, 1e-6),
    ],
)
def test_it_follows_simulate(name, until, within):
    model, times = Model(reference(name)), np.linspace(0, until, 8)
    errors = states(model, times) - simulate(model, times, compile=False).states
    assert np.abs(errors[:, : len(model.x0) // 2]).max() < within


def test_a_structure_too_large_for_scalar_code_follows_simulate():
    tower = casatens.tower(12)
    model, times = Model(tower.with_loads([{"node": 30, "force": [5, 0, 0]}])), [0, 0.005]
    assert isinstance(model.dae["x"], ca.MX)
    assert states(model, times) == pytest.approx(simulate(model, times).states, abs=1e-8)


def test_the_error_falls_as_the_fourth_power_of_the_step():
    model, times = Model(reference("tbar")), [0, 1]
    exact = simulate(model, times, tol=1e-13).states
    coarse, fine = (np.abs(states(model, times, max_step=h) - exact).max() for h in (0.01, 0.005))
    assert coarse / fine == pytest.approx(16, rel=0.15)


@pytest.mark.parametrize("start", [0.0, 0.3, 0.5, 0.1 + 0.2])
def test_a_doublet_moves_a_free_mass_exactly_wherever_its_jumps_fall(start):
    load = {
        "node": "n",
        "force": [3, 0, 0],
        "signal": {"type": "doublet", "start": start, "width": 0.7},
    }
    nodes = {"n": {"position": [0, 0, 0], "mass": 2.0, "fixed": "yz"}}
    free = casatens.from_dict({"format": 1, "gravity": [0, 0, 0], "nodes": nodes, "loads": [load]})
    model, p = Model(free, parameters=["n.mass"]), ca.MX.sym("p")
    end = rollout(model, [0, 0.3, 0.5, 2])(model.x0, model.u0, p)[:, -1]
    x, slope = ca.Function("f", [p], [end, ca.jacobian(end, p)])(2.0)
    assert x.full().ravel() == pytest.approx([3 / 2 * 0.7**2, 0], abs=1e-13)
    assert slope.full().ravel() == pytest.approx([-3 / 4 * 0.7**2, 0], abs=1e-13)


@pytest.mark.parametrize("control", ["force_density", "rest_length"])
def test_inputs_and_parameters_act_as_in_simulate_and_derivatives_match_differences(control):
    load = {"node": "n3", "force": [30, 0, 0], "signal": {"type": "step", "start": 0.33}}
    names = ["s4.stiffness", "s4.rest_length", "s2.damping", "b1.mass"]
    model = Model(reference("tbar_taut").with_loads([load]), control, ["s2", "s3"], True, names)
    rng, times = np.random.default_rng(0), np.linspace(0.1, 0.9, 5)
    u, p = model.u0[:, None] * rng.uniform(0.9, 1.1, (2, 4)), model.p0 * rng.uniform(0.9, 1.1, 4)

    def held(t, x):
        return u[:, min(round((t - 0.1) / 0.2), 3)]

    result = simulate(model, times, controller=held, dt=0.2, parameters=p)
    assert states(model, times, u, p) == pytest.approx(result.states, abs=1e-6)

    function, w = pickle.loads(pickle.dumps(rollout(model, times))), ca.MX.sym("w", 20)
    x = ca.vec(function(w[:8], ca.reshape(w[8:16], 2, 4), w[16:]))
    value, jacobian = (ca.Function("f", [w], [e]) for e in (x, ca.jacobian(x, w)))
    gradient = ca.Function("gradient", [w], [ca.gradient(ca.sum1(x), w)])
    at = np.r_[model.x0, u.T.ravel(), p]
    differences = [(value(at + d) - value(at - d)).full() / 2e-5 for d in 1e-5 * np.eye(20)]
    assert jacobian(at).full() == pytest.approx(np.hstack(differences), abs=1e-7, rel=1e-6)
    assert gradient(at).full().ravel() == pytest.approx(np.hstack(differences).sum(0), abs=1e-6)


@pytest.mark.parametrize("damping", [0.0, 3.0])
def test_the_derivative_holds_through_a_string_going_slack(damping):
    bounce = reference("bounce").change(0, damping=damping)
    model = Model(bounce, parameters=[f"{bounce.strings.names[0]}.rest_length"])
    times, p = [0, 1.5], ca.MX.sym("p")
    end = rollout(model, times)(model.x0, model.u0, p)[2, -1]
    slope = float(ca.Function("slope", [p], [ca.jacobian(end, p)])(model.p0))
    ends = [
        simulate(model, times, parameters=f * model.p0).signal("n2_z")[-1] for f in (0.999, 1.001)
    ]
    assert abs(slope) > 0.1
    assert slope == pytest.approx((ends[1] - ends[0]) / (0.002 * model.p0[0]), rel=5e-3)


@pytest.mark.parametrize("control", [None, "rest_length"])
def test_the_derivative_sees_each_of_several_damped_strings_snap_taut(control):
    """Each mass falls 0.2 m onto a string of its own, which takes a whole number of steps."""
    masses, stiffness, damping, gravity, end = [1.0, 1.0, 2.0, 3.0], 400.0, 20.0, 10.0, 0.3
    nodes = {"top": {"position": [0, 0, 0], "fixed": "xyz"}}
    nodes |= {
        f"n{k}": {"position": [0, 0, -1], "mass": m, "fixed": "xy"} for k, m in enumerate(masses)
    }
    string = {"stiffness": stiffness, "damping": damping, "rest_length": 1.2}
    strings = {f"s{k}": {"nodes": ["top", f"n{k}"]} | string for k in range(4)}
    parts = {"format": 1, "gravity": [0, 0, -gravity], "nodes": nodes, "strings": strings}
    model = Model(casatens.from_dict(parts), control, ["s1"] if control else None)

    def height(start, mass):
        fall = np.sqrt(2 * (start + 1.2) / gravity)
        a = np.array([[0, 1, 0], [-stiffness / mass, -damping / mass, -gravity], [0, 0, 0]])
        return (linalg.expm(a * (end - fall)) @ [0, -gravity * fall, 1])[0]

    x0 = ca.MX.sym("x0", 8)
    heights = rollout(model, [0, end], max_step=1e-3)(x0, model.u0, model.p0)[:4, -1]
    slopes = ca.Function("slopes", [x0], [ca.diag(ca.jacobian(heights, x0)[:, :4])])(model.x0)
    exact = [(height(-1 + 1e-6, m) - height(-1 - 1e-6, m)) / 2e-6 for m in masses]
    assert slopes.full().ravel() == pytest.approx(exact, abs=2e-4)


def test_scalar_symbols_give_the_same_gradient_through_a_bounce():
    model = Model(reference("bounce"))
    function = rollout(model, [0, 1])

    def gradient(x0):
        cost = ca.sumsqr(function(x0, model.u0, model.p0))
        return ca.Function("gradient", [x0], [ca.gradient(cost, x0)])(model.x0).full()

    assert gradient(ca.SX.sym("x0", 6)) == pytest.approx(gradient(ca.MX.sym("x0", 6)), rel=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0]}, "two or more times"),
        ({"times": [1, 0]}, "is not after"),
        ({"max_step": 0}, "max_step is 0"),
        ({"max_step": 1e-12}, "too many to differentiate"),
        ({"model": reference("tbar")}, "takes a Model"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ModelError, match=message):
        rollout(**{"model": Model(reference("tbar")), "times": [0, 1]} | change)
