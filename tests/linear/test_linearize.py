import casadi
import control
import numpy as np
import pytest
from cases import build, member, node, random_parts, read, reference

import casatens
from casatens import CasatensWarning, ModelError, StaticsError

REALIZATIONS = ("cartesian", "tangent", "minimal")


def response(system, rate):
    states = np.linalg.solve(1j * rate * np.eye(system.nstates) - system.A, system.B)
    return system.C @ states + system.D


@pytest.mark.parametrize("case", read("expected_linear"), ids=lambda case: case["structure"])
def test_reference_poles_gains_and_norms(case):
    model = casatens.Model(reference(case["structure"]), **case["model"])
    systems = [casatens.linearize(model, case["inputs"], case["outputs"], r) for r in REALIZATIONS]
    cartesian, tangent, minimal = systems
    assert cartesian.nstates == 6 * len(model.structure.nodes)
    assert minimal.nstates <= tangent.nstates == case["tangent_states"]
    expected = np.array(case["poles"]) @ [1, 1j]
    assert np.abs(np.linalg.eigvals(tangent.A)[:, None] / expected - 1).min(axis=0).max() < 1e-9
    assert minimal.dcgain() == pytest.approx(np.array(case["dc_gain"]), rel=1e-8, abs=1e-15)
    for system in systems:
        assert (system.input_labels, system.output_labels) == (case["inputs"], case["outputs"])
        for rate in (0.7, 9.0, 333.0):
            gain = response(tangent, rate)
            assert np.abs(response(system, rate) - gain).max() < 1e-8 * np.abs(gain).max()
        norms = casatens.norms(system)
        wanted = case.get("h2", np.inf), case.get("hinf", np.inf)
        assert (norms.h2, norms.hinf) == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize("kind", ["force_density", "rest_length"])
def test_the_cartesian_model_is_the_derivative_of_the_simulated_one(kind):
    parts = random_parts(1) | {"constraints": [{"terms": {"n4_x": 1, "n6_y": 0.5}}]}
    parts["loads"] = [{"node": "n3", "force": [1, 2, 3], "signal": {"type": "sine", "omega": 2}}]
    model = casatens.Model(casatens.from_dict(parts), kind, ["s1", "b2"], parameters=["n6.mass"])
    x = model.x0 + 0.02 * np.random.default_rng(0).normal(size=len(model.x0))
    u, outputs = 1.1 * model.u0, ["n2_x", "n0_z", "n3_vy", "s1_tension", "s3_tension", "b1_tension"]
    system = casatens.linearize(
        model, None, outputs, "cartesian", x=x, u=u, t=0.4, parameters={"n6.mass": 2}
    )
    z = casadi.SX.sym("z", len(x) + 2)
    values = [f(0.4, z[:-2], z[-2:], 2) for f in (model.ode, model.output(outputs))]
    jacobian = casadi.Function("jacobian", [z], [casadi.jacobian(casadi.vertcat(*values), z)])
    free = [system.state_index[name] for name in model.state_names]
    ours = np.block([[system.A[np.ix_(free, free)], system.B[free]], [system.C[:, free], system.D]])
    assert ours == pytest.approx(jacobian(np.r_[x, u]).full(), rel=1e-7, abs=1e-7)


@pytest.mark.filterwarnings("ignore:a string exactly at its rest length")
@pytest.mark.parametrize("seed", range(2))
def test_realizations_agree_on_random_structures(seed):
    settled = casatens.equilibrium(casatens.from_dict(random_parts(seed, supported=seed > 0)))
    model = casatens.Model(settled, "force_density", ["s0", "s3"])
    signals = ["s3", "n2_fx"], ["n2_x", "n5_vz", "s3_tension", "b0_tension", "b2_tension"]
    first, *others = (response(casatens.linearize(model, *signals, r), 2.3) for r in REALIZATIONS)
    for other in others:
        assert other == pytest.approx(first, rel=1e-7, abs=1e-9)


