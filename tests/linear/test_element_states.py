"""Linear models with winches, ground, moving supports and the signals that need the motion."""

import casadi
import control
import numpy as np
import pytest
from cases import build, member, node, reference

import casatens
from casatens import StaticsError

DOWN = (0, 0, -10)
REALIZATIONS = ("cartesian", "tangent", "minimal")


def hoist(**fields):
    nodes = {"a": node(0, 0, 0, fixed="xyz", mass=0.5), "b": node(0, 0, -2, mass=3, fixed="xy")}
    rope = member("a", "b", stiffness=300, pretension=30, damping=6, **fields)
    return build(nodes, strings={"s": rope}, gravity=DOWN)


def transmissibility(s):
    return (6 * s + 300) / (3 * s**2 + 6 * s + 300)


@pytest.mark.parametrize("realization", REALIZATIONS)
@pytest.mark.parametrize("kind", ["winch_speed", "rest_length"])
def test_a_winch_adds_its_rest_length_as_a_state(kind, realization):
    model = casatens.Model(hoist(response_time=0.2, max_speed=0.5), kind)
    outputs, s = ["b_z", "s_rest_length", "s_length", "s_tension", "b_az", "a_rz"], 4j
    system = casatens.linearize(model, ["s"], outputs, realization)
    paid = 1 / s if kind == "winch_speed" else 1 / (0.2 * s + 1)
    z = -paid * transmissibility(s)
    assert system(s).ravel() == pytest.approx([z, paid, -z, 3 * s**2 * z, s**2 * z, 3 * s**2 * z])
    assert system.nstates == (13 if realization == "cartesian" else 3)
    assert realization == "minimal" or system.state_labels[-1] == "s_rest_length"


def test_the_tangent_space_carries_the_rest_lengths():
    model = casatens.Model(hoist(), "winch_speed", parameters=["s.rest_length"])
    space = casatens.tangent_space(model)
    x = space.to_state([0.1, 0.2, 0.3])
    assert x - model.x0 == pytest.approx([0.1, 0.2, 0.3])
    assert space.to_tangent(x) == pytest.approx([0.1, 0.2, 0.3])
    with pytest.raises(StaticsError, match="node 'b' has an unbalanced force of 30 N"):
        casatens.tangent_space(model, parameters={"s.rest_length": 1.8})
    with pytest.raises(StaticsError, match=r"'s_rest_length' changes at 0\.001 m/s"):
        casatens.linearize(casatens.Model(hoist(), "winch_speed"), u=[1e-3])


@pytest.mark.parametrize("realization", REALIZATIONS)
def test_a_mass_on_a_shaken_spring(realization):
    motion = {"nodes": ["a"], "acceleration": [0, 0, 2]}
    outputs, s = ["b_az", "b_z", "a_az", "a_rz"], 7j
    system = casatens.linearize(
        hoist().with_motions([motion]), ["base_az", "a_fz"], outputs, realization
    )
    passed = transmissibility(s)
    assert system(s)[:, 0] == pytest.approx([passed, (passed - 1) / s**2, 1, 0.5 + 3 * passed])
    assert system(s)[:, 1] == pytest.approx([0, 0, 0, -1])
    assert system.D[0, 0] == 0


def test_the_base_s_acceleration_acts_like_a_change_of_gravity():
    settled = casatens.equilibrium(reference("shaken"))
    outputs = ["n6_x", "n4_z", "n1_rx", "n2_rz", "n5_ax", "b1_tension"]
    gains = casatens.linearize(settled, ["base_ax"], outputs).dcgain().ravel()

    def rest(acceleration):
        tilted = settled.with_motions([]).with_gravity(settled.gravity - [acceleration, 0, 0])
        model = casatens.Model(casatens.equilibrium(tilted))
        return model.output(outputs)(0, model.x0, [], []).full().ravel()

    assert gains == pytest.approx((rest(1e-3) - rest(-1e-3)) / 2e-3 + np.eye(6)[4], rel=1e-5)


def test_the_nonlinear_system_takes_the_same_signals():
    model = casatens.Model(hoist(), "winch_speed")
    signals = ["s", "base_az", "a_fz", "b_fz"], ["b_z", "b_az", "a_rz", "s_rest_length"]
    system = casatens.nonlinear_system(model, *signals)
    assert system.state_labels == list(model.state_names)
    theirs = control.linearize(system, model.x0, np.zeros(4))
    assert theirs(2j) == pytest.approx(casatens.linearize(model, *signals)(2j), rel=1e-5, abs=1e-7)


