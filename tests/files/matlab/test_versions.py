"""Every version of MAT-file, written here byte by byte as MATLAB writes it."""

import struct
import sys
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from cases import reference

import casatens
from casatens import CasatensError, CasatensWarning

N = np.array([[0.0, 3, 3, 1], [0, 0, 4, 1], [0, 4, 0, 7]])
C = np.array([[-1.0, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1]])
FIXED = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 0, 1]], bool)
FRAME = {"N": N, "C_b": C[:1], "C_s": scipy.sparse.csc_array(C[1:]), "fixedNodes": FIXED}
DEFAULTS = {"nodes": {"mass": 1}, "bars": {"mass": 2}, "strings": {"stiffness": 30}}


def check_frame(path):
    structure = casatens.load(path, defaults=DEFAULTS)
    assert np.array_equal(structure.nodes.positions, N.T)
    assert np.array_equal(structure.nodes.fixed, FIXED.T)
    assert structure.bars.nodes.tolist() == [[0, 1]]
    assert structure.strings.nodes.tolist() == [[1, 2], [2, 3]]


def version_4(variables, order):
    data = b""
    for name, value in variables.items():
        code = 1000 * (order == ">")
        if scipy.sparse.issparse(value):
            entries = value.tocoo()
            rows = np.column_stack([entries.row + 1, entries.col + 1, entries.data])
            value, code = np.vstack([rows, [*value.shape, 0]]), code + 2
        data += struct.pack(order + "5i", code, *value.shape, 0, len(name) + 1)
        data += name.encode() + b"\0" + value.astype(order + "f8").tobytes("F")
    return data


def version_5(variables, order, compressed=False):
    def tagged(kind, data):
        return struct.pack(order + "2I", kind, len(data)) + data + bytes(-len(data) % 8)

    def integers(values):
        return tagged(5, np.array(values, order + "i4").tobytes())

    data = b"MATLAB 5.0".ljust(124) + struct.pack(order + "2H", 0x100, 0x4D49)
    for name, value in variables.items():
        if value.dtype == bool:  # MATLAB tags these as doubles, and writes one byte for each
            value, flags = scipy.sparse.csc_array(value), 0x205
            body = integers(value.indices) + integers(value.indptr) + tagged(9, b"\1" * value.nnz)
        else:
            value, flags = scipy.sparse.csc_array(value).toarray(), 6
            body = tagged(9, value.astype(order + "f8").tobytes("F"))
        head = tagged(6, struct.pack(order + "2I", flags, (value != 0).sum()))
        matrix = tagged(14, head + integers(value.shape) + tagged(1, name.encode()) + body)
        packed = zlib.compress(matrix)
        data += struct.pack(order + "2I", 15, len(packed)) + packed if compressed else matrix
    return data


