"""Results in files: whole, exact, and refused clearly when a file is not what it should be."""

import csv
import dataclasses
import io
import json
import pickle
import zipfile

import casadi
import numpy as np
import pytest
import scipy.io
from cases import REFERENCE, build, member, node, random_parts

import casatens
from casatens import CasatensError, CasatensWarning, FileError, ModelError

FIXTURE = REFERENCE / "result_format_1.npz"
ARRAYS = [f.name for f in dataclasses.fields(casatens.Result) if f.type == "np.ndarray"]


def simulated(structure, **options):
    return casatens.simulate(casatens.Model(structure, **options), np.linspace(0, 0.2, 5))


@pytest.fixture(scope="module")
def result():
    structure = casatens.from_dict(random_parts(1))
    return simulated(structure, control="rest_length", actuated=["s3", "s1"])


def assert_same(loaded, result):
    for field in ARRAYS:
        np.testing.assert_array_equal(getattr(loaded, field), getattr(result, field), strict=True)
    for field in ("structure", "stats", "control", "input_names"):
        assert getattr(loaded, field) == getattr(result, field)


def edited(path, save=np.savez, **changes):
    """The fixture with some entries replaced, or dropped if None."""
    with np.load(FIXTURE) as entries:
        save(path, **{k: v for k, v in (dict(entries) | changes).items() if v is not None})
    return path


def test_an_npz_loads_back_whole(result, tmp_path):
    casatens.save(result, tmp_path / "run.NPZ")
    loaded = casatens.load(tmp_path / "run.NPZ")
    assert_same(loaded, result)
    assert_same(pickle.loads(pickle.dumps(loaded)), result)


def test_a_file_of_format_1_opens_for_ever():
    """It holds 2 kg released at the rest length of a 200 N/m winch. Never write it again."""
    run = casatens.load(FIXTURE)
    assert (run.structure.name, run.control, run.input_names) == ("hanging", "rest_length", ("s",))
    assert (run.stats.method, run.stats.tol) == ("explicit", 1e-10)
    sag = 2 * 9.806 / 200 * (1 - np.cos(10 * run.t))
    assert run.signal("bob_z") == pytest.approx(-1 - sag, abs=1e-9)
    assert run.signal("s_tension") == pytest.approx(200 * sag, abs=1e-7)
    assert run.signal("s") == pytest.approx(np.ones(6))


def test_a_file_of_format_2_opens_for_ever(tmp_path):
    """A winch lowers 2 kg at 0.5 m/s onto a floor 0.5 m below. Never write it again."""
    run = casatens.load(REFERENCE / "result_format_2.npz")
    assert (run.control, run.structure.ground[0].stiffness) == ("winch_speed", 1e5)
    assert run.signal("crate_z") == pytest.approx([0.5, 0.25, -2e-4])
    assert run.signal("s_rest_length") == pytest.approx(1.498 + 0.5 * run.t)
    assert run.signal("top_rz") == pytest.approx([20, 20, 0])
    assert run.contact_forces[:, 1, 2] == pytest.approx([0, 0, 20])
    for extension in ("npz", "csv", "mat"):
        run.save(tmp_path / f"run.{extension}")
    again = casatens.load(tmp_path / "run.npz")
    assert_same(again, run)
    for name in ("states", "reactions", "contact_forces", "accelerations", "rest_lengths"):
        np.testing.assert_array_equal(getattr(again, name), getattr(run, name))
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    for name in ("crate_rz", "crate_az", "s_rest_length", "crate_shear1"):
        np.testing.assert_array_equal(table[name], run.signal(name))
    assert (scipy.io.loadmat(tmp_path / "run.mat")["contact_forces"] == run.contact_forces).all()


@pytest.mark.parametrize("extension", ["npz", "csv", "mat"])
@pytest.mark.parametrize("samples", [0, 5])
def test_a_lone_node_and_a_run_that_failed_at_once_are_saved(tmp_path, extension, samples):
    run = simulated(build({"a": node(0, 0, 0, fixed="xyz")}))
    run = dataclasses.replace(run, **{field: getattr(run, field)[:samples] for field in ARRAYS})
    run.save(path := tmp_path / f"run.{extension}")
    if extension == "npz":
        assert_same(casatens.load(path), run)
    elif extension == "csv":
        assert len(path.read_text().splitlines()) == 1 + samples
    else:
        assert scipy.io.loadmat(path)["t"].size == samples


def test_signals_are_found_by_name(result):
    assert (result.signal("n2_vy") == result.velocities[:, 2, 1]).all()
    assert (result.signal("b1_tension") == result.bar_forces[:, 1]).all()
    assert (result.signal("s1") == result.inputs[:, 1]).all()
    with pytest.raises(ModelError, match="did you mean 's2_tension'"):
        result.signal("s2_tensoin")


def test_csv_holds_every_number_exactly(result, tmp_path):
    result.save(tmp_path / "run.csv")
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert len(table.dtype.names) == sum(getattr(result, field)[0].size for field in ARRAYS)
    for name in ("n3_z", "n5_vx", "s7_tension", "b2_tension"):
        assert (table[name] == result.signal(name)).all()
    assert (table["s3_input"] == result.inputs[:, 0]).all()
    assert (table["b3_length_error"] == result.length_error[:, 2]).all()
    assert (table["work"] == result.work).all()