def test_the_gap_to_the_nonlinear_response_is_of_second_order():
    model = casatens.Model(reference("tbar_taut"), control="rest_length")
    outputs, times = ["n3_x", "s2_tension", "b1_tension"], np.linspace(0, 2, 21)
    system, space = (
        casatens.linearize(model, ["s2"], outputs, "tangent"),
        casatens.tangent_space(model),
    )
    rest = model.output(outputs)(0, model.x0, model.u0, []).full()

    def gap(size):
        xi, u = size * np.array([1, -0.5, 0.3, 2]), model.u0 + np.array([0, size, 0, 0])
        run = casatens.simulate(
            model, times, space.to_state(xi), lambda t, x: u, dt=10.0, compile=False
        )
        linear = control.forced_response(system, times, size, xi).outputs
        signals = [run.positions[:, 2, 0], run.tensions[:, 1], run.bar_forces[:, 0]]
        return np.abs(signals - rest - linear).max(axis=1)

    assert gap(1e-2) / gap(1e-3) == pytest.approx(100, rel=0.05)


def test_tangent_maps_invert_each_other_and_keep_the_bars():
    model = casatens.Model(reference("ball_still"))
    space = casatens.tangent_space(model)
    xi = 0.01 * np.random.default_rng(0).normal(size=48)
    x = space.to_state(xi)
    assert space.to_tangent(x) == pytest.approx(xi, abs=1e-14)
    ends = model.structure.bars.nodes
    vectors, rates = (
        np.diff(f(x)[ends], axis=1)[:, 0] for f in (model.positions, model.velocities)
    )
    assert np.linalg.norm(vectors, axis=1) == pytest.approx(1, abs=1e-14)
    assert np.abs((vectors * rates).sum(axis=1)).max() < 1e-14
    symbol = casadi.SX.sym("x", len(x))
    assert casadi.Function("f", [symbol], [space.to_tangent(symbol)])(x).full().ravel() == (
        pytest.approx(xi)
    )
    with pytest.raises(ModelError, match="small motions"):
        space.to_state(1e3 * xi)


def test_a_symmetric_tower_loses_one_of_each_pair_of_modes():
    tower = casatens.tower(8, defaults={"strings": {"damping": 0.5}})
    signals = ["n27_fx"], ["n27_x"]
    minimal, tangent = (casatens.linearize(tower, *signals, r) for r in ("minimal", "tangent"))
    distinct = 1 + (np.diff(casatens.modes(tower).frequencies) > 1e-9).sum()
    assert minimal.nstates == 2 * distinct < tangent.nstates
    assert response(minimal, 3.0) == pytest.approx(response(tangent, 3.0), rel=1e-9)


@pytest.mark.parametrize("size", [1, 1e-6, 1e3])
def test_internal_forces_miss_the_rigid_body_modes_at_any_scale(size):
    """Two masses on a damped spring, free in space, against the closed form."""
    mass, stiffness = size**3, 100 * size
    damping = 0.1 * np.sqrt(2 * stiffness * mass)
    spring = member("a", "b", stiffness=stiffness, damping=damping, tension_only=False)
    nodes = {"a": node(0, 0, 0, mass=mass), "b": node(0.6 * size, 0.8 * size, 0, mass=mass)}
    model = casatens.Model(build(nodes, strings={"s": spring}), "rest_length")
    assert casatens.linearize(model, ["s"], ["b_x"]).nstates == 2
    for realization in REALIZATIONS:
        norms = casatens.norms(casatens.linearize(model, ["s"], ["b_x"], realization))
        assert norms.hinf == pytest.approx(0.3 / (0.2 * np.sqrt(0.99)), rel=1e-8)
        pushed = casatens.norms(casatens.linearize(model, ["a_fx"], ["b_x"], realization))
        assert pushed.hinf == np.inf
        assert "drifts freely" in pushed.reason


def test_redundant_bars_share_a_force_evenly():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(0, 0, -1)}
    twins = build(
        nodes, {name: member("a", "b", mass=1) for name in ("p", "q")}, gravity=(0, 0, -10)
    )
    system = casatens.linearize(twins, ["b_fz"], ["p_tension", "q_tension"])
    assert system.nstates == 0
    assert system.D.ravel() == pytest.approx([-0.5, -0.5])
    swing = casatens.linearize(twins, ["b_fx"], ["b_x"])
    assert np.abs(swing.poles()) == pytest.approx(np.sqrt(15))


