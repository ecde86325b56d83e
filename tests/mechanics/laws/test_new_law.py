"""One law that the package does not have is right everywhere, against closed forms."""

import casadi
import numpy as np
import pytest
from cases import build, member, node
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.special import ellipj

import casatens
from casatens import Model, simulate
from casatens.mechanics import laws
from casatens.mechanics.element import Piece, Rows, States, Terms

METHODS = ["explicit", "stiff", "idas"]
TIMES = np.linspace(0, 1, 6)


@pytest.fixture
def add_law():
    before = list(laws.KINDS)
    yield lambda law, nodes, **fields: laws.KINDS.append(
        lambda context: [Piece(law, np.array(nodes), **fields)]
    )
    laws.KINDS[:] = before


def cubic_pad(e):
    return Terms(potential=e["hardness"] / 4 * e.q[2] ** 4)


PAD = {"properties": {"hardness": np.array([800.0])}, "names": ["pad"], "parameters": ["hardness"]}


def mass_at(z, **more):
    return build({"p": node(0, 0, z, fixed="xy", mass=2)}, **more)


@pytest.mark.parametrize("method", METHODS)
def test_a_cubic_pad_swings_as_jacobi_s_cn(add_law, method):
    add_law(cubic_pad, [[0]], **PAD)
    result = simulate(Model(mass_at(0.5)), TIMES, method=method)
    assert_allclose(result.signal("p_z"), 0.5 * ellipj(10 * TIMES, 0.5)[1], 0, 1e-7)
    assert abs(result.energy_error).max() < 1e-13


def test_a_cubic_pad_in_statics_and_linear_models(add_law):
    add_law(cubic_pad, [[0]], **PAD, support=True)
    settled = casatens.equilibrium(mass_at(0, gravity=(0, 0, -50)))
    assert settled.nodes.positions[0, 2] == pytest.approx(-0.5, rel=1e-12)
    system = casatens.linearize(settled, ["p_fz"], ["p_z", "p_rz"])
    assert_allclose(system(3j).ravel(), np.array([1, -600]) / (600 - 2 * 9), 1e-10)
    nodes = {"p": node(0, 0, 0.5, fixed="xy", mass=2), "a": node(0, 0, 2, fixed="xyz")}
    hung = build(nodes, strings={"s": member("a", "p", stiffness=1e4)}, gravity=(0, 0, -10))
    assert casatens.prestress(hung).strings.rest_length[0] == pytest.approx(1.5 - 120e-4, 1e-12)


def test_the_gradient_of_a_rollout_through_a_cubic_pad(add_law):
    add_law(cubic_pad, [[0]], **PAD)
    model, p = Model(mass_at(0.5), parameters=["pad.hardness"]), casadi.MX.sym("p")
    end = casatens.rollout(model, [0, 0.4], max_step=0.002)(model.x0, model.u0, p)[0, -1]
    sn, _, dn, _ = ellipj(4, 0.5)
    slope = casadi.Function("slope", [p], [casadi.jacobian(end, p)])(800)
    assert float(slope) == pytest.approx(-0.5 * sn * dn * 4 / 1600, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_constraint_that_depends_on_time_moves_a_bead_and_works_on_it(add_law, method):
    def wire(e):
        """A straight wire that turns about the z axis at 2 rad/s."""
        across = e.q[1] * casadi.cos(2 * e.t) - e.q[0] * casadi.sin(2 * e.t)
        return Terms(constraint=casadi.vertcat(across, e.q[2]))

    add_law(wire, [[0]], rows=Rows(np.array([[0, 1]]), np.ones((1, 2))))
    result = simulate(Model(build({"p": node(1, 0, 0, mass=3)})), TIMES, method=method)
    assert_allclose(result.velocities[0, 0], [0, 2, 0], 0, 1e-14)
    path = result.signal("p_x") + 1j * result.signal("p_y")
    assert_allclose(path, np.cosh(2 * TIMES) * np.exp(2j * TIMES), 1e-7)
    assert_allclose(result.work, 6 * (np.cosh(4 * TIMES) - 1), 1e-7)
    assert abs(result.energy_error).max() < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_an_element_with_a_state_of_its_own_creeps(add_law, method):
    def maxwell(e):
        return Terms(potential=100 * (e.q[2] - e.w) ** 2, state_rate=5 * (e.q[2] - e.w))

    add_law(maxwell, [[0]], states=States(np.array([[0]]), ["creep"], np.zeros((1, 1))))
    result = simulate(Model(mass_at(0.1)), TIMES, method=method)
    rates = np.array([[0, 1, 0], [-100, 0, 100], [5, 0, -5]])
    assert_allclose(result.states, [linalg.expm(rates * t)[:, 0] / 10 for t in TIMES], 0, 1e-7)
    assert_allclose(result.signal("creep"), result.states[:, 2], 0, 0)
    assert abs(result.energy_error).max() < 1e-14


def test_the_switch_of_a_law_on_three_nodes_is_located(add_law):
    def stop(e):
        """Resists the middle node's sinking below the mean of the other two."""
        gap = (e.q[2, 0] + e.q[2, 2]) / 2 - e.q[2, 1]
        return Terms(potential=e.switch(gap, "stop") * 1e4 * gap**2)

    add_law(stop, [[0, 1, 2]])
    nodes = {"a": node(-1, 0, 1, fixed="xyz"), "p": node(0, 0, 0.5, mass=2, velocity=[0, 0, -1])}
    result = simulate(Model(build(nodes | {"b": node(1, 0, -1, fixed="xyz")})), [0, 2])
    assert result.signal("p_z")[-1] == pytest.approx(1.5 - np.pi / 100, abs=1e-9)
    assert result.stats.switches == 2
