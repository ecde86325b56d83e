import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse

import casatens
from casatens import CasatensError, CasatensWarning

# Two bars that share node 2, and two strings to node 3, which no bar touches.
N = np.array([[0, 300, 300, 0], [0, 0, 400, 0], [0, 400, 0, 400]], np.int16)
C_B = np.array([[-1, 1, 0, 0], [0, -1, 0, 1]], np.int16)
C_S = np.array([[-1, 0, 1, 0], [0, 0, -1, 1]], np.int16)
PLAIN = {"N": N, "C_b": C_B, "C_s": C_S}
DEFAULTS = {"nodes": {"mass": 0.5}, "bars": {"mass": 2}, "strings": {"stiffness": 30}}

T_DATA = {
    "N": N,
    "Cb": C_B,
    "Cs": C_S,
    "fixedNodes": [[1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 0, 0]],
    "K": [10, 20],
    "Lk": [450, 600],
    "g": [[0], [0], [-1.62]],
    "damper": [0.1, 0.2],
    "bars": {"listM": [3, 4], "r": [0.1, 0.1]},
}
TSGFEM = PLAIN | {
    "C": np.vstack([C_B, C_S]),
    "E": [2e9, 2e9, 1e9, 1e9],
    "A": [1e-2, 2e-2, 1e-4, 1e-4],
    "l0": [501, 301, 499, 640],
    "mass": [6, 8, 2, 4],
    "pinned_X": [1],
    "pinned_Y": [1, 2],
    "pinned_Z": [1],
    "gravity": 1,
    "S": np.eye(4),
}
# MOTES copies node 2, and puts node 3 last.
COPIES = [0, 1, 3, 1, 2]
TASK = {
    "N": N[:, COPIES],
    "C_b": [[-1, 1, 0, 0, 0], [0, 0, 1, -1, 0]],
    "C_s": [[-1, 0, 0, 0, 1], [0, 0, 1, 0, -1]],
    "P": [[0, 1], [1, 0], [0, 0], [-1, 0], [0, 0]],
    "s_0": [[450], [600]],
}
MOTES = {"N_simple": N, "C_b": C_B, "C_s": C_S, "pinned_nodes": 1, "s_0": [1, 1]}


@pytest.fixture
def load(tmp_path):
    def load(variables, defaults=None, **options):
        scipy.io.savemat(tmp_path / "model.mat", variables, **options)
        return casatens.load(tmp_path / "model.mat", defaults=defaults)

    return load


def check_geometry(structure):
    assert np.array_equal(structure.nodes.positions, N.T)
    assert structure.bars.nodes.tolist() == [[0, 1], [1, 3]]
    assert structure.strings.nodes.tolist() == [[0, 2], [2, 3]]
    assert structure.bars.radius.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (PLAIN, {}),
        (PLAIN, {"format": "4"}),
        (
            PLAIN | {"results": {"z": 1j, "cells": np.array([1, "a"], object)}},
            {"do_compression": True},
        ),
        ({"N": N.T, "Cb": scipy.sparse.csc_array(1.0 * C_B), "Cs": C_S}, {}),
        ({"N": N, "C_b_in": [[1, 2], [2, 4]], "Cs_in": [[1, 3], [3, 4]]}, {}),
        ({"model": PLAIN}, {}),
    ],
)
def test_bare_matrices(load, variables, options):
    structure = load(variables, DEFAULTS, **options)
    check_geometry(structure)
    assert structure.bars.rest_length.tolist() == [500, 300]  # their squares overflow an int16
    assert structure.strings.stiffness.tolist() == [30, 30]


@pytest.mark.parametrize("variables", [PLAIN, MOTES | {"task": TASK}, {"tData": T_DATA}])
@pytest.mark.parametrize("stray", [{"C": np.eye(2)}, {"index_b": 1}, {"History": 1}, {"x": "y"}])
def test_a_stray_variable_changes_nothing(load, variables, stray):
    assert load(variables | stray, DEFAULTS) == load(variables, DEFAULTS)


def test_motes_statics(load):
    forces = np.zeros((3, 4))
    forces[2, 3] = -1e4
    solved = PLAIN | {"W": forces, "Pinned_nodes": [[1, 1, 1, 1], [2, 0, 1, 0]]}
    structure = load(PLAIN | {"W": 2 * forces, "kite": solved}, DEFAULTS)
    assert np.array_equal(structure.nodes.fixed.T, T_DATA["fixedNodes"])
    assert casatens.to_dict(structure)["loads"] == [{"node": "n4", "force": [0, 0, -1e4]}]
    assert not structure.gravity.any()


