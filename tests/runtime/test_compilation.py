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
def test_one_compilation_serves_a_topology_and_gives_the_same_answer(method, compilations):
    for stiffness in (400, 900):
        model = Model(reference("bounce").change("s1", stiffness=stiffness))
        compiled, plain = (simulate(model, TIMES, method=method, compile=c) for c in (True, False))
        assert (compiled.stats.compiled, plain.stats.compiled) == (True, False)
        assert_allclose(compiled.positions, plain.positions, 0, 1e-13)
    assert len(compilations) == 1


@needs_compiler
def test_a_short_run_is_not_compiled_and_a_large_batch_is_once(compilations):
    model = Model(reference("pendulum"))
    assert not simulate(model, TIMES).stats.compiled
    assert not compilations
    results = simulate_batch(model, [0, 5000], x0=[model.x0] * 12, workers=1)
    assert all(result.stats.compiled for result in results)
    assert len(compilations) == 1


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
