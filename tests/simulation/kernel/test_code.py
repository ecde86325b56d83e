"""The kernel's code depends on the laws alone, and any C compiler and processor can run it."""

import importlib.util
import sys

import casadi as ca
import numpy as np
import pytest
from cases import build, node, reference
from numpy.testing import assert_allclose, assert_array_equal

import casatens
from casatens import Model, simulate
from casatens.controllers import LQR
from casatens.mechanics import laws
from casatens.mechanics.element import Piece, States, Terms
from casatens.runtime import c_compiler
from casatens.simulation.cache import kernel_for
from casatens.simulation.driver import Run
from casatens.simulation.feedback.connect import Hardware, connect
from casatens.simulation.kernel.controller import Controller

pytestmark = pytest.mark.skipif(c_compiler.find_compiler() is None, reason="no C compiler")


def tower(stages):
    defaults = {"bars": {"mass": 0.5}, "strings": {"stiffness": 2000, "damping": 0.5}}
    return casatens.tower(stages, twist=np.pi / 6, prestress=60, defaults=defaults)


@pytest.fixture
def compiled(monkeypatch):
    """The sources that are compiled from now on."""
    sources, real = [], c_compiler._compile
    monkeypatch.setattr(c_compiler, "_compile", lambda *a: sources.append(a[0]) or real(*a))
    return sources


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_what_was_compiled_for_a_small_tower_serves_a_tall_one_by_default(method, compiled):
    simulate(Model(tower(2)), [0], method=method, compile=True)
    compiled.clear()
    result = simulate(Model(tower(300)), [0, 1e-3], method=method)
    assert result.stats.compiled
    assert not compiled
    assert_allclose(result.positions[1], result.positions[0], 0, 1e-9)  # it is in equilibrium


def test_the_code_of_a_controller_does_not_grow_with_its_gains():
    def statements(stages):
        lqr = LQR(Model(tower(stages), control="force_density"), {"n4_x": 1}, 1e-3)
        plant = Model(tower(stages), control="rest_length")
        system = kernel_for(plant, connect(plant, plant.p0, lqr, Hardware()), "stiff").system
        return sum(unit.source.count(";") for unit in Controller(system).units(stiff=True))

    assert statements(9) < 1.05 * statements(3)


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_a_law_from_outside_the_package_is_compiled(method, monkeypatch):
    """A spring and a damper in series, which act only above z = 0."""

    def maxwell(e):
        above = e.switch(e.q[2], "above")
        return Terms(
            potential=e["k"] / 2 * e.w**2,
            displacement=e.q[2],
            effort=-above * e["k"] * e.w,
            state_rate=above * e.v[2] - e["rate"] * e.w,
        )

    def pieces(context):
        own = np.arange(5)[:, None]
        states = States(own, [f"w{k}" for k in range(5)], 0.0 * own)
        yield Piece(maxwell, own, {"k": stiffness, "rate": np.full(5, 2.0)}, states=states)

    stiffness = np.array([5.0, 10, 17, 26, 37])
    laws.KINDS.append(pieces)
    try:
        nodes = {f"n{k}": node(k, 0, -0.1, mass=1.0, velocity=[0, 0, 1]) for k in range(5)}
        model = Model(build(nodes, gravity=(0, 0, 0)))
    finally:
        laws.KINDS.remove(pieces)
    result = simulate(model, [0, 0.4], method=method, compile=True)
    omega = np.sqrt(stiffness - 1)  # from t = 0.1 on, v'' + 2 v' + k v = 0
    speed = np.exp(-0.3) * (np.cos(0.3 * omega) + np.sin(0.3 * omega) / omega)
    assert (result.stats.compiled, result.stats.switches) == (True, 1)
    assert_allclose(result.velocities[1, :, 2], speed, 0, 1e-8)


@pytest.mark.parametrize("name", ["shaken", "drop"])
def test_samples_taken_in_one_call_are_those_taken_one_by_one(name, monkeypatch):
    model, times = Model(reference(name)), np.linspace(0, 0.6, 700)
    together = simulate(model, times, tol=1e-6, compile=True)
    monkeypatch.setattr(Run, "_sweep", lambda *_: None)
    singly = simulate(model, times, tol=1e-6, compile=True)
    assert_array_equal(together.positions, singly.positions)
    assert_array_equal(together.reactions, singly.reactions)


@pytest.mark.parametrize("toolchain", ["no vector instructions", "ziglang"])
def test_another_toolchain_gives_the_same_motion(toolchain, monkeypatch, tmp_path, compiled):
    usual = simulate(Model(reference("tbar")), [0, 1], compile=True)
    compiled.clear()
    monkeypatch.setenv("CASATENS_CACHE", str(tmp_path))
    if toolchain == "ziglang":
        if importlib.util.find_spec("ziglang") is None:
            pytest.skip("ziglang is not installed")
        monkeypatch.delenv("CC", raising=False)
        monkeypatch.setenv("PATH", "")
        assert c_compiler.find_compiler()[0] == sys.executable
    else:
        monkeypatch.setattr(c_compiler, "_vector_flags", tuple)
    other = simulate(Model(reference("tbar")), [0, 1], compile=True)
    assert compiled
    assert_allclose(other.positions, usual.positions, 0, 1e-13)


def test_a_load_that_calls_python_is_interpreted_in_silence(capfd, compiled):
    class Ramp(ca.Callback):
        def eval(self, arguments):
            return [3 * arguments[0]]

    ramp = Ramp()
    ramp.construct("ramp", {"enable_fd": True})
    loads = [{"node": "a", "force": lambda t, positions, velocities: [ramp(t), 0, 0]}]
    model = Model(build({"a": node(0, 0, 0, mass=2.0)}).with_loads(loads))
    with pytest.warns(casatens.CasatensWarning, match="no C form"):
        result = simulate(model, [0, 1], compile=True)
    assert result.positions[1, 0, 0] == pytest.approx(3 / 2 / 6)
    assert (capfd.readouterr().err, compiled) == ("", [])