@pytest.fixture(scope="module")
def robot():
    settled = casatens.equilibrium(reference("robot").with_gravity([1, 0, -9.8]))
    return casatens.Model(settled, "rest_length", ["s1", "s9"])


def test_feet_are_stuck_and_add_no_poles(robot):
    signals = ["s1", "n2_fx"], ["n1_x", "n12_rx", "n12_rz", "n3_az", "s9_length"]
    systems = [casatens.linearize(robot, *signals, r) for r in REALIZATIONS]
    assert [system.nstates for system in systems[:2]] == [72 + 2, 60 + 2]
    assert systems[1].poles().real.max() < -1e-2
    # The simulated model, with every shear as a state, has the same response.
    z = casadi.SX.sym("z", len(robot.x0) + 2)
    values = [f(0, z[:-2], z[-2:], []) for f in (robot.ode, robot.output(signals[1]))]
    jacobian = casadi.Function("jacobian", [z], [casadi.jacobian(casadi.vertcat(*values), z)])
    (a, b), (c, d) = (
        np.hsplit(m, [-2]) for m in np.vsplit(jacobian(np.r_[robot.x0, robot.u0]).full(), [-5])
    )
    expected = c @ np.linalg.solve(5j * np.eye(len(a)) - a, b[:, 0]) + d[:, 0]
    for system in systems:
        assert system(5j)[:, 0] == pytest.approx(expected, rel=1e-6)


def test_the_shears_follow_the_feet_in_the_tangent_space(robot):
    space, names = casatens.tangent_space(robot), robot.state_names
    change = dict(zip(names, space.basis @ np.ones(62), strict=True))
    assert change["n12_shear1"] == pytest.approx(change["n12_x"])
    airborne = int(robot.positions(robot.x0)[:, 2].argmax()) + 1
    assert change[f"n{airborne}_shear1"] == 0
    assert space.projection @ space.basis == pytest.approx(np.eye(62), abs=1e-11)


def test_a_sliding_node_keeps_its_shear_in_the_cartesian_model():
    ground = {"stiffness": 1e4, "friction": 0.4}
    model = casatens.Model(build({"a": node(0, 0, -1e-3, mass=1)}, gravity=DOWN, ground=ground))
    x = model.x0 + np.array([0, 0, 0, 2, 0, 0, 4e-4, 0])
    system = casatens.linearize(model, realization="cartesian", x=x)
    z = casadi.SX.sym("z", 8)
    jacobian = casadi.Function("jacobian", [z], [casadi.jacobian(model.ode(0, z, [], []), z)])
    assert system.state_labels == list(model.state_names)
    assert jacobian(x).full() == pytest.approx(system.A)


def test_python_control_s_defaults_change_nothing(monkeypatch):
    before = casatens.linearize(hoist(), ["b_fz"], ["b_z"])
    for key, value in {"control.default_dt": 0.1, "statesp.remove_useless_states": True}.items():
        monkeypatch.setitem(control.config.defaults, key, value)
    after, whole = (casatens.linearize(hoist(), ["b_fz"], ["b_z"], r) for r in REALIZATIONS[::-2])
    assert (after.dt, casatens.nonlinear_system(hoist()).dt, whole.nstates) == (0, 0, 12)
    assert after(2j) == before(2j)


@pytest.mark.parametrize("name", ["robot", "clustered"])
def test_a_slow_winch_moves_the_simulated_structure_as_the_linear_model_says(name):
    tilted = reference(name).with_loads([]).with_gravity([1, 0.5, -9.7])
    settled = casatens.equilibrium(tilted)
    string, nodes = settled.strings.names[0], settled.nodes.names
    support = nodes[casatens.check(settled).reactions[:, 2].argmax()]
    top = nodes[settled.nodes.positions[:, 2].argmax()]
    outputs = [f"{top}_x", f"{top}_az", f"{support}_rx", f"{support}_rz", f"{string}_tension"]
    model, times = casatens.Model(settled, "winch_speed", [string]), np.linspace(0, 0.1, 11)
    system = casatens.linearize(model, outputs=outputs, realization="tangent")
    expected = control.forced_response(system, times, np.full(11, 1e-5)).outputs
    result = casatens.simulate(model, times, controller=lambda t, x: [1e-5], dt=0.1, compile=False)
    still = model.output(outputs)(0, model.x0, model.u0, []).full()
    changes = np.array([result.signal(output) for output in outputs]) - still
    assert (np.abs(changes - expected).max(axis=1) < 1e-4 * np.abs(expected).max(axis=1)).all()
