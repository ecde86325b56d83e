"""Statics and linear models of laws that the package does not have."""

from dataclasses import replace

import casadi
import numpy as np
import pytest
from cases import build, member, node

import casatens
from casatens.mechanics import laws
from casatens.mechanics.element import Piece, Rows, States, Terms
from casatens.mechanics.laws import members

DOWN = (0, 0, -10)
TAU = 2 * np.pi


@pytest.fixture
def add_law():
    before = list(laws.KINDS)
    yield lambda law, nodes, **fields: laws.KINDS.append(
        lambda context: [Piece(law, np.array(nodes), **fields)]
    )
    laws.KINDS[:] = before


def hanging(**fields):
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(0, 0, -2, mass=3)}
    return build(nodes, strings={"s": member("a", "b", **fields)}, gravity=DOWN)


def rates(structure):
    model = casatens.Model(structure)
    return np.abs(model.ode(0, model.x0, [], []).full()).max()


def test_a_spring_to_the_ground_is_a_support(add_law):
    add_law(lambda e: Terms(potential=200 / 2 * casadi.sumsqr(e.q)), [[0]])
    settled = casatens.equilibrium(build({"a": node(1, 2, 3, mass=2)}, gravity=DOWN))
    assert settled.nodes.positions[0] == pytest.approx([0, 0, -0.1], abs=1e-12)
    assert TAU * casatens.modes(settled).frequencies == pytest.approx([10] * 3)


@pytest.mark.parametrize("height", [0.15, 0.3, 1, 5])
def test_a_bead_comes_to_float_over_a_magnet_and_does_not_leap_through_it(add_law, height):
    add_law(lambda e: Terms(potential=0.2 / casadi.norm_2(e.q)), [[0]])
    bead = build({"a": node(0, 0, height, mass=2, fixed="xy")}, gravity=DOWN)
    assert casatens.equilibrium(bead).nodes.positions[0, 2] == pytest.approx(0.1, abs=1e-12)


def test_a_weight_falls_over_a_hill_that_is_too_gentle_to_hold_it(add_law):
    add_law(lambda e: Terms(potential=casadi.exp(-((e.q[2] - 3) ** 2))), [[0]])
    bead = build({"a": node(0, 0, 9, mass=2)}, gravity=DOWN, ground={"stiffness": 1e5})
    assert casatens.equilibrium(bead).nodes.positions[0, 2] == pytest.approx(-2e-4, rel=1e-3)


def test_a_one_sided_stop_catches_a_falling_mass(add_law):
    def stop(e):
        return Terms(potential=e.switch(-e.q[2], "stop") * 1e9 / 2 * e.q[2] ** 2)

    add_law(stop, [[0]])
    settled = casatens.equilibrium(build({"a": node(0, 0, 5, mass=2)}, gravity=DOWN))
    assert settled.nodes.positions[0] == pytest.approx([0, 0, -2e-8], abs=1e-15)


def test_prestress_counts_a_cubic_spring_beside_a_string():
    """Its rest length is the string's, so the two change together."""

    def cubic(e):
        return Terms(potential=1e6 / 4 * (casadi.norm_2(e.q[:, 1] - e.q[:, 0]) - e["rest"]) ** 4)

    def pieces(context):
        strings = context.structure.strings
        return [Piece(cubic, strings.nodes, {"rest": strings.rest_length})]

    laws.KINDS.append(pieces)
    try:
        held = casatens.prestress(hanging(stiffness=1000), 0.0)
    finally:
        laws.KINDS.remove(pieces)
    stretch = 2 - held.strings.rest_length[0]
    assert 1000 * stretch + 1e6 * stretch**3 == pytest.approx(30, rel=1e-11)


@pytest.mark.parametrize(("linear", "cubic"), [(100, 1e4), (1, 1e7), (100, -100)])
def test_prestress_inverts_the_law_of_a_string(monkeypatch, linear, cubic):
    def string(e, law=members.string, **options):
        terms = law(e, **options)
        stretch = terms.length - e["rest_length"]
        potential, tension = cubic / 4 * stretch**4, cubic * stretch**3
        return replace(
            terms, potential=terms.potential + potential, tension=terms.tension + tension
        )

    monkeypatch.setattr(members, "string", string)
    held = casatens.prestress(hanging(stiffness=linear))
    stretch = 2 - held.strings.rest_length[0]
    assert linear * stretch + cubic * stretch**3 == pytest.approx(30, rel=1e-11)
    top = casatens.modes(held).frequencies[-1]
    assert 3 * (TAU * top) ** 2 == pytest.approx(linear + 3 * cubic * stretch**2)


def test_a_bead_on_a_moving_hoop_is_taken_at_time_zero(add_law):
    def hoop(e):
        across = e.q - casadi.vertcat(0, 0, e.t**3)
        return Terms(constraint=casadi.vertcat((casadi.sumsqr(across) - 4) / 2, 2 * across[1]))

    add_law(hoop, [[0]], rows=Rows(np.array([[0, 1]]), np.array([[2.0, 2.0]])))
    settled = casatens.equilibrium(build({"a": node(1.5, 0.1, 1.5, mass=2)}, gravity=DOWN))
    assert settled.nodes.positions[0] == pytest.approx([0, 0, -2], abs=1e-10)
    assert TAU * casatens.modes(settled).frequencies == pytest.approx([5**0.5])


def test_a_hinge_spring_on_three_nodes(add_law):
    add_law(
        lambda e: Terms(potential=50 / 2 * casadi.sumsqr(e.q @ casadi.DM([1, -2, 1]))), [[0, 1, 2]]
    )
    nodes = {"a": node(0, 0, 0, fixed="xyz"), "b": node(1, 0, 0, fixed="xyz")}
    nodes["c"] = node(2, 0, 0)
    settled = casatens.equilibrium(build(nodes, {"bc": member("b", "c", mass=2)}, gravity=DOWN))
    assert settled.nodes.positions[2] == pytest.approx([1 + 26**-0.5 * 5, 0, -(26**-0.5)])


def test_an_element_that_creeps_is_relaxed_at_rest_and_is_a_state_of_linear_models(add_law):
    """A spring of 600 N/m, in series with one of 200 N/m that has a damper beside it."""

    def creeping(e):
        stretch = e.q[2] - e.w
        return Terms(
            potential=600 / 2 * stretch**2 + 200 / 2 * e.w**2,
            state_rate=(600 * stretch - 200 * e.w) / 40,
        )

    add_law(creeping, [[0]], states=States(np.array([[0]]), ["creep"], np.zeros((1, 1))))
    settled = casatens.equilibrium(build({"a": node(0, 0, 0, mass=3, fixed="xy")}, gravity=DOWN))
    assert settled.nodes.positions[0, 2] == pytest.approx(-30 / 150, abs=1e-12)
    assert casatens.stiffness(settled).eigenvalues == pytest.approx([150])
    for realization in ("cartesian", "tangent", "minimal"):
        system = casatens.linearize(settled, ["a_fz"], ["a_z"], realization)
        assert system(2j) == pytest.approx(1 / (-12 + 1 / (1 / 600 + 1 / (200 + 80j))))
