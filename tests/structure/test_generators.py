from functools import partial

import numpy as np
import pytest
from cases import reference

import casatens
from casatens import StructureError

ELASTIC = {"bars": {"compressible": True, "stiffness": 1e4}}
GENERATORS = [
    *(partial(casatens.prism, bars, radius=2, height=0.7) for bars in (3, 4, 5, 12)),
    partial(casatens.prism, 4, twist=1.3, fixed=True),
    partial(casatens.tower, 5),
    partial(casatens.tower, 4, 6, fixed=False),
    partial(casatens.tower, 1, twist=np.pi / 6),
    partial(casatens.icosahedron, length=3),
    partial(casatens.t_bar, width=0.3, planar=False),
    partial(casatens.d_bar, length=2),
]


def spans(structure, table):
    start, end = structure.nodes.positions[table.nodes.T]
    return end - start


def force_densities(structure, table):
    length = np.linalg.norm(spans(structure, table), axis=1)
    return table.stiffness * (1 - table.rest_length / length)


@pytest.mark.parametrize("generate", GENERATORS)
def test_every_free_coordinate_balances(generate):
    structure = generate(prestress=25, defaults=ELASTIC)
    net = np.zeros_like(structure.nodes.positions)
    for table in (structure.bars, structure.strings):
        pull = force_densities(structure, table)[:, None] * spans(structure, table)
        np.add.at(net, table.nodes[:, 0], pull)
        np.add.at(net, table.nodes[:, 1], -pull)
    assert np.abs(net[~structure.nodes.fixed]).max() < 1e-10
    length = np.linalg.norm(spans(structure, structure.strings), axis=1)
    tensions = force_densities(structure, structure.strings) * length
    assert tensions.max() == pytest.approx(25)
    assert tensions.min() >= 0


def test_three_bar_prism_twists_by_30_degrees():
    prism = casatens.prism()
    bottom, top = prism.nodes.positions[prism.strings.nodes[-1]] @ [1, 1j, 0]
    assert (len(prism.bars), len(prism.strings)) == (3, 9)
    assert np.angle(top / bottom, deg=True) == pytest.approx(30)


def test_icosahedron_has_a_force_density_ratio_of_one_and_a_half():
    ball = casatens.icosahedron(length=4, defaults=ELASTIC)
    assert np.sort(np.abs(ball.nodes.positions)).tolist() == [[0, 1, 2]] * 12
    ratios = force_densities(ball, ball.bars)[:, None] / force_densities(ball, ball.strings)
    assert ratios == pytest.approx(np.full((6, 24), -1.5))


def test_tower_has_the_shape_of_the_reference_tower():
    ours, theirs = casatens.tower(10, twist=np.pi / 6), reference("tower_10")
    assert ours.nodes.positions == pytest.approx(theirs.nodes.positions, abs=1e-13)
    assert (ours.nodes.fixed == theirs.nodes.fixed).all()
    assert (ours.bars.nodes == theirs.bars.nodes).all()
    assert set(map(frozenset, ours.strings.nodes)) == set(map(frozenset, theirs.strings.nodes))


@pytest.mark.parametrize(
    ("generate", "message"),
    [
        (partial(casatens.prism, 2), "at least 3"),
        (partial(casatens.prism, twist=0.1), "twist"),
        (partial(casatens.prism, prestress=-1), "prestress: must not be negative"),
        (partial(casatens.prism, prestress=1e6), "no rest length"),
        (partial(casatens.tower, 10**9), "over the limit of 2,000,000"),
        (partial(casatens.t_bar, width=0), "width: must be positive"),
        (partial(casatens.d_bar, defaults={"strings": {"pretension": 1}}), "set by prestress"),
    ],
)
def test_bad_arguments(generate, message):
    with pytest.raises(StructureError, match=message):
        generate()


def test_a_tower_of_100_000_bars_can_be_built():
    assert len(casatens.tower(33_334).bars) == 100_002
