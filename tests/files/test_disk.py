import os
import subprocess
import sys
import zipfile
import zlib

import pytest
from cases import reference

import casatens
from casatens import CasatensWarning, FileError
from casatens.files import atomic_write


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "s.json"
    path.write_text("old")

    def fill_the_disk():
        with atomic_write(path) as temporary:
            temporary.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(FileError, match="No space left"):
        fill_the_disk()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_saving_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    casatens.save(reference("tbar"), link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert casatens.load(target) == reference("tbar")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("tbr", "did you mean 'tbar'"),
        ("s.yalm", "did you mean '.yaml'"),
        ("absent.json", "No such file"),
        ("absent.csv", "No such file"),
        ("absent.xml", "No such file"),
        ("s" * 999 + ".csv", "cannot be read"),
        (3, "expected the name of a file"),
    ],
)
def test_bad_sources(source, message):
    with pytest.raises(FileError, match=message):
        casatens.load(source)


def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "s.yaml")
    with pytest.raises(FileError, match="device"):
        casatens.load(tmp_path / "s.yaml")


@pytest.mark.parametrize("extension", ["yaml", "json", "csv"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, extension, encoding, line_end):
    path = tmp_path / f"s.{extension}"
    structure = casatens.from_dict(casatens.to_dict(reference("tbar")) | {"name": "Träger à"})
    casatens.save(structure, path)
    path.write_text(path.read_text("utf-8-sig"), encoding, newline=line_end)
    assert casatens.load(path) == structure


def test_another_code_page_is_not_misread_in_silence(tmp_path):
    text = "nodes:\n  узел: {position: [0, 0, 0], mass: 1}"
    (tmp_path / "s.yaml").write_text(text, "cp1251")
    with pytest.warns(CasatensWarning, match="line 2.*UTF-8"):
        casatens.load(tmp_path / "s.yaml")


def test_a_built_in_needs_no_slow_module():
    code = "import sys, casatens; casatens.load('ball'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"yaml", "scipy", "openpyxl", "casadi"} & set(loaded)


UNDER_A_CAP = """
import resource, sys, casatens
resource.setrlimit(resource.RLIMIT_AS, (800_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        print(casatens.load(path))
    except casatens.CasatensError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_limits_hold_under_a_cap_on_memory(tmp_path):
    many = range(200_001)
    laughs = (f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))
    texts = {
        "deep.json": ("[" * 10**6, "20 levels"),
        "deep.yaml": ("[" * 10**6, "20 levels"),
        "laughs.yaml": ("a0: &a0 x\n" + "".join(laughs), "aliases"),
        "wide.json": ("[" + "[]," * 10**7 + "[]]", "8,000,000 values"),
        "many.yaml": ("bars:\n" + "".join(f"  b{n}: {{nodes: [a, b]}}\n" for n in many), "200,000"),
        "many.json": (str({"nodes": {}, "bars": {str(n): {} for n in many}}), "200,000"),
        "many.csv": ("type,from,to\n" + "bar,1,2\n" * len(many), "200,000"),
    }
    for name, (text, _) in texts.items():
        (tmp_path / name).write_text(text.replace("'", '"'))
    with (tmp_path / "huge.yaml").open("wb") as file:
        file.truncate(2 * 10**9)
    with zipfile.ZipFile(
        tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as book:
        book.writestr("xl/sharedStrings.xml", bytes(101 * 10**6))
    # The head of a variable N that claims 2 GB.
    words = [14, 2 * 10**9, 6, 8, 6, 0, 5, 8, 3, 8 * 10**7, 0x10001, ord("N")]
    packed = zlib.compress(b"".join(word.to_bytes(4, "little") for word in words))
    head = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + b"\x0f\0\0\0" + len(packed).to_bytes(4, "little")
    other = b"".join(w.to_bytes(4, "little") for w in [14, 40, *words[2:8], 0, 0, 0x20001, 0x6243])
    (tmp_path / "bomb.mat").write_bytes(head + packed + other)
    expected = {name: cause for name, (_, cause) in texts.items()}
    expected |= dict.fromkeys(["huge.yaml", "bomb.xlsx", "bomb.mat"], "limit of 100 MB")
    output = subprocess.check_output(
        [sys.executable, "-c", UNDER_A_CAP, *expected],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        text=True,
    )
    for line, cause in zip(output.splitlines(), expected.values(), strict=True):
        assert cause in line
