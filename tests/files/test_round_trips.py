"""Properties that hold for every format."""

import contextlib
import io
import warnings
import zipfile

import numpy as np
import pytest
import scipy.io
from cases import reference

import casatens
from casatens import CasatensError, CasatensWarning, FileError

FORMATS = ["yaml", "json", "csv", "tsv", "xlsx", "mat"]
NAMES = [
    *("0", "1", "01", "1.0", "2e9", "1,234", "no", "y", "x", "z", "true", "null", "~", "<<", "NaN"),
    *("=1+1", "'=1", "-", "+a", "@b", "'q", '"q"', "a,b", "a;b", "a: b", "# c", "two\nlines", "*a"),
    *(
        "Stäbe",
        "杆",
        "🙂",
        "<b>&",
        "from",
        "to",
        "n1",
        "N1",
        "bar",
        "a_x",
        "a\u2028b",
        "#N/A",
        "\\",
    ),
    "_x0041_",
]


def random_structure(seed):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.integers(-6, 6)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def some(**fields):
        return {key: value for key, value in fields.items() if rng.random() < 0.5}

    def size():
        return pick(scale * rng.uniform(0.1, 1), 1.234, 2)

    def vector():
        return (scale * rng.normal(size=3)).tolist()

    def elastic():
        return (
            pick({"stiffness": size()}, {"youngs_modulus": size()})
            | pick({}, {"rest_length": size()}, {"rest_fraction": 0.9})
            | some(damping=size())
        )

    def member():
        ends = rng.choice(nodes, 2, replace=False).tolist()
        return {"nodes": ends, "radius": 3 * max(1, scale)} | pick({"mass": size()}, {"density": 7})

    def bar():
        soft = {"compressible": True, **elastic(), **some(poisson_ratio=0.3)}
        return member() | some(inner_radius=size()) | pick({}, soft)

    def signal():
        table = {"type": "table", "times": [0, size(), 1e7, 1e7], "values": [*vector(), 0]}
        doublet = {"type": "doublet", "start": 1, "width": size()}
        return pick(None, {"type": "sine", "omega": size()}, {"type": "step"}, doublet, table)

    def node():
        support = pick({"fixed": pick("x", "y", "xz", "xyz")}, some(velocity=vector()))
        return {"position": vector(), "mass": size()} | support

    nodes = rng.choice(NAMES, rng.integers(2, 12), replace=False).tolist()
    members = rng.permutation(NAMES).tolist()
    return casatens.from_dict(
        {
            "name": pick(*NAMES),
            "gravity": vector(),
            "nodes": {name: node() for name in nodes},
            "bars": {members.pop(): bar() for _ in range(rng.integers(4))},
            "strings": {
                members.pop(): member() | elastic() | some(tension_only=False)
                for _ in range(rng.integers(6))
            },
            "constraints": [
                {"terms": {f"{pick(*nodes)}_{axis}": size() for axis in "xz"}}
                for _ in range(rng.integers(3))
            ],
            "loads": [
                {"node": pick(*nodes), "force": vector(), "signal": signal()}
                for _ in range(rng.integers(4))
            ],
        }
    )


def with_format_2(structure, seed):
    """Add some of everything that format 2 brought, at the structure's own scale."""
    rng = np.random.default_rng(seed)
    parts = casatens.to_dict(structure)
    names, scale = list(parts["nodes"]), np.abs(structure.nodes.positions).max()
    spare = [name for name in NAMES if name not in parts["bars"] | parts["strings"]]

    def nodes(count):
        return rng.choice(names, min(count, len(names)), replace=False).tolist()

    for string in parts["strings"].values():
        string["via"] = [name for name in nodes(rng.integers(4)) if name not in string["nodes"]]
        string |= {
            key: rng.random() for key in ("response_time", "max_speed") if rng.random() < 0.5
        }
    parts["nodes"][names[0]]["radius"] = scale * rng.random()
    parts["bodies"] = {}
    for name in rng.choice(spare, rng.integers(3) if len(names) > 2 else 0, replace=False).tolist():
        spread = rng.normal(size=(5, 3))
        inertia = np.sum(spread**2) * np.eye(3) - spread.T @ spread
        parts["bodies"][name] = {"nodes": nodes(rng.integers(3, 6)), "mass": 2, "inertia": inertia}
    moving = nodes(3)
    for name in moving:
        parts["nodes"][name] |= {"fixed": "xyz", "velocity": [0, 0, 0]}
    table = {"type": "table", "times": [0, 0.5, 1.234], "values": rng.normal(size=3)}
    motions = [
        {"nodes": moving, "acceleration": rng.normal(size=3)},
        {"nodes": moving[:1], "acceleration": [0, 0, 0], "signal": {"type": "step"}},
        {"nodes": moving, "displacement": rng.normal(size=3), "signal": table},
        {"nodes": moving[1:], "displacement": [0, 0, 1], "signal": {"type": "sine", "omega": 3}},
    ]
    parts["motions"] = [motions[k] for k in rng.integers(4, size=rng.integers(4))]
    parts["ground"] = []
    for normal in rng.normal(size=(rng.integers(3), 3)):
        shears = {name: 1e-3 * np.cross(normal, rng.normal(size=3)) for name in nodes(2)}
        point = -9 * scale * normal / np.linalg.norm(normal)
        parts["ground"].append({"point": point, "normal": normal, "shears": shears})
    return casatens.from_dict(parts)


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at, span = rng.integers(len(data) + 1), rng.integers(1, 40)
        token = b'nan .inf 1e999 - , " [ { } * & : \n 0 \xff \0 \xff\xff\xff\x7f'.split(b" ")
        token = token[rng.integers(len(token))]
        edits = [(1, rng.bytes(1)), (span, b""), (0, token), (len(token), token), (len(data), b"")]
        removed, added = [*edits, (0, data[max(at - span, 0) : at])][rng.integers(6)]
        data[at : at + removed] = added
    return bytes(data)


