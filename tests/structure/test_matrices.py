import numpy as np
import pytest
import scipy.sparse
from cases import reference

from casatens import StructureError, from_matrices

TBAR = reference("tbar")
N = TBAR.nodes.positions.T
CB = np.array([[-1, 0, 1, 0], [0, -1, 0, 1]])
CS = np.roll(np.eye(4), 1, axis=1) - np.eye(4)
PROPERTIES = {
    "name": "tbar",
    "gravity": [0, 0, 0],
    "fixed": [[1, 1, 0, 0], [1, 1, 1, 1], [1, 1, 0, 0]],
    "defaults": {"bars": {"radius": 0.05, "density": 500}},
    "strings": {"stiffness": 100, "tension_only": False, "rest_length": TBAR.strings.rest_length},
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"N": N.T},
        {"Cb": scipy.sparse.coo_array(CB), "Cs": scipy.sparse.csr_matrix(CS)},
        {"Cb": [[0, 2], [1, 3]]},
        {"fixed": {"n1": "xyz", 1: "xyz", "n3": "y", "n4": "y"}},
    ],
)
def test_matrices_give_the_papers_t_bar(changes):
    assert from_matrices(**{"N": N, "Cb": CB, "Cs": CS} | PROPERTIES | changes) == TBAR


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"N": N[:2]}, r"N: expected shape \(3, nodes\)"),
        ({"N": N * np.nan}, "N: must be finite"),
        ({"Cb": np.abs(CB)}, "Cb: the row of member 1"),
        ({"Cs": CS[:, :3]}, "Cs: expected one column for each of the 4 nodes"),
        ({"Cb": [[1, 4]]}, "from 0 to 3"),
        ({"strings": {"stiffness": [1, 2]}}, "expected one value or 4"),
        ({"strings": None, "defaults": None}, "'b1' and 1 more: mass.*'s1' and 3 more: stiffness"),
    ],
)
def test_bad_matrices(changes, message):
    with pytest.raises(StructureError, match=message):
        from_matrices(**{"N": N, "Cb": CB, "Cs": CS} | PROPERTIES | changes)
