import math
import pickle

import casadi as ca
import numpy as np
import pytest
from cases import build, member, node, random_parts, read, reference
from numpy.testing import assert_allclose

import casatens
from casatens import CasatensError, CasatensWarning, Model
from casatens.mechanics import equations

EXPECTED = read("expected_motion")


def xdot(model, x=None, u=None, p=None, t=0):
    given = zip((x, u, p), (model.x0, model.u0, model.p0), strict=True)
    return model.ode(t, *(default if v is None else v for v, default in given)).full().ravel()


@pytest.mark.parametrize("name", ["tbar", "pendulum", "mixed", "mixed_compressible"])
def test_the_dae_goes_straight_into_an_integrator(name):
    model, case = Model(reference(name)), EXPECTED[name]
    options = {"abstol": 1e-9, "reltol": 1e-9, "suppress_algebraic": True}
    step = ca.integrator("step", "idas", model.dae, 0, case["times"][1], options)
    assert_allclose(
        model.positions(step(x0=model.x0, z0=model.z0)["xf"]), case["positions"][1], 0, 1e-6
    )


@pytest.mark.parametrize("control", [None, "force_density", "rest_length"])
def test_starting_values_are_consistent(control):
    model = Model(reference("mixed_compressible"), control, parameters=["s1.stiffness", "n7.mass"])
    dae = model.dae
    assert set(dae) == {"t", "x", "z", "u", "p", "ode", "alg", "quad"}
    function = ca.Function("f", [dae[key] for key in "txzup"], [dae["alg"], dae["ode"]])
    residual, rates = function(0, model.x0, model.z0, model.u0, model.p0)
    assert np.abs(residual.full()).max() < 1e-11
    assert_allclose(rates.full().ravel(), xdot(Model(model.structure)), 0, 1e-10)


def test_a_hollow_pendulum_has_the_inertia_of_a_tube():
    bar = member("a", "b", mass=3.0, radius=0.3, inner_radius=0.2)
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(2, 0, 0)}
    inertia = 3 / 12 * (3 * 0.3**2 + 3 * 0.2**2 + 4) + 3 * 1**2
    model = Model(build(nodes, {"bar": bar}, gravity=(0, 0, -10)))
    assert_allclose(xdot(model)[3:], [0, 0, -2 * 30 / inertia], 1e-14, 1e-14)


def test_inputs_follow_their_laws():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(2, 0, 0, mass=4, velocity=[0.5, 0, 0])}
    string = member("a", "b", stiffness=100, rest_length=1.5, damping=2)
    structure = build(nodes, strings={"s": string})
    density, winch = Model(structure, "force_density"), Model(structure, "rest_length")
    assert_allclose([density.u0[0], winch.u0[0]], [25, 1.5])
    assert_allclose(xdot(density, u=[7])[3], -(7 * 2 + 2 * 0.5) / 4)
    assert_allclose(xdot(winch, u=[1.9])[3], -(100 * 0.1 + 2 * 0.5) / 4)
    assert xdot(winch, u=[2.1])[3] == 0
    assert xdot(winch, x=[2, 0, 0, -30, 0, 0])[3] == 0  # the damper would push


def test_a_parameter_acts_as_the_changed_structure():
    parts = random_parts(1)
    names = ["s0.damping", "s3.mass", "n2.mass", "b2.stiffness", "b1.mass", "s1.rest_length"]
    values = [0.4, 0.2, 0.3, 900.0, 2.5, 0.6]
    model = Model(casatens.from_dict(parts), parameters=names)
    del parts["strings"]["s1"]["rest_fraction"]
    for name, value in zip(names, values, strict=True):
        part, key = name.split(".")
        parts[{"s": "strings", "n": "nodes", "b": "bars"}[part[0]]][part][key] = value
    x = model.x0 + np.random.default_rng(0).normal(0, 0.05, model.x0.shape)
    assert_allclose(xdot(model, x, p=values), xdot(Model(casatens.from_dict(parts)), x), 1e-11)