@pytest.mark.parametrize(
    "variables",
    [
        MOTES | {"task": TASK},
        MOTES | {"N_new": TASK["N"], "task": {"s_0": TASK["s_0"]}},
        MOTES | {"s_0": TASK["s_0"]},
    ],
)
def test_motes_dynamics_with_its_defaults(load, variables):
    structure = load(variables)
    check_geometry(structure)
    assert structure.strings.rest_length.tolist() == [450, 600]
    assert structure.strings.stiffness.tolist() == [100, 100]
    assert structure.bars.mass.tolist() == [1, 1]
    assert structure.nodes.mass.tolist() == [0, 0, 0.1, 0]
    assert structure.nodes.fixed.sum(axis=1).tolist() == [3, 0, 0, 0]
    assert not structure.gravity.any()


def test_motes_forces_and_velocities_return_to_the_simple_numbering(load):
    along_y = np.outer([0, 1, 0], np.ones(5))
    given = {"W": along_y * [0, 1, 0, 2, 7], "Nd0": along_y * [0, 4, 0, 4, 5], "m": [2, 3], "k": 9}
    structure = load(MOTES | {"task": TASK | given | {"c": [0.1, 0.2], "ms": 0.4}})
    assert [(entry.node, entry.force[1]) for entry in structure.loads] == [(1, 3), (2, 7)]
    assert structure.nodes.velocities[:, 1].tolist() == [0, 4, 5, 0]
    assert structure.nodes.mass[2] == 0.4
    assert structure.bars.mass.tolist() == [2, 3]
    assert structure.strings.stiffness.tolist() == [9, 9]
    assert structure.strings.damping.tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    "variables",
    [
        {"tData": T_DATA, "Mp": 0.7},
        {"tData": T_DATA | {"M": np.diag(np.repeat([1, 2, 0.7, 1], 3))}},
    ],
)
def test_stedy(load, variables):
    start = np.concatenate([N.T.ravel(), np.eye(12)[8], [0]])
    structure = load(variables | {"x0": start})
    check_geometry(structure)
    assert np.array_equal(structure.nodes.fixed.T, T_DATA["fixedNodes"])
    assert structure.nodes.mass.tolist() == [0, 0, 0.7, 0]
    assert structure.nodes.velocities[2].tolist() == [0, 0, 1]
    assert structure.gravity.tolist() == [0, 0, -1.62]
    assert structure.bars.mass.tolist() == [3, 4]
    strings = structure.strings
    columns = np.array([strings.stiffness, strings.rest_length, strings.damping])
    assert columns.tolist() == [[10, 20], [450, 600], [0.1, 0.2]]


def test_stedy_with_compressible_bars(load):
    bars = T_DATA["bars"] | {"listK": [5e3, 6e3], "nu": [0.3, 0.3], "L0": [501, 301]}
    structure = load({"tData": T_DATA | {"bars": bars, "Correction": 3}, "Mp": 1})
    assert structure.bars.stiffness.tolist() == [5e3, 6e3]
    assert structure.bars.rest_length.tolist() == [501, 301]


def test_tsgfem(load):
    structure = load(TSGFEM)
    check_geometry(structure)
    assert np.array_equal(structure.nodes.fixed.T, T_DATA["fixedNodes"])
    assert structure.bars.stiffness == pytest.approx([2e7 / 501, 4e7 / 301])
    assert structure.strings.stiffness == pytest.approx([1e5 / 499, 1e5 / 640])
    assert (structure.bars.mass.tolist(), structure.strings.mass.tolist()) == ([6, 8], [2, 4])
    assert structure.gravity.tolist() == [0, 0, -9.8]
    assert structure.strings.tension_only.all()


def test_tsgfem_frequencies_are_those_of_its_finite_elements(load):
    prism = casatens.prism(defaults={"bars": {"compressible": True, "stiffness": 1e5}})
    ends = np.vstack([prism.bars.nodes, prism.strings.nodes])
    connect = np.eye(6)[ends[:, 1]] - np.eye(6)[ends[:, 0]]
    rest = np.concatenate([prism.bars.rest_length, prism.strings.rest_length])
    axial = np.concatenate([prism.bars.stiffness, prism.strings.stiffness])
    mass = np.linspace(1, 0.1, 12)
    stiffness, inertia = np.zeros((2, 18, 18))
    for row, k, l0, m in zip(connect, axial, rest, mass, strict=True):
        span = row @ prism.nodes.positions
        length = np.linalg.norm(span)
        block = k * (1 - l0 / length) * np.eye(3) + k * l0 / length**3 * np.outer(span, span)
        stiffness += np.kron(np.outer(row, row), block)
        inertia += np.kron(np.abs(np.outer(row, row)) + np.diag(row**2), np.eye(3)) * m / 6
    squares = scipy.linalg.eigvalsh(stiffness[9:, 9:], inertia[9:, 9:])
    variables = {"N": prism.nodes.positions.T, "C": connect, "index_b": [1, 2, 3], "mass": mass}
    variables |= {
        "E": axial * rest,
        "A": 1,
        "l0": rest,
        **{f"pinned_{a}": [1, 2, 3] for a in "XYZ"},
    }
    frequencies = casatens.modes(load(variables)).frequencies
    assert frequencies == pytest.approx(np.sqrt(squares) / (2 * np.pi), rel=1e-8)


