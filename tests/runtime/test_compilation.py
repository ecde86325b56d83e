import os
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from cases import reference
from numpy.testing import assert_allclose

from casatens import CasatensWarning, Model, simulate, simulate_batch
from casatens.runtime import c_compiler as compiler

TIMES = np.linspace(0, 3, 31)
needs_compiler = pytest.mark.skipif(compiler.find_compiler() is None, reason="no C compiler")


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    monkeypatch.setenv("CASATENS_CACHE", str(tmp_path / "cache"))
    sources, real = [], compiler._compile
    monkeypatch.setattr(compiler, "_compile", lambda *a: sources.append(a) or real(*a))
    return sources


def cube():
    x = ca.SX.sym("x")
    return compiler.compile_functions([ca.Function("cube", [x], [x**3])])[0]


@needs_compiler
@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_one_compilation_serves_other_numbers_and_gives_the_same_answer(method, compilations):
    counts = []
    for stiffness in (400, 900):
        model = Model(reference("bounce").change("s1", stiffness=stiffness))
        compiled, plain = (simulate(model, TIMES, method=method, compile=c) for c in (True, False))
        assert (compiled.stats.compiled, plain.stats.compiled) == (True, False)
        assert_allclose(compiled.positions, plain.positions, 0, 1e-13)
        counts.append(len(compilations))
    assert counts[0] == counts[1] == len(set(compilations))


@needs_compiler
def test_a_short_run_is_not_compiled_and_a_large_batch_is_once(compilations):
    model = Model(reference("pendulum"))
    assert not simulate(model, TIMES).stats.compiled
    assert not compilations
    results = simulate_batch(model, [0, 5000], x0=[model.x0] * 12, workers=1)
    assert all(result.stats.compiled for result in results)
    assert len(compilations) == 2  # the loop, and the law of a rigid bar


@pytest.mark.parametrize("command", ["no-such-compiler", "false"])
def test_without_a_working_compiler_the_run_is_interpreted(command, compilations, monkeypatch):
    monkeypatch.setenv("CC", command)
    with pytest.warns(CasatensWarning, match="C compiler"):
        result = simulate(Model(reference("bounce")), [0, 0.3], compile=True)
    assert_allclose(result.positions[1, 1, 2], -0.5 - 9.806 / 2 * 0.3**2)


@needs_compiler
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:999], lambda b: b[:-1] + b"?"])
def test_a_damaged_cache_is_mended(damage, compilations, tmp_path):
    loaded = cube()
    (entry,) = (tmp_path / "cache").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert loaded(2) == cube()(2) == cube()(2) == 8
    assert len(compilations) == 2


@needs_compiler
def test_a_cache_that_cannot_be_written_costs_only_time(compilations, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert cube()(3) == 27


@needs_compiler
def test_processes_share_a_cache(tmp_path):
    script = (
        "import casadi as ca; from casatens.runtime.c_compiler import compile_functions as c;"
        "x = ca.SX.sym('x'); print(c([ca.Function('f', [x], [x**3])])[0](2))"
    )
    options = {"env": os.environ | {"CASATENS_CACHE": str(tmp_path)}, "stdout": subprocess.PIPE}
    processes = [subprocess.Popen([sys.executable, "-c", script], **options) for _ in range(3)]
    assert [process.communicate()[0].strip() for process in processes] == [b"8"] * 3
    assert len(list(tmp_path.iterdir())) == 1


SEVEN = "int seven(void) { return 7; }"


@needs_compiler
def test_source_is_compiled_once_and_in_the_background(compilations):
    assert compiler.load_library(SEVEN, build=False) is None
    assert compiler.in_background(lambda: compiler.load_library(SEVEN)).result(60).seven() == 7
    assert compiler.load_library(SEVEN, build=False).seven() == 7
    assert len(compilations) == 1


@needs_compiler
def test_a_cached_library_that_will_not_load_is_rebuilt(compilations, tmp_path):
    compiler.load_library(SEVEN)
    (entry,) = (tmp_path / "cache").iterdir()
    compiler._write_cache(entry.stem, b"whole, but for another machine")
    assert compiler.load_library(SEVEN).seven() == compiler.load_library(SEVEN).seven() == 7
    assert len(compilations) == 2


@needs_compiler
def test_a_failure_quotes_the_compiler(compilations):
    with pytest.raises(compiler.CompilerError, match="no_such_variable"):
        compiler.load_library("int f(void) { return no_such_variable; }")


@needs_compiler
def test_the_warning_of_a_run_quotes_the_compiler(compilations, monkeypatch):
    monkeypatch.setenv("CC", f"{compiler.find_compiler()[0]} -no-such-flag")
    with pytest.warns(CasatensWarning, match="(?s)set CC to one that works.*no-such-flag"):
        assert not simulate(Model(reference("bounce")), [0, 0.3], compile=True).stats.compiled


@pytest.mark.parametrize(
    "program", [r"C:\msys64\bin\gcc.exe", r"C:\Program Files\gcc.exe", "/home/o'neil/gcc"]
)
@pytest.mark.parametrize("form", ["{}", "{} -m64", '"{}" -m64'])
def test_cc_may_be_any_path(program, form, monkeypatch):
    monkeypatch.setattr(compiler.shutil, "which", lambda name: name == program)
    monkeypatch.setenv("CC", form.format(program))
    assert compiler.find_compiler() == [program] + ["-m64"] * ("-m64" in form)


def test_windows_gets_no_avx(monkeypatch):
    monkeypatch.setattr(compiler.platform, "system", lambda: "Windows")
    assert (compiler._vector_flags(), compiler.vector_lanes()) == ((), 2)


@needs_compiler
@pytest.mark.skipif(os.name == "nt", reason="no file modes")
@pytest.mark.parametrize(("folder", "file"), [(0o775, 0o644), (0o770, 0o640), (0o700, 0o600)])
def test_whoever_can_read_the_cache_can_read_its_kernels(folder, file, compilations, tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache").chmod(folder)
    compiler.load_library(SEVEN)
    (entry,) = (tmp_path / "cache").iterdir()
    assert entry.stat().st_mode & 0o777 == file