def test_names_stay_text_in_csv(tmp_path):
    nodes = {"=1+1": node(0, 0, 0, fixed="xyz"), 'ü,"q"': node(1, 0, 0)}
    simulated(build(nodes, {"@SUM(A1)": member(*nodes, mass=1)})).save(tmp_path / "run.csv")
    with open(tmp_path / "run.csv", encoding="utf-8-sig", newline="") as file:
        header = next(csv.reader(file))
    assert {"'=1+1_x", 'ü,"q"_vz', "'@SUM(A1)_tension"} <= set(header)
    assert not any(name[0] in "=+-@" for name in header)


def test_mat_holds_arrays_names_and_statistics(result, tmp_path):
    result.save(tmp_path / "run.mat")
    saved = scipy.io.loadmat(tmp_path / "run.mat", simplify_cells=True)
    for field in ARRAYS:
        np.testing.assert_array_equal(saved[field], getattr(result, field))
    assert list(saved["input_names"]) == ["s3", "s1"]
    assert saved["bar_nodes"][0].tolist() == [1, 2]
    assert saved["stats"]["steps"] == result.stats.steps
    assert casatens.from_dict(json.loads(saved["structure"])) == result.structure


def test_a_function_load_loses_no_run_and_is_never_dropped_unawares(tmp_path):
    loads = [{"node": "n3", "force": lambda t, q, v: casadi.vertcat(t, 0, 0)}]
    run = simulated(casatens.load("tbar").with_loads([*loads, {"node": "n4", "force": [1, 0, 0]}]))
    with pytest.warns(CasatensWarning, match="function that loads 'n3'"):
        run.save(tmp_path / "run.npz")
    loaded = pickle.loads(pickle.dumps(casatens.load(tmp_path / "run.npz")))
    assert (loaded.positions == run.positions).all()
    with pytest.raises(CasatensError, match=r"'n3'.*with_loads"):
        simulated(loaded.structure)
    again = simulated(loaded.structure.with_loads([*loads, loaded.structure.loads[1]]))
    assert (again.positions == run.positions).all()


@pytest.mark.parametrize("extension", ["npz", "csv", "mat"])
def test_a_failed_write_leaves_the_old_file(result, tmp_path, monkeypatch, extension):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / f"run.{extension}").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(FileError, match="No space"):
        result.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_wrong_names_are_refused(result, tmp_path):
    with pytest.raises(FileError, match=r"did you mean '\.npz'"):
        result.save(tmp_path / "run.npy")
    with pytest.raises(FileError, match="cannot be read"):
        casatens.load(tmp_path / "absent.npz")
    for name in ("run.csv", "run.mat"):
        result.save(tmp_path / name)
        with pytest.raises(FileError, match=r"save a run as \.npz"):
            casatens.load(tmp_path / name)
    with pytest.raises(FileError, match="defaults have no effect"):
        casatens.load(FIXTURE, defaults={"bars": {"mass": 1}})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 3, "t": None}, "format 3 is newer .* upgrade"),
        ({"format": None}, "no entry 'format'"),
        ({"work": None}, "no entry 'work'"),
        ({"energy": np.zeros(5)}, r"energy has shape \(5,\)"),
        ({"energy": np.full(6, np.nan)}, "NaN"),
        ({"energy": np.array([None] * 6)}, "type object"),
        ({"t": np.zeros(6)}, "do not increase"),
        ({"structure": b'{"nodes": {}}'}, "at least one node"),
        ({"structure": b"[" * 1000}, "nesting"),
        ({"run": b"[]"}, "no JSON object"),
        ({"run": b'{"input_names": ["q"]}'}, "input_names"),
        ({"run": b'{"input_names": ["s"], "stats": {"method": 1}}'}, "'method'"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, changes, cause):
    with pytest.raises(FileError, match=cause):
        casatens.load(edited(tmp_path / "run.npz", **changes))


def test_a_compressed_copy_opens_unless_it_expands_beyond_the_limit(tmp_path, monkeypatch):
    path = edited(tmp_path / "run.npz", np.savez_compressed, extra=np.zeros(10**5))
    assert_same(casatens.load(path), casatens.load(FIXTURE))
    monkeypatch.setattr("casatens.results.npz.MAX_BYTES", 10**5)
    with pytest.raises(FileError, match="expands to"):
        casatens.load(path)
    assert len(casatens.load(edited(path, extra=np.zeros(10**5))).t) == 6


def test_a_size_that_an_array_only_claims_takes_no_memory(tmp_path):
    path, header = edited(tmp_path / "run.npz", t=None), io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("t.npy", header.getvalue())
    with pytest.raises(FileError, match="not of the size that it states"):
        casatens.load(path)


def test_a_damaged_file_is_refused_or_read_right(tmp_path):
    whole, rng = FIXTURE.read_bytes(), np.random.default_rng(0)
    original, path, refused = casatens.load(FIXTURE), tmp_path / "run.npz", 0
    for trial in range(300):
        data = bytearray(whole)
        data[rng.integers(len(data))] ^= 1 << rng.integers(8)
        path.write_bytes(data[: rng.integers(len(data))] if trial % 10 == 0 else data)
        try:
            assert_same(casatens.load(path), original)
        except FileError:
            refused += 1
    assert refused > 150