def mutated_part(workbook, rng):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(result, "w") as new:
        chosen = rng.choice(old.namelist())
        for name in old.namelist():
            new.writestr(name, mutated(old.read(name), rng) if name == chosen else old.read(name))
    return result.getvalue()


def survives(path):
    """Load a file, which may be refused but must give nothing worse."""
    with warnings.catch_warnings(), contextlib.suppress(CasatensError):
        warnings.simplefilter("ignore", CasatensWarning)
        structure = casatens.load(path)
        assert casatens.from_dict(casatens.to_dict(structure)) == structure
        return True
    return False


@pytest.mark.parametrize("extension", FORMATS)
def test_any_structure_survives_save_and_load(tmp_path, extension):
    for seed in range(20):
        structure = random_structure(seed)
        casatens.save(structure, tmp_path / f"s.{extension}")
        assert casatens.load(tmp_path / f"s.{extension}") == structure, seed


@pytest.mark.parametrize("extension", FORMATS)
def test_every_format_holds_all_of_format_2(tmp_path, extension):
    references = map(reference, ["drop", "robot", "clustered", "shaken", "spine"])
    for structure in (*references, *(with_format_2(random_structure(k), k) for k in range(20))):
        casatens.save(structure, tmp_path / f"s.{extension}")
        assert casatens.load(tmp_path / f"s.{extension}") == structure


@pytest.mark.parametrize("extension", ["yaml", "json", "csv"])
def test_mutated_files_of_format_2_are_read_or_refused(tmp_path, extension):
    path, rng = tmp_path / f"s.{extension}", np.random.default_rng(3)
    outcomes = set()
    for seed in range(10):
        casatens.save(with_format_2(random_structure(seed), seed), path)
        original = path.read_bytes()
        for _ in range(15):
            path.write_bytes(mutated(original, rng))
            outcomes.add(survives(path))
    assert outcomes == {True, False}


@pytest.mark.parametrize("extension", ["yaml", "json", "csv", "xlsx", "mat"])
def test_mutated_files_are_read_or_refused(tmp_path, extension):
    path, rng = tmp_path / f"s.{extension}", np.random.default_rng(1)
    casatens.save(reference("mixed_compressible"), path)
    original, outcomes = path.read_bytes(), []
    for trial in range(80 if extension == "xlsx" else 250):
        mutate = mutated_part if extension == "xlsx" and trial % 4 else mutated
        path.write_bytes(mutate(original, rng))
        outcomes.append(survives(path))
    assert not all(outcomes)


def test_mutated_mat_files_with_no_checksum_are_read_or_refused(tmp_path):
    path, rng = tmp_path / "s.mat", np.random.default_rng(2)
    casatens.save(reference("mixed_compressible"), path)
    variables = scipy.io.loadmat(path)
    scipy.io.savemat(path, {key: value for key, value in variables.items() if key[0] != "_"})
    original, outcomes = path.read_bytes(), set()
    for _ in range(200):
        data = bytearray(original)
        data[rng.integers(len(data))] = rng.integers(256)
        path.write_bytes(data)
        outcomes.add(survives(path))
    assert outcomes == {True, False}


@pytest.mark.parametrize("extension", [*FORMATS, "xml"])
def test_a_function_is_refused_by_name_and_the_old_file_stays(tmp_path, extension):
    path = tmp_path / f"s.{extension}"
    path.write_text("old")
    structure = reference("tbar").with_loads([{"node": "n3", "force": lambda t, q, v: [0, 0, t]}])
    with pytest.raises(FileError, match="node 'n3', is a function"):
        casatens.save(structure, path)
    assert path.read_text() == "old"