@pytest.mark.parametrize("name", ["arm", "mixed_compressible", "ball"])
def test_the_vector_graph_equals_the_scalar_code(name, monkeypatch):
    scalar = Model(reference(name), "rest_length")
    monkeypatch.setattr(equations, "_SCALAR_MEMBERS", 0)
    vector = Model(reference(name), "rest_length")
    assert isinstance(vector.dae["x"], ca.MX)
    x = scalar.x0 + np.random.default_rng(0).normal(0, 1e-2, scalar.x0.shape)
    assert_allclose(xdot(vector, x, t=1), xdot(scalar, x, t=1), 1e-9, 1e-9)


@pytest.mark.parametrize("sym", [ca.SX, ca.MX])
def test_states_pack_and_unpack_as_numbers_and_symbols(sym):
    model = Model(reference("mixed"))
    assert_allclose(model.positions(model.x0), model.structure.nodes.positions, 0, 0)
    x = sym.sym("x", len(model.x0))
    outputs = [model.positions(x), model.state(model.positions(x), model.velocities(x))]
    values = np.arange(len(model.x0), dtype=float)
    positions, packed = ca.Function("f", [x], outputs)(values)
    assert_allclose(positions.full(), model.positions(values))
    assert_allclose(packed.full().ravel(), values)
    assert model.positions(values)[1, 1] == values[model.state_names.index("n2_y")]


def test_named_outputs():
    model = Model(reference("tbar_taut"))
    y = model.output(["n3_z", "n2_x", "n3_vx", "s2_tension", "b1_tension"])(0, model.x0, [], [])
    side = 5 / math.sqrt(2)
    assert_allclose(y.full().ravel(), [side, side, 0, 20 * side, -100], 1e-13)


def test_a_velocity_that_stretches_a_bar_is_projected():
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0, velocity=[3, 2, 0])}
    with pytest.warns(CasatensWarning, match="3 m/s, at node 'b'"):
        model = Model(build(nodes, {"bar": member("a", "b", mass=1)}))
    assert_allclose(model.x0, [1, 0, 0, 0, 2, 0], 0, 1e-15)
    assert_allclose(pickle.loads(pickle.dumps(model)).x0, model.x0, 0, 0)


def test_a_model_pickles_with_its_options():
    model = Model(reference("tbar_hdpe"), "force_density", ["s3", "b1"], False, ["s2.damping"])
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.input_names, copy.parameter_names) == (("s3", "b1"), ("s2.damping",))
    assert_allclose(xdot(copy, t=1), xdot(model, t=1), 0, 0)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("tbar", {"control": "force"}, "force_density"),
        ("tbar", {"actuated": ["s1"]}, "need control"),
        ("tbar", {"control": "rest_length", "actuated": ["s22"]}, "did you mean 's2'"),
        ("tbar", {"control": "rest_length", "actuated": ["b1"]}, "rigid"),
        ("tbar", {"control": "rest_length", "actuated": ["s1", 0]}, "twice"),
        ("tbar", {"control": "rest_length", "actuated": [4]}, "4 strings"),
        ("pendulum", {"control": "rest_length"}, "no member"),
        ("tbar", {"parameters": ["s2.stifness"]}, "did you mean 's2.stiffness'"),
        ("spinning_bar", {"axial_inertia": False}, "singular.*'b1'"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(CasatensError, match=message):
        Model(reference(name), **options)


@pytest.mark.parametrize(
    "force",
    [lambda t, q, v: [math.sin(t), 0, 0], lambda t, q, v: [t, 0], lambda t: [t, 0, 0]],
)
def test_a_load_that_casadi_cannot_trace_is_refused(force):
    with pytest.raises(CasatensError, match=r"n3"):
        Model(reference("tbar").with_loads([{"node": "n3", "force": force}]))