def put(group, name, value):
    """Store a variable in an HDF5 group in MATLAB's way."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, inner in value.items():
            put(item, field, inner)
    elif isinstance(value, list):
        cells = group.file.require_group("#refs#")
        references = [put(cells, str(len(cells)), cell).ref for cell in value]
        item, kind = group.create_dataset(name, (len(value), 1), h5py.ref_dtype), "cell"
        item[:, 0] = references
    elif scipy.sparse.issparse(value):
        item, kind = group.create_group(name), "double"
        item.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "u2")
        item, kind = group.create_dataset(name, data=codes[:, None]), "char"
    elif not np.size(value):
        item, kind = group.create_dataset(name, data=np.array([0, 0], "u8")), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        value = np.atleast_2d(value).T
        kind, dtype = ("logical", "u1") if value.dtype == bool else ("double", "f8")
        item = group.create_dataset(name, data=value.astype(dtype), compression="gzip")
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def version_7_3(path, variables, edit=lambda file: None):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
        edit(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "write",
    [version_4, version_5, lambda *arguments: version_5(*arguments, compressed=True)],
    ids=["4", "6", "7"],
)
def test_both_byte_orders_with_sparse_and_logical_matrices(tmp_path, write, order):
    (tmp_path / "frame.mat").write_bytes(write(FRAME, order))
    assert np.array_equal(scipy.io.loadmat(tmp_path / "frame.mat")["N"], N)
    check_frame(tmp_path / "frame.mat")


@pytest.mark.parametrize("variables", [FRAME, {"frame": FRAME, "note": "é", "none": np.empty(0)}])
def test_version_7_3(tmp_path, variables):
    check_frame(version_7_3(tmp_path / "frame.mat", variables))


def test_version_7_3_gives_the_same_structure_as_version_7(tmp_path):
    variables = FRAME | {"C": C, "E": 1e9, "A": 1e-4, "l0": np.array([5, 5, 7]), "mass": 2.0}
    variables |= {"pinned_X": np.empty(0), "gravity": 0}
    scipy.io.savemat(tmp_path / "a.mat", variables | {"material": np.array(["plastic", 0], object)})
    with pytest.warns(CasatensWarning, match="'plastic'"):
        old = casatens.load(tmp_path / "a.mat")
    version_7_3(tmp_path / "a.mat", variables | {"material": ["plastic", 0]})
    with pytest.warns(CasatensWarning, match="'plastic'"):
        assert casatens.load(tmp_path / "a.mat") == old
    assert not old.strings.tension_only.any()


def test_a_large_variable_is_unpacked_only_if_it_is_needed(tmp_path):
    def add(name):
        return lambda file: file.create_dataset(name, (10**9, 3), "f8", chunks=(1000, 3))

    check_frame(version_7_3(tmp_path / "frame.mat", FRAME, add("history")))
    with pytest.raises(CasatensError, match=r"'N'.*limit of 100 MB"):
        casatens.load(version_7_3(tmp_path / "frame.mat", {"C_b": C}, add("N")))


def test_version_7_3_follows_no_link_to_another_file(tmp_path):
    other = version_7_3(tmp_path / "other.mat", FRAME)
    link = {"N": h5py.ExternalLink(other, "N")}
    with pytest.raises(CasatensError, match="'N' is a link"):
        casatens.load(version_7_3(tmp_path / "frame.mat", {"C_b": C}, lambda f: f.update(link)))


def test_version_7_3_without_h5py_names_the_extra(tmp_path, monkeypatch):
    path = version_7_3(tmp_path / "frame.mat", FRAME)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(CasatensError, match=r"casatens\[hdf5\].*pip install"):
        casatens.load(path)


def test_too_many_nodes_are_refused_by_their_count(tmp_path):
    scipy.io.savemat(tmp_path / "many.mat", {"N": np.zeros((3, 400_001)), "C_b_in": [[1, 2]]})
    with pytest.raises(CasatensError, match=r"400,001 nodes.*limit"):
        casatens.load(tmp_path / "many.mat")


@pytest.mark.filterwarnings("ignore::casatens.errors.CasatensWarning")
@pytest.mark.parametrize("write", [version_4, version_5])
def test_a_damaged_file_loads_or_is_refused_and_never_crashes(tmp_path, write):
    rng, whole, refused = np.random.default_rng(0), write(FRAME, "<"), 0
    for _ in range(150):
        data = bytearray(
            whole[: rng.choice([len(whole), rng.integers(1, len(whole))], p=[0.8, 0.2])]
        )
        data[rng.integers(len(data))] = rng.choice([0, 1, 127, 255])
        (tmp_path / "frame.mat").write_bytes(data)
        try:
            structure = casatens.load(tmp_path / "frame.mat", defaults=DEFAULTS)
            assert np.isfinite(structure.nodes.positions).all()
        except CasatensError:
            refused += 1
    assert 30 < refused < 150


@pytest.mark.parametrize("name", ["drop", "robot", "clustered", "shaken", "spine"])
def test_our_own_files_hold_every_part(tmp_path, name):
    casatens.save(reference(name), tmp_path / "own.mat")
    assert casatens.load(tmp_path / "own.mat") == reference(name)
