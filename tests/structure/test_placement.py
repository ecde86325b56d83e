"""Edits of a structure as a whole: moving, turning, gravity, ground and damping."""

import numpy as np
import pytest
from cases import reference
from hardware import hoist
from scipy.spatial.transform import Rotation

import casatens
from casatens import CasatensError


@pytest.mark.parametrize("name", ["mixed", "clustered", "shaken", "spine"])
def test_a_structure_turned_with_its_gravity_moves_as_before(name):
    original, axis, offset = reference(name), np.array([1, -2, 2]) / 3, [3, -1, 2]
    rotation = Rotation.from_rotvec(0.9 * axis).as_matrix()
    placed = original.turned(axis, 0.9, about=[0, 0, 0]).moved(offset)
    placed = placed.with_gravity(rotation @ original.gravity)
    before, after = (
        casatens.simulate(casatens.Model(structure), [0, 0.05], compile=False).positions
        for structure in (original, placed)
    )
    assert np.abs(before[1] - before[0]).max() > 1e-4
    np.testing.assert_allclose(after, before @ rotation.T + offset, atol=1e-8)


def test_a_quarter_turn_keeps_supports_on_axes():
    turned = hoist().turned("x", np.pi / 2)
    np.testing.assert_allclose(turned.nodes.positions, [[0, -1, 9], [0, 1, 9]], atol=1e-14)
    assert turned.nodes.fixed.tolist() == [[True] * 3, [True, False, True]]
    assert not turned.constraints


def test_a_clearance_is_measured_from_the_nearest_sphere():
    structure = hoist().change("p", radius=0.25).with_ground({}, clearance=0.5)
    assert structure.ground[0].point.tolist() == [0, 0, 7.25]
    assert structure.moved([0, 0, 1]).ground == structure.ground
    assert structure.with_ground(None).ground == ()


def test_a_damping_ratio_is_exact_for_one_mass_on_one_cable():
    critical, frequency = 2 * np.sqrt(1e5 * 10), np.sqrt(1e5 / 10) / (2 * np.pi)
    for damped in (
        hoist().with_damping_ratio(0.05),
        hoist().with_damping_ratio(0.05, frequency=frequency),
        hoist().change("c", damping_ratio=0.05),
    ):
        assert damped.strings.damping == pytest.approx([0.05 * critical])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda s: s.turned("w", 1), "axis"),
        (lambda s: s.turned([0, 0, 0], 1), "is zero"),
        (lambda s: s.turned("x"), "angle"),
        (lambda s: s.turned(np.diag([1, 1, -1])), "rotation"),
        (lambda s: s.moved([1, 2]), "offset: expected 3 numbers"),
        (lambda s: s.with_gravity(9.81), "gravity: expected 3 numbers"),
        (lambda s: s.with_damping_ratio(-1), "ratio: must not be negative"),
        (lambda s: s.with_damping_ratio(1, frequency=0), "frequency: must be positive"),
        (lambda s: s.with_motions([{"nodes": ["p"], "acceleration": [0, 0, 1]}]), "free along z"),
    ],
)
def test_bad_edits(edit, message):
    with pytest.raises(CasatensError, match=message):
        edit(hoist())