@pytest.mark.parametrize("kind", [None, "rest_length"])
def test_a_damped_string_at_rest_length_is_taut_with_a_warning(kind):
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(0.7, 0, 0, mass=1, fixed="yz")}
    structure = build(nodes, strings={"s": member("a", "b", stiffness=5, damping=2)})
    with pytest.warns(CasatensWarning, match="taken as taut: 's'"):
        system = casatens.linearize(casatens.Model(structure, kind), ["b_fx"])
    assert np.sort_complex(system.poles()) == pytest.approx([-1 - 2j, -1 + 2j])
    assert casatens.linearize(structure.change("s", rest_length=0.71)).poles() == pytest.approx(0)


def test_a_step_that_starts_at_zero_is_a_disturbance():
    step = {"node": "n3", "force": [5, 0, 0], "signal": {"type": "step", "start": 0}}
    tbar = reference("tbar_taut")
    loaded = tbar.with_loads([step])
    assert casatens.linearize(loaded).dcgain() == pytest.approx(casatens.linearize(tbar).dcgain())
    with pytest.raises(StaticsError, match="node 'n3'"):
        casatens.linearize(loaded, t=1.0)


def test_defaults():
    tbar = reference("tbar_taut")
    assert casatens.linearize(tbar).input_labels == ["n3_fx", "n3_fz", "n4_fx", "n4_fz"]
    system = casatens.linearize(casatens.Model(tbar, "force_density"))
    assert system.input_labels == ["s1", "s2", "s3", "s4"]
    assert system.output_labels == ["n3_x", "n3_z", "n4_x", "n4_z"]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"inputs": ["n3_fxx"]}, ModelError, "did you mean 'n3_fx'"),
        ({"inputs": ["s2"]}, ModelError, "takes no input"),
        ({"outputs": ["s2_tenson"]}, ModelError, "did you mean 's2_tension'"),
        ({"outputs": ["n3_x", "n3_x"]}, ModelError, "named twice"),
        ({"outputs": 3}, ModelError, "not a name"),
        ({"realization": "minimum"}, ModelError, "did you mean 'minimal'"),
        ({"t": np.nan}, ModelError, "give a time"),
        ({"x": [3, 4, 0, 12.5**0.5, 0, 0, 0, 0]}, StaticsError, "breaks a rigid bar"),
        ({"x": [3, 4, 0, 3, 0, 0, 1, 0]}, StaticsError, "node 'n4' moves"),
    ],
)
def test_refusals(arguments, error, message):
    if "x" in arguments:
        arguments = {"x": np.array(arguments["x"]) * 1.01}
    with pytest.raises(error, match=message):
        casatens.linearize(reference("tbar_taut"), **arguments)


def test_only_the_cartesian_model_exists_away_from_equilibrium():
    with pytest.raises(StaticsError, match=r"node 'n\d' has an unbalanced force.*cartesian"):
        casatens.linearize(reference("tbar"))
    assert casatens.linearize(reference("tbar"), realization="cartesian").nstates == 24


def test_the_nonlinear_system_has_the_same_linearization_and_parameters():
    model = casatens.Model(reference("tbar_taut"), "force_density", parameters=["s3.damping"])
    signals = ["s2", "n3_fx"], ["n3_x", "b1_tension"]
    system = casatens.nonlinear_system(model, *signals)
    assert (system.input_labels, system.output_labels) == signals
    assert system.state_labels == list(model.state_names)
    values = {"s3.damping": 40.0}
    theirs = control.linearize(system, model.x0, [model.u0[1], 0], params=values)
    ours = casatens.linearize(model, *signals, parameters=values)
    assert response(theirs, 2.0) == pytest.approx(response(ours, 2.0), rel=1e-4)


def test_python_control_simulates_the_nonlinear_system():
    model, times = casatens.Model(reference("tbar")), np.linspace(0, 1, 5)
    system = casatens.nonlinear_system(model, inputs=[])
    run = control.input_output_response(system, times, 0, model.x0, solve_ivp_kwargs={"rtol": 1e-9})
    expected = casatens.simulate(model, times, compile=False).positions[:, 2, 0]
    assert run.outputs[0] == pytest.approx(expected, abs=1e-5)
