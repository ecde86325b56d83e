"""The workspaces of TsgFEM and CTSFEM: clusters, gravity, and the choice of their reader."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import casatens
from casatens import CasatensError, CasatensWarning

# A bar between two supports, and a weight that hangs below it on two spans.
N = np.array([[0.0, 2, 0.6], [0, 0, 0], [0, 0, -1.5]])
C = np.array([[-1.0, 1, 0], [-1, 0, 1], [0, -1, 1]])
MASS = np.array([1.0, 0.162, 0.205])
SHARES = np.abs(C).T @ MASS / 2
PINNED = {"pinned_X": [1, 2], "pinned_Y": [1, 2, 3], "pinned_Z": [1, 2]}
GEOMETRY = {"N": N, "C": C, "C_b": C[:1], "C_s": C[1:], **PINNED}
TSGFEM = GEOMETRY | {"E": [1e9] * 3, "A": [1e-4] * 3, "l0": [2, 1.6, 2], "mass": MASS}
CLUSTER = {"S": [[1, 0, 0], [0, 1, 1]], "E_c": [1e9, 2e8], "A_c": [1e-4, 1e-5], "l0_c": [2, 3.6]}
CTSFEM = TSGFEM | CLUSTER


@pytest.fixture
def load(tmp_path):
    def load(variables):
        scipy.io.savemat(tmp_path / "model.mat", variables, oned_as="column")
        return casatens.load(tmp_path / "model.mat")

    return load


def steps(values, count=4):
    return np.tile(np.reshape(values, (-1, 1)), count)


@pytest.mark.parametrize("rest_length", [3.6, 3.0])
def test_a_weight_on_a_clustered_cable_slides_to_the_middle(load, rest_length):
    structure = load(CTSFEM | {"w0": -50 * np.eye(9)[8]})
    assert (structure.strings.nodes.tolist(), structure.strings.via) == ([[0, 1]], ((2,),))
    x, _, z = casatens.equilibrium(structure.change("s1", rest_length=rest_length)).nodes.positions[
        2
    ]
    half = np.hypot(1, z)
    tension = 2e8 * 1e-5 * (2 * half - rest_length) / rest_length
    assert (x, 2 * tension * -z / half) == pytest.approx((1, 50), rel=1e-8)


def test_a_cable_is_traced_whatever_the_order_and_direction_of_its_spans(load):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(6, 3))
    for path in ([0, 1, 2, 3, 4, 5], [0, 1, 2, 3, 4, 5, 0], [0, 1, 2, 3, 1, 4, 5]):
        pairs = rng.permutation(rng.permuted(np.column_stack([path[:-1], path[1:]]), axis=1))
        spans = np.eye(6)[pairs[:, 1]] - np.eye(6)[pairs[:, 0]]
        cable = {"S": scipy.sparse.csc_array(np.ones((1, len(pairs)))), "mass_c": 1}
        cable |= {"N": points.T, "C": spans, "C_s": spans, "E_c": 1e6, "A_c": 1e-4, "l0_c": 5}
        strings = load(cable).strings
        walked = [strings.nodes[0, 0], *strings.via[0], strings.nodes[0, 1]]
        steps_taken = np.sort(np.column_stack([walked[:-1], walked[1:]])).tolist()
        assert sorted(steps_taken) == sorted(np.sort(pairs).tolist())
        assert (strings.stiffness[0], strings.mass[0]) == pytest.approx((20, 1))


@pytest.mark.parametrize(
    "other",
    [
        np.array([[1.7, 0, 0], [0, 0.4, 0]]),
        np.array([[1.0, 0, 0], [0, 1, 0]]),
        np.eye(4, 3),
        [1.7, 0.4, 0],
        np.full((3, 3), 0.5),
        1.0,
        "text",
        {"field": 1},
    ],
    ids=str,
)
def test_any_other_matrix_named_s_is_passed_over(load, other):
    assert load(TSGFEM | {"S": other}) == load(TSGFEM)


def test_the_solver_keeps_the_clusters_when_a_script_reuses_s(load):
    reused = CTSFEM | {"S": np.diag([3.0, 2, 1]), "data": {"S": CLUSTER["S"]}}
    assert load(reused).strings.via == ((2,),)


def test_the_properties_of_cables_come_before_those_of_spans(load):
    structure = load(TSGFEM | {"S": np.eye(3), "E_c": [2e9] * 3, "l0_ct": steps([2.5, 1, 2])})
    assert structure.bars.compressible.all()
    assert structure.bars.stiffness == pytest.approx([2e5 / 2.5])
    assert structure.strings.stiffness == pytest.approx([2e5, 1e5])


@pytest.mark.parametrize(
    "stray",
    [
        {"N_new": N, "k": [3, 4, 5]},
        {"N_simple": N},
        {"s_0": [1, 1]},
        {"Lk": [1, 1], "K": np.eye(3)},
        {"W": np.ones((3, 3))},
        {"P": np.eye(3), "g": 9.8},
        {"tData": 1},
        {"plot": {"N": 2 * N, "C": C}},
    ],
    ids=lambda stray: "+".join(stray),
)
def test_a_stray_variable_does_not_choose_the_reader(load, stray):
    assert load(TSGFEM | stray) == load(TSGFEM)


@pytest.mark.parametrize("gravity", [(0, -9.8, 0), (9.8, 0, 0), (0, 0, -1.62), (0, -6, -8)])
def test_gravity_is_taken_from_the_loads(load, gravity):
    forces = np.outer(SHARES, gravity)
    assert not load(TSGFEM | {"gravity": 1, "w_t": steps(forces)}).loads
    forces[2] += [3, 0, -40]
    structure = load(TSGFEM | {"gravity": 1, "w_t": steps(forces)})
    assert structure.gravity == pytest.approx(gravity)
    assert [entry.node for entry in structure.loads] == [2]
    assert structure.loads[0].force == pytest.approx([3, 0, -40])


def test_gravity_is_found_beneath_a_load_that_grows(load):
    forces = steps(np.outer(SHARES, [0, -9.8, 0])) + np.outer(np.eye(9)[6], [0, 1, 2, 3])
    with pytest.warns(CasatensWarning, match=r"w_t \(loads that change"):
        assert load(TSGFEM | {"gravity": 1, "w_t": forces}).gravity.tolist() == [0, -9.8, 0]


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        ({"k_h": 0.2}, r"k_h \(hinges"),
        ({"data": {"k_h": [0.2, 0.1]}}, r"k_h \(hinges"),
        ({"sld": [0, 0], "E_sa": [0, 1]}, r"sld and E_sa \(rollers"),
        ({"l0_t": [[2, 2], [1.6, 1.5], [2, 2]]}, r"l0_t \(rest lengths that change"),
        ({"gravity": 1, "w_t": steps(np.eye(9)[8])}, r"w_t \(which part is weight"),
        ({"M": np.eye(9)}, r"M \(a mass matrix"),
        ({"Ib_new": np.eye(9)[:, :8]}, r"Ib_new \(further coordinates"),
        (CLUSTER | {"mass": [1, 0.1, 5]}, r"mass \(how it varies along a cable"),
    ],
)
def test_what_is_left_out_is_named(load, variables, named):
    with pytest.warns(CasatensWarning, match=f"not carried over: {named}"):
        load(TSGFEM | variables)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (CTSFEM | {"S": [[1, 1, 0], [0, 1, 1]]}, "S: leads 2 cables over pulleys along member 2"),
        (CTSFEM | {"S": np.eye(3)}, "E_c: has 2 values for 3 cables"),
        (CTSFEM | {"l0_c": [2, -1]}, "l0_c: member . has no positive rest length"),
    ],
)
def test_refusals(load, variables, message):
    with pytest.raises(CasatensError, match=message):
        load(variables)