def test_tsgfem_options(load):
    material = np.array(["linear_elastic", 0], object)
    structure = load(TSGFEM | {"lumped": 1, "material": material, "n0a_d": np.arange(8)})
    assert structure.nodes.mass.tolist() == [4, 7, 3, 6]
    assert structure.bars.mass.sum() + structure.strings.mass.sum() == 0
    assert structure.nodes.velocities[1:3].tolist() == [[0, 0, 1], [2, 3, 4]]
    assert not structure.strings.tension_only.any()


@pytest.mark.parametrize(
    ("variables", "name"),
    [
        (PLAIN | {"K": [1, 2]}, "K"),
        ({"tData": T_DATA | {"F": 1}}, "F"),
        (MOTES | {"task": TASK | {"W": "wind_script"}}, "W"),
        (MOTES | {"task": TASK | {"W": np.ones((3, 5, 9))}}, "W"),
        (MOTES | {"task": TASK | {"s_0": [[450, 440, 430], [600, 600, 600]]}}, "s_0"),
        (MOTES | {"task": TASK | {"mgyro": [1, 0]}}, "mgyro"),
        (MOTES | {"task": TASK, "k": 5}, "k"),
        (TSGFEM | {"D": np.eye(12)}, "D"),
        (TSGFEM | {"dnb_t": np.ones((4, 9))}, "dnb_t"),
        (TSGFEM | {"w_t": np.ones((12, 9))}, "w_t"),
        (TSGFEM | {"material": np.array(["plastic", 1], object)}, "material"),
    ],
)
def test_what_is_left_out_is_named(load, variables, name):
    with pytest.warns(CasatensWarning, match=rf"not carried over: {name} \("):
        load(variables, DEFAULTS)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (PLAIN, "mass .* is missing.*stiffness .* is missing.*defaults"),
        ({"x": 1}, "holds no structure.*'x'"),
        ({"one": TASK, "two": TASK}, "several structures"),
        (PLAIN | {"N": 1j * N}, "N: must be an array of real numbers"),
        (MOTES | {"N_simple": scipy.sparse.csc_array((3, 0))}, "N_simple: expected shape"),
        (PLAIN | {"C_b": 2 * C_B}, "C_b: the row of member 1"),
        (TSGFEM | {"S": np.eye(4)[:3] + np.eye(4)[1:]}, "S: .*pulleys"),
        (TSGFEM | {"pinned_X": [0]}, "pinned_X: expected numbers from 1 to 4"),
        (TSGFEM | {"E": [1, 2]}, "E: expected 1 or 4 values"),
    ],
)
def test_refusals(load, variables, message):
    with pytest.raises(CasatensError, match=f"model.mat: .*{message}"):
        load(variables)


def test_a_damaged_version_7_3_is_refused_with_the_command_that_mends_it(tmp_path):
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    with pytest.raises(CasatensError, match=r"v7\.3.*save\(.*'-v7'\)"):
        casatens.load(tmp_path / "new.mat")


def test_a_saved_structure_has_the_usual_matrices(load, tmp_path):
    casatens.save(load(TSGFEM), tmp_path / "out.mat")
    saved = scipy.io.loadmat(tmp_path / "out.mat")
    assert np.array_equal(saved["N"], N)
    assert np.array_equal(saved["C_b"].toarray(), C_B)
    assert np.array_equal(saved["C_s"].toarray(), C_S)


def test_a_linear_model_is_saved_with_its_names(tmp_path):
    system = control.ss(
        [[0, 1], [-4, -1]], [[0], [1]], [[1, 0]], 0, 0.1, inputs="s2", outputs="n3_x"
    )
    casatens.save(system, tmp_path / "plant.mat")
    saved = scipy.io.loadmat(tmp_path / "plant.mat")
    for name in "ABCD":
        assert np.array_equal(saved[name], getattr(system, name))
    assert saved["Ts"] == 0.1
    assert (saved["InputName"][0, 0], saved["OutputName"][0, 0]) == ("s2", "n3_x")
