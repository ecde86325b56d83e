import numpy as np
import pytest
from cases import reference

import casatens
from casatens import StructureError


def forces(structure, table):
    start, end = structure.nodes.positions[table.nodes.T]
    return table.stiffness * (np.linalg.norm(end - start, axis=1) - table.rest_length)


def test_moving_nodes_keeps_elastic_members_as_they_are():
    before = reference("tbar_hdpe")
    after = before.with_state(1.1 * before.nodes.positions)
    assert (after.bars, after.strings) == (before.bars, before.strings)
    assert forces(after, after.bars) == pytest.approx(0.1 * 1e9 * np.pi * 0.05**2)


@pytest.mark.parametrize("name", ["tbar_hdpe", "mixed_compressible"])
def test_tensions_come_out_as_asked(name):
    before = reference(name)
    pulls, pushes = np.arange(len(before.strings)), -3.0 - np.arange(len(before.bars))
    after = before.with_tensions(pulls, pushes)
    assert forces(after, after.strings) == pytest.approx(pulls, abs=1e-8)
    assert forces(after, after.bars) == pytest.approx(pushes * before.bars.compressible, abs=1e-8)


def test_stiffness_and_mass_follow_the_radius():
    before = reference("tbar_hdpe")
    after = before.change("b1", radius=0.1)
    assert after.bars.mass / before.bars.mass == pytest.approx([4, 1])
    assert after.bars.stiffness / before.bars.stiffness == pytest.approx([4, 1])


def test_a_change_replaces_the_other_forms_of_its_quantity():
    ball = reference("ball").change(["s1", 2], stiffness=100, pretension=5)
    assert forces(ball, ball.strings)[[0, 2]] == pytest.approx(5)
    assert ball.strings.youngs_modulus[:3].tolist() == [0, 2e9, 0]


def test_bars_change_between_rigid_and_compressible():
    rigid = reference("tbar")
    soft = rigid.change("b1", compressible=True, stiffness=1e4)
    assert soft.bars.stiffness.tolist() == [1e4, 0]
    assert soft.change("b1", compressible=False) == rigid


@pytest.mark.parametrize(
    ("part", "fields", "message"),
    [
        ("s22", {"damping": 1}, "did you mean 's2'"),
        ("s2", {"stifness": 1}, "did you mean 'stiffness'"),
        ("n3", {"stiffness": 1}, "node 'n3': unknown key"),
        ("s2", {"stiffness": -1}, "must not be negative"),
        (0, {"mass": 1}, "a node or a bar or a string"),
        (9, {"damping": 1}, "position 9"),
    ],
)
def test_bad_changes(part, fields, message):
    with pytest.raises(StructureError, match=message):
        reference("tbar").change(part, **fields)


@pytest.mark.parametrize("name", ["ball", "mixed"])
def test_segments_act_in_series_as_the_whole_string(name):
    whole = reference(name)
    split = whole.split("s2", 4, mass=0.2)
    assert split.strings.names[:6] == ("s1", "s2_1", "s2_2", "s2_3", "s2_4", "s3")
    assert forces(split, split.strings)[1:5] == pytest.approx(forces(whole, whole.strings)[1])
    assert (1 / split.strings.stiffness[1:5]).sum() == pytest.approx(1 / whole.strings.stiffness[1])
    assert split.strings.damping[1:5] == pytest.approx(4 * whole.strings.damping[1])
    assert split.strings.mass[1:5] == pytest.approx(0.05)


def test_a_split_string_vibrates_as_a_taut_string():
    wire = casatens.from_matrices(
        [[0, 2], [0, 0], [0, 0]],
        None,
        [[-1, 1]],
        fixed=[0, 1],
        strings={"stiffness": 1e4, "pretension": 50, "mass": 0.1},
        gravity=[0, 0, 0],
    )
    lowest = casatens.modes(wire.split("s1", 30)).frequencies[0]
    assert lowest == pytest.approx(np.sqrt(50 / 0.05) / 4, rel=1e-3)


def test_splitting_keeps_a_planar_structure_planar_and_needs_mass():
    tbar = reference("tbar")
    assert tbar.split("s2", 2, mass=1).nodes.fixed[-1].tolist() == [False, True, False]
    with pytest.raises(StructureError, match="string 's2': has no mass"):
        tbar.split("s2", 2)
